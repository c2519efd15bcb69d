"""Path constraints that may leave no interior, such as u ≤ 0 or no doses until a date.

With the controls on their bounds, any price high enough to keep them there is a multiplier. IPOPT's
grows without limit as the barrier falls, and swamps the costates and the error estimate. So such a
row gets a little room, g ≤ ROOM · size, and its multiplier stays near the gain of the first unit.

They are the user's inequalities that off or full meets exactly, while the states in them stay put.
A total gets none: its one multiplier does no harm, and all its room would go into a brief spike.
Nor does a cap on a ramp, whose slope would chatter within it; see `shut`.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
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
    eligible = np.array([limit.is_own and not limit.equality for limit in model.paths])
    eligible &= ~rows_with(involvement(model).ramps)
    return np.asarray(eligible & (_just_met(model, "off") | _just_met(model, "full")))


def _just_met(model: Model, guess: str) -> Mask:
    """At the initial states."""
    knots = model.derived(fixed_knots)
    path = Trajectory(constant(model.start, model.end, model.initial), guess_policy(model, guess))
    values = model.values(points(model, path, (knots[1:] + knots[:-1]) / 2))
    # Beside a control, a state only weighs what that spends.
    stocks = involvement(model).states & ~rows_with(involvement(model).controls)[:, None]
    moved = np.logical_or.accumulate(values[:, : model.nx] != 0) @ stocks.T
    rounding = [_ROUNDING * limit.size for limit in model.paths]
    return np.asarray((np.abs(values[:, model.path_rows]) <= rounding) & ~moved)
