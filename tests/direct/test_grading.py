import numpy as np
import pytest

from tbopt._direct.loop.grading import centred_cuts, wall_cuts


def test_a_zoom_puts_the_jump_in_the_middle_of_its_shortest_piece():
    cuts = np.sort(centred_cuts(0, 24, 12, zoom=24))
    assert cuts.tolist() == [0, 5.5, 10, 11.5, 12.5, 14, 18.5, 24]


def test_a_zoom_near_an_end_leaves_no_sliver():
    cuts = np.sort(centred_cuts(0, 24, 0.55, zoom=24))
    assert cuts[:2] == pytest.approx([0, 1.05])


def test_a_jump_amid_even_intervals_needs_no_cuts():
    assert not len(wall_cuts(np.arange(20.0), 9.3, 1e-12))


@pytest.mark.parametrize("side", [1, -1])
def test_a_wall_is_cut_into_intervals_that_grow_with_their_distance(side):
    """From 1 to 100 in three equal ratios, as two would exceed 5."""
    breaks = np.sort(side * np.array([-2.0, -1, 0, 99]))
    cuts = wall_cuts(breaks, 0.0, 1e-12)
    assert side * cuts == pytest.approx([100 ** (1 / 3) - 1, 100 ** (2 / 3) - 1])
