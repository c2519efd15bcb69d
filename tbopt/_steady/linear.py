"""A linear system with delays, and the roots of its characteristic equation.

    x'(t) = Σ A_k x(t - τ_k),      det(λI - Σ A_k exp(-λτ_k)) = 0.

The roots are the eigenvalues of d/dθ on histories over [-τ, 0] that obey the equation at θ = 0.
Collocation at Chebyshev points finds the rightmost ones with spectral accuracy (Breda, Maset and
Vermiglio). `matrices` is (lags, states, states), and `lags[0]` is 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import SolverError

Roots = NDArray[np.complex128]

_DEGREES = (10, 16, 32, 64, 128, 256)
_LARGEST_ORDER = 3000  # dense eigenvalues take many seconds beyond this
_AGREEMENT = 1e-6  # between two degrees; a double root is only good to the root of rounding


def reachable(edges: Mask) -> Mask:
    """[i, j]: whether j is i or leads to it, where edges[i, j] is a step from j to i."""
    reach: Mask = edges | np.eye(len(edges), dtype=bool)
    for _ in range(len(edges).bit_length()):
        reach = reach.astype(float) @ reach > 0
    return reach


@dataclass(frozen=True)
class DelaySystem:
    lags: Array
    matrices: Array

    @property
    def total(self) -> Array:
        """Σ A_k, which acts on a constant history."""
        total: Array = self.matrices.sum(axis=0)
        return total

    @property
    def moment(self) -> Array:
        """Σ τ_k A_k. If c Σ A_k = 0, then c (x + moment x) is conserved."""
        return np.tensordot(self.lags, self.matrices, 1)

    @property
    def edges(self) -> Mask:
        return np.asarray(self.matrices.any(axis=0))

    def among(self, states: Mask) -> "DelaySystem":
        return DelaySystem(self.lags, self.matrices[:, states][:, :, states])

    def rightmost_root(self, conserved: int = 0) -> complex:
        """The root of largest real part, apart from the zero of each conserved quantity."""
        reach = reachable(self.edges)
        together = reach & reach.T
        leaders = ~np.tril(together, -1).any(axis=1)
        # Apart, the blocks are smaller, and a delay that is on no loop adds no false roots.
        blocks = [self.among(block) for block in together[leaders]]
        longest = max((block._longest_lag() for block in blocks), default=0.0)
        last = complex(np.inf)
        for degree in _DEGREES:
            roots = np.concatenate([[], *(block._roots(degree) for block in blocks)])
            roots = roots[np.argsort(np.abs(roots))[conserved:]]
            root = complex(max(roots, key=np.real, default=-np.inf))
            if not longest or abs(root.real - last.real) < _AGREEMENT * (abs(root) + 1 / longest):
                return root
            last = root
        raise SolverError(
            "the characteristic roots did not converge: the delays are too long for the rates."
        )

    def _longest_lag(self) -> float:
        return float(self.lags[self.matrices.any(axis=(1, 2))].max(initial=0.0))

    def _roots(self, degree: int) -> Roots:
        """Decaying waves too short for the points belong to the collocation, not the system."""
        roots: Roots = np.linalg.eigvals(self._generator(degree)).astype(complex)
        return roots[(roots.real >= 0) | (np.abs(roots.imag) * self._longest_lag() <= degree)]

    def _generator(self, degree: int) -> Array:
        """Acts on the present state, then on the lagged states at each earlier point."""
        longest, n = self._longest_lag(), self.matrices.shape[1]
        if not longest:
            return self.total
        lagged = np.eye(n)[self.matrices[1:].any(axis=(0, 1))]
        if n + degree * len(lagged) > _LARGEST_ORDER:
            raise SolverError("too many states are lagged to find the characteristic roots.")
        chebyshev = np.polynomial.chebyshev
        points = np.cos(np.pi * np.arange(degree + 1) / degree)
        coefficients = np.linalg.inv(chebyshev.chebvander(points, degree))
        slopes = chebyshev.chebvander(points, degree - 1) @ chebyshev.chebder(coefficients)
        slopes = slopes[1:] * 2 / longest
        at_lags = 1 - 2 * np.minimum(self.lags / longest, 1)
        weights = chebyshev.chebvander(at_lags, degree) @ coefficients
        present = np.tensordot(weights[:, 0], self.matrices, 1)
        past = np.einsum("kp,kij->ipj", weights[:, 1:], self.matrices @ lagged.T).reshape(n, -1)
        moving = np.kron(slopes[:, :1], lagged), np.kron(slopes[:, 1:], np.eye(len(lagged)))
        return np.block([[present, past], [*moving]])
