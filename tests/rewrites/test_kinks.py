import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import tbopt
from tbopt._direct.loop.drift import priced
from tbopt._direct.loop.method import solve_direct
from tbopt._direct.loop.starts import start_policies
from tbopt._rewrites.choice import formulations
from tbopt._rewrites.kinks import ever_pays
from tbopt._rewrites.rewrite import Rewrite
from tbopt._solve.checker import Checker
from tbopt._trajectories.policy import constant_policy
from tests.helpers import assert_optimum, load, scalar


@pytest.mark.parametrize(
    ("name", "values", "optimum", "error"),
    [
        ("saturated", {}, 33252.20, 2e-7),
        ("overflow", {}, 6.02417, 1e-6),
        ("overflow", {"W": 100}, 23.58, 2e-4),
    ],
)
def test_kinks_in_epidemics_against_shooting(name, values, optimum, error):
    assert_optimum(tbopt.solve(load(name).with_values(values)), optimum, reference_error=error)


def test_an_optimum_that_rests_on_a_kink_and_its_sensitivities():
    """x rises to the kink and stays, until leaving it at s costs less than holding it.

    While x rests, u = 1 and λ = 2. After s, λ = W (T - t), so T - s = 2/W.
    """
    problem = scalar(
        "1 - u",
        "W*max(0, x - cap) + u^2",
        x=0,
        bounds=(0, 2),
        horizon=5,
        parameters={"W": 4, "cap": 0},
    )
    solution = tbopt.solve(problem, sensitivities=True)
    # The last 2/W cost 2/(3W) in effort and 2/(3W) in excess, in place of 2/W.
    assert_optimum(solution, 5 - 2 / 3 / 4)
    assert solution.control("u", [1, 4, 4.75]) == pytest.approx([1, 1, 0.5], abs=1e-4)
    assert solution.sensitivities["W"].derivative == pytest.approx(2 / 3 / 16, rel=1e-4)
    assert solution.sensitivities["cap"].derivative == pytest.approx(-2, rel=1e-4)


@pytest.mark.slow
def test_a_kink_that_pays():
    """Once past 1, x earns 3 a unit. λ is constant until the crossing at s, then -3 (2 - t)."""

    def cost(s):
        rest = 2 - s
        return 1 / s - 9 * rest**3 / 12

    best = minimize_scalar(cost, bounds=(0.1, 0.7), method="bounded", options={"xatol": 1e-12})
    problem = scalar("u", "u^2 - 3*max(0, x - 1)", x=0, bounds=(0, 5), horizon=2)
    assert_optimum(tbopt.solve(problem), best.fun)
    # Before any check has asked for more, the estimate must already cover a misplaced crossing.
    for tolerance in (1e-6, 1e-7, 1e-8):
        answer = solve_direct(problem._model, tolerance, start_policies(problem._model, 1)).best
        assert abs(answer.cost / best.fun - 1) < 2 * answer.error


@pytest.mark.parametrize(("weight", "pays"), [("t - 0.3", True), ("t + 0.3", False)])
def test_whether_a_kink_ever_pays(weight, pays):
    solution = tbopt.solve(scalar("1", f"20*({weight})*abs(x) + u^2", x=-0.5))
    assert ever_pays(solution.problem._model, solution._path) == pays


def test_a_wrong_rewrite_fails_the_certificate():
    written, other = (scalar(rate)._model for rate in ("u", "u + 0.001"))
    answer = solve_direct(other, 1e-8, start_policies(other, 1)).best
    assert Checker(other, 1e-8).check(answer).certificate.passed
    failures = Checker(written, 1e-8).check(answer, Rewrite(other)).certificate.failures
    assert failures == ("state_defect", "cost_mismatch")


def test_a_mismatch_is_charged_to_the_drift_of_the_states_if_that_can_explain_it():
    model = load("mlay2015")._model
    found = solve_direct(model, 1e-7, start_policies(model, 1))
    refinement = found.refinement
    drift = (drifts := refinement.reading.residuals.drifts).sum()
    assert priced(drifts, 0, 1e3 * drift) is None
    refinement.charge_drift(priced(drifts, 0, 50 * drift))
    assert found.tightened(1e-7, 1.0).status == "optimal"
    assert refinement.reading.residuals.drifts.sum() < 1e-7 / 50 < drift


