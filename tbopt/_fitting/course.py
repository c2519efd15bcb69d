"""The course of y and of S = ∂y/∂θ in time, as a polynomial on each step.

`nodes` is (steps, 1 + DEGREE, y, 1 + θ): at a step's start and its Radau points, the value and
then the derivatives. Without derivatives the last axis has length 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tbopt._common.arrays import Array, Indices

DEGREE = 8  # a step costs the same overhead at any degree, so few long steps are fastest

_RADAU = np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real)
_SUPPORT = np.concatenate([[-1.0], _RADAU[:-1], [1.0]])
_TO_POWERS = np.linalg.inv(np.vander(_SUPPORT, increasing=True))
_TO_SLOPES = 2 * np.arange(1, DEGREE + 1)[:, None] * _TO_POWERS[1:]
_POWERS = np.arange(DEGREE + 1)

POINTS = (_SUPPORT[1:] + 1) / 2  # on a step of length 1
SLOPES = (np.vander(_SUPPORT[1:], DEGREE, increasing=True) @ _TO_SLOPES)[:, 1:]  # of y - y(start)
INTEGRALS = np.linalg.inv(SLOPES)
# The last two Chebyshev coefficients. The first matters only if the second vanishes by chance.
TAIL = np.array([[0.03], [1.0]]) * np.linalg.inv(chebyshev.chebvander(_SUPPORT, DEGREE))[-2:]


@dataclass(frozen=True, eq=False)
class Places:
    """Times as steps, with the weights of those steps' nodes in a value and in a slope."""

    steps: Indices
    weights: Array
    slopes: Array


class Course:
    def __init__(self, start: float, shape: tuple[int, ...]) -> None:
        self.count, self.breaks = 0, np.full(17, start)
        self.nodes = np.empty((16, 1 + DEGREE, *shape))

    def attempt(self, end: float, first: Array) -> Array:
        """The nodes of one more step, all at `first`. It stays if `count` is then raised."""
        if self.count == len(self.nodes):
            self.nodes = np.concatenate([self.nodes, self.nodes])
            self.breaks = np.concatenate([self.breaks, self.breaks[1:]])
        self.breaks[self.count + 1], self.nodes[self.count] = end, first
        return np.asarray(self.nodes[self.count])

    def places(self, times: Array, steps: int, margin: float = 0.0) -> Places:
        """Among the first `steps`. A time within `margin` after a break counts as before it."""
        times = np.maximum(times, self.breaks[0])
        step = self.breaks[1:steps].searchsorted(times - margin, "right")
        start = self.breaks[step]
        length = (self.breaks[step + 1] - start)[..., None]
        local = 2 * (times - start)[..., None] / length - 1
        powers = np.where(_POWERS, local, 1.0).cumprod(axis=-1)
        return Places(step, powers @ _TO_POWERS, powers[..., :-1] @ _TO_SLOPES / length)

    def __call__(self, times: Array, rows: slice) -> Array:
        """(times, those rows of y, 1 + θ)."""
        places = self.places(times, self.count)
        return np.asarray(
            np.einsum("tn,tnyp->typ", places.weights, self.nodes[places.steps, :, rows])
        )

    def lagged(self, places: Places, sources: Indices, lags: Array) -> Array:
        """(times, w, 1 + θ), where ∂w/∂θ = S(t - τ) - x'(t - τ)·∂τ/∂θ."""
        nodes = self.nodes[places.steps, :, sources]
        values: Array = (places.weights[..., None, :] @ nodes)[..., 0, :]
        if values.shape[-1] > 1:
            slopes = (places.slopes * nodes[..., 0]).sum(axis=-1)
            values[..., 1:] -= slopes[..., None] * lags[:, 1:]
        return values


def chained(partials: Array, moving: Array) -> Array:
    """[ F | dF/dθ ], from F with its partial derivatives, and [ x | w ] with theirs in θ."""
    size = moving.shape[1]
    total = np.empty((*partials.shape[:2], moving.shape[2]))
    total[..., 0] = partials[..., 0]
    if moving.shape[2] > 1:
        total[..., 1:] = partials[..., 1 : 1 + size] @ moving[..., 1:] + partials[..., 1 + size :]
    return total
