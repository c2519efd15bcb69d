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


def test_the_states_at_the_breaks_gain_digits_on_the_same_mesh():
    """x = 1/(1 + 2t), whatever the control."""
    model = scalar("-2*x^2", "x + u^2")._model
    guess = simulated_guess(model, start_policies(model, 1)[0])
    mesh, errors = Mesh(np.linspace(0, 1, 17), np.full(16, 2)), []
    for _ in range(2):
        nlp = transcribe(model, mesh, guess.sizes)
        ended = Ipopt(nlp.programme, 1e-11, 50).solve(first_iterate(nlp, guess.path))
        reading = read(model, read_nodal(nlp, ended), guess.sizes)
        errors.append(
            np.abs(reading.extremal.states(mesh.breaks)[:, 0] - 1 / (1 + 2 * mesh.breaks))
        )
        mesh = compensated(model, reading)
    assert errors[1].max() < errors[0].max() / 10


def test_a_mesh_is_compensated_only_once():
    model = scalar("u - x^2")._model
    found = solve_direct(model, 1e-8, start_policies(model, 1))
    assert found.compensated(1e-8).nodes == found.best.nodes
    assert found.compensated(1e-8) is None