@pytest.mark.parametrize(
    ("terminal", "cost", "end"),
    [
        ("5*abs(x - c)", 0.49, 0.3),  # it rests on the kink, where the cost is (1 - c)²
        ("5*max(0, x - c)", 0.49, 0.3),
        ("-5*min(0, c - x)", 0.49, 0.3),
        ("max(x - c, 0)", 0.45, 0.5),  # too gentle a slope to get there
        ("-abs(x - c)", -0.95, 1.5),  # a kink that pays
    ],
)
def test_a_kink_in_the_terminal_cost(terminal, cost, end):
    problem = scalar(
        "u", "u^2", bounds=(-1, 2), parameters={"c": 0.3}, objective={"terminal": terminal}
    )
    solution = tbopt.solve(problem, sensitivities=True)
    assert_optimum(solution, cost)
    assert solution.final_state == pytest.approx({"x": end}, abs=1e-6)
    assert solution.sensitivities["c"].derivative == pytest.approx(2 * (end - 1), rel=1e-4)


def test_a_final_constraint_on_the_larger_of_two_states():
    """Both come down to the limit, at a cost of (1 - limit)² + (2 - limit)²."""
    problem = scalar(
        "u",
        "u^2 + v^2",
        states={"y": 2},
        controls={"v": [-5, 5]},
        dynamics={"y": "v"},
        constraints={"both": "final(max(x, y)) <= 0.5"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, 2.5)
    assert solution.constraints["both"].shadow_price == pytest.approx(-4, rel=1e-5)


def test_slacks_are_given_up_for_a_kink_that_pays_at_first():
    """The weight is negative until t = 0.3. By symmetry the cost is 20 · 0.2 · ∫ |t - ½| dt."""
    problem = scalar("1", "20*(t - 0.3)*abs(x) + u^2", x=-0.5)
    starts = start_policies(problem._model, 1)
    lifted = next(formulations(problem._model, starts))
    with pytest.raises(tbopt.SolverError, match="one of its sides"):
        solve_direct(lifted.core, 1e-8, [lifted.to_core(starts[0])])
    assert_optimum(tbopt.solve(problem), 1)


@pytest.mark.parametrize(("rate", "optimum"), [("u", 0.5), ("u(t - 0.5)", 1.0)])
def test_a_kink_that_only_the_negative_half_of_a_control_reaches(rate, optimum):
    """x falls from 1 at full speed, as soon as it can, and rests at 0."""
    solution = tbopt.solve(scalar(rate, "abs(x)", bounds=(-1, 1), horizon=3))
    assert_optimum(solution, optimum)


def test_a_control_that_holds_a_state_on_a_kink_is_determined():
    solution = tbopt.solve(scalar("(0.2 - u)*x", "abs(x - 50)", x=100, bounds=(0, 1.2), horizon=3))
    assert_optimum(solution, 50 * (1 - np.log(2)))
    assert not [warning for warning in solution.warnings if "undetermined" in warning]


def test_the_ridge_of_a_kink_is_no_minimum():
    """A constant u = ε costs ε² - 2|ε|."""
    problem = scalar(
        "u", "u^2/2", x=0, bounds=(-1, 1), horizon=2, objective={"terminal": "-abs(x)"}
    )
    assert not tbopt.check(problem, {"u": 0}).certificate.passed
    assert_optimum(tbopt.solve(problem, starts=1), -1)


def test_an_absolute_control_that_pays():
    """u = ±½ throughout."""
    assert_optimum(tbopt.solve(scalar("u", "u^2 - abs(u)", bounds=(-1, 1), horizon=2)), -0.5)


@pytest.mark.slow
def test_a_dead_zone_leaves_a_state_at_zero_under_one_start():
    ending = {"terminal": "-5*x"}
    problem = scalar("max(u - 0.6, 0)", "u", x=0, bounds=(0, 1), horizon=2, objective=ending)
    solution = tbopt.solve(problem)
    assert_optimum(solution, -2)
    assert solution.other_minima == pytest.approx((0,), abs=1e-12)


@pytest.mark.slow
def test_a_lower_hamiltonian_across_a_kink_is_seen():
    """Full effort throughout is a weak minimum. Stopping after ln 2/0.4 costs 50 + 50 ln 2."""
    ending = {"terminal": "x"}
    problem = scalar(
        "-max(u - 0.6, 0)*x", "20*u", x=100, bounds=(0, 1), horizon=2, objective=ending
    )
    solution = tbopt.solve(problem)
    excess = solution.objective / (50 + 50 * np.log(2)) - 1
    assert excess < (2e-8 if solution.verified else solution.objective_error)


@pytest.mark.slow
def test_a_jump_across_a_kink_falls_where_the_two_valleys_are_level():
    """λ = 3 - 2t. The control leaves 0 for -λ/2 at λ = -4c, where c = 0.4 is the kink."""
    ending = {"terminal": "-3*x"}
    problem = scalar("max(u, 0.4)", "u^2 + 2*x", x=0, bounds=(-2, 2), horizon=3, objective=ending)
    assert_optimum(tbopt.solve(problem), 0.4 * 2.3 * 0.7 - (27 - 1.6**3) / 24)


@pytest.mark.parametrize(
    ("rate", "running"),
    [("u", "abs(u) - 3*x"), ("max(u, 0)", "-x"), ("0.1*u", "(t - 0.5)*abs(u) + x")],
)
def test_an_unbounded_problem_with_a_kink(rate, running):
    with pytest.raises(tbopt.SolverError, match="Bound u, or") as caught:
        tbopt.solve(scalar(rate, running, x=0))
    assert caught.value.status == "unbounded"


def plateau():
    """Doing nothing is a local optimum. The best policy takes x past 0.3 at τ, where
    τ²(3 - τ) = 0.6, with u = τ(3 - τ)/2 until then and t(3 - t)/2 afterwards."""
    more = {"states": {"y": 0}, "dynamics": {"y": "max(x, 0.3)"}, "objective": {"terminal": "-3*y"}}
    u = np.polynomial.Polynomial([0, 1.5, -0.5])
    crossing = brentq(lambda t: t * u(t) - 0.3, 0, 1, xtol=1e-14)
    cost = crossing * u(crossing) ** 2 - (u**2).integ(lbnd=crossing)(3)
    return scalar("u", "u^2 + 2*y", x=0, bounds=(-2, 2), horizon=3, **more), cost


@pytest.mark.slow
def test_an_answer_that_only_its_slacks_fail_is_judged_as_written():
    problem, cost = plateau()
    assert_optimum(tbopt.solve(problem), cost)


def test_a_verified_local_optimum_yields_to_a_cheaper_policy_that_is_not(monkeypatch):
    problem, cost = plateau()
    monkeypatch.setattr("tbopt._solve.certified._MOST_CHECKS", 0)
    solution = tbopt.solve(problem)
    assert solution.status == "unverified"
    assert solution.objective == pytest.approx(cost, rel=1e-7)


def test_a_kink_that_pays_at_first_and_is_rested_on_later():
    """λ = 3 - 2t, and u = -λ/2 until it meets the kink at t = 1.8."""
    ending = {"terminal": "-3*x"}
    problem = scalar("min(u, 0.3)", "u^2 + 2*x", x=0, bounds=(-2, 2), horizon=3, objective=ending)
    assert_optimum(tbopt.solve(problem), -(27 + 0.6**3) / 24 + 1.2 * (0.09 - 0.3 * 1.8))


def test_a_kink_gets_slacks_though_a_lone_guess_keeps_to_one_side():
    problem = scalar("min(u, 1.5)", "u^2/2", x=0, bounds=(0, 5), objective={"terminal": "-5*x"})
    guess = constant_policy(problem._model, np.ones(1))
    assert next(formulations(problem._model, [guess])).core.slacks.any()


def test_a_decision_rests_on_the_median_where_the_final_slopes_cancel():
    document = {"horizon": 1, "states": {"x": "p"}, "dynamics": {"x": "0"}}
    document |= {"parameters": {"p": 1}, "decisions": {"p": [0, 5]}}
    document |= {"objective": {"terminal": "abs(x - 1) + abs(x - 2) + abs(x - 4)"}}
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(document)), 3)


def test_the_largest_of_three_yearly_values_ties():
    problem = scalar(
        "u",
        "1 + (u - 0.8)^2",
        horizon=3,
        controls={"u": {"bounds": [0, 1], "step": 1}},
        objective={"terminal": "0.2*max(u(0), u(1), u(2))"},
    )
    assert_optimum(tbopt.solve(problem), 3 + 0.16 - 0.04 / 12)


def test_a_control_that_rests_on_a_kink_under_a_shared_limit():
    """u gains 3.5 up to 0.3 and then 0.5, so the rest of the limit goes to v, which gains 1."""
    problem = scalar(
        "3*min(u, 0.3) + 0.5*u + v",
        "0",
        x=0,
        bounds=(0, 1),
        controls={"v": [0, 1]},
        objective={"terminal": "-x"},
        constraints={"effort": "u + v <= 1"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, -1.75)
    assert solution.constraints["effort"].shadow_price == pytest.approx(-1, rel=1e-6)
