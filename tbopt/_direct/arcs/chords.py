"""Mend a policy that breaks a constraint on the controls alone, as an unfinished one may.

No mixture with another policy mends an equality, and no polynomial follows the corners of a
projection. So each piece that breaks one is cut up, and the controls are made straight between
projected values. Where the constraints are convex and constant in time, such chords keep them.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._direct.arcs.mixed import SAMPLES, projected
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.residuals import CONSTRAINT_TARGET
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted, linear, spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import final_point, held_at_start, points

_CUTS = np.linspace(-1, 1, 5)  # of a broken piece; each costs the simulation a step
_NEAR = 1e-3  # of a limit: more than a clip between two samples can add


def within_control_limits(model: Model, policy: Policy) -> Policy:
    """The same policy, if it breaks none. A control with steps cannot be moved in this way."""
    involved = involvement(model)
    limits = involved.controls_only & involved.mixed & ~rows_with(involved.controls & model.stepped)
    if not limits.any():
        return policy
    path = held_at_start(model, policy)
    point = points(model, path, spread(policy.knots, SAMPLES).ravel())
    equality = np.array([limit.equality for limit in model.paths])
    with np.errstate(all="ignore"):  # the states are only placeholders
        sizes = measure(model, point, final_point(model, path), 1.0)
        values = model.values(point)[:, model.path_rows] / sizes.paths
    excess = np.where(equality, np.abs(values), values)[:, limits]
    excess = excess.reshape(len(policy.knots) - 1, len(SAMPLES), -1)
    worst = np.maximum(excess.max(axis=(1, 2)), _crests(excess).max(axis=(1, 2)))
    broken = (worst > CONSTRAINT_TARGET) | ((worst > -_NEAR) & _may_be_clipped(policy, sizes))
    if not broken.any():
        return policy
    breaks = merged(model, policy.knots, spread(policy.knots, _CUTS)[broken].ravel())
    ends = []
    for times, left in ((breaks[:-1], False), (breaks[1:], True)):
        point = points(model, path, times, left)
        wanted = limits & (equality | (model.values(point)[:, model.path_rows] > 0))
        ends.append(projected(model, point, wanted, sizes))
    curve = fitted(policy, breaks, max(policy.curve.degree, 1))
    straight = broken[policy.knots[1:-1].searchsorted((breaks[1:] + breaks[:-1]) / 2)]
    curve.coefficients[straight] = 0
    curve.coefficients[straight, :2] = linear(breaks, *ends).coefficients[straight]
    return Policy(curve, policy.lower, policy.upper)


def _may_be_clipped(policy: Policy, sizes: Sizes) -> Mask:
    """The pieces on which a crest between two samples may pass a bound that they keep."""
    grid = spread(policy.knots, SAMPLES)
    values = policy.curve(grid.ravel()).reshape(*grid.shape, -1)
    beyond = np.maximum(policy.lower - values, values - policy.upper)[:, 1:-1]
    crests = beyond + np.abs(np.diff(values, 2, axis=1)) / 4  # twice what a parabola can hide
    return np.asarray(
        ((beyond < 0) & (crests > CONSTRAINT_TARGET * sizes.controls)).any(axis=(1, 2))
    )


def _crests(samples: Array) -> Array:
    """How high a curve may rise beside each inner sample. Both are (pieces, samples, curves)."""
    highest = np.maximum(samples[:, 1:-1], np.maximum(samples[:, :-2], samples[:, 2:]))
    return np.asarray(highest - np.diff(samples, 2, axis=1) / 4)
