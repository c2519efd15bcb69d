"""The least of d · Q d / d · M d over the directions d that linear limits allow.

Under equations alone this is a symmetric eigenproblem. With inequalities it is a hard problem,
and the search here may miss the least value; but the direction that it returns is allowed.
"""

import numpy as np

from tbopt._certificate.second_order.limits import Limits
from tbopt._common.arrays import Array, Mask

_DEPENDENT = 1e-6  # a limit that others give to this accuracy adds nothing
_FLOOR = 1e-9  # added to M's unit diagonal, so that rounding in Q is not taken for curvature
_ROUNDS = 20  # of turning broken inequalities into equations


class Cone:
    """Works in variables that give M a unit diagonal, so that small terms are not lost."""

    def __init__(self, yardstick: Array, limits: Limits) -> None:
        diagonal = np.diag(yardstick)
        typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
        self._units = np.where(diagonal > 0, diagonal, typical) ** -0.5
        self._yardstick = self._scaled(yardstick) + _FLOOR * np.eye(len(diagonal))
        lengths = np.linalg.norm(limits.terms * self._units, axis=1, keepdims=True)
        self._rows = limits.rows * self._units / np.where(lengths > 0, lengths, 1.0)
        self._firm = limits.firm

    def _scaled(self, matrix: Array) -> Array:
        return self._units[:, None] * matrix * self._units

    def _free(self, equations: Mask) -> Array:
        """An orthonormal basis of the directions that some rows allow."""
        if not equations.any():
            return np.eye(len(self._units))
        rows = self._rows[equations]
        _, singular, vectors = np.linalg.svd(rows, full_matrices=len(rows) < len(self._units))
        return np.asarray(vectors[np.count_nonzero(singular > _DEPENDENT) :].T)

    def negative_alone(self, form: Array) -> Mask:
        """The variations on which a form is negative, once projected on the equations."""
        free = self._free(self._firm)
        values = ((free @ (free.T @ self._scaled(form) @ free)) * free).sum(axis=1)
        return np.asarray(values < -_FLOOR)

    def _lowest(self, form: Array, equations: Mask) -> tuple[float, Array]:
        from scipy.linalg import eigh

        free = self._free(equations)
        if not free.size:
            return 1.0, np.zeros(len(form))
        pencil = (free.T @ matrix @ free for matrix in (self._scaled(form), self._yardstick))
        values, vectors = eigh(*pencil, subset_by_index=[0, 0])
        return float(values[0]), free @ vectors[:, 0]

    def flattest(self, form: Array, flat: float, guesses: Array) -> Array:
        """As columns: the lowest direction if below `flat`, and the guesses, made allowed."""
        value, lowest = self._lowest(form, self._firm)
        free = self._free(self._firm)
        allowed = free @ (free.T @ (guesses / self._units[:, None]))
        found = np.column_stack([lowest, allowed]) if value < flat else allowed
        return np.asarray(self._units[:, None] * found)

    def lower_bound(self, form: Array) -> float:
        """The least value with the inequalities ignored; 1 if no direction is left."""
        return self._lowest(form, self._firm)[0]

    def descent(self, form: Array) -> tuple[float, Array]:
        """A negative value with its direction, or 0 if none was found."""
        value, direction = self._lowest(form, self._firm)
        found = (self._allowed(form, value, sign * direction) for sign in (1, -1))
        value, direction = min(found, key=lambda pair: pair[0])
        return value, direction * self._units

    def _allowed(self, form: Array, value: float, direction: Array) -> tuple[float, Array]:
        equations = self._firm.copy()
        for _ in range(_ROUNDS):
            if value >= 0:
                break
            broken = ~equations & (self._rows @ direction > _DEPENDENT * np.linalg.norm(direction))
            if not broken.any():
                return value, direction
            equations |= broken
            value, turned = self._lowest(form, equations)
            direction = turned if turned @ direction >= 0 else -turned
        return 0.0, direction
