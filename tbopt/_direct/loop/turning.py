"""A control that acts only after a delay τ, chosen at the time when it acts.

If u itself appears only in costs c(u, t) of its own, which may read series, the unknown is
v(t) = u(s), with

    s = t - τ after t₀ + τ,        s = t - τ + (T - t₀) before.

So the horizon is turned like a ring. The stretch on which the history acts holds the last values
of u, which act too late and only cost. The delay is gone, and with it the need for the mesh to
resemble itself one lag later. The states, the costates and the multipliers stay as they are.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.corners import arcs_from
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.poles import guess_policy
from tbopt._language.spec import Series
from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, constant, fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, Trajectory, data, points, series_curves

_SAMPLES = 101  # times at which a control's cost must be finite


def with_gate(model: Model, last: float) -> tuple[Model, Symbolic]:
    """The model with one more series, which drops from 1 to 0 at `last`; and its symbol."""
    return _with_series(
        model, Series("", (model.start, last, last, model.end), (1.0, 1.0, 0.0, 0.0))
    )


def _with_series(model: Model, rows: Series) -> tuple[Model, Symbolic]:
    symbol = ca.SX.sym("s")
    point, series = ca.vertcat(model.point, symbol), (*model.series, (rows, 0.0))
    return replace(model, point=point, series=series, _derived={}), symbol


def _turned_series(model: Model, curve: Piecewise, delay: float) -> Series:
    """A straight-lined curve of the horizon, later on the ring by `delay`."""
    own = merged(model, curve.breaks)
    breaks = merged(model, _on_ring(model, own + delay))
    later = fitted(lambda times: curve(_on_ring(model, times - delay)), breaks, 1)
    ends = np.hstack([later(breaks[:-1]), later(breaks[1:], left=True)])
    return Series("", tuple(np.repeat(breaks, 2)[1:-1].tolist()), tuple(ends.ravel().tolist()))


def turned(model: Model) -> tuple[Model, Array]:
    """The model in terms of v, and τ for each control; 0 if it is left as written."""
    turns, written = np.zeros(model.nu), model
    for column, lag in enumerate(written.lags, written.control_columns.stop):
        if not _can_turn(written, column):
            continue
        middle, cost = _own_cost(written, lag.source)
        known = data(written, np.linspace(model.start, model.end, _SAMPLES))
        if not np.isfinite(cost(np.full((_SAMPLES, 1), middle), known)).all():
            continue
        prices = ca.SX(known[0])  # the series that its cost does not read cancel from it
        for k in _series_read(written, lag.source):
            rows = _turned_series(written, written.derived(series_curves)[k], lag.delay)
            model, prices[1 + k] = _with_series(model, rows)
        model, early = with_gate(model, model.start + lag.delay)
        control, earlier = model.point[lag.source], model.point[model.nz] - lag.delay
        history = lag.history.function(early * earlier + (1 - early) * model.start)
        stacked = ca.substitute(model.stacked, control, ca.SX(middle))
        acting = early * history + (1 - early) * control
        stacked = ca.substitute(stacked, model.point[column], acting)
        prices[0] = earlier + early * model.duration
        stacked[model.running_rows] += cost.function(control, prices)
        model = replace(model, stacked=stacked, _derived={})
        turns[lag.source - model.nx] = lag.delay
    return model, turns


def _can_turn(model: Model, column: int) -> bool:
    lag = model.lags[column - model.control_columns.stop]
    j, control, lagged = lag.source - model.nx, model.point[lag.source], model.point[column]
    if j < 0 or not model.free[j] or model.stepped[j] or lag.delay >= model.duration:
        return False
    if sum(other.source == lag.source for other in model.lags) > 1:
        return False
    paths, states = (
        model.stacked[model.path_rows.start :, :],
        model.point[list(model.state_columns)],
    )
    # One that it shares with another free control, and no state, may have many multipliers. Only
    # some of them fit a lagged control.
    for g, shared in zip(ca.vertsplit(paths), involvement(model).mixed, strict=False):
        if shared and ca.depends_on(g, lagged) and not ca.depends_on(g, states):
            return False
    slopes = ca.jacobian(model.stacked[model.running_rows], control)
    others = [i for i in range(model.nz) if i != lag.source]
    return not (
        ca.depends_on(ca.vertcat(model.stacked[: model.nx], paths, model.terminal), control)
        or ca.depends_on(model.terminal, lagged)
        or ca.depends_on(slopes, model.point[others])
    )


def _series_read(model: Model, column: int) -> list[int]:
    """By the costs of one control."""
    slopes = ca.jacobian(model.stacked[model.running_rows], model.point[column])
    return np.flatnonzero(ca.which_depends(slopes, model.point)[model.nz + 1 :]).tolist()


def _own_cost(model: Model, column: int) -> tuple[float, Pointwise]:
    """A middling value of a control, and c(u, [t | s]) less its value there, by running row."""
    still = constant(model.start, model.end, model.initial)
    path = Trajectory(still, guess_policy(model, "middle"))
    first = points(model, path, np.array([model.start]))[0]
    control, known, point = model.point[column], model.point[model.nz :], ca.SX(first)
    point[column], point[model.nz :] = control, known
    cost = ca.substitute(model.stacked[model.running_rows], model.point, point)
    cost -= ca.substitute(cost, control, ca.SX(first[column]))
    return float(first[column]), Pointwise([control, known], cost)


def _on_ring(model: Model, times: Array) -> Array:
    return np.asarray(model.start + (times - model.start) % model.duration)


def turned_policy(model: Model, policy: Policy, turns: Array) -> Policy:
    """Each control later by its entry of `turns`, which may be negative."""
    if not turns.any():
        return policy
    curve, distinct = policy.curve, np.unique(turns)

    def controls(times: Array) -> Array:
        earlier = [(turns == turn) * curve(_on_ring(model, times - turn)) for turn in distinct]
        return np.asarray(sum(earlier))

    breaks = merged(model, *(_on_ring(model, curve.breaks + turn) for turn in distinct))
    return replace(policy, curve=fitted(controls, breaks, curve.degree))


def earlier_arcs(model: Model, arcs: list[Arc], delay: float) -> list[Arc]:
    """The arcs of u, from those of v."""
    if not delay:
        return arcs
    twice = [(arc, lap - delay) for lap in (0.0, model.duration) for arc in arcs]
    starts = [(min(max(a.start + by, model.start), model.end), a.kind) for a, by in twice]
    return arcs_from(model, starts)
