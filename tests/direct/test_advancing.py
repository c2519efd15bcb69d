"""A cap on lagged states is enforced when they occur, and reported as it was written."""

import numpy as np
import pytest

import tbopt
from tbopt._direct.loop.advancing import advanced
from tests.helpers import assert_optimum, scalar


def capped(cap):
    return scalar("1 - u", "u^2", x=0, horizon=3, constraints={"c": cap})


def test_the_cap_binds_one_lag_after_the_state_that_it_limits():
    """x(2) ≤ 1 is all that binds, so u = 1/2 until then, and the cost is (2 - limit)²/2."""
    solution = tbopt.solve(capped("x(t - 1) <= 1"))
    assert_optimum(solution, 0.5)
    assert solution.control("u", [0.5, 1.9, 2.1]) == pytest.approx([0.5, 0.5, 0], abs=1e-6)
    assert solution.constraints["c"].shadow_price == pytest.approx(-1, rel=1e-5)


def test_a_cap_that_moves_with_time_is_read_at_the_later_time():
    """At t = 3 it allows x(2) = 0.5."""
    assert_optimum(tbopt.solve(capped("x(t - 1) <= 2 - t/2")), 2 * 0.75**2)


def test_a_history_that_breaks_the_cap_is_infeasible():
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(scalar("u", constraints={"c": "x(t - 0.5) <= 0.5"}))
    assert caught.value.status == "infeasible"


@pytest.mark.parametrize(
    "cap", ["x + x(t - 1) <= 1", "u*x(t - 1) <= 1", "x(t - 1) + x(t - 2) <= 1", "u(t - 1) <= 1"]
)
def test_a_cap_that_ties_two_times_together_is_left_as_written(cap):
    model = capped(cap)._model
    assert advanced(model).model is model
    assert not np.any(advanced(model).leads)
