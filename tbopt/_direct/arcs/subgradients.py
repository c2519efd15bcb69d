"""Keep the multiplier of each kink among the kink's subgradients between the nodes.

With the slacks p, q ≥ 0 of `_rewrites.kinks` and the multiplier μ of their equality,

    ∂K/∂p = a - μ ≥ 0,        ∂K/∂q = b + μ ≥ 0,        so        -b ≤ μ ≤ a.

The polynomial through the nodal values overshoots where μ passes from one end to the other.
This is to μ what clipping is to a control. The mass that it moves shows in the adjoint residual.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted, spread
from tbopt._trajectories.trajectory import Extremal, points, weights

_SAMPLES = np.linspace(-1 + 1e-6, 1 - 1e-6, 17)  # two for each degree of a density
_NOISE = 1e-10  # of the mean running cost: an overshoot that is worth far less than any tolerance
# Of a + b, and of the kink's span. With μ further in and less slack, the optimum rests on the kink.
_NEAR_END = 0.05
_APART = 1e-5  # a slack above this is not the barrier's residue


def within_subgradients(model: Model, extremal: Extremal, sizes: Sizes) -> Extremal:
    if not model.slacks.any():
        return extremal
    old, noise = extremal.prices.density, _NOISE * sizes.stake / model.duration
    breaks = merged(model, old.breaks, extremal.costates.breaks)  # a and b follow the costates
    grid = spread(breaks, _SAMPLES)
    slopes = _slack_slopes(model, extremal, grid.ravel()).reshape(*grid.shape, -1)
    # On a piece that keeps to one side of the kink, μ is put at that end throughout.
    slacks = extremal.policy(grid.ravel())[:, model.slacks].reshape(slopes.shape)
    gaps = np.repeat(slopes[:, :, ::2] + slopes[:, :, 1::2], 2, axis=2)
    taken = ((slopes < _NEAR_END * gaps) | (slacks > _NEAR_END)).any(axis=1)
    held = np.asarray((slacks > _APART).all(axis=1) & taken & (np.abs(slopes) > noise).any(axis=1))
    moved = (np.minimum(slopes[:, 1:], slopes[:, :-1]) < -noise) | held[:, None]
    if not moved.any():
        return extremal
    edges = grid[:, 1:-1][(moved[:, 1:] != moved[:, :-1]).any(axis=2)]
    starts, moved = grid[:, :-1].ravel(), moved.reshape(-1, slopes.shape[2])

    def density(times: Array) -> Array:
        wanted = moved[np.maximum(starts.searchsorted(times) - 1, 0)]
        shifts, values = _slack_slopes(model, extremal, times) * wanted, old(times)
        p, q = shifts[:, ::2], shifts[:, 1::2]
        both = wanted[:, ::2] & wanted[:, 1::2]
        values[:, -p.shape[1] :] += (p - q) / (1 + both)
        return values

    curve = fitted(density, merged(model, breaks, edges), extremal.costates.degree)
    return replace(extremal, prices=replace(extremal.prices, density=curve))


def _slack_slopes(model: Model, extremal: Extremal, times: Array) -> Array:
    """(times, [ ∂K/∂p | ∂K/∂q ] for each kink). The kinks' equalities are the last constraints."""
    gradient = model.gradient(points(model, extremal, times), weights(extremal, times))
    return np.asarray(np.nan_to_num(gradient[:, model.control_columns][:, model.slacks]))
