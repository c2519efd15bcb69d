import numpy as np
import pytest

from tbopt._direct.arcs.controls import plain_policy
from tbopt._direct.loop.starts import simulated_guess
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.transcription import transcribe
from tbopt._trajectories.policy import constant_policy
from tests.helpers import scalar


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
