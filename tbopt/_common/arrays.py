"""Array types, and the few array helpers that several layers need."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def runs(labels: NDArray[Any]) -> list[tuple[int, int]]:
    """The half-open index ranges over which `labels` is constant."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return list(pairwise(edges))


def united(spans: Iterable[tuple[float, float]], gap: float = 0.0) -> list[tuple[float, float]]:
    """In order, with those joined that overlap or are within `gap` of each other."""
    joined: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + gap:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def rows_with(marks: Mask) -> Mask:
    """The rows of a table that have a mark."""
    return np.asarray(marks.any(axis=1))


def summed(groups: Indices, values: Array, count: int = 0) -> Array:
    """The sum of the values in each group 0, 1, ..., at least `count` of them."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


def snapped(values: Array, marks: Array, reach: float) -> Array:
    """A value that is within `reach` below one of the sorted `marks` becomes that mark."""
    above = marks[marks.searchsorted(values).clip(max=len(marks) - 1)]
    return np.where((values < above) & (above - values <= reach), above, values)


def magnitudes(values: Array) -> Array:
    """The largest absolute value in each column, or 1 for a column of zeros."""
    largest = np.abs(values).max(axis=0, initial=0.0)
    return np.where(largest > 0, largest, 1.0)
