"""Newton's method from many starts at once, in two forms. Points are (starts, unknowns).

In logarithms it solves log(gain/loss) = 0 for log x. That is nearly linear over many decades, and
has no root where a further state vanishes, so it finds the equilibria with a given set of positive
states. In the states themselves, cut off at 0, it can land on the boundary and reach full accuracy.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._steady.equilibria.balance import Balance, Flows

BALANCED = 1e-12  # the imbalance of an equilibrium: a few thousand roundings
LARGEST = 1e9  # times the initial population; further out, constant flows drown in rounding
_STEPS = 80  # a double root gains only one bit a step
_LOG_STEPS = 40
_LONGEST_LOG_STEP = 3.0  # a factor of 20
_NEAR = 1e-6  # a step in the logarithms after which the plain form takes over
_SETTLED = 1e-11  # a relative step after which nothing is left to gain
_VANISHED = 1e-9  # a state that one step shrinks by this factor was aimed at 0
_SMALLEST = 1e-100  # times the population: stop before a product of states underflows
_NUDGE = 1e-14  # on the scaled diagonal, so that an exactly singular matrix gives some step


def solved(balance: Balance, starts: Array) -> Array:
    """Where the plain form ends from each start; NaN where that is no equilibrium."""
    points, moving = starts.copy(), np.arange(len(starts))
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            before = points[moving]
            flows = balance(before)
            matrices = balance.square(flows) / flows.scale[:, :, None]
            held = idle(balance, before, flows)
            step = linear_step(matrices, -flows.residual / flows.scale, held)
            points[moving] = after = advanced(balance, before, step)
            unsettled = (np.abs(after - before) > _SETTLED * np.abs(before)).any(axis=1)
            moving = moving[unsettled & _in_reach(balance, after)]
            if not len(moving):
                break
        found = (balance(points).imbalance < BALANCED) & _in_reach(balance, points)
    return np.where(found[:, None], points, np.nan)


def approached(balance: Balance, starts: Array) -> Array:
    """Where the logarithmic form ends from each start, whose zeros it keeps."""
    points, moving = starts.copy(), np.arange(len(starts))
    with np.errstate(all="ignore"):
        for _ in range(_LOG_STEPS):
            before = points[moving]
            step = _logarithmic_step(balance, before)
            length = np.abs(step[:, ~balance.signed]).max(axis=1, initial=0.0)
            step /= np.maximum(length / _LONGEST_LOG_STEP, 1)[:, None]
            points[moving] = np.where(balance.signed, before + step, before * np.exp(step))
            moving = moving[(length > _NEAR) & _in_reach(balance, points[moving])]
            if not len(moving):
                break
    return points


def idle(balance: Balance, points: Array, flows: Flows) -> Mask:
    """The empty states that nothing enters. Holding them keeps a boundary point exactly on it."""
    return np.asarray((points == 0) & (flows.size[:, : points.shape[1]] == 0) & ~balance.signed)


def advanced(balance: Balance, points: Array, step: Array) -> Array:
    after = points + step
    vanished = np.abs(after) < np.maximum(
        _VANISHED * np.abs(points), _SMALLEST * balance.population
    )
    return np.where(vanished | ((after < 0) & ~balance.signed), 0.0, after)


def linear_step(matrices: Array, targets: Array, held: Mask) -> Array:
    """Solve each square system with the `held` unknowns at 0, and drop the slacks."""
    count, width = held.shape[1], matrices.shape[1]
    free = np.pad(~held, ((0, 0), (0, width - count)), constant_values=True)
    matrices = np.where(free[:, :, None] & free[:, None], matrices, 0.0)
    usable = np.asarray(np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(targets).all(axis=1))
    matrices[~usable] = 0.0
    columns = np.abs(matrices).max(axis=1)
    columns[columns == 0] = 1.0
    matrices = matrices / columns[:, None] - _NUDGE * np.eye(width)
    targets = np.where(free & usable[:, None], targets, 0.0)[:, :, None]
    try:
        steps = np.linalg.solve(matrices, targets)
    except np.linalg.LinAlgError:
        steps = np.linalg.pinv(matrices) @ targets
    return np.where(usable[:, None], steps[:, :, 0] / columns, np.nan)[:, :count]


def _logarithmic_step(balance: Balance, points: Array) -> Array:
    flows, count = balance(points), points.shape[1]
    both = (flows.gain > 0) & (flows.loss > 0)
    gain, loss = (
        np.where(both, side, flows.scale)[:, :, None] for side in (flows.gain, flows.loss)
    )
    matrices = balance.square(flows) / flows.scale[:, :, None]
    slopes = flows.gain_slopes / gain - flows.loss_slopes / loss
    matrices[:, :, :count] = slopes * np.where(balance.signed, 1.0, points)[:, None]
    residual = np.where(both, np.log(flows.gain / flows.loss), flows.residual / flows.scale)
    return linear_step(matrices, -residual, (points == 0) & ~balance.signed)


def _in_reach(balance: Balance, points: Array) -> Mask:
    return np.asarray(np.abs(points).max(axis=1) < LARGEST * balance.population)
