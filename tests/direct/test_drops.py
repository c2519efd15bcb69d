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
