"""A few directions that span the changes which reach an interval.

The dynamics forget the detail of early controls. So their hundreds of effects on the states lie
close to a space of a few dozen dimensions, and only its basis has to be followed further.
"""

import numpy as np

from tbopt._common.arrays import Array

_NEGLIGIBLE = 1e-6  # of a change. This affects only the Hessian, and so only the speed
_FEW = 40  # changes, which are not worth factoring


def factored(changes: Array) -> tuple[Array, Array]:
    """`basis` and `mix`, with changes ≈ basis · mix. Small rows and columns count as large ones."""
    from scipy.linalg.lapack import dpstrf

    rows = np.abs(changes).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    level = changes / rows
    unit = level / np.linalg.norm(level, axis=0)
    if unit.shape[1] <= _FEW or not np.isfinite(unit).all():
        return changes, np.eye(changes.shape[1])
    tall = len(unit) >= unit.shape[1]
    upper, order, rank, _ = dpstrf(unit.T @ unit if tall else unit @ unit.T, tol=_NEGLIGIBLE**2)
    span = unit[:, order[:rank] - 1] if tall else np.triu(upper[:rank]).T[np.argsort(order)]
    basis = np.linalg.qr(span)[0]
    return basis * rows, basis.T @ level
