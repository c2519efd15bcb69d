"""The second-order condition, on either side of thresholds that are known in closed form.

Most cases are variants of x' = u with the cost ∫ u² - x² dt. There u = 0 is stationary, and is a
minimum until the horizon reaches the conjugate point π/2.
"""

from dataclasses import replace

import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from tbopt._certificate.certificate import checking_rule, sizes_along
from tbopt._certificate.second_order.switches import find_switches
from tbopt._problem import papers
from tbopt._trajectories.piecewise import constant, from_rows
from tbopt._trajectories.policy import Policy, constant_policy
from tbopt._trajectories.trajectory import Extremal, no_prices
from tests.certificate.test_certificate import consistent
from tests.helpers import assert_optimum, scalar, solved

COST = "1 + u^2 - x^2"
MANY = [f"y{i}" for i in range(70)]
SECOND = {"states": {"y": 0}, "controls": {"v": [-1, 1]}}


def variant(horizon, rate="u", running=COST, bounds=(-1, 1), **sections):
    return scalar(rate, running, x=0, bounds=bounds, horizon=horizon, **sections)


def at_rest(problem, totals=(), density=()):
    """The certificate of u = 0 with the given multipliers."""
    model = problem._model
    prices = replace(
        no_prices(model),
        totals=np.array(totals, dtype=float),
        density=constant(model.start, model.end, np.array(density, dtype=float)),
    )
    return consistent(problem, constant_policy(model, np.zeros(model.nu)), prices)


def assert_turns(certificate_at, critical, margin=0.02):
    before, after = (certificate_at(critical * (1 + side * margin)) for side in (-1, 1))
    assert (before.failures, before.shown) == ((), "strict_local_optimum")
    assert (after.failures, after.shown) == (("second_order",), "saddle")


HORIZONS = {  # the critical horizon, the changes to the problem, and the multipliers
    "plain": (np.pi / 2, {}, {}),
    "maximised": (np.pi / 2, {"running": f"-({COST})", "objective": {"maximize": True}}, {}),
    "under a huge constant": (np.pi / 2, {"running": "1e12 + u^2 - x^2"}, {}),
    "in other units": (np.pi / 2, {"rate": "1e9*u", "running": "1e-7*(1 + u^2 - (x/1e9)^2)"}, {}),
    "behind a stiff state": (
        np.pi / 2,
        {"running": "1 + u^2 - y^2", "states": {"y": 0}, "dynamics": {"y": "1e6*(x - y)"}},
        {},
    ),
    "delayed control": (np.pi / 2 + 0.37, {"rate": "u(t - 0.37)"}, {}),
    "delayed state": (np.pi / 2 + 0.37, {"running": "1 + u^2 - x(t - 0.37)^2"}, {}),
    "one period": (np.sqrt(3), {"controls": {"u": {"bounds": [-1, 1], "step": 2}}}, {}),
    "many periods": (np.pi / 2, {"controls": {"u": {"bounds": [-1, 1], "step": 0.01}}}, {}),
    "bound without a price": (np.pi / 2, {"bounds": (0, 1)}, {}),
    "final equation": (np.pi, {"constraints": {"c": "final(x) == 0"}}, {"totals": [0]}),
    "budget with a price": (
        np.pi,
        {"running": f"{COST} - u", "constraints": {"c": "integral(u) <= 0"}},
        {"totals": [1]},
    ),
    "budget without a price": (
        np.pi / 2,
        {"constraints": {"c": "integral(u) <= 0"}},
        {"totals": [0]},
    ),
    "mixed constraint": (  # v = -u leaves 2 x'² - x²
        np.pi / np.sqrt(2),
        {
            "rate": "u + 2*v",
            "running": f"{COST} + v^2 - u - v",
            "controls": {"v": [-1, 1]},
            "constraints": {"c": "u + v <= 0"},
        },
        {"density": [1]},
    ),
    "curved state constraint": (  # y = -x² gives back one x²
        np.pi / 2,
        SECOND
        | {
            "running": "1 + u^2 + v^2 - 2*(x + y)^2 - y",
            "dynamics": {"y": "v"},
            "constraints": {"c": "y + x^2 <= 0"},
        },
        {"density": [1]},
    ),
    "many states": (
        np.pi / 2,
        {
            "running": f"1 + u^2 - (({' + '.join(MANY)})/{len(MANY)})^2",
            "states": dict.fromkeys(MANY, 0),
            "dynamics": dict.fromkeys(MANY, "u"),
        },
        {},
    ),
    "twins": (
        np.pi / 2,
        SECOND | {"running": "1 + u^2 + v^2 - (x - y)^2/2", "dynamics": {"y": "v"}},
        {},
    ),
}


