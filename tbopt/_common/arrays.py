"""Array types, and the few array helpers that several layers need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def runs(labels: NDArray[Any]) -> list[tuple[int, int]]:
    """The half-open index ranges over which `labels` is constant."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return list(zip(edges[:-1], edges[1:], strict=True))


def magnitudes(values: Array) -> Array:
    """The largest absolute value in each column, or 1 for a column of zeros."""
    largest = np.abs(values).max(axis=0, initial=0.0)
    return np.where(largest > 0, largest, 1.0)
