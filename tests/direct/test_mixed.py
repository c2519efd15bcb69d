import numpy as np
import pytest

from tbopt._direct.arcs.mixed import respecting_constraints
from tbopt._direct.loop.starts import guess_along
from tbopt._direct.programme.mesh import Mesh
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Trajectory
from tests.helpers import scalar


def test_mending_one_constraint_does_not_break_an_equality():
    limits = {"effort": "u + v == 1", "capacity": "u*x <= 0.4"}
    model = scalar("0", bounds=(0, 1), controls={"v": [0, 1]}, constraints=limits)._model
    path = Trajectory(constant(0, 1, np.ones(1)), constant_policy(model, np.array([0.5, 0.5])))
    mesh, sizes = Mesh(np.array([0.0, 1.0]), np.array([3])), guess_along(model, path).sizes
    policy = respecting_constraints(model, mesh, path, np.zeros((3, 2), dtype=bool), sizes)
    assert policy(np.array([0.5]))[0] == pytest.approx([0.4, 0.6])
