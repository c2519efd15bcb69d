"""Descents from many starts: the file's values, then the best of each few random points.

After n descents that ended on w levels of L, the levels not yet seen are expected to attract
w(w + 1)/(n(n - 1)) of all starts (Boender and Rinnooy Kan, 1987). That must become small.
"""

from collections.abc import Iterator

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.watch import listener
from tbopt._fitting.coordinates import Coordinates
from tbopt._fitting.descent import descend
from tbopt._fitting.likelihood import Likelihood, Point

SAME_LEVEL = 0.01  # of L
_UNSEEN, _MOST_STARTS = 0.04, 60
_CANDIDATES = 4  # for each start
_GLANCE, _ROUGH = 1e-3, 1e-5  # tolerances of the integration, for a candidate and for a descent
_LAST_GAIN = 1e-10  # in L, which leaves an estimate within 1e-5 of its standard error
SAME_PLACE = 0.01  # in z


def search(likelihood: Likelihood, starts: int | None, seed: int) -> list[Point]:
    """Where each descent ended, the lowest first."""
    ends: list[Point] = []
    for count, z in enumerate(_starts(likelihood, seed), 1):
        listener().counting(count - 1, starts or _MOST_STARTS)
        point = descend(likelihood, likelihood(z, _ROUGH), _ROUGH, SAME_LEVEL / 100)
        if point.value < np.inf:
            tolerance = point.tolerance_for(SAME_LEVEL, _ROUGH)
            if tolerance < _ROUGH / 10:  # the data are so precise that the integration showed
                point = descend(
                    likelihood, likelihood(point.z, tolerance), tolerance, SAME_LEVEL / 100
                )
            ends = sorted([*ends, point], key=lambda end: end.value)
        found, tried = len(levels(ends)), len(ends)
        enough = found and found * (found + 1) <= _UNSEEN * tried * (tried - 1)
        if count == (starts or _MOST_STARTS) or (enough and not starts):
            break
    return [end for end in ends if end.value < np.inf]


def polished(likelihood: Likelihood, point: Point) -> Point:
    tolerance = point.final_tolerance
    return descend(likelihood, likelihood(point.z, tolerance), tolerance, _LAST_GAIN)


def levels(ends: list[Point]) -> list[Point]:
    """The first of each level, from points in rising order."""
    kept: list[Point] = []
    for end in ends:
        if not kept or (
            end.value > kept[-1].value + SAME_LEVEL
            and all(np.abs(end.z - other.z).max() > SAME_PLACE for other in kept)
        ):
            kept.append(end)
    return kept


def _starts(likelihood: Likelihood, seed: int) -> Iterator[Array]:
    coordinates = likelihood.coordinates
    yield coordinates.guess
    candidates = _spread(coordinates, seed)
    while True:
        few = [next(candidates) for _ in range(_CANDIDATES)]
        yield min(few, key=lambda z: likelihood(z, _GLANCE, derivatives=False).value)


def _spread(coordinates: Coordinates, seed: int) -> Iterator[Array]:
    """Even in z; but one in each few is even in θ, which suits a share or a date."""
    low, high = coordinates.around(coordinates.typical, coordinates.typical)
    least, most = coordinates.theta(low), coordinates.theta(high)
    random = np.random.default_rng(seed)
    while True:
        first, *others = random.random((_CANDIDATES, len(low)))
        yield coordinates.z(least + first * (most - least))
        yield from (low + shares * (high - low) for shares in others)