@pytest.mark.parametrize("name", HORIZONS)
def test_it_passes_before_the_conjugate_point_and_fails_after(name):
    critical, changes, prices = HORIZONS[name]
    assert_turns(lambda horizon: at_rest(variant(horizon, **changes), **prices), critical)


def test_a_state_constraint_that_binds_at_one_instant():
    """Its atom pins x at the end, which puts the conjugate point off to π."""

    def certificate(horizon):
        problem = variant(
            horizon, objective={"terminal": "-x"}, constraints={"c": f"x <= {horizon} - t"}
        )
        model = problem._model
        prices = replace(
            no_prices(model), atom_times=np.array([horizon]), atom_masses=np.ones((1, 1))
        )
        return consistent(problem, constant_policy(model, np.zeros(1)), prices)

    assert_turns(certificate, np.pi)


def test_the_measure_is_the_share_of_curvature_that_is_left():
    """∫ x² is at most r = (2T/π)² times ∫ u², so the least Q/M is (1 - r)/(1 + r)."""
    ratio = (6 / np.pi) ** 2
    value = at_rest(variant(3))["second_order"].value
    assert value == pytest.approx((ratio - 1) / (ratio + 1), rel=1e-3)


@pytest.mark.parametrize(
    ("lag", "critical"), [(1, 3 / 4), (1e-3, 2 / (1 - np.exp(-4)))], ids=["long", "within a step"]
)
def test_delayed_feedback(lag, critical):
    """x(2) = ∫ g u, with g the response to an impulse, so the critical weight is 1/∫ g²."""

    def certificate(weight):
        terminal = {"terminal": f"-{weight}*x^2"}
        return at_rest(variant(2, f"u - x(t - {lag})", "1 + u^2", objective=terminal))

    assert_turns(certificate, critical)


def test_a_saddle_late_under_discounting():
    """Slow variations give x = u, so the weight on x² must stay below about 1."""

    def shown(weight):
        running = f"exp(-0.1*t)*(1 + u^2 - {weight}*x^2/(1 + exp(250 - t)))"
        return at_rest(variant(300, "u - x", running)).shown

    assert shown(0.5) == "strict_local_optimum"
    assert shown(2) == "saddle"


@pytest.mark.parametrize(
    ("rate", "running", "terminal", "horizon"),
    [
        ("u", "(t - 1)*u", "-k*x^2", 2),
        ("u", "(t - 1)*u - 2*k*x*u", "0", 2),
        ("u(t - 0.5)", "(t - 1)*u", "-k*x^2", 2.5),
    ],
)
@pytest.mark.parametrize("ramp", [0, 1e-3])
def test_the_time_of_a_switch(rate, running, terminal, horizon, ramp):
    """Moving the switch from t = 1 by ξ costs (1 - 4k) ξ². A ramp may count as twice that."""

    def certificate(k):
        problem = variant(
            horizon, rate, running, parameters={"k": k}, objective={"terminal": terminal}
        )
        times = np.array([0, 1 - ramp, 1 + ramp, horizon])
        curve = from_rows(times, np.array([[1.0], [1], [-1], [-1]]))
        return consistent(problem, Policy(curve, problem._model.lower, problem._model.upper))

    if ramp:
        assert [certificate(k).shown for k in (0.245, 0.55)] == ["first_order", "saddle"]
    else:
        assert_turns(certificate, 1 / 4)


def test_twins_that_switch_at_once_can_part():
    """Moving the switches by ξ and -ξ costs (2 - 16k) ξ²."""

    def certificate(k):
        terminal = {"terminal": f"-{k}*(x - y)^2"}
        problem = variant(
            2, "u", "(t - 1)*(u + v)", dynamics={"y": "v"}, objective=terminal, **SECOND
        )
        curve = from_rows(np.arange(3.0), np.array([[1.0, 1], [-1, -1], [-1, -1]]), hold=True)
        return consistent(problem, Policy(curve, problem._model.lower, problem._model.upper))

    assert_turns(certificate, 1 / 8)


