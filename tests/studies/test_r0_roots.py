"""The characteristic roots of x' = a x + b x(t - τ) are a + W(bτ exp(-aτ))/τ."""

import numpy as np
import pytest
from scipy.special import lambertw

from tbopt._steady.linear import DelaySystem


@pytest.mark.parametrize(
    ("a", "b", "lag"), [(-1, 2, 1), (0, -1, 2), (-50, 1, 10), (-50, -49, 3), (3, -1, 0.01)]
)
def test_the_rightmost_root(a, b, lag):
    system = DelaySystem(np.array([0.0, lag]), np.array([[[a]], [[b]]], dtype=float))
    expected = a + lambertw(b * lag * np.exp(-a * lag)) / lag
    root = system.rightmost_root()
    assert (root.real, abs(root.imag)) == pytest.approx((expected.real, expected.imag), abs=1e-7)


def test_a_delay_on_no_loop_adds_no_root():
    matrices = np.array([[[-90.0, 0], [0, -80]], [[0, 0], [5, 0]]])
    assert DelaySystem(np.array([0.0, 7]), matrices).rightmost_root() == -80
