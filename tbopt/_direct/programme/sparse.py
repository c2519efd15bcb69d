"""Sparse matrices as (rows, columns, values), the cheapest form to assemble."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, summed
from tbopt._model.batch import Symbolic


@dataclass(frozen=True, eq=False)
class Entries:
    rows: Indices
    columns: Indices
    values: Array

    def times(self, vector: Array, height: int) -> Array:
        return summed(self.rows, self.values * vector[self.columns], height)

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def after(self, other: "Entries") -> "Entries":
        """The product self · other."""
        order = np.argsort(other.rows, kind="stable")
        starts = other.rows[order].searchsorted(self.columns)
        counts = other.rows[order].searchsorted(self.columns, "right") - starts
        left = np.repeat(np.arange(len(counts)), counts)
        right = order[np.arange(len(left)) + (starts - np.cumsum(counts) + counts)[left]]
        return Entries(
            self.rows[left], other.columns[right], self.values[left] * other.values[right]
        )


def entries(rows: Indices | int, columns: Indices | int, values: Array | float) -> Entries:
    """Entries from arrays that broadcast against each other."""
    flat = [np.ravel(part) for part in np.broadcast_arrays(rows, columns, values)]
    return Entries(flat[0], flat[1], flat[2])


def joined(parts: Sequence[Entries]) -> Entries:
    """The sum of matrices."""
    return Entries(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


def vector(values: Array) -> Symbolic:
    """A CasADi column. A list converts far faster than an array."""
    return ca.DM(values.ravel().tolist())


def assembled(parts: Sequence[Entries], height: int, width: int) -> Symbolic:
    """A CasADi matrix, with repeated entries summed."""
    matrix = joined(parts)
    unique, place = np.unique(matrix.columns * height + matrix.rows, return_inverse=True)
    values = summed(place, matrix.values, len(unique))
    starts = unique.searchsorted(np.arange(width + 1) * height)
    pattern = ca.Sparsity(height, width, starts.tolist(), (unique % height).tolist())
    return ca.DM(pattern, values.tolist())