def test_a_bound_with_a_price_forbids_the_way_down():
    assert at_rest(variant(3, running=f"{COST} + u/10", bounds=(0, 1))).shown == (
        "strict_local_optimum"
    )


@pytest.mark.parametrize(("other", "shown"), [([0, 1], "first_order"), ([-1, 0], "saddle")])
def test_bounds_without_a_price_allow_one_sign_only(other, shown):
    """The product x y lowers the cost only if the controls can have opposite signs."""
    sections = SECOND | {"controls": {"v": other}, "dynamics": {"y": "v"}}
    assert at_rest(variant(3, "u", "1 + u^2 + v^2 + 3*x*y", (0, 1), **sections)).shown == shown


@pytest.mark.parametrize(
    "problem",
    [
        variant(3, running=f"{COST} + abs(u)/10"),
        variant(3, running=f"{COST} + abs(x)/10"),
        variant(3, running="1 + u^4 + x^4"),
        variant(3, running="1 + x^2"),
        variant(3, running="1 + (u + v)^2", controls={"v": [-1, 1]}),
        variant(np.pi / 2),
    ],
    ids=["kink in u", "kink in x", "quartic", "singular", "flat", "at the conjugate point"],
)
def test_a_minimum_that_second_derivatives_cannot_show_is_first_order_only(problem):
    certificate = at_rest(problem)
    assert (certificate.passed, certificate.shown) == (True, "first_order")


def test_a_saddle_that_is_finer_than_the_blocks_is_not_called_strict():
    """With x' = u - 300 y and y' = 300 x, a control of frequency 300 gives x of order u."""
    problem = variant(3, "u - 300*y", "1 + u^2 - 10*x^2", states={"y": 0}, dynamics={"y": "300*x"})
    assert at_rest(problem).shown != "strict_local_optimum"


def test_a_singular_arc_can_be_a_saddle():
    assert at_rest(variant(1, running="1 - x^2")).failures == ("second_order",)


def test_nothing_is_shown_where_the_first_order_conditions_fail():
    certificate = at_rest(variant(1, running=f"{COST} + u"))
    assert (certificate.failures, certificate.shown) == (("minimum_condition",), "nothing")


@pytest.mark.parametrize("name", papers())
def test_the_papers_optima_are_strict(name):
    assert solved(name).to_dict()["certificate"]["shown"] == "strict_local_optimum"
    assert "Shown: a strict local minimum." in str(solved(name))


def test_a_jump_that_a_constraint_holds_to_a_periods_edge_is_no_way_down():
    """The reference has u1 = 1.09 - u2 substituted out, and so neither constraint nor switch."""
    tied = policy_problem(6702).problem
    assert tied["constraints"] == {"effort": "u1 + u2 == 1.09"}
    alone = tied | {
        "controls": {"u2": tied["controls"]["u2"] | {"bounds": [0.09, 1]}},
        "definitions": {"u1": "1.09 - u2"} | tied["definitions"],
        "constraints": {},
    }
    solution, reference = (tbopt.solve(tbopt.Problem.from_dict(own)) for own in (tied, alone))
    assert_optimum(solution, reference.objective, reference_error=1e-8)


def test_a_jump_along_a_shared_limit_moves_both_controls_however_small_one_of_them_looks():
    """Moving one alone would leave the limit, and show a way down that is not there."""
    goals = {"controls": {"v": [0, 1]}, "constraints": {"effort": "u + v <= 1"}}
    model = variant(2, "u - 9*v", "x^2 - u - v", bounds=(0, 1), **goals)._model
    levels = np.array([[0.902, 0.098], [0.898, 0.102], [0.898, 0.102]])
    policy = Policy(from_rows(np.arange(3.0), levels, hold=True), model.lower, model.upper)
    prices = replace(no_prices(model), density=constant(0, 2, np.ones(1)))
    rest = constant(0, 2, np.zeros(1))
    extremal = Extremal(rest, policy, rest, prices)
    sizes = sizes_along(model, extremal, -2.0, checking_rule(model, extremal))
    sizes = replace(sizes, controls=levels.max(axis=0))
    assert [list(s.controls) for s in find_switches(model, extremal, sizes)[0]] == [[0, 1]]


@pytest.mark.slow
def test_a_singular_arc_along_a_shared_limit_is_no_saddle():
    solution = tbopt.solve(tbopt.Problem.from_dict(policy_problem(11233).problem))
    assert (solution.status, solution.certificate.shown) == ("optimal", "first_order")
