import numpy as np
import pytest

from tbopt._direct.loop.drift import limited, priced
from tbopt._direct.loop.excess import common_ceiling

DRIFTS = np.array([1.0, 20.0, 2.0, 7.0]) * 1e-8


def test_small_errors_leave_their_share_to_the_large_ones():
    assert common_ceiling(np.array([1.0, 20, 2, 7]), 13) == 5
    assert common_ceiling(np.array([1.0, 20, 2, 7]), 2) == 0.5


def test_a_ceiling_lowers_the_sum_enough_and_spares_the_small_drifts():
    ceiling = limited(DRIFTS, 2).ceiling
    assert np.minimum(DRIFTS, ceiling).sum() < DRIFTS.sum() / 2
    assert ceiling > 2e-8
    assert limited(0 * DRIFTS, 2) is None


def test_drifts_are_priced_only_if_they_can_explain_the_mismatch():
    assert priced(DRIFTS, 0, 6e-7).price * DRIFTS.sum() == pytest.approx(9e-7)
    assert priced(DRIFTS, 0, 1e-3) is None
    assert priced(DRIFTS, 1e3, 1e-3).price * DRIFTS.sum() == pytest.approx(1.5e-3)
