"""Profile-likelihood intervals: where L, minimised over the other parameters, has risen by 1.92.

    r(zᵢ) = √(2·(min L - L̂))

r is nearly linear, and its slope is exact from ∂L/∂zᵢ, so Newton's method walks out to r = 1.96.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tbopt._common.arrays import Array
from tbopt._fitting.descent import descend
from tbopt._fitting.likelihood import Likelihood, Point, covariance_root
from tbopt._fitting.search import SAME_LEVEL

ROOT = 1.959963984540054  # r at the end of a 95% interval
RISE = ROOT**2 / 2
_STRIDE = 0.8  # in r, so that the other parameters can follow their valley
_GROWTH, _LONGEST = 3.0, 4.0  # of one step over the last, and in z
_CLOSE = 0.003  # in r; a last step of Newton's method then leaves about its square
_POINTS = 60
_ERROR, _LOOSEST = 1e-3, 1e-6  # allowed in L, and the integration's tolerance at most


class LowerPoint(Exception):
    """A profile has passed below the optimum."""

    def __init__(self, point: Point) -> None:
        self.point = point


@dataclass(frozen=True, eq=False)
class Side:
    """`open`: the bound was reached first. `lost`: the model failed first."""

    ending: Literal["crossed", "open", "lost"]
    end: float  # in z
    points: list[Point]


def profile(likelihood: Likelihood, best: Point, origin: Point, index: int, sign: int) -> Side:
    """From a point within the interval, downwards (-1) or upwards (1)."""
    walk = _Walk(likelihood, best, index, sign)
    limit = (
        sign * (likelihood.coordinates.upper if sign > 0 else likelihood.coordinates.lower)[index]
    )
    inside, outside, points = [origin], None, [origin]
    target, misses = walk.place(origin) + walk.first_step(origin), 0
    while len(points) < _POINTS and walk.place(inside[-1]) < limit:
        points.append(point := walk.minimum(inside, min(target, limit)))
        root, here = walk.root(point), walk.place(point)
        slope = sign * point.gradient[index] / root if 0 < root < np.inf else 0.0
        if abs(root - ROOT) < _CLOSE and slope > 0:
            return Side("crossed", sign * min(here + (ROOT - root) / slope, limit), points)
        if root >= ROOT:
            outside = point
        else:
            inside.append(point)
            outside = None if outside is None or walk.place(outside) <= here else outside
        near = walk.place(inside[-1])
        target = here + (min(root + _STRIDE, ROOT) - root) / slope if slope > 0 else np.inf
        if outside is None:
            target = min(target, near + min(_GROWTH * (near - walk.place(inside[-2])), _LONGEST))
        elif (far := walk.place(outside)) - near < 1e-4 * (far - walk.place(origin)):
            return Side("crossed" if outside.value < np.inf else "lost", sign * near, points)
        elif not near < target < far:
            # The far point may only have missed the valley, so it is tried again from nearer.
            misses += 1
            target = far if misses % 3 == 0 and point is not outside else (near + far) / 2
    reached = walk.place(inside[-1])
    return Side("open" if reached >= limit else "lost", sign * reached, points)


@dataclass(frozen=True, eq=False)
class _Walk:
    likelihood: Likelihood
    best: Point
    index: int
    sign: int

    def place(self, point: Point) -> float:
        return float(self.sign * point.z[self.index])

    def root(self, point: Point) -> float:
        return float(np.sqrt(2 * max(point.value - self.best.value, 0.0)))

    def first_step(self, origin: Point) -> float:
        """One stride by the curvature, with what is unknown taken to vary by about 1."""
        return float(_STRIDE * np.linalg.norm(covariance_root(origin.information, 1)[self.index]))

    def minimum(self, inside: list[Point], place: float) -> Point:
        """Start on the line of the valley, or else with the others where they were."""
        last, coordinates = inside[-1], self.likelihood.coordinates
        tolerance = self.best.tolerance_for(_ERROR, _LOOSEST)
        if len(inside) > 1:
            heading = last.z - inside[-2].z
        else:
            root = covariance_root(last.information, 1)
            heading = root @ root[self.index]
        share = (self.sign * place - last.z[self.index]) / (heading[self.index] or np.inf)
        trials = []
        for z in (last.z + share * heading, last.z.copy()):
            z[self.index] = self.sign * place
            trials.append(self.likelihood(z.clip(coordinates.lower, coordinates.upper), tolerance))
            if trials[-1].value < self.best.value + 2 * RISE:
                break
        start = min(trials, key=lambda trial: trial.value)
        return _descended(self.likelihood, self.best, start, self.index)


def valley_from(likelihood: Likelihood, best: Point, z: Array, index: int) -> Point:
    """The least L that z leads to with one of its entries held."""
    return _descended(likelihood, best, likelihood(z, best.tolerance_for(_ERROR, _LOOSEST)), index)


def _descended(likelihood: Likelihood, best: Point, start: Point, index: int) -> Point:
    point = descend(likelihood, start, best.tolerance_for(_ERROR, _LOOSEST), _ERROR / 100, index)
    if point.value < best.value - SAME_LEVEL:
        raise LowerPoint(point)
    return point
