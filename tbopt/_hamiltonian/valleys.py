"""The global minimum of K (see `minimiser`), which may have several valleys in a control.

It is sought one control at a time from a few landmarks, at the corners of the box, and at the
`vertices` where a shared constraint cuts it.
Trials are (landmarks, times, controls).
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian, local_minimum, path_prices
from tbopt._hamiltonian.repricing import path_slopes
from tbopt._hamiltonian.vertices import MOST_CORNERS, nearest_minimum, vertices
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model

_GRID = np.linspace(0, 1, 9)
_LADDER = 2 ** np.arange(-3, 10, 0.5)  # of a control's size: up to the far limits of `search_box`
_ROUNDING = 1e-13  # of a constraint's terms: a vertex is no further off it
_BISECTIONS = 24  # K is then within 1e-8 of its range, and a jump's cost within the square of that


def global_minimum(
    model: Model, context: Array, start: Array, box: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The local minimum, unless a grid over each control, or a corner of the box, leads lower."""
    hamiltonian = control_hamiltonian(model)
    best, lowest = nearest_minimum(model, context, start, box)
    # A slack moved alone would break its kink's equality.
    varied = np.flatnonzero(model.free & ~model.stepped & ~model.slacks)
    trials = [([j], [share]) for j in varied for share in _GRID]
    if not hamiltonian.separable and len(varied) <= MOST_CORNERS:
        trials += [(list(varied), list(c)) for c in product((0.0, 1.0), repeat=len(varied))]
    moved, value_at = np.zeros(len(start), dtype=bool), admissible_values(model, context)

    def consider(trial: Array) -> None:
        values = value_at(trial)
        lower = values < lowest - 1e-12 * np.abs(lowest)
        best[lower], lowest[lower], moved[lower] = trial[lower], values[lower], True

    for columns, shares in trials:
        trial = best.copy()
        trial[:, columns] = box[0][:, columns] + (box[1] - box[0])[:, columns] * shares
        consider(trial)
    for control in varied[hamiltonian.hilly[varied]].tolist():
        for trial in _valley_floors(model, context, best, control):
            consider(trial)
    for control in varied[_cut_short(model, context, best)[varied]].tolist():
        for trial in _at_limits(model, context, best, control):
            consider(trial)
    for trial in vertices(model, context, start, box):
        consider(trial)
    if moved.any() and not model.paths:
        narrowed = box[0][moved], box[1][moved]
        best[moved], lowest[moved] = local_minimum(model, context[moved], best[moved], narrowed)
    return best, lowest


def landmarks(model: Model, controls: Array, control: int) -> Array:
    """The values from which a control's valleys are sought, rising, as (values, times).

    Bounds that are missing, or far wider than the control's values, do not give the valleys' scale.
    More landmarks then recede from the control geometrically.
    """
    lower, upper, own = model.lower[control], model.upper[control], controls[:, control]
    span, size = upper - lower, np.abs(own).max(initial=0.0)
    even = lower + span * _GRID if np.isfinite(span) else np.empty(0)
    marks = np.tile(even[:, None], len(own))
    if size > span * _GRID[1]:
        return marks
    steps = max(size, min(span / _LADDER[-1], 1.0)) * _LADDER[:, None]
    marks = np.sort(np.vstack([marks, own - steps, own, own + steps]).clip(lower, upper), axis=0)
    return np.asarray(marks[np.diff(marks, axis=0, prepend=np.nan).any(axis=1)])


