"""Path constraints that may leave no interior, such as u ≤ 0 or no doses until a date.

With the controls on their bounds, any price high enough to keep them there is a multiplier. IPOPT's
grows without limit as the barrier falls, and swamps the costates and the error estimate. So such a
row gets a little room, g ≤ ROOM · size, and its multiplier stays near the gain of the first unit.

They are the user's inequalities that off or full meets exactly, while the states in them stay put,
and that no control can lower from there. A rule such as y ≥ 0.8 x has room of its own.
A total gets none: its one multiplier does no harm, and all its room would go into a brief spike.
Nor does a cap on a ramp, whose slope would chatter within it; see `shut`.
"""

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.poles import guess_policy
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.trajectory import Trajectory, points

ROOM = 2e-9  # far more than the last barrier, but what it is worth counts as error in the cost
_ROUNDING = 1e-12  # of a limit


def added_room(model: Model, times: Array) -> Array:
    """(times, paths)."""
    pieces = model.derived(fixed_knots)[1:-1].searchsorted(times)
    return np.asarray(ROOM * model.derived(_pinched)[pieces])


def _pinched(model: Model) -> Mask:
    """(pieces between the fixed knots, paths)."""
    met = _just_met(model, "off") | _just_met(model, "full")
    return np.asarray(met & model.derived(_eligible))


def _eligible(model: Model) -> Mask:
    own = np.array([limit.is_own and not limit.equality for limit in model.paths])
    return np.asarray(own & ~rows_with(involvement(model).ramps))


def _just_met(model: Model, guess: str) -> Mask:
    """At the initial states."""
    knots = model.derived(fixed_knots)
    path = Trajectory(constant(model.start, model.end, model.initial), guess_policy(model, guess))
    point = points(model, path, (knots[1:] + knots[:-1]) / 2)
    values = model.values(point)
    # Beside a control, a state only weighs what that spends.
    stocks = involvement(model).states & ~rows_with(involvement(model).controls)[:, None]
    moved = np.logical_or.accumulate(values[:, : model.nx] != 0) @ stocks.T
    rounding = [_ROUNDING * limit.size for limit in model.paths]
    met = (np.abs(values[:, model.path_rows]) <= rounding) & ~moved
    for k in np.flatnonzero(met.any(axis=0) & model.derived(_eligible)).tolist():
        met[:, k] &= ~may_lower(model, point, control_effects(model, point, k))
    return np.asarray(met)


def control_effects(model: Model, point: Array, path: int) -> Array:
    """(points, `control_entries`): the slopes of g, or of its rate if it reads only states."""
    weight = np.zeros((len(point), model.stacked.numel()))
    weight[:, model.path_rows.start + path] = 1
    slopes = model.gradient(point, weight)
    if involvement(model).pure[path]:
        weight[:] = 0
        weight[:, : model.nx] = slopes[:, : model.nx]
        slopes = model.gradient(point, weight)
    return slopes[:, control_entries(model)]


def control_entries(model: Model) -> Indices:
    """The entries of a point that are controls in use, present or lagged."""
    entries = np.flatnonzero(model.sources >= model.nx)
    return np.asarray(entries[model.free[model.sources[entries] - model.nx]])


def may_lower(model: Model, point: Array, effects: Array) -> Mask:
    """Where some control can move so that its effect is negative."""
    entries = control_entries(model)
    controls, values = model.sources[entries] - model.nx, point[:, entries]
    down, up = values > model.lower[controls], values < model.upper[controls]
    return rows_with(((effects > 0) & down) | ((effects < 0) & up))
