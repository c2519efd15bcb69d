import numpy as np

import tbopt
from tbopt._direct.loop.coarse_mesh import coarse_mesh
from tbopt._direct.loop.starts import simulated_guesses, start_policies
from tests.helpers import assert_optimum, scalar


def first_mesh(problem):
    model = problem._model
    return coarse_mesh(model, simulated_guesses(model, start_policies(model, 1)), 1)


def test_a_capacity_limits_a_stepped_control_where_its_period_starts():
    """u takes all the room that there is then, and v what comes free as x falls."""
    controls, capacity = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 1]}, "(u + v)*x <= 0.5"
    problem = scalar("-x/4", "-2*u - v", horizon=2, controls=controls, constraints={"c": capacity})
    times = first_mesh(problem).times
    assert ((times > 1) & (times < 1 + 1e-6)).any()
    cost = -2 * np.expm1(0.5) - (1 + np.exp(0.25)) / 2
    assert_optimum(tbopt.solve(problem), cost, reference_error=1e-8)


def test_linear_controls_start_as_constants_unless_a_limit_moves_with_the_states():
    def degree(limit):
        sections = {"controls": {"v": [0, 1]}, "constraints": {"c": limit}}
        return first_mesh(scalar("-u*x", "x + v", bounds=(0, 1), **sections)).degree

    assert degree("u + v <= 1") == 3
    assert degree("u*x + v <= 1") == 4
