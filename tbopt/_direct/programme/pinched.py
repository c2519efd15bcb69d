"""Limits on controls that leave no interior, such as u ≤ 0 until a date, or u S ≤ 0.

With the controls on their bounds, any price high enough to keep them there is a multiplier. IPOPT's
grows without limit as the barrier falls, and swamps the costates and the error estimate. So such a
row gets a little room, g ≤ ROOM · size, and its multiplier stays near the gain of the first unit.

They are the user's inequalities that off or full meets exactly, and that no control can lower from
there. A total or a cap on a stock gets none: its room would go into a brief spike, and could be
worth more than the tolerance. Nor does a cap on a ramp, whose slope would chatter; see `shut`.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.poles import guess_policy
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.trajectory import held_at_start, points

ROOM = 2e-9  # far more than the last barrier, but what it is worth counts as error in the cost
_ROUNDING = 1e-12  # of a limit


def added_room(model: Model, times: Array) -> Array:
    """(times, paths)."""
    pieces = model.derived(fixed_knots)[1:-1].searchsorted(times)
    return np.asarray(ROOM * model.derived(_pinched)[pieces])


def _pinched(model: Model) -> Mask:
    """(pieces between the fixed knots, paths)."""
    return _pinched_under(model, "off") | _pinched_under(model, "full")


def _pinched_under(model: Model, guess: str) -> Mask:
    """At the initial states, which beside a control only weigh what that spends."""
    knots, involved = model.derived(fixed_knots), involvement(model)
    path = held_at_start(model, guess_policy(model, guess))
    point = points(model, path, (knots[1:] + knots[:-1]) / 2)
    rounding = [_ROUNDING * limit.size for limit in model.paths]
    met: Mask = np.abs(model.values(point)[:, model.path_rows]) <= rounding
    met &= [limit.is_own and not limit.equality for limit in model.paths]
    met &= ~involved.pure & ~rows_with(involved.ramps)
    for k in np.flatnonzero(met.any(axis=0)).tolist():
        met[:, k] &= ~_may_fall(model, point, k)
    return met


def _may_fall(model: Model, point: Array, path: int) -> Mask:
    entries = np.flatnonzero(model.sources >= model.nx)  # the controls, present and lagged
    controls, values = model.sources[entries] - model.nx, point[:, entries]
    slopes = model.path_gradient(point, path)[:, entries]
    down, up = values > model.lower[controls], values < model.upper[controls]
    return rows_with(((slopes > 0) & down) | ((slopes < 0) & up))
