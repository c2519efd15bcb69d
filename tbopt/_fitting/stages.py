"""The linear equations of one collocation step: (D ⊗ I - h·∂f/∂X)·U = R.

U and R are (points, states, columns). A small model factorises the whole matrix. In a large one
D = T·Λ·T⁻¹ and the mean Jacobian split it into one system for each eigenvalue, as in Hairer and
Wanner's RADAU5, and iteration makes up for the Jacobian's change along the step.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from tbopt._common.arrays import Array, Indices
from tbopt._fitting.course import DEGREE, SLOPES, Places

_FEW_STATES = 24  # where the two ways cost the same
_SWEEPS, _SETTLED = 30, 1e-9  # the iteration's most, and its last change relative to U

_VALUES, _VECTORS = np.linalg.eig(SLOPES)
_UPPER = _VALUES.imag > 0  # the others are their conjugates, as the degree is even
_INTO, _BACK = np.linalg.inv(_VECTORS)[_UPPER], 2 * _VECTORS[:, _UPPER]
_EACH = np.arange(DEGREE)


class Stages:
    def __init__(self, nx: int, sources: Indices) -> None:
        self.nx, self.sources = nx, sources
        self.base = np.kron(SLOPES, np.eye(nx)) if nx <= _FEW_STATES else None

    def begin(self, length: float, places: Places | None, step: int, units: Array) -> None:
        """`reach` is (points, w, points): how the lagged values depend on this step's own.

        The system is solved in the states' `units`, or a pivot would mix the rounding of a large
        state into a tiny one.
        """
        units = np.ldexp(1.0, np.frexp(units)[1])  # powers of two add no rounding
        self.reach, self.units = None, units[:, None]
        self.factors = length * np.append(units, units[self.sources]) / self.units
        self.inverses: Array | None = None
        if places is not None and (inside := places.steps == step).any():
            self.reach = places.weights[..., 1:] * inside[..., None]

    def solve(self, partials: Array, right: Array) -> Array:
        """NaN if that fails."""
        slopes = self.factors * partials[:, : self.nx, 1 : 1 + self.nx + len(self.sources)]
        method = self._iterated if self.base is None else self._whole
        return self.units * method(slopes, right / self.units)

    def _whole(self, slopes: Array, right: Array) -> Array:
        nx, matrix = self.nx, np.array(self.base)
        blocks = matrix.reshape(DEGREE, nx, DEGREE, nx)
        blocks[_EACH, :, _EACH] -= slopes[..., :nx]
        if self.reach is not None:
            for k, source in enumerate(self.sources):
                blocks[..., source] -= slopes[:, :, nx + k, None] * self.reach[:, None, k]
        *_, solution, singular = dgesv(matrix, right.reshape(DEGREE * nx, -1))
        return np.full(right.shape, np.nan) if singular else solution.reshape(right.shape)

    def _iterated(self, slopes: Array, right: Array) -> Array:
        nx, solution, defect = self.nx, np.zeros(right.shape), right
        if self.inverses is None:
            try:
                mean = slopes[..., :nx].mean(axis=0)
                self.inverses = np.linalg.inv(_VALUES[_UPPER, None, None] * np.eye(nx) - mean)
            except np.linalg.LinAlgError:
                return solution + np.nan
        for _ in range(_SWEEPS):
            update = _mixed(_BACK, self.inverses @ _mixed(_INTO, defect)).real
            solution += update
            if (np.abs(update).max((0, 1)) <= _SETTLED * np.abs(solution).max((0, 1))).all():
                return solution
            defect = right - _mixed(SLOPES, solution) + slopes[..., :nx] @ solution
            if self.reach is not None:
                lagged = np.einsum("ikj,jkc->ikc", self.reach, solution[:, self.sources])
                defect += slopes[..., nx:] @ lagged
        return solution + np.nan


def _mixed(matrix: Array, values: Array) -> Array:
    """A matrix applied across the points."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])
