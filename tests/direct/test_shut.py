"""A cap that holds a ramp on its bound.

A unit of effort at time t gains 10 - t. With a rate of 1, the best effort within the window from 2
to 5 is a triangle of area 2.25 around 3.5. One more unit of the cap lifts it at all times.
"""

import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum

WINDOW, GAIN, LIFT = "if(2 <= t < 5, 9, 0)", 2.25 * 6.5, 50
RAMP, STEPPED = {"bounds": [0, 2], "rate": 1}, {"bounds": [0, 1], "step": 1}


def capped(limit, effort="u", controls=None, end=10, **sections):
    problem = {
        "horizon": 10,
        "states": {"x": 0, "S": 100},
        "controls": controls or {"u": RAMP},
        "dynamics": {"x": f"({end} - t)*({effort})", "S": "-0.1*S"},
        "objective": {"terminal": "x", "maximize": True},
        "constraints": {"cap": limit},
    }
    return tbopt.solve(tbopt.Problem.from_dict(problem | sections))


def check(solution, gain, price):
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(gain, rel=1e-7)
    assert solution.constraints["cap"].shadow_price == pytest.approx(price, rel=1e-4)


def test_a_window_that_closes():
    solution = capped(f"u <= {WINDOW}")
    check(solution, GAIN, LIFT)
    spans = [time for span in solution.constraints["cap"].intervals for time in span]
    assert spans == pytest.approx([0, 2, 5, 10], abs=1e-6)
    assert not solution.warnings


def test_times_at_which_effort_would_harm_add_nothing_to_the_price():
    """The gain is now 7 - t, and the lift ends at 7."""
    check(capped(f"u <= {WINDOW}", end=7), 2.25 * 3.5, 24.5)


def test_a_floor_that_holds_it_on_its_upper_bound():
    controls = {"u": RAMP | {"history": 2}}
    check(capped(f"u >= 2 - {WINDOW}", "2 - u", controls), GAIN, -LIFT)


def test_the_first_unit_of_a_shared_cap_goes_to_the_better_ramp():
    check(capped(f"u + w <= {WINDOW}", "u + 3*w", {"u": RAMP, "w": RAMP}), 4 * GAIN, 3 * LIFT)


def test_a_cap_that_it_shares_with_a_free_control():
    """That one is at 1 throughout the window, and gains less from a lift."""
    solution = capped(f"u + w <= {WINDOW}", "u + w/2", {"u": RAMP, "w": [0, 1]})
    check(solution, GAIN + 3 * 6.5 / 2, LIFT)


@pytest.mark.parametrize(("partner", "price"), [([0, 1], 80.5), (STEPPED, 67.5)])
def test_a_partner_that_gains_more_from_a_lift(partner, price):
    """The time left adds up to 19.5 inside the window, and to 30.5 outside.

    The partner takes the lift outside. The ramp takes it at the edges, and so inside too. That
    costs a stepped partner the two periods there, whose time left is 13.
    """
    solution = capped(f"u + w <= {WINDOW}", "u + 2*w", {"u": RAMP, "w": partner})
    check(solution, GAIN + 2 * 19.5, price)


def test_the_ramp_is_down_on_the_date_beside_a_stepped_partner():
    solution = capped(f"u + w <= {WINDOW}", "u + w/2", {"u": RAMP, "w": STEPPED})
    assert solution.objective == pytest.approx(GAIN + 3 * 6.5 / 2, rel=1e-8)


def test_a_partner_that_is_forced_up_while_the_ramp_is_shut():
    """It only does harm, and is at 1 outside the window, where the time left adds up to 30.5."""
    limit = f"u - w <= {WINDOW} - 1"
    check(capped(limit, "u - w", {"u": RAMP, "w": STEPPED}), GAIN - 30.5, LIFT)


def test_a_ramp_that_stays_shut_over_the_periods_of_a_stepped_control():
    """The ramp never pays. The other is on its floor in the periods in which it does not."""
    times = [0, 5.5, 5.5, 8, 8, 8.5, 8.5, 9, 9, 10]
    problem = {
        "horizon": 10,
        "series": {"floor": {"times": times, "values": [3, 3, 6, 6, -3, -3, 6, 6, -3, -3]}},
        "states": {"x": 0},
        "controls": {"u": RAMP | {"rate": 4}, "w": STEPPED | {"bounds": [0, 3]}},
        "dynamics": {"x": "2*u + 2*w - 0.2*x"},
        "objective": {"running": "x - 3*u - 8*w"},
        "constraints": {"cap": "0.5*u <= if(t < 2.5, 1, 0)", "least": "2*w >= floor"},
    }
    costs = 2 - 50 * np.diff(np.exp(0.2 * (np.arange(11) - 10)))  # of a unit in each period
    least = costs @ np.where(costs < 0, 3, [1.5] * 5 + [3] * 4 + [0])
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(problem)), least)


def test_a_flow_whose_supply_stops():
    solution = capped(f"u*S <= 100*{WINDOW}")
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(GAIN, rel=1e-7)


def test_a_supply_that_runs_down():
    """The effort rises as t until it meets 3 - t/2 at 2, and follows that to 6."""
    series = {"supply": {"times": [0, 6, 10], "values": [3, 0, 0]}}
    solution = capped("u <= supply", controls={"u": {"bounds": [0, 5], "rate": 1}}, series=series)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(6 * (10 - 8 / 3), rel=1e-7)


def test_a_cap_that_another_control_can_open_shuts_nothing():
    solution = capped("u <= 9*w^2", "u + w^2", {"u": RAMP, "w": [0, 1]})
    assert solution.objective == pytest.approx(20 - 8 / 3 + 64 + 50, rel=1e-7)


def test_a_ramp_that_cannot_come_down_in_time_names_the_cap():
    with pytest.raises(tbopt.SolverError, match="cap") as raised:
        capped("u <= if(t < 1, 9, 0)", controls={"u": RAMP | {"history": 2}})
    assert raised.value.status == "infeasible"
