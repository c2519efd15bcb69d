import casadi as ca
import numpy as np
import pytest

from tbopt._model.batch import Pointwise


@pytest.mark.parametrize("count", [0, 1, 256, 257, 512, 1000])
def test_every_point_gets_its_own_value_however_many_there_are(count):
    x, y = ca.SX.sym("x", 2), ca.SX.sym("y")
    values = np.random.default_rng(0).random((count, 3))
    found = Pointwise([x, y], x * y)(values[:, :2], values[:, 2:])
    assert np.array_equal(found, values[:, :2] * values[:, 2:])
