"""Let the multiplier μ of each kink follow the costates that the check integrates.

With the slacks p, q of `_rewrites.kinks`, a solver's claim is the subgradient
θ = K_p/(K_p + K_q), which is 0 or 1 off the kink. K_p and K_q move with λ, and θ stays under

    μ = μ_claimed + G·(λ - λ_claimed),          G = (1 - θ)·∂f/∂p - θ·∂f/∂q.

So the costates are those of the side that holds. With μ fixed, their error would leave a slope in a
slack, and count at first order as if that were a control. Any G gives a multiplier that is then
checked in full, so a rough one will do.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._integration.backward import Following
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.trajectory import Extremal, points, weights

_DEGREE = 3  # of G on each piece of μ


def _slack_rates(model: Model) -> Pointwise | None:
    """∂f/∂p and ∂f/∂q, kink by kink; None if no kink is in the dynamics."""
    slacks = model.point[(model.nx + np.flatnonzero(model.slacks)).tolist()]
    rates = ca.jacobian(model.stacked[: model.nx], slacks)
    return Pointwise([model.point], ca.vec(ca.densify(rates))) if rates.nnz() else None


def following(model: Model, claim: Extremal) -> Following | None:
    if not (model.slacks.any() and (slack_rates := model.derived(_slack_rates))):
        return None

    def gains(times: Array) -> Array:
        along = points(model, claim, times)
        slopes = model.gradient(along, weights(claim, times))[:, model.control_columns]
        pairs = np.maximum(slopes[:, model.slacks], 0).reshape(len(times), -1, 2, 1)
        share = np.nan_to_num(pairs[:, :, 0] / pairs.sum(axis=2), nan=0.5)
        rates = slack_rates(along).reshape(len(times), -1, 2, model.nx)
        found = (1 - share) * rates[:, :, 0] - share * rates[:, :, 1]
        return np.asarray(np.nan_to_num(found, posinf=0, neginf=0).reshape(len(times), -1))

    return Following(fitted(gains, claim.prices.density.breaks, _DEGREE), claim.costates)


def with_costates(
    model: Model, claim: Extremal, costates: Piecewise, followed: Following | None
) -> Extremal:
    """The claim with other costates, and the multipliers that they were integrated with."""
    if followed is None:
        return replace(claim, costates=costates)
    old = claim.prices.density

    def density(times: Array) -> Array:
        gains = followed.gains(times).reshape(len(times), -1, model.nx)
        values, change = old(times), costates(times) - claim.costates(times)
        values[:, -gains.shape[1] :] += np.einsum("tkx,tx->tk", gains, change)
        return values

    breaks = merged(model, old.breaks, costates.breaks, claim.costates.breaks)
    curve = fitted(density, breaks, max(old.degree, costates.degree))
    return replace(claim, costates=costates, prices=replace(claim.prices, density=curve))
