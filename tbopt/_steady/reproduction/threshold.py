"""R0 from transmission F_k and transitions T_k, and the tests that make it a threshold.

    F = Σ F_k,      V = -Σ T_k,      R0 = the spectral radius of F V⁻¹.

A stage of fixed length without deaths has a row c with cF = cV = 0, and the characteristic
equation has a root at 0 that stands for a history which miscounts the people in that stage.
Dividing that row of the characteristic matrix by λ removes the root and leaves, at λ = 0,

    cF = -c Σ τ_k F_k,      cV = c (I + Σ τ_k T_k).
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError
from tbopt._steady.equilibrium import conserved_rows
from tbopt._steady.linear import DelaySystem, reachable
from tbopt._steady.reproduction.splitting import Split

_ROUNDING = 1e-10  # of an entry, relative to the largest
_AT_THRESHOLD = 1e-6  # this near R0 = 1, the sign of the growth rate may be rounding
_NEVER_EMPTY = (
    "without new infections the infected states do not empty. Check that new_infections names "
    "every term of transmission, and that infected lists no state that people never leave."
)


class Threshold:
    def __init__(self, split: Split) -> None:
        new, moves = self._new, self._moves = split.transmission, split.transitions
        gross = (np.abs(new.matrices) + np.abs(moves.matrices)).max(axis=(0, 2))
        stages = conserved_rows(np.hstack([new.total, moves.total]), gross)
        self._stages, onto = len(stages), stages.T @ stages
        self._f = new.total - onto @ new.moment
        self._v = onto @ (np.eye(len(onto)) + moves.moment) - moves.total
        if len(conserved_rows(self._v, np.abs(self._v).max(axis=1))):
            raise InputError(_NEVER_EMPTY)
        self._inverse: Array = np.linalg.inv(self._v)
        self.r0 = float(np.abs(np.linalg.eigvals(self._f @ self._inverse)).max())

    def checked_growth_rate(self, names: Sequence[str]) -> float:
        """The growth rate of a small outbreak, if R0 is its threshold."""
        emptying = self._moves.rightmost_root(self._stages)
        if emptying.real >= 0 and emptying.imag and self._moves.matrices[1:].any():
            raise InputError(
                "even without new infections the infected states swing ever wider, so no R0 is a "
                "threshold. A lagged outflow such as -k*E(t - tau) does this if k*tau is large; "
                "shorten the lag, or let the outflow be the lagged inflow."
            )
        if emptying.real >= 0:
            raise InputError(_NEVER_EMPTY)
        self._check_signs(names)
        whole = DelaySystem(self._new.lags, self._new.matrices + self._moves.matrices)
        growth = whole.rightmost_root(self._stages).real
        if abs(self.r0 - 1) > _AT_THRESHOLD and (growth > 0) != (self.r0 > 1):
            raise InputError(
                f"the next-generation matrix gives {self.r0:.7g}, but a small outbreak has the "
                f"growth rate {growth:.4g}, so that is no threshold. Look for a lagged outflow "
                "that can turn a state negative."
            )
        return growth

    def _check_signs(self, names: Sequence[str]) -> None:
        """F ≥ 0 and V⁻¹ ≥ 0 serve to make their product so, and either order will do."""
        infectious = self._f.any(axis=0)
        matters = reachable((self._f != 0) | (self._v != 0))[infectious].any(axis=0)
        f, inverse = (m * np.outer(matters, matters) for m in (self._f, self._inverse))
        if not (_negative(f @ inverse) and _negative(inverse @ f)):
            return
        if entry := _negative(f):
            raise InputError(
                f"{names[entry[1]]} causes a negative number of new infections in "
                f"{names[entry[0]]}. Check the signs of these terms, and that no share exceeds 1."
            )
        row, source = divmod(int(inverse.argmin()), len(inverse))
        raise InputError(
            f"people who enter {names[source]} spend a negative time in {names[row]}. Check the "
            "signs in the dynamics: a state can lose people only in proportion to its own size."
        )


def _negative(matrix: Array) -> tuple[int, ...]:
    """The place of the most negative entry, if there is one."""
    if matrix.min() >= -_ROUNDING * np.abs(matrix).max():
        return ()
    return divmod(int(matrix.argmin()), len(matrix))
