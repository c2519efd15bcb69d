"""A local minimum of L within bounds, by Fisher scoring in a trust region.

    step = argmin  g·s + ½ sᵀ(F + A)s   over ‖s‖ ≤ radius, in the entries that no bound holds

F leaves out the curvature that large residuals bring. A learns it from the gradients, and is
used while it predicts better than F alone, as in Dennis, Gay and Welsch's NL2SOL.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._fitting.likelihood import Likelihood, Point, covariance_root

_ITERATIONS = 150
_FLAT = 1e-8  # less curvature than this says nothing, over any range of z
_WIDEST = 5.0  # a longer step tends to end on a plateau


def descend(
    likelihood: Likelihood, point: Point, tolerance: float, gain: float, held: int | None = None
) -> Point:
    """Stops when a step promises less than `gain`. The entry `held` of z does not move."""
    lower, upper = likelihood.coordinates.lower, likelihood.coordinates.upper
    radius, learnt, trusted = 1.0, np.zeros_like(point.information), False
    for _ in range(_ITERATIONS if point.value < np.inf else 0):
        hessian = point.information + trusted * learnt
        movable = np.arange(len(lower)) != held
        step = _bounded(point.gradient, hessian, radius, lower - point.z, upper - point.z, movable)
        promised = -(point.gradient + hessian @ step / 2) @ step
        if not promised > gain:
            break
        z = point.z + step
        z = np.where(step <= lower - point.z, lower, np.where(step >= upper - point.z, upper, z))
        trial = likelihood(z, tolerance)
        gained, length = point.value - trial.value, float(np.linalg.norm(step))
        if gained < promised / 4:
            radius = length / 3
        elif gained > 0.7 * promised:
            radius = min(max(radius, 2 * length), _WIDEST)
        plain = -(point.gradient + point.information @ step / 2) @ step
        trusted = bool(abs(plain - step @ learnt @ step / 2 - gained) < abs(plain - gained))
        if gained > 0:
            missed = trial.gradient - point.gradient - trial.information @ step
            learnt, point = _updated(learnt, step, missed), trial
    return point


def _updated(learnt: Array, step: Array, missed: Array) -> Array:
    """Shrunk as the residuals shrink, then corrected by a symmetric term of rank one."""
    if (seen := abs(step @ learnt @ step)) > abs(missed @ step):
        learnt = learnt * abs(missed @ step) / seen
    error = missed - learnt @ step
    if abs(error @ step) <= 1e-3 * np.linalg.norm(error) * np.linalg.norm(step):
        return learnt
    return np.asarray(learnt + np.outer(error, error) / (error @ step))


def _bounded(
    gradient: Array, hessian: Array, radius: float, low: Array, high: Array, movable: Mask
) -> Array:
    """Go towards the best step until a bound is met, and go on from there with that entry held."""
    step = np.zeros(len(gradient))
    free = movable & ~((low >= 0) & (gradient > 0)) & ~((high <= 0) & (gradient < 0))
    while free.any():
        pull = gradient + hessian @ np.where(free, 0.0, step)
        move = np.zeros(len(step))
        move[free] = _within(pull[free], hessian[np.ix_(free, free)], radius) - step[free]
        ends = np.where(move > 0, high, low)
        shares = np.divide(ends - step, move, out=np.full(len(step), np.inf), where=move != 0)
        first = int(shares.argmin())
        if shares[first] >= 1:
            return step + move
        step += shares[first] * move
        step[first], free[first] = ends[first], False
    return step


def _within(gradient: Array, hessian: Array, radius: float) -> Array:
    """Levenberg's damping, raised by Newton's method on 1/‖s‖ until the step fits."""
    damping = _FLAT
    while True:
        root = covariance_root(hessian, damping)
        step = root @ (gradient @ root)
        if not (length := np.linalg.norm(step)) > 1.05 * radius:
            return np.asarray(-step)
        damping += (length / radius - 1) / np.square(step / length @ root).sum()
        damping *= 1.01  # so that rounding cannot stall it
