"""The minimum condition for jumps that lie one lag apart, where H couples their controls.

In u(t)·v(t - τ), neither jump may gain by moving alone, and yet both together. So at each distance
δ from a *chain* of such jumps, every control takes its value from the other side of its jump:

    ΔH(δ) = Σ H(changed) - H(as it is),  over the times at which one of those values acts.

Like the shortfall of one control, ∫ max(-ΔH, 0) dδ vanishes at an optimum.
"""

from collections.abc import Iterator

import numpy as np

from tbopt._certificate.second_order.echoes import coupled_lags
from tbopt._common.arrays import Array, rows_with
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.trajectory import Extremal, points, weights

_JUMP = 1e-2  # of a control's size; the pieces of a continuous control meet better than this
_LOCKED = 1e-3  # of the horizon: jumps this nearly a lag apart may be holding each other
_DISTANCES = np.append(0, np.geomspace(1e-5, 0.1, 25))  # of the horizon
_KEPT = 1e-9  # of a constraint's size: rounding


def locked_shortfall(model: Model, extremal: Extremal, sizes: Sizes) -> float:
    if not len(model.derived(coupled_lags)):
        return 0.0
    policy, times = extremal.policy, extremal.policy.curve.breaks[1:-1]
    sides = np.array([policy(times, left=True), policy(times)])
    jumping = (np.abs(sides[1] - sides[0]) > _JUMP * sizes.controls) & model.free & ~model.stepped
    jumps = rows_with(jumping)
    times, sides = times[jumps], np.where(jumping, sides, np.nan)[:, jumps]
    rule, total = gauss(_DISTANCES * model.duration, 2), 0.0
    for chain in _chains(model, times):
        places = np.array(list(chain.values()))
        for sign, values in zip((1, -1), sides[:, list(chain)], strict=True):
            change = _changes(model, extremal, sizes, places, values, sign * rule.times)
            total += float(rule.weights @ np.maximum(-change, 0))
    return total


def _chains(model: Model, times: Array) -> Iterator[dict[int, float]]:
    """The jumps of each, with their times made exactly whole lags apart."""
    delays = np.array([0.0, *model.control_delays])
    gaps, left = np.setdiff1d(np.subtract.outer(delays, delays), 0), set(range(len(times)))
    while left:
        chain = {min(left): float(times[min(left)])}
        waiting, left = list(chain.values()), left - chain.keys()
        while waiting:
            for echo in (waiting.pop() + gaps).tolist():
                k = int(np.abs(times - echo).argmin())
                if k in left and abs(times[k] - echo) < _LOCKED * model.duration:
                    chain[k] = echo
                    left.remove(k)
                    waiting.append(echo)
        if len(chain) > 1:
            yield chain


def _changes(
    model: Model, extremal: Extremal, sizes: Sizes, places: Array, values: Array, offsets: Array
) -> Array:
    """ΔH at the offsets, or 0 where it would break a constraint. NaN `values` stay as they are."""
    acting = np.sort(np.add.outer(places, [0.0, *model.control_delays]).ravel())
    acting = acting[np.diff(acting, prepend=-np.inf) > model.resolution]
    times = np.add.outer(offsets, acting)
    inside = (times > model.start) & (times < model.end)
    within = times.clip(model.start, model.end).ravel()
    old = points(model, extremal, within)
    new = old.reshape(*times.shape, -1).copy()
    entries = [(model.nx + j, j, 0.0) for j in range(model.nu)]
    lags = enumerate(model.lags, model.control_columns.stop)
    entries += [(k, lag.source - model.nx, lag.delay) for k, lag in lags if lag.source >= model.nx]
    for column, control, delay in entries:
        for place, value in zip(places, values[:, control], strict=True):
            if not np.isnan(value):
                own = np.abs(acting - delay - place).argmin()
                new[place + offsets > model.start, own, column] = value
    before, after = model.values(old), model.values(new.reshape(old.shape))
    costs = slice(model.path_rows.start)
    change = (weights(extremal, within) * (after - before))[:, costs].sum(axis=1)
    equality = np.array([limit.equality for limit in model.paths], dtype=bool)
    was, now = (own[:, model.path_rows] for own in (before, after))
    excess = np.where(equality, np.abs(now - was), now - np.maximum(was, 0))
    broken = rows_with(rows_with(excess > _KEPT * sizes.paths).reshape(times.shape) & inside)
    total = np.where(inside, change.reshape(times.shape), 0).sum(axis=1)
    return np.where(broken, 0.0, np.nan_to_num(total))
