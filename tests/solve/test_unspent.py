"""A limit that leaves nothing to spend has many multipliers, of which the least is its price."""

from math import isfinite, isnan

import pytest

import tbopt
from tests.helpers import scalar, solved

NOTHING = ["integral(u) <= 0", "final(x) <= 0", "x <= if(t < 2, 0, 5)"]


def supplied(limit, rate="u", running="-(10 - t)*u", control=(), **sections):
    sections |= {"controls": {"u": {"bounds": [0, 1], **dict(control)}}}
    problem = scalar(rate, running, x=0, horizon=10, constraints={"supply": limit}, **sections)
    return tbopt.solve(problem)


def price(solution):
    assert not [warning for warning in solution.warnings if "upper limit" in warning]
    return solution.constraints["supply"].shadow_price


@pytest.mark.parametrize("limit", NOTHING)
@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ({}, 10),
        ({"control": {"step": 1}}, 9.5),
        ({"running": "u^2 - (10 - t)*u"}, 10),
        ({"rate": "u(t - 0.5)"}, 10),
        ({"running": "-(10 - (t - 1.3)^2)*u"}, 10),
    ],
)
def test_the_first_unit_goes_where_it_gains_most(limit, changes, gain):
    assert price(supplied(limit, **changes)) == pytest.approx(-gain, rel=1e-4)


def test_a_ramp_can_spend_it_at_once():
    assert price(supplied(NOTHING[0], control={"rate": 1})) == pytest.approx(-10, rel=1e-4)


def test_a_budget_that_only_full_effort_meets():
    """The last unit costs most: 10 at the start."""
    assert price(supplied("integral(u) >= 10", running="(10 - t)*u")) == pytest.approx(10, rel=1e-4)


def test_under_a_maximum():
    solution = supplied(NOTHING[0], running="(10 - t)*u", objective={"maximize": True})
    assert price(solution) == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize(
    ("limit", "gain"), [("integral(u) <= 1", 9), ("x <= 1", 9), ("x <= t/2", 10)]
)
def test_a_limit_that_is_spent_keeps_its_own_price(limit, gain):
    assert price(supplied(limit)) == pytest.approx(-gain, rel=1e-3)


@pytest.mark.parametrize(
    ("limit", "gain"), [("integral(u) <= 9.9995", 0.5), ("integral(u^2) <= 9.9995", 0.250063)]
)
def test_so_does_one_that_stops_just_short_of_full_effort(limit, gain):
    """The last period gains 0.5 for each unit of u, which the square halves."""
    assert price(supplied(limit, control={"step": 1})) == pytest.approx(-gain, rel=1e-4)


def test_beside_a_date_the_price_is_called_an_upper_limit():
    solution = supplied(NOTHING[0], objective={"terminal": "-x(5)"})
    assert solution.constraints["supply"].shadow_price <= -11
    assert any("only an upper limit" in warning for warning in solution.warnings)


@pytest.mark.parametrize(("budget", "gain"), [(0, 3), (1, 3), (2, 2), (4, 0.5)])
def test_a_budget_for_decisions_gains_what_the_best_one_left_does(budget, gain):
    """Each costs 2, and they gain 6, 4 and 1."""
    problem = scalar(
        "6*a + 4*b + c",
        "0",
        x=0,
        horizon=1,
        parameters=dict.fromkeys("abc", 0.5),
        decisions={name: [0, 1] for name in "abc"},
        objective={"terminal": "-x"},
        constraints={"supply": f"2*(a + b + c) <= {budget}"},
    )
    assert price(tbopt.solve(problem)) == pytest.approx(-gain, rel=1e-4)


def test_so_it_is_for_a_stock_that_decays():
    """One more unit is spent at once, and then again at the rate of its decay: 10 + 18."""
    solution = supplied(NOTHING[2], rate="u - x")
    assert solution.constraints["supply"].shadow_price <= -28
    assert any("only an upper limit" in warning for warning in solution.warnings)


def test_a_limit_that_a_switch_meets_is_no_such_limit():
    solution = supplied("integral(x) <= 20", objective={"terminal": "-0.1*x(5)"})
    assert not any("upper limit" in warning for warning in solution.warnings)


def test_a_target_that_a_free_end_meets_at_full_effort_is_no_such_limit():
    assert not any("upper limit" in warning for warning in solved("eradication").warnings)


def test_a_control_that_does_not_spend_may_lie_between_its_bounds():
    problem = scalar(
        "u",
        "v^2 + y^2 - (10 - t)*u",
        x=0,
        horizon=10,
        states={"y": 1},
        dynamics={"y": "v - y"},
        controls={"u": [0, 1], "v": [-5, 5]},
        constraints={"supply": NOTHING[2]},
    )
    assert price(tbopt.solve(problem)) == pytest.approx(-10, rel=1e-4)


@pytest.mark.parametrize(("span", "gain"), [("0, 2", 10), ("4, 6", 6)])
def test_nothing_to_spend_during_part_of_the_horizon(span, gain):
    assert price(supplied(f"integral(u, {span}) <= 0")) == pytest.approx(-gain, rel=1e-4)


def test_a_budget_on_a_lagged_control():
    assert price(supplied("integral(u(t - 1)) <= 0")) == pytest.approx(-10, rel=1e-4)


def test_a_history_that_holds_a_control_at_zero_draws_the_warning():
    solution = supplied("u <= u(t - 1)", control={"step": 1})
    assert any("'supply' leaves nothing" in warning for warning in solution.warnings)


@pytest.mark.parametrize("limit", ["integral(u) <= B", "final(x) >= 1 - B"])
def test_the_optimum_has_no_derivative_in_a_limit_of_zero(limit):
    sections = {"parameters": {"B": 0, "w": 1}, "constraints": {"supply": limit}}
    problem = scalar("-u", "w*x + u^2", bounds=(0, 1), horizon=3, **sections)
    found = tbopt.solve(problem, sensitivities=True).sensitivities
    assert isnan(found["B"].derivative)
    assert isfinite(found["w"].derivative)


def test_a_cap_that_a_step_meets_at_the_start_keeps_its_whole_price():
    """u is 0.5 and then 0.6, and one more unit gains 2(1 - u) in each year."""
    problem = scalar(
        "-v",
        "(u - 1)^2 + 0.1*v",
        horizon=2,
        controls={"u": {"bounds": [0, 2], "step": 1}, "v": [0, 0.1]},
        constraints={"cap": "u + x <= 1.5"},
    )
    solution = tbopt.solve(problem)
    assert solution.constraints["cap"].shadow_price == pytest.approx(-1.8, rel=1e-6)
    assert not solution.warnings
