"""The random points at which formulas are tested, as rows [ t | one entry for each name ].

The states lie near their initial values, and the costates have many magnitudes. Further points are
sought where those are too few: on each side of a kink, and where a control switches.
"""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._model.batch import Pointwise, Symbolic, column, kink_nodes
from tbopt._model.compiled import Model
from tbopt._studies.derive.notation import Notation
from tbopt._trajectories.policy import working_range

POINTS = 600
_ON_EACH_SIDE = POINTS // 10  # five times as many as rounding is forgiven
_POOL, _POOL_ENTRIES = 100_000, 5_000_000  # the points among which those are sought
_DECADES = (-7.0, 3.0)  # of their states, about the initial population
_LATE = 1e-2  # of the horizon: its last part, which gets a quarter of that pool
_REACH, _HALVINGS = 20.0, 15  # decades of the costates; a switch is found to a thousandth of one


def drawn(
    model: Model, notation: Notation, names: Sequence[str], count: int, wide: bool = False
) -> Array:
    """`wide` states range over many decades."""
    generator, ranges = np.random.default_rng(0), _ranges(model, notation)
    magnitude = 10 ** generator.uniform(-5, 7, count)
    columns = [generator.uniform(model.start, model.end, count)]
    if wide:  # where an advanced term ends, however short its lag
        columns[0][::4] = model.end - (model.end - columns[0][::4]) * _LATE
    population = np.abs(model.initial).sum() or 1.0
    signs = {s.name: -1.0 if s.initial < 0 else 1.0 for s in model.spec.states}
    for name in names:
        if wide and name in signs:
            columns.append(signs[name] * population * 10 ** generator.uniform(*_DECADES, count))
        elif name in ranges:
            columns.append(np.interp(generator.uniform(size=count), [0, 1], ranges[name]))
        else:
            columns.append(generator.normal(size=count) * magnitude)
    return np.column_stack(columns)


def _ranges(model: Model, notation: Notation) -> dict[str, tuple[float, float]]:
    spec, sizes = model.spec, np.abs(model.initial)
    typical = sizes[sizes > 0].min() if sizes.any() else 1.0
    ranges = dict.fromkeys(notation.multipliers.values(), (0.0, 1.0))
    for state in spec.states:
        ranges[state.name] = 0.3 * (state.initial or typical), 1.7 * (state.initial or typical)
    for control, lower, upper in zip(spec.controls, *working_range(model), strict=True):
        ranges[control.name] = lower, upper
    return ranges | {
        series.name: (min(series.values), max(series.values)) for series in spec.series
    }


def on_both_sides(draw: Callable[[int, bool], Array], inputs: Symbolic, tested: Pointwise) -> Array:
    """The usual points, and more behind the kinks of what is `tested`. `draw` is as `drawn`."""
    points, kinks = draw(POINTS, False), ca.vertsplit(kink_nodes(tested.function, slopes=True))
    gaps = [kink.dep(0) - (kink.dep(1) if kink.n_dep() > 1 else 0) for kink in kinks]
    if not gaps:
        return points
    pool = draw(min(_POOL, _POOL_ENTRIES // (points.shape[1] + len(gaps))), True)
    sides = Pointwise([inputs], column(gaps))
    return np.vstack([points, pool[_on_rare_sides(sides(points), sides(pool))]])


def _on_rare_sides(seen: Array, pool: Array) -> Indices:
    """Rows of the pool on the sides that too few are `seen` on. Both hold each kink's gap."""
    rare = np.hstack([seen > 0, seen < 0]).sum(axis=0) < _ON_EACH_SIDE
    found = np.hstack([pool > 0, pool < 0]) & rare
    return np.flatnonzero((found & (found.cumsum(axis=0) <= _ON_EACH_SIDE)).any(axis=1))


def near_switches(points: Array, costates: Mask, rises: Callable[[Array], Mask]) -> Array:
    """The points with their `costates` scaled to about where H no longer `rises` in a control."""

    def scaled(decades: Array) -> Array:
        return np.asarray(points * 10 ** (decades[:, None] * costates))

    decades, generator = np.zeros(len(points)), np.random.default_rng(1)
    at_first = rises(scaled(decades - _REACH))
    crossed = at_first != rises(scaled(decades + _REACH))
    for halving in range(1, _HALVINGS):
        decades += np.where(rises(scaled(decades)) == at_first, _REACH, -_REACH) / 2**halving
    decades += 10 ** generator.uniform(-3, 0, len(points)) * generator.normal(size=len(points))
    return np.asarray(scaled(decades)[crossed])
