import numpy as np

from tbopt._direct.arcs.reading import read
from tbopt._direct.loop.compensation import compensated
from tbopt._direct.loop.method import solve_direct
from tbopt._direct.loop.starts import simulated_guess, start_policies
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate, read_nodal
from tbopt._direct.programme.transcription import transcribe
from tests.helpers import scalar


def errors_at_breaks(model, intervals, degree, exact):
    """The largest, without compensation and with it."""
    guess = simulated_guess(model, start_policies(model, 1)[0])
    mesh, errors = Mesh(np.linspace(0, 1, intervals + 1), np.full(intervals, degree)), []
    for _ in range(2):
        nlp = transcribe(model, mesh, guess.sizes)
        ended = Ipopt(nlp.programme, 1e-11, 50).solve(first_iterate(nlp, guess.path))
        reading = read(model, read_nodal(nlp, ended), guess.sizes)
        errors.append(np.abs(reading.extremal.states(mesh.breaks)[:, 0] - exact(mesh.breaks)).max())
        mesh = compensated(model, reading)
    return errors


def test_the_states_at_the_breaks_gain_digits_on_the_same_mesh():
    """x = 1/(1 + 2t), whatever the control."""
    model = scalar("-2*x^2", "x + u^2")._model
    before, after = errors_at_breaks(model, 16, 2, lambda t: 1 / (1 + 2 * t))
    assert after < before / 10


def test_a_mesh_is_compensated_only_once():
    model = scalar("u - x^2")._model
    found = solve_direct(model, 1e-8, start_policies(model, 1))
    assert found.compensated(1e-8).nodes == found.best.nodes
    assert found.compensated(1e-8) is None


def test_the_drift_is_cancelled_on_intervals_that_are_wide_for_the_dynamics():
    """x = exp(-12 t), which falls twentyfold on each interval."""
    model = scalar("-12*x", "x + u^2")._model
    before, after = errors_at_breaks(model, 4, 5, lambda t: np.exp(-12 * t))
    assert after < before / 100
