"""The multipliers at one time, if given bounds and mixed constraints are made to hold exactly.

One Newton step from the present controls, in the `free` ones and the `active` multipliers:

    ∂²K/∂v² Δv + Gᵀ Δμ = -∂K/∂v,        G Δv = -g,        G = ∂g/∂v.

That is exact if K is quadratic and g linear. Unlike the computed multipliers, which have a kink or
a jump where an inequality becomes active, these pass through zero smoothly. The `context` is that
of `minimiser`, with the other controls already on their bounds.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.repricing import path_slopes
from tbopt._model.compiled import Model


def held_multipliers(model: Model, context: Array, free: Mask, active: Mask) -> Array:
    """[ ∂K/∂v | μ ] after the step, (times, controls + paths)."""
    hamiltonian, nu, size = control_hamiltonian(model), model.nu, model.point.numel()
    point = context[:, :size]
    expansion = hamiltonian.expansion(point[:, model.control_columns], context)[:, 1:]
    expansion = np.nan_to_num(expansion).clip(-1e150, 1e150)  # beside a pole
    slopes, bends = expansion[:, :nu], expansion[:, nu:]
    prices = context[:, size:][:, model.path_rows.start :][:, : len(model.paths)]
    if not active.any():
        return np.hstack([slopes, prices])
    matrix = np.zeros((len(point), *[nu + len(model.paths)] * 2))
    matrix[:, :nu, :nu] = (
        bends[:, None] * np.eye(nu) if hamiltonian.separable else bends.reshape(-1, nu, nu)
    )
    matrix[:, nu:, :nu] = pushes = path_slopes(model, point)
    matrix[:, :nu, nu:] = pushes.transpose(0, 2, 1)
    # Scaled to a unit diagonal and unit rows of G, so that only true dependence is cut off.
    units = free / np.sqrt(np.abs(np.einsum("tii->ti", matrix)[:, :nu]) + ~free + 1e-300)
    norms = np.linalg.norm(pushes * units[:, None], axis=2)
    units = np.hstack([units, active / np.where(norms > 0, norms, np.inf)])
    residual = np.hstack([slopes, np.nan_to_num(model.values(point)[:, model.path_rows])])
    inverse = np.linalg.pinv(matrix * units[:, None] * units[:, :, None], hermitian=True)
    step = -units[:, :, None] * (inverse @ (units * residual)[:, :, None])
    return np.hstack([slopes + (matrix @ step)[:, :nu, 0], prices + step[:, nu:, 0]])
