"""An expression that rises with a maximum in it, as the largest of several smoother ones.

c·max(a, b) + r = max(c·a + r, c·b + r),        if c ≥ 0 depends on time alone.
"""

from functools import partial, reduce

import casadi as ca
import numpy as np

from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.compiled import Model
from tbopt._model.kinks import Kink, kinks_of, replayed

Side = tuple[int, int]  # a kink's place in an expression, and which of its two values is taken
Way = tuple[Side, ...]  # the sides that are taken one after another

_TIMES = 1001  # at which the sign of c is read, besides between the rows of the series


def ways_of(model: Model, whole: Symbolic) -> list[Way]:
    """One for each of the smoother expressions. One that stays whole takes no side."""
    count = len(kinks_of(model, Pointwise([model.point], whole)))
    ways, waiting = list[Way](), [(whole, Way())]
    while waiting and count:
        row, way = waiting.pop()
        outer = _outer_kink(model, row, count)
        sides = [] if outer is None else [(outer, 1), (outer, 0)]
        waiting += [(_taken(model, row, side), (*way, side)) for side in sides]
        ways += [] if sides else [way]
        if len(ways) > 2 * count:  # each term of a sum doubles them
            return [()]
    return ways or [()]


def piece(model: Model, whole: Symbolic, way: Way) -> Symbolic:
    return reduce(partial(_taken, model), way, whole)


def pieces(model: Model, whole: Symbolic) -> list[Symbolic]:
    return [piece(model, whole, way) for way in ways_of(model, whole)]


def _taken(model: Model, row: Symbolic, side: Side) -> Symbolic:
    def chosen(index: int, kink: Kink) -> Symbolic:
        return kink.sign * (kink.first, kink.second)[side[1]] if index == side[0] else kink.node

    return replayed(model, Pointwise([model.point], row), chosen)


def _outer_kink(model: Model, row: Symbolic, count: int) -> int | None:
    """One of the row's `count` kinks that has such a factor c."""
    nudges = ca.SX.sym("nudge", count)
    nudged = replayed(
        model, Pointwise([model.point], row), lambda k, kink: kink.node + kink.sign * nudges[k]
    )
    moving = ca.vertcat(model.point[: model.nz], nudges)
    for k, factor in enumerate(ca.vertsplit(ca.gradient(nudged, nudges))):
        if not (factor.is_zero() or ca.depends_on(factor, moving)) and _rises(model, factor):
            return k
    return None


def _rises(model: Model, factor: Symbolic) -> bool:
    rows = [np.add(series.times, lag).clip(model.start, model.end) for series, lag in model.series]
    edges = np.unique(np.concatenate([np.linspace(model.start, model.end, _TIMES), *rows]))
    times = (edges[1:] + edges[:-1]) / 2
    data = (np.interp(times - lag, series.times, series.values) for series, lag in model.series)
    values = Pointwise([model.point[model.nz :]], factor)(np.column_stack([times, *data]))
    return bool((values >= 0).all())
