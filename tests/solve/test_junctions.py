"""Bounds and path constraints that are active together, and caps on lagged states."""

import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.trial import judge
from tests.helpers import arcs_of, assert_optimum, scalar, solved
from tests.reference import midpoint_optimum

KNOWN = {  # by shooting or in closed form, and the relative error of that figure
    "share": (32344.6077, 3e-9),
    "capacity": (94303.9, 6e-7),
    "mixed_at_bound": (3.60362, 2e-6),
    "supply": (5.56163, 1e-6),
    "seasonal": (1599.12188, 5e-9),
    "final_size": (0.30777209035, 1e-10),
    "lagged_cap": (4 / 3, 1e-11),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optimum(name):
    optimum, error = KNOWN[name]
    assert_optimum(solved(name), optimum, reference_error=error)


def swapping(limit=1):
    """u earns 3 - t and v earns 1.7, so the one effort passes from u to v at t = 1.3."""
    return scalar(
        "-u",
        "x - 1.7*v",
        x=0,
        bounds=(0, 1),
        horizon=3,
        controls={"v": [0, 1]},
        constraints={"share": f"u + v <= {limit}"},
    )


@pytest.mark.parametrize("limit", [1, 0.6])
def test_controls_that_share_an_effort_jump_together(limit):
    """At a limit of 1 both bounds are active too, and the multipliers are not unique."""
    solution = tbopt.solve(swapping(limit))
    assert_optimum(solution, -limit * (3 * 1.3 - 1.3**2 / 2 + 1.7**2))
    assert arcs_of(solution, "u")[1] == arcs_of(solution, "v")[1] == pytest.approx([1.3], abs=1e-6)
    t = np.linspace(0, 3, 30001)
    assert (solution.control("u", t) + solution.control("v", t)).max() <= limit + 1e-9


def test_a_shadow_price_is_for_more_of_the_limit_where_less_would_differ():
    """With one control at its bound, more effort can only go to the second best."""
    price = tbopt.solve(swapping()).constraints["share"].shadow_price
    assert price == pytest.approx(-(1.7 * 1.3 + 1.7**2 / 2), rel=1e-4)


def test_a_cap_on_a_present_and_a_lagged_state():
    def rates(x, u, past):
        return [1 - u[0] - 0.2 * x[0]], u[0] ** 2

    def load(x, u, end):
        lag = end[0].numel() // 4
        return end[0][lag:] + end[0][:-lag] - 3

    problem = scalar(
        "1 - u - 0.2*x", "u^2", bounds=(0, 2), horizon=4, constraints={"c": "x + x(t - 1) <= 3"}
    )
    expected = midpoint_optimum(rates, [1], [(0, 2)], 4, 320, load)
    assert_optimum(tbopt.solve(problem), expected, reference_error=1e-6)


def test_a_cap_on_a_stepped_controls_flow_binds_as_each_period_begins():
    """x falls, so u = 0.5/x at the start of each year."""
    problem = scalar(
        "-u*x",
        "x",
        horizon=2,
        controls={"u": {"bounds": [0, 5], "step": 1}},
        constraints={"c": "u*x <= 0.5"},
    )
    second = 0.5 * np.exp(0.5)
    cost = (1 - np.exp(-0.5)) / 0.5 + np.exp(-0.5) * (1 - np.exp(-second)) / second
    assert_optimum(tbopt.solve(problem), cost)


@pytest.mark.parametrize("idle", ["integral(u^2) <= 50", "u^2 <= 4"])
def test_a_constraint_that_never_binds_does_not_hide_a_singular_arc(idle):
    """x falls to 0 at full speed by t = 1 and stays there, at the cost ∫ (1 - t)² dt."""
    problem = scalar("u", "x^2", bounds=(-1, 1), horizon=2.3, constraints={"idle": idle})
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1 / 3)
    assert arcs_of(solution, "u") == (["lower", "singular"], pytest.approx([1], abs=3e-4))


@pytest.mark.slow
def test_a_constraint_that_never_binds_does_not_lose_the_lower_of_two_minima():
    """The shooting referee reaches 1.01162e9 on its grid. The other minimum is 5% higher."""
    solution = tbopt.solve(tbopt.Problem.from_dict(policy_problem(2219).problem))
    assert solution.verified
    assert 1.0115e9 < solution.objective < 1.01162e9


@pytest.mark.slow
def test_an_optimum_that_rests_on_a_steep_kink_reaches_eight_digits():
    """The policy holds the cases at capacity for 28 years. Its cost is simulated independently."""
    problem = policy_problem(3033).problem
    solution = tbopt.solve(tbopt.Problem.from_dict(problem))
    assert solution.verified
    assert judge(problem, solution)[1] == pytest.approx(solution.objective, rel=3e-8)


def test_states_that_no_start_makes_negative_may_go_negative():
    """Pumping an oscillator from rest reaches x(T) = ∫ |sin t| dt. Full effort keeps x ≥ 0."""
    problem = {
        "horizon": 30,
        "states": {"x": 0, "y": 0},
        "controls": {"u": [-1, 1]},
        "dynamics": {"x": "y", "y": "u - x"},
        "objective": {"terminal": "-x"},
    }
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(problem)), -19 - np.cos(30))


def test_brief_windows_that_the_first_meshes_miss_are_found():
    """Effort pays only while sin(4πt) < -p, which is 20 windows of 0.02 years."""
    p, problem = 0.99, scalar("u", "(sin(4*pi*t) + 0.99)*u", bounds=(0, 1), horizon=10)
    assert_optimum(tbopt.solve(problem), 10 * (p * np.arccos(p) - np.sqrt(1 - p**2)) / np.pi)
