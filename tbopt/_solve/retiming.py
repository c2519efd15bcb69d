"""Carry an extremal's jumps along with the knots and the lags of a model that has moved a little.

The Lagrangian has a kink wherever two jumps pass each other, so those that meet must move together.
The shifts s(t) of the times are the smoothest that allow for this:

    minimise ∫ s'² dt,    with s given at the fixed knots,    and s(a) - s(a - τ) = δτ

for each lag τ and each time a at which a control, a costate or a multiplier jumps.
"""

import numpy as np

from tbopt._common.arrays import Array, Indices, magnitudes, rows_with
from tbopt._integration.backward import costate_jumps
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots, merged
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.trajectory import Extremal

_LEAST_JUMP = 1e-2  # of a curve's size: less is what a mesh leaves between its intervals
_TIE = 1e-9  # of the horizon: a lag holds two times together as this distance between them would
_TORN = 0.1  # of the largest shift: a tie that is off by more is pulled two ways


def retimed(model: Model, base: Model, extremal: Extremal) -> Extremal | None:
    """None if jumps that meet in `base` have to part."""
    old, new = base.derived(fixed_knots), model.derived(fixed_knots)
    if len(old) != len(new):
        return None
    pairs = zip(base.lags, model.lags, strict=False)
    changes = {(lag.delay, moved.delay - lag.delay) for lag, moved in pairs}
    largest = max([np.abs(new - old).max(), *(abs(change) for _, change in changes)])
    if not largest:
        return extremal
    jumps = _jump_times(base, extremal)
    ties = np.reshape([(a, a - lag, change) for lag, change in changes for a in jumps], (-1, 3))
    ties = ties[ties[:, 1] >= base.start]
    times = merged(base, old, ties[:, :2].ravel(), apart=_TIE)
    ends, pinned = _nearest(times, ties[:, :2]), _nearest(times, old)
    times[pinned] = old
    shifts = _smoothest(times, pinned, new - old, ends, ties[:, 2])
    torn = np.abs(shifts[ends] @ [1, -1] - ties[:, 2]) > _TORN * largest
    if torn.any() or (np.diff(times + shifts) <= 0).any():
        return None
    return extremal.at_times(lambda own: np.interp(own, times, times + shifts))


def _jump_times(model: Model, extremal: Extremal) -> Array:
    prices = extremal.prices
    atoms = costate_jumps(model, extremal, prices)[0] if len(prices.atom_times) else ()
    return np.unique(np.r_[atoms, _jumps_of(extremal.policy.curve), _jumps_of(prices.density)])


def _jumps_of(curve: Piecewise) -> Array:
    inner = curve.breaks[1:-1]
    before, after = curve(inner, left=True), curve(inner)
    sizes = magnitudes(np.vstack([before, after, curve(curve.breaks[:1])]))
    return np.asarray(inner[rows_with(np.abs(after - before) > _LEAST_JUMP * sizes)])


def _nearest(times: Array, wanted: Array) -> Indices:
    return np.asarray(((times[1:] + times[:-1]) / 2).searchsorted(wanted))


def _smoothest(times: Array, pinned: Indices, given: Array, ties: Indices, gaps: Array) -> Array:
    """As for springs between neighbouring times, and stiff ones between the tied pairs."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    each = sparse.eye_array(len(times), format="csr")
    differences = sparse.vstack([each[1:] - each[:-1], each[ties[:, 0]] - each[ties[:, 1]]]).tocsc()
    lengths = np.append(np.diff(times), np.full(len(gaps), _TIE * np.ptp(times)))
    shifts, free = np.zeros(len(times)), np.setdiff1d(np.arange(len(times)), pinned)
    shifts[pinned] = given
    if len(free):
        wanted = np.append(np.zeros(len(times) - 1), gaps) - differences @ shifts
        forces = differences[:, free].T @ sparse.diags_array(1 / lengths)
        shifts[free] = spsolve((forces @ differences[:, free]).tocsc(), forces @ wanted)
    return shifts
