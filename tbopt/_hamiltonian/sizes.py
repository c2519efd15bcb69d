"""The natural size of each quantity along a trajectory. All errors are relative to these.

Each scales with its quantity's unit, so no verdict depends on the units of a problem.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.cost_size import cost_size, effect_on_cost
from tbopt._hamiltonian.ranges import Yardsticks, spans, telling_span
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model

_NEGLIGIBLE = 1e-7  # of what a state could reach
_UNRESOLVED = 1e-3  # the same for a state that only a coarse mesh's error keeps from zero
_RESIDUE = 1e-15  # what a solver leaves in a state that starts at zero and is never fed
_UNUSED = 1e-6  # of its range: what a solver may leave in a control that is off
_SLIGHT = 1e-3  # the same for one that is used so little that its range is in doubt
_STILL = 1e-3  # of its size: what moves by less is measured by its moves
CANCELLING = 1e-4  # of its terms: a limit can be held no closer than they are computed


@dataclass(frozen=True, eq=False)
class Sizes:
    states: Array
    controls: Array
    cost: float
    stake: float  # what a policy is judged by: `cost`, or less; see `stakes`
    totals: Array
    paths: Array
    ranges: Array  # of the controls, as far as they tell; see `ranges`

    def costates(self, values: Array) -> Array:
        """A costate that matters under 1e-4 as much as the cost or another is measured by that."""
        largest = np.abs(values).max(axis=0)
        return np.asarray(
            np.maximum(largest, 1e-4 * max(self.stake, (largest * self.states).max()) / self.states)
        )


def _sensitivity(model: Model) -> Pointwise:
    """[ |∂F/∂z| · size, without a state's effect on itself | ∂fᵢ/∂xᵢ | |∂φ/∂z| · size ]."""
    size = ca.SX.sym("size", model.nz)
    jacobian, nx = model.stacked_z, model.nx
    own = ca.diag(jacobian[:nx, :nx])
    others = ca.mtimes(ca.fabs(jacobian), size)
    others[:nx] = ca.fmax(others[:nx] - ca.fabs(own) * size[:nx], 0)
    terminal = ca.mtimes(ca.fabs(ca.jacobian(model.terminal, model.point[: model.nz])), size)
    return Pointwise([model.point, size], ca.vertcat(others, own, terminal))


def _own_rates(model: Model) -> Pointwise:
    return Pointwise([model.point], ca.diag(model.stacked_z[: model.nx, : model.nx]))


def own_rates(model: Model, points: Array) -> Array:
    """∂fᵢ/∂xᵢ, (times, states)."""
    return model.derived(_own_rates)(points)


def decay_rates(model: Model, points: Array) -> Array:
    """How fast each state forgets a disturbance: max(0, -∂fᵢ/∂xᵢ), (times, states)."""
    return np.abs(np.fmin(own_rates(model, points), 0))


def _limited_to_zero(model: Model) -> Mask:
    """The states in a path constraint that states no size."""
    rows = [model.path_rows.start + k for k, limit in enumerate(model.paths) if not limit.size]
    if not rows:
        return np.zeros(model.nx, dtype=bool)
    return np.array(ca.which_depends(model.stacked[rows], model.point[: model.nx]))


def _emptied(model: Model, points: Array, states: Mask) -> Array:
    """Their histories stay."""
    emptied, elapsed = points.copy(), points[:, model.nz] - model.start
    for column, state in model.state_columns.items():
        if states[state]:
            emptied[elapsed >= model.lateness[column], column] = 0
    return emptied


def stay_empty(model: Model, points: Array, faint: Mask) -> Mask:
    """Those of the `faint` states that have no rate once they are all at zero."""
    while faint.any():
        rates = model.values(_emptied(model, points, faint))[:, : model.nx]
        if not (fed := faint & rates.any(axis=0)).any():
            break
        faint = faint & ~fed
    return faint


def _ranges(model: Model, sample: Array, states: Array, idle: Mask) -> Array:
    """Those of the `idle` controls are cut to what tells, against what there is without them."""
    found, idle = spans(model), idle & model.free & ~model.slacks
    if not idle.any():
        return found
    bare = sample.copy()
    bare[:, : model.nz][:, np.append(np.zeros(model.nx, dtype=bool), idle)[model.sources]] = 0
    empty = stay_empty(model, bare, model.initial == 0)
    bare, states = _emptied(model, bare, empty), np.where(model.logarithms, 1.0, states * ~empty)
    nudges = np.append(states, np.zeros(model.nu))[model.sources]
    values, final = model.values(bare), model.terminal_values(bare[-1:])[0, 0]
    gross = np.nan_to_num(np.abs(values[:, model.nx]).mean() * model.duration + abs(final))
    against = Yardsticks(
        values,
        states * (1 / model.duration + decay_rates(model, bare).max(axis=0)),
        max(gross, effect_on_cost(model, bare, nudges)),
    )
    for j in np.flatnonzero(idle).tolist():
        found[j] = telling_span(model, bare, j, against)
    return found


def measure(model: Model, points: Array, final: Array, cost: float, rough: bool = False) -> Sizes:
    """The sizes along `points` spread over the horizon, given the `final` point and the cost.

    On a `rough` path, a state that a limit holds at zero still has the mesh's error. Measured by
    that, it would seem no better on any finer mesh.
    """
    negligible = np.where(rough & model.derived(_limited_to_zero), _UNRESOLVED, _NEGLIGIBLE)
    nx, rows = model.nx, model.stacked.numel()
    sample = np.concatenate([points[:: 1 + len(points) // 40], final])
    largest = np.maximum(np.abs(points).max(axis=0), np.abs(final[0]))
    largest[:nx] = np.maximum(largest[:nx], np.abs(model.initial))
    used = largest[model.control_columns]
    span = _ranges(model, sample, largest[:nx], used <= _SLIGHT * spans(model))
    controls = np.where(used > _UNUSED * span, used, span)
    controls = np.minimum(controls, model.upper - model.lower)
    # What a rewrite adds has no unit.
    controls = np.where(model.free & ~model.slacks, controls, 1.0)
    states = np.where(model.logarithms, 1.0, largest[:nx])
    empty = stay_empty(model, points, (states < _RESIDUE) & (model.initial == 0))
    states[empty], sample = 0, _emptied(model, sample, empty)
    for _ in range(nx + 1):  # each pass may give one more state its size
        size = np.concatenate([states, controls * model.free])[model.sources]
        effects = model.derived(_sensitivity)(sample, np.tile(size, (len(sample), 1)))
        effects = np.where(np.isfinite(effects), effects, 0.0)
        # A state that stays at zero, to rounding, is measured against what it could reach.
        decay = np.maximum(-effects[:, rows : rows + nx], 0)
        reach = (effects[:, :nx] / (1 / model.duration + decay)).max(axis=0)
        idle = (states <= negligible * reach) & (reach > 0) & (model.initial == 0)
        if not idle.any():
            break
        states = np.where(idle, 1e-2 * reach, states)
    integrals, spreads = _on_limits(model, effects)
    # A limit is its own measure, unless it is the small difference of the terms that it bounds.
    terms, stated = spreads.copy(), [limit.size for limit in (*model.totals, *model.paths)]
    if model.totals:
        terms[: len(integrals)], stated[: len(integrals)] = _at_the_end(
            model, final, size, integrals
        )
    swings = _swings(model, sample, size, reach)
    limits = np.array(
        [
            max(min(limit, swing / _STILL), CANCELLING * term) if limit else spread or 1.0
            for limit, term, spread, swing in zip(stated, terms, spreads, swings, strict=True)
        ]
    )
    size_of_cost = cost_size(model, sample, size, cost)
    return Sizes(
        np.where(states > 0, states, 1.0),
        controls,
        size_of_cost,
        size_of_cost,
        limits[: len(model.totals)],
        limits[len(model.totals) :],
        span,
    )


def _on_limits(model: Model, effects: Array) -> tuple[Array, Array]:
    """Rows of `_sensitivity` as effects on the totals' integrals, and on [ totals | paths ]."""
    rows = model.stacked.numel()
    integrals = effects[:, model.running_rows].mean(axis=0)[1:] * model.duration
    paths = effects[:, :rows][:, model.path_rows].max(axis=0)
    return integrals, np.append(integrals + effects[-1, rows + model.nx + 1 :], paths)


def _swings(model: Model, sample: Array, size: Array, reach: Array) -> Array:
    """How far the totals and paths can move, if some state hardly does. Or else infinity.

    Twenty deaths in a hundred million would otherwise be within the tolerance of any limit.
    """
    nx, count = model.nx, len(model.totals) + len(model.paths)
    moves = np.minimum(size[:nx], np.ptp(sample[:, :nx], axis=0) + reach)
    if not (count and (moves < _STILL * size[:nx]).any()):
        return np.full(count, np.inf)
    moves = np.append(moves, size[model.control_columns])[model.sources]
    effects = model.derived(_sensitivity)(sample, np.tile(moves, (len(sample), 1)))
    swings = _on_limits(model, effects)[1]
    return np.where(swings > 0, swings, np.inf)


def _at_the_end(model: Model, final: Array, size: Array, integrals: Array) -> tuple[Array, Array]:
    """For the totals: their terms' sizes and their limits, a final value counted as it then is.

    A target far below where its state started is thus held to its own size, wherever it is written.
    """
    local, empty = size.copy(), final.copy()
    local[: model.nx] = np.where(model.logarithms, 1.0, np.abs(final[0, : model.nx]))
    empty[0, : model.nx] = np.where(model.logarithms, -np.inf, 0.0)
    effects = model.derived(_sensitivity)(final, local[None])[0, model.stacked.numel() + model.nx :]
    constants = np.nan_to_num(np.abs(model.terminal_values(empty)[0, 1:]), posinf=0)
    stated = np.array([limit.size for limit in model.totals])
    return integrals + np.nan_to_num(effects[1:], posinf=0), np.where(stated > 0, stated, constants)
