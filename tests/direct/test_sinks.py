"""Folding the states that no equation reads changes nothing in a solution."""

import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum, scalar

MOMENTS = {
    "states": {"a": 0, "b": 0, "c": 1, "lagged": 0, "read": 0},
    "dynamics": {"a": "u", "b": "t*u", "c": "x", "lagged": "1", "read": "lagged(t - 0.5)"},
}


def test_a_state_that_is_read_only_with_a_lag_is_no_sink():
    assert scalar("u", **MOMENTS)._model.sinks.tolist() == [1, 2, 3, 5]


def test_folded_states_and_costates_are_those_of_the_closed_form():
    """The least ∫ u² with ∫ u = 0 and ∫ t·u = 1 has u = 12t - 6."""
    limits = {"mean": "final(a) == 0", "moment": "final(b) == 1"}
    solution = tbopt.solve(scalar("u", "u^2", x=0, constraints=limits, **MOMENTS))
    assert_optimum(solution, 12)
    t = np.linspace(0, 1, 7)
    assert solution.state("b", t) == pytest.approx(4 * t**3 - 3 * t**2, abs=1e-8)
    assert solution.state("c", t) == pytest.approx(1 + 2 * t**3 - 3 * t**2, abs=1e-8)
    assert solution.costate("b", t) == pytest.approx(-24)


def test_a_target_out_of_reach_is_found_through_the_fold():
    with pytest.raises(tbopt.SolverError, match="'moment'") as raised:
        tbopt.solve(scalar("u", bounds=(0, 1), constraints={"moment": "final(b) >= 1"}, **MOMENTS))
    assert raised.value.status == "infeasible"
