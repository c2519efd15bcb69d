import numpy as np
import pytest

from tbopt._direct.programme.basis import RINGING
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.sparse import joined
from tbopt._direct.programme.unseen import unseen_cost
from tests.helpers import scalar

# Two intervals act, half a unit later, on one.
MESH = Mesh(np.array([0, 0.25, 0.5, 1]), np.array([3, 3, 2]))


def cost(values):
    parts = unseen_cost(scalar("u(t - 0.5)")._model, MESH, 0.5, np.arange(MESH.size))
    return values @ joined(parts).times(values, MESH.size) / 2


def test_what_the_later_mesh_resolves_is_free():
    assert cost(1 + 3 * MESH.times) == pytest.approx(0, abs=1e-12)


def test_the_rest_costs_its_mean_square():
    """The best line through a step from -1 to 1 leaves a mean square of 1/4."""
    step = np.where(MESH.interval == 0, -1.0, 1.0)
    assert cost(step) == pytest.approx(RINGING * 0.5 * (0.5 / 4) / 2)