def _valley_floors(model: Model, context: Array, best: Array, control: int) -> Array:
    """Where one control descends to from its landmarks, (landmarks, times, controls).

    Near a jump between two valleys their floors are almost level, so that the landmarks' own
    values cannot rank them. One is followed if its tangent falls below K(best) before the next.
    As in `admissible_values`, the multipliers' terms are left out.
    """
    hamiltonian, marks = control_hamiltonian(model), landmarks(model, best, control)
    context = context.copy()
    path_prices(model, context)[:] = 0
    floors, fenced = np.tile(best, (len(marks), 1, 1)), np.pad(marks, ((1, 1), (0, 0)), "edge")
    trials = floors.copy()
    trials[:, :, control] = marks
    with np.errstate(all="ignore"):
        values, slopes, bends = map(
            np.array, zip(*(hamiltonian.derivatives(t, context) for t in trials), strict=True)
        )
        slopes, bends = slopes[:, :, control], bends[:, :, control]
        if not hamiltonian.kinked[control] and _seems_convex(marks, values, slopes, bends):
            return floors[:0]
        ahead = np.where(slopes > 0, fenced[:-2], fenced[2:]) - marks
        dips = values + slopes * ahead < hamiltonian.value(best, context)[:, 0]
    places, rows = np.nonzero(dips)
    if len(rows):
        start, low, high = (trials[places, rows] for _ in range(3))
        low[:, control], high[:, control] = fenced[places, rows], fenced[places + 2, rows]
        floors[places, rows] = local_minimum(model, context[rows], start, (low, high))[0]
    return floors[np.unique(places)]


def _seems_convex(marks: Array, values: Array, slopes: Array, bends: Array) -> bool:
    """Whether at all times K bends upward at the landmarks, and lies above their tangents."""
    cells, rises = np.diff(marks, axis=0), np.diff(values, axis=0)
    rounding = 1e-12 * (np.abs(values[1:]) + np.abs(values[:-1]))
    dented = (rises + rounding < slopes[:-1] * cells) | (rises - rounding > slopes[1:] * cells)
    return not (dented.any() or (bends < 0).any())


def _cut_short(model: Model, context: Array, best: Array) -> Mask:
    """The controls in which K may be lowest on a mixed constraint that does not hold them now."""
    hamiltonian, limited = control_hamiltonian(model), involvement(model).movers.any(axis=0)
    if not limited.any():
        return np.asarray(limited)
    return np.asarray(limited & (hamiltonian.hilly | hamiltonian.concave(best, context)))


def _at_limits(model: Model, context: Array, best: Array, control: int) -> Array:
    """Where one control meets a mixed constraint between two landmarks, which may cut a valley."""
    marks, value_at = landmarks(model, best, control), admissible_values(model, context)
    limits, trials = np.tile(best, (2, len(marks), 1, 1))
    trials[:, :, control] = marks
    kept = np.array([np.isfinite(value_at(trial)) for trial in trials])
    places, rows = np.nonzero(kept[:-1] != kept[1:])
    if len(rows):
        inside = trials[places + kept[places + 1, rows], rows]
        outside = trials[places + kept[places, rows], rows]
        value_at = admissible_values(model, context[rows])
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            within = np.isfinite(value_at(middle))[:, None]
            inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
        limits[places, rows] = inside
    return np.asarray(limits[np.unique(places)])


def admissible_values(model: Model, context: Array) -> Callable[[Array], Array]:
    """K at distant controls, or infinity where they break a mixed constraint.

    The multiplier's term is taken out: it prices small moves only, and over large ones it
    would credit a control for slack that it has no use for.
    """
    hamiltonian, size = control_hamiltonian(model), model.point.numel()
    if not model.paths:
        return lambda controls: hamiltonian.value(controls, context)[:, 0]
    point, paths = context[:, :size].copy(), model.derived(_path_values)
    before, density = paths(point), path_prices(model, context)
    equality = np.array([limit.equality for limit in model.paths])

    def at(controls: Array) -> Array:
        point[:, model.control_columns] = controls
        after, values = paths(point), np.full(len(controls), np.inf)
        with np.errstate(all="ignore"):
            broken = (after != before) & (equality | (after > 0))
            if broken.any():
                terms = np.abs(path_slopes(model, point) * controls[:, None]).sum(axis=2)
                broken &= ~(np.abs(after) <= _ROUNDING * terms)
            kept = ~rows_with(broken)
            values[kept] = hamiltonian.value(controls[kept], context[kept])[:, 0]
            values[kept] -= (density * (after - before))[kept].sum(axis=1)
        return values

    return at


def _path_values(model: Model) -> Pointwise:
    return Pointwise([model.point], model.stacked[model.path_rows.start :, :])
