"""One problem of each hard kind, against a closed form, a publication or `tests.reference`."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_continuous_are
from scipy.optimize import brentq, minimize_scalar

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.trial import judge
from benchmarks.robustness import perturbed
from tests.helpers import arcs_of, assert_optimum, changed, load, scalar, solved
from tests.random_models import random_problem
from tests.reference import midpoint_optimum

KNOWN = {  # the optimum, and the relative error of that figure
    "hager": (np.tanh(1) / 2, 1e-11),
    "delay_analytic": (2 + np.tanh(1), 1e-11),
    "log_barrier": (500115.1293046, 1e-11),
    "two_strain": (5152.07310, 1e-8),  # Betts
    "singular_turnpike": (3 / 8, 1e-11),
    "bryson_denham": (40 / 9, 1e-11),
    "hypersensitive": (6.72411381, 1e-9),
    "lockdown_budget": (0.5979640035, 1e-10),
    "singular_harvest": (2 + np.log(2) / 2, 1e-11),
    "singular_second_order": (3, 1e-11),
    "unstable": (1 + np.sqrt(2), 1e-11),
}
STRUCTURES = {
    "log_barrier": (["interior", "lower"], [1 - 1e-5]),
    "singular_turnpike": (["lower", "singular", "upper"], [1, 1.5]),
    "bryson_denham": (["interior", "constrained", "interior"], [0.3, 0.7]),
    "lockdown_budget": (["lower", "upper", "lower"], [14.346, 34.346]),
    "singular_harvest": (["lower", "singular", "upper"], [np.log(4), 8]),
    "singular_second_order": (["singular"], []),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optimum(name):
    optimum, error = KNOWN[name]
    assert_optimum(solved(name), optimum, reference_error=error)


@pytest.mark.parametrize("name", STRUCTURES)
def test_arcs_and_bounds(name):
    solution = solved(name)
    (control,), horizon = solution.problem._spec.controls, solution.problem.horizon[1]
    kinds, junctions = arcs_of(solution, control.name)
    assert kinds == STRUCTURES[name][0]
    assert junctions == pytest.approx(STRUCTURES[name][1], abs=1e-4 * horizon)
    values = solution.control(control.name, np.linspace(0, horizon, 20001))
    assert control.lower <= values.min() <= values.max() <= control.upper


def test_trajectories_match_closed_forms_between_the_nodes():
    t = np.linspace(0, 1, 97)
    assert solved("hager").state("x", t) == pytest.approx(np.cosh(1 - t) / np.cosh(1), abs=1e-7)
    assert solved("hager").costate("x", t) == pytest.approx(np.sinh(1 - t) / np.cosh(1), abs=1e-7)
    expected = -np.sinh(np.maximum(1 - 3 * t, 0)) / np.cosh(1)
    assert solved("delay_analytic").control("u", 3 * t) == pytest.approx(expected, abs=1e-4)


def test_switches_are_clean():
    values = solved("lockdown_budget").control("v", np.linspace(0, 135, 200001))
    assert set(values) == {0, 0.5}
    assert np.count_nonzero(np.diff(values)) == 2


def test_singular_arcs_do_not_ring():
    t = np.linspace(1.0001, 1.4999, 2001)
    assert np.abs(solved("singular_turnpike").control("u", t)).max() < 1e-5
    t = np.linspace(0, 3, 2001)
    assert solved("singular_second_order").control("u", t) == pytest.approx(-np.sin(t), abs=2e-3)


def test_singular_arc_with_a_varying_control():
    """u = -1 up to s; then x'' = x, with v(5) = 0 by transversality."""

    def state(s):
        return s - s**2 / 2, 1 - s

    s = brentq(lambda s: state(s)[1] + state(s)[0] * np.tanh(5 - s), 1, 2)
    approach = quad(lambda t: state(t)[0] ** 2 + state(t)[1] ** 2, 0, s)[0]
    solution = solved("singular_curved")
    assert_optimum(solution, approach - state(s)[0] * state(s)[1])
    assert arcs_of(solution, "u") == (["lower", "singular"], pytest.approx([s], abs=5e-4))
    t = np.linspace(s + 1e-3, 5, 500)
    assert solution.control("u", t) == pytest.approx(
        state(s)[0] * np.cosh(5 - t) / np.cosh(5 - s), abs=2e-3
    )


def test_fullers_problem():
    """Switches lie on x = -c v|v| with 36c⁴ + 3c² = 2; each arc is the last one scaled down."""
    c = np.sqrt((np.sqrt(33) - 1) / 24)
    x, v, u, total = 0.0, 1.0, -1.0, 0.0
    for _ in range(30):
        arrival = u * np.sqrt((v**2 / 2 - u * x) / (0.5 + c))
        length = (arrival - v) / u
        total += (np.polynomial.Polynomial([x, v, u / 2]) ** 2).integ()(length)
        x, v, u = -c * arrival * abs(arrival), arrival, -u
    assert_optimum(solved("fuller"), total)


def test_linear_cost_with_state_and_control_delays():
    """The costate is free of x: λ = 2 - t, plus a/2 (2 - τ - t)² while t < 2 - τ."""
    a, tau, sigma, c = 0.8, 1.2, 0.37, 0.45

    def costate(t):
        return 2 - t + a / 2 * max(2 - tau - t, 0) ** 2

    switch = 2 - c - sigma
    history = 3 * a * quad(costate, 0, tau, points=[2 - tau])[0]
    control = c * switch - quad(costate, sigma, switch + sigma, points=[2 - tau])[0]
    solution = solved("l1_delays_linear")
    assert_optimum(solution, 3 * costate(0) + history + control)
    assert arcs_of(solution, "u") == (["upper", "lower"], pytest.approx([switch], abs=2e-4))


def test_linear_costs_and_delays_in_a_tuberculosis_model():
    def rates(x, u, past):
        s, early, sick, late, r = x
        mu, force, cured = 1 / 70, sick / 300, 2 * past(sick, 0.1, 1250)
        first, second = (
            (2 + 0.5 * past(u[0], 0.2, 0)) * early,
            (1 + 0.5 * past(u[1], 0.2, 0)) * late,
        )
        return [
            mu * 30000 - (force + mu) * s,
            force * (s + 0.25 * (late + r)) - (12 + mu) * early - first,
            0.6 * early + 2e-4 * late + 2e-5 * r - cured - mu * sick,
            11.4 * early - (0.25 * force + 2e-4 + mu) * late - second,
            cured + first + second - (0.25 * force + 2e-5 + mu) * r,
        ], sick + late + 50 * (u[0] + u[1])

    expected = midpoint_optimum(rates, [19000, 9000, 1250, 500, 250], [(0, 1)] * 2, 5, 400)
    solution = solved("l1_delays_tb")
    assert_optimum(solution, expected, reference_error=3e-7)
    assert [arcs_of(solution, u)[0] for u in ("u1", "u2")] == [["upper", "lower"]] * 2


def test_a_delayed_control_that_leaves_its_bound_before_the_first_node():
    """The costate is 12 - t, so u = min(bound, 11 - t) until t = 11."""
    bound = 10.99
    problem = scalar(
        "-u(t - 1)",
        "x + u^2/2",
        x=0,
        bounds=(0, bound),
        horizon=12,
        states={"y": 0},
        dynamics={"y": "u(t - 1) - 30*y"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, -(11**3 - (11 - bound) ** 3) / 6)
    assert arcs_of(solution, "u") == (
        ["upper", "interior", "lower"],
        pytest.approx([11 - bound, 11], abs=1e-3),
    )


def test_delays_with_a_mixed_constraint():
    def rates(x, u, past):
        return [past(x[0], 1, 1) * past(u[0], 2, 0)], x[0] ** 2 + u[0] ** 2

    expected = midpoint_optimum(rates, [1], [(-10, 10)], 6, 600, lambda x, u, _: 0.3 - x[0] - u[0])
    solution, t = solved("delay_mixed"), np.linspace(0, 6, 60001)
    assert_optimum(solution, expected, reference_error=1e-7)
    assert (solution.control("u", t) + solution.state("x", t)).min() > 0.3 - 1e-6


def test_tuberculosis_under_a_bed_cap():
    def rates(x, u, past):
        incidence, mu = (1 - u[0]) * 6e-6 * x[0] * x[2], 1 / 70
        slopes = [
            mu * (1e6 - x[0]) - incidence,
            incidence - (0.15 + mu) * x[1],
            0.15 * x[1] - (0.9 + mu) * x[2],
        ]
        return slopes, (x[2] + 4e5 * u[0] ** 2) / 1e6

    solution = solved("bed_cap")
    expected = midpoint_optimum(
        rates, [960000, 30000, 4000], [(0, 0.95)], 20, 400, lambda x, u, end: end[2] / 6000 - 1
    )
    assert_optimum(solution, 1e6 * expected, reference_error=3e-7)
    assert solution.constraints["cap"].active
    assert solution.state("I", np.linspace(0, 20, 20001)).max() <= 6000 * (1 + 1e-6)


def test_linear_cost_under_a_state_constraint():
    """Wait until I reaches the cap, hold it there until herd immunity at S = 1/3, then stop."""
    entry = brentq(lambda s: 1 - s + np.log(s / 0.99) / 3 - 0.1, 0.4, 0.99)
    solution = solved("sir_cap")
    assert_optimum(solution, 100 * (entry - 1 / 3 - np.log(3 * entry) / 3))
    kinds, (start, end) = arcs_of(solution, "u")
    assert kinds == ["lower", "constrained", "lower"]
    assert end - start == pytest.approx(100 * (entry - 1 / 3), abs=0.04)


def test_stiff_model():
    """The horizon is long enough for the algebraic Riccati equation to hold to 1e-9."""
    matrix = np.array([[-1, 1], [0.5e5, -1e5]])
    riccati = solve_continuous_are(matrix, np.array([[1.0], [0]]), np.diag([1.0, 0]), np.eye(1))
    assert_optimum(solved("stiff"), riccati[0, 0], reference_error=1e-9)


def test_compartments_that_start_empty():
    def rates(x, u, past):
        s, i, v, w = x
        return [
            150 - 1.2e-4 * s * i - (u[0] + 0.015) * s + 0.05 * w,
            1.2e-4 * (s + 0.1 * v) * i - 0.6 * i,
            u[0] * s - 1.2e-5 * v * i - 0.215 * v,
            0.2 * v - 0.065 * w,
        ], i + 2000 * u[0] ** 2

    expected = midpoint_optimum(rates, [9000, 100, 0, 0], [(0, 0.8)], 10, 200)
    assert_optimum(solved("empty_start"), expected, reference_error=1e-8)


def test_compartments_that_stay_empty():
    solution = tbopt.solve(solved("empty_start").problem.with_values(price=1e6))
    assert_optimum(solution, solution.uncontrolled.objective, reference_error=1e-9)
    assert arcs_of(solution, "u")[0] == ["lower"]


def test_absolute_value_of_a_signed_control():
    """u = -1 until s, and then x rests."""
    best = minimize_scalar(
        lambda s: (1 - (1 - s) ** 3) / 3 + s / 2 + (1 - s) ** 2 * (3 - s), (0, 1), tol=1e-12
    )
    solution = tbopt.solve(scalar("u", "x^2 + 0.5*abs(u)", bounds=(-1, 1), horizon=3))
    assert_optimum(solution, best.fun)
    assert solution.control("u", [0.5, 2]).tolist() == [-1, 0]


def test_concave_cost_is_minimised_over_all_controls():
    """Only u = 0 and u = 1 can minimise H; u = 1 pays while 2 - t > 0.7."""
    assert_optimum(
        tbopt.solve(scalar("-u", "x + u*(1.7 - u)", bounds=(0, 1), horizon=2)), 2 - 1.3**2 / 2
    )


def test_an_optimum_of_zero():
    solution = tbopt.solve(scalar("u", "(x - sin(t))^2 + (u - cos(t))^2", x=0, horizon=2))
    assert solution.verified
    assert abs(solution.objective) < 1e-14


def test_a_switch_that_hardly_matters_is_not_held_by_the_mesh():
    """Ripples in the cost keep each start at a different mesh point, unless the mesh slides."""
    problem = random_problem(14)
    first, second = (tbopt.solve(problem, guess=guess) for guess in ("middle", "off"))
    assert_optimum(first, second.objective, reference_error=2 * second.objective_error)


def test_a_coarse_mesh_is_not_exploited():
    """On few intervals this epidemic's collocation equations allow negative populations."""
    solution = tbopt.solve(changed("moualeu2013", horizon=35))
    assert solution.status == "optimal"
    assert not solution.warnings
    assert not solution.other_minima


def test_a_start_far_from_the_optimum_costs_few_iterations():
    problem = load("ages")
    near, far = (tbopt.solve(problem, guess=guess) for guess in ("middle", "off"))
    assert_optimum(far, tbopt.solve(problem, method="sweep").objective, reference_error=2e-8)
    assert far.iterations <= 2 * near.iterations


def test_a_control_so_near_its_log_barrier_that_newton_stalls_at_rounding():
    problem = perturbed("moualeu2013", 182)
    solution = tbopt.solve(problem)
    assert 0 < 1 - solution.control("v", 1.0) < 1e-3
    assert_optimum(solution, tbopt.simulate(problem, solution).objective, reference_error=1e-9)


@pytest.mark.slow
def test_an_answer_that_is_judged_without_its_slacks_is_refined_until_it_passes():
    """Saturating treatment pays for a while, so only the model as written can be the judge."""
    document = policy_problem(19154).problem
    solution = tbopt.solve(tbopt.Problem.from_dict(document))
    assert solution.verified
    assert judge(document, solution) == pytest.approx((0, solution.objective), abs=1e-6, rel=1e-7)
