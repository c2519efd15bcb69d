"""A cap on the states that drops on a date."""

import pytest

import tbopt
from tests.helpers import assert_optimum, scalar


@pytest.mark.parametrize("start", [0, 2020])
def test_the_first_mesh_meets_the_new_cap_on_the_date(start):
    cap = {"cap": f"x <= if(t < {start + 4}, 10, 1)"}
    problem = scalar("u", "u^2/2", x=2, horizon=[start, start + 10], constraints=cap)
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1 / 8, tolerance=1e-9)
    assert solution.nodes < 50


@pytest.mark.parametrize("width", [0.001, 0.25])
def test_a_ramp_is_down_when_a_window_opens(width):
    """It falls and rises by 1/2 at the rate 2, which costs 1/96 each time."""
    problem = scalar(
        "u",
        "(u - 1)^2/2",
        horizon=10,
        controls={"u": {"bounds": [0, 10], "rate": 2, "history": 1}},
        constraints={"cap": f"u <= if(3.37 <= t < 3.37 + {width}, 0.5, 5)"},
    )
    assert_optimum(tbopt.solve(problem), 1 / 48 + width / 8)


@pytest.mark.slow
def test_a_chosen_date_on_the_edge_of_a_period():
    """x has to fall by 1, in whole periods before D: 1/D + 0.09 D is least at D = 3."""
    problem = scalar(
        "-u",
        "u^2",
        horizon=10,
        parameters={"D": 4.5},
        decisions={"D": [1, 9]},
        controls={"u": {"bounds": [0, 2], "step": 1}},
        objective={"terminal": "0.09*D"},
        constraints={"cap": "x <= if(t < D, 5, 0)"},
    )
    assert_optimum(tbopt.solve(problem), 1 / 3 + 0.27, reference_error=1e-9)


def test_a_lagged_state_jumps_from_its_history_to_its_start():
    """From t = 0.5 the cap reads x(0) = 1, so x has to fall by 0.5 until then."""
    cap = {"cap": "x + x(t - 0.5) <= 1.5"}
    solution = tbopt.solve(scalar("u", "u^2/2", x={"initial": 1, "history": 0}, constraints=cap))
    assert_optimum(solution, 0.25)
    assert solution.nodes < 200


def test_a_ramp_grazes_a_bound_that_it_would_not_pass_anyway():
    """It rises to 1 for 1/3, falls and rises for 1/24 each, and is held at 1/2 for 1/4."""
    problem = scalar(
        "u",
        "(u - 1)^2/2",
        horizon=10,
        controls={"u": {"bounds": [0, 1], "rate": 0.5}},
        constraints={"cap": "u <= if(4 <= t < 6, 0.5, 1)"},
    )
    assert_optimum(tbopt.solve(problem), 2 / 3)


def test_the_control_takes_no_other_value_just_after_the_date():
    """x rises to 1 at the rate 5, and then rests."""
    floor = {"floor": "x >= if(t >= 0.2, 1, -9)"}
    outcomes = {"least": "-peak(-u)", "most": "peak(u)"}
    solution = tbopt.solve(scalar("u", "u^2", x=0, constraints=floor, outcomes=outcomes))
    assert dict(solution.outcomes) == pytest.approx({"least": 0, "most": 5}, abs=1e-6)
    assert solution.control("u", 0.2) == pytest.approx(0, abs=1e-6)


def test_a_floor_that_steps_meet_as_they_open_in_calendar_years():
    """u = 1 - x at the start of each of five periods, in which the gap shrinks by a fifth."""
    problem = scalar(
        "2*u",
        "u^2",
        x=0,
        horizon=[2025, 2025.5],
        controls={"u": {"bounds": [0, 9], "step": 0.1}},
        constraints={"floor": "u + x >= 1"},
    )
    assert_optimum(tbopt.solve(problem), sum(0.1 * 0.64**k for k in range(5)), reference_error=1e-8)
