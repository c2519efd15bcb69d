import numpy as np
import pytest

import tbopt
from tbopt._direct.arcs.controls import plain_policy, within_bounds
from tbopt._direct.loop.starts import simulated_guess
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.transcription import transcribe
from tbopt._trajectories.policy import constant_policy
from tests.helpers import assert_optimum, scalar


def test_a_dip_below_a_bound_between_the_samples_is_not_clipped_away():
    """u = (t - 17/32)² - 1e-4 is positive at every sixteenth, and clipping would add to it."""
    problem = scalar("u", bounds=(0, 1), controls={"v": [0, 1]}, constraints={"e": "u + v == 1"})
    model, mesh = problem._model, Mesh(np.array([0.0, 1.0]), np.array([5]))
    nlp = transcribe(model, mesh, simulated_guess(model, constant_policy(model, model.upper)).sizes)
    dipping, variables = (mesh.times - 17 / 32) ** 2 - 1e-4, np.zeros(len(nlp.layout.lower))
    for unknowns, values in zip(nlp.layout.controls.values(), (dipping, 1 - dipping), strict=True):
        variables[unknowns.place] = values / unknowns.unit
    policy = plain_policy(nlp, variables)
    assert policy(np.linspace(0, 1, 33))[:, 0] == pytest.approx((15**3 + 17**3) / 3 / 32**3 - 1e-4)


@pytest.mark.parametrize("nodal", [[0, 0, 0.1, 1], [1, 0.97, 1, 0.9], [0.2, 0.4, 0.5, 0.6]])
def test_a_linear_control_is_kept_within_its_bounds_without_losing_area(nodal):
    model, mesh = scalar("u", "x^2", bounds=(0, 1))._model, Mesh(np.arange(2.0), np.array([4]))
    times, given = np.linspace(0, 1, 2001), np.polynomial.Polynomial.fit(mesh.times, nodal, 3)
    drawn = within_bounds(model, mesh, np.array(nodal, dtype=float)[:, None])[:, 0]
    curve = np.polynomial.Polynomial.fit(mesh.times, drawn, 3)
    assert curve.integ(lbnd=0)(1) == pytest.approx(given.integ(lbnd=0)(1), abs=1e-12)
    overshoot = np.abs(given(times) - 0.5).max()
    assert np.abs(curve(times) - 0.5).max() == pytest.approx(min(overshoot, 0.5), abs=1e-4)


def test_controls_that_share_a_state_constraint_are_drawn_in_alike():
    """x + y <= 2 holds while u + v = 0, which bounds of different widths must not undo."""
    sections = {"states": {"y": 1}, "controls": {"v": [-9, 9]}, "dynamics": {"y": "v"}}
    problem = scalar("u", "x^2 + y^2", bounds=(0, 1), constraints={"c": "x + y <= 2"}, **sections)
    nodal, mesh = np.array([0, 0, 0.1, 1]), Mesh(np.arange(2.0), np.array([4]))
    drawn = within_bounds(problem._model, mesh, np.column_stack([nodal, -nodal]))
    assert drawn[-1, 0] < 1
    assert drawn.sum(axis=1) == pytest.approx(0, abs=1e-14)


def test_a_district_that_hardly_counts_is_not_snapped_off_its_states():
    """Each halves its cases by 5 at a constant effort, and then rests on a bound at no price."""
    problem = {
        "horizon": 10,
        "groups": {"d": 4},
        "parameters": {"P[d]": [10, 1e6, 1e6, 1e6]},
        "states": {"I[d]": "P[d]"},
        "controls": {"u[d]": [0, 1]},
        "dynamics": {"I[d]": "-u[d]*I[d]"},
        "objective": {"running": "sum(P[a]*u[a]^2 for a in d)"},
        "constraints": {"half[d]": "I[d](5) <= P[d]/2"},
    }
    solution = tbopt.solve(tbopt.Problem.from_dict(problem))
    assert_optimum(solution, (3e6 + 10) * np.log(2) ** 2 / 5)
    assert solution.nodes < 200
