"""The certificate can fail, and by the right condition."""

from dataclasses import replace

import numpy as np
import pytest

import tbopt
from tbopt._certificate.certificate import certify
from tbopt._integration.backward import integrate_costates
from tbopt._integration.forward import simulate
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Extremal, no_prices
from tests.direct.test_transcription import on_uniform_mesh
from tests.helpers import changed, load, scalar, solved


def failures(problem, solution, **changes):
    model = problem._model
    return set(
        certify(model, replace(solution._path, **changes), model.sign * solution.objective).failures
    )


def consistent(problem, policy, prices=None):
    """The failures of a claim whose states, costates and cost are all right for its policy."""
    model = problem._model
    run, prices = simulate(model, policy), prices or no_prices(model)
    costates = integrate_costates(model, run, prices, np.full(model.nx, 1e-3), 1e-10)
    cost = run.totals @ prices.cost_weights
    return certify(model, Extremal(run.states, policy, costates, prices), cost)


def bumped(policy, height):
    curve = fitted(lambda t: policy(t) - height * np.sin(t)[:, None] ** 2, policy.knots, 10)
    return replace(policy, curve=curve)


def test_an_optimum_passes_and_says_what_that_means():
    certificate = consistent(load("mlay2015"), solved("mlay2015")._path.policy)
    assert certificate.passed
    assert "do not prove that it is global" in certificate.note


def test_a_perturbed_control():
    solution = solved("mlay2015")
    policy = bumped(solution._path.policy, 0.01)
    assert {"state_defect", "cost_mismatch", "minimum_condition"} <= failures(
        solution.problem, solution, policy=policy
    )
    assert consistent(solution.problem, policy).failures == ("minimum_condition",)


def test_the_minimum_condition_is_the_integral_of_the_gap():
    """With u = 0: x = 1, λ = 1 - t, J = 1, and H(0) - min H = λ²/4."""
    problem = scalar("u", "x + u^2")
    certificate = consistent(problem, constant_policy(problem._model, np.zeros(1)))
    assert certificate["minimum_condition"].value == pytest.approx(1 / 12)


def test_a_stationary_control_that_is_not_the_minimum():
    """u = 0 is a local minimum of H, but u near -1 is lower."""
    problem = scalar("0*u", "x + u^2*(u + 1)^2 + u^3/5", bounds=(-1.5, 1))
    assert consistent(problem, constant_policy(problem._model, np.zeros(1))).failures == (
        "minimum_condition",
    )


@pytest.mark.parametrize("gap", ["u - v", "x - y"])
def test_controls_that_run_away_together_do_not_hide_the_error_of_another(gap):
    """The least cost is 0, at w = 1. At w = 0.9 it is 0.01, however large u = v are."""
    problem = scalar(
        "u",
        f"({gap})^2 + (w - 1)^2",
        controls={"v": ["-inf", "inf"], "w": [0, 2]},
        states={"y": 1},
        dynamics={"y": "v"},
    )
    wrong, right = (constant_policy(problem._model, np.array([1e10, 1e10, w])) for w in (0.9, 1))
    assert consistent(problem, wrong).failures == ("minimum_condition",)
    assert consistent(problem, right).passed


def test_a_control_that_runs_away_where_it_is_free_does_not_hide_its_error_elsewhere():
    problem = scalar("-x", "max(0, 0.5 - t)*(u - 1)^2")
    curve = Piecewise(np.array([0, 0.5, 1]), np.array([0.9, 1e10]).reshape(2, 1, 1))
    policy = replace(constant_policy(problem._model, np.zeros(1)), curve=curve)
    assert consistent(problem, policy).failures == ("minimum_condition",)


@pytest.mark.slow
def test_a_cost_of_zero_is_certified_however_uneven_its_weights():
    solution = tbopt.solve(scalar("u", "(x - cos(t))^2 + 1e-9*(u + sin(t))^2"))
    assert solution.verified
    assert solution.objective == pytest.approx(0, abs=1e-14)


def test_a_mesh_that_is_too_coarse():
    model = load("moualeu2013")._model
    reading = on_uniform_mesh(model, 5, 3)
    failed = certify(model, reading.extremal, reading.nodal.cost).failures
    assert {"state_defect", "cost_mismatch"} <= set(failed)
    assert "transversality" not in failed


def test_a_policy_that_is_optimal_for_other_weights():
    other = tbopt.solve(load("mlay2015").with_values(B1=1200))
    assert failures(load("mlay2015"), other) == {"cost_mismatch", "minimum_condition"}


def test_another_terminal_weight():
    other = tbopt.solve(load("moualeu2013").with_values(D3=6))
    assert "transversality" in failures(load("moualeu2013"), other)


def test_the_wrong_lag():
    other = tbopt.solve(load("elhia2021").with_values(tau1=1.05))
    assert {"state_defect", "costate_mismatch"} <= failures(load("elhia2021"), other)


def test_wrong_costates_alone():
    solution = solved("elhia2021")
    costates = solution._path.costates
    coefficients = costates.coefficients.copy()
    coefficients[:-1] *= 1.001
    assert failures(
        solution.problem, solution, costates=Piecewise(costates.breaks, coefficients)
    ) == {"costate_mismatch"}


def test_a_control_beyond_its_bounds():
    assert "bound_violation" in failures(
        changed("mlay2015", controls={"u1": [0, 0.99]}), solved("mlay2015")
    )


def test_a_stepped_control_that_is_not_held_or_not_best():
    problem = scalar("u", "x + u^2", controls={"u": {"bounds": [-1, 0], "step": 1}})
    assert consistent(problem, constant_policy(problem._model, np.array([-0.25]))).passed
    assert consistent(problem, constant_policy(problem._model, np.array([-0.26]))).failures == (
        "minimum_condition",
    )
    free = tbopt.solve(scalar("u", "x + u^2", bounds=(-1, 0)))
    assert failures(problem, free) == {"bound_violation"}


def test_a_late_bang_bang_switch():
    other = tbopt.solve(load("l1_delays_linear").with_values(c=0.43))
    assert consistent(load("l1_delays_linear"), other._path.policy).failures == (
        "minimum_condition",
    )


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        ("final(x) >= 0.9", set()),
        ("final(x) >= 0.91", {"constraint_violation", "complementarity"}),
        ("final(x) >= 0.89", {"complementarity"}),
    ],
)
def test_constraints_and_complementarity(constraint, expected):
    solution = tbopt.solve(changed("hager", constraints={"c": "final(x) >= 0.9"}))
    problem = changed("hager", constraints={"c": constraint})
    assert (
        set(consistent(problem, solution._path.policy, solution._path.prices).failures) == expected
    )


def test_a_multiplier_of_the_wrong_sign():
    """x(1) = 0.9 is stationary for x(1) <= 0.9, but leaving the bound is better."""
    solution = tbopt.solve(changed("hager", constraints={"c": "final(x) == 0.9"}))
    assert failures(changed("hager", constraints={"c": "final(x) <= 0.9"}), solution) == {
        "multiplier_sign"
    }


def test_unstable_dynamics_are_checked_in_windows_and_can_still_fail():
    solution = solved("unstable")
    assert "windows" in solution.certificate.note
    assert "state_defect" in failures(
        solution.problem, solution, policy=bumped(solution._path.policy, 1e-3)
    )
