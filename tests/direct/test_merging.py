import numpy as np

from tbopt._direct.loop.merging import joined_breaks
from tbopt._direct.programme.mesh import Mesh

MESH = Mesh(np.arange(9.0), np.full(8, 3))
FREE = np.zeros(7, dtype=bool)


def test_intervals_are_joined_as_far_as_their_order_allows():
    """At degree 3, twice the width has 32 times the error, and three times has 243."""
    assert joined_breaks(MESH, np.full(8, 0.02), FREE).tolist() == list(range(9))
    assert joined_breaks(MESH, np.full(8, 0.01), FREE).tolist() == [0, 2, 4, 6, 8]
    assert joined_breaks(MESH, np.zeros(8), FREE).tolist() == [0, 8]
    assert joined_breaks(MESH, np.zeros(8), FREE, widest=4).tolist() == [0, 4, 8]


def test_a_rough_interval_and_a_fixed_break_stay():
    excess, fixed = np.where(np.arange(8) == 2, 5.0, 0.0), MESH.breaks[1:-1] == 6
    assert joined_breaks(MESH, excess, fixed).tolist() == [0, 2, 3, 6, 8]
