from math import cos, sin

import numpy as np
import pytest

import tbopt
from tbopt._certificate.feasibility import violation_of
from tbopt._hamiltonian.sizes import measure
from tests.helpers import assert_optimum, scalar

EFFORT = 4 + 0.05 * (1 - cos(8))  # ∫ u dt and ∫ u² dt, for u = 1 + 0.1 sin 2t
SQUARE = 2 * EFFORT - 4 + 0.01 * (2 - sin(16) / 8)


@pytest.mark.parametrize("limit", ["x <= 0", "x == 0"])
@pytest.mark.parametrize(("running", "cost"), [("u^2/2 - x", SQUARE / 2), ("u - x", EFFORT)])
def test_a_state_that_a_limit_holds_at_zero_throughout(limit, running, cost):
    rate, sections = "1 + 0.1*sin(2*t) - u", {"constraints": {"limit": limit}}
    problem = scalar(rate, running, x=0, bounds=(0, 3), horizon=4, **sections)
    assert_optimum(tbopt.solve(problem), cost)


def test_what_a_solver_leaves_in_an_empty_compartment_is_no_size():
    """y and z would feed each other, but nothing starts them. w is tiny, and fed."""
    dynamics = {"y": "x*z - y", "z": "y - z", "w": "1e-20*x"}
    model = scalar("u", states={"y": 0, "z": 0, "w": 0}, dynamics=dynamics)._model
    along = np.tile([1, 1e-29, 1e-31, 1e-20, 0.5, 0], (5, 1))
    assert measure(model, along, along[:1], 1.0).states == pytest.approx([1, 1, 1, 1e-20], abs=0)


def test_a_counter_of_a_control_that_gains_nothing_stays_at_zero():
    """u = 0 is on its bound with no multiplier, where a barrier leaves most."""
    solution = tbopt.solve(scalar("u", "1 + u^2", x=0, bounds=(0, 3), horizon=10))
    assert_optimum(solution, 10)
    assert solution.final_state["x"] == pytest.approx(0, abs=1e-12)


def test_a_state_that_only_its_history_feeds_is_not_empty():
    """x = t."""
    states = {"x": {"initial": 0, "history": 1}}
    solution = tbopt.solve(scalar("x(t - 1)", "x + (u - 1)^2", bounds=(0, 3), states=states))
    assert_optimum(solution, 1 / 2)


def dwindling(population, loss):
    """Without control 20 are lost, and each unit of effort saves 2."""
    controls = {"u": {"bounds": [0, 1], "step": 1}}
    limit = {"kept": f"final(x) >= {population} - {loss}"}
    return scalar("-2*(1 - u)", "u", x=population, horizon=10, controls=controls, constraints=limit)


def test_a_limit_on_a_state_that_hardly_moves_is_measured_by_its_moves():
    assert_optimum(tbopt.solve(dwindling(1e8, 19)), 0.5, 1e-6, 1e-6)
    assert not tbopt.solve(dwindling(1e6, 20.5)).constraints["kept"].active


def test_a_breach_of_such_a_limit_is_not_lost_in_its_size():
    problem = dwindling(1e9, 15)
    assert violation_of(problem._model, tbopt.simulate(problem)._path) > 1e-5
