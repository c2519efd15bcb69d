"""The gap K(u) - min K in the minimum condition, whose integral is what a policy could gain.

The `context` is that of `minimiser`, with one row for each time of a quadrature rule.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian import minimiser, valleys
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.repricing import repriced
from tbopt._hamiltonian.vertices import nearest_minimum
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import Quadrature
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.trajectory import Arc, Extremal

SINGULAR_PLAY = 0.05  # of the range: a resolved singular control is closer than this to the truth
_BLURRED = 0.5  # of an arc: with more in one interval, the mesh cannot show that it is interior
_INTERIOR = ("singular", "constrained")
_NEGLIGIBLE = 1e-2  # of the largest gap
_ON_BOUND = 1e-6  # of the range


def pointwise_gap(
    model: Model,
    rule: Quadrature,
    context: Array,
    controls: Array,
    arcs: Sequence[Sequence[Arc]],
    thorough: bool,
) -> Array:
    if not model.free.any():
        return np.zeros(len(controls))
    hamiltonian, context = minimiser.control_hamiltonian(model), repriced(model, context)
    lower, upper = minimiser.search_box(model, controls)
    singular, constrained = (_on_arcs(model, rule, arcs, kind) for kind in _INTERIOR)
    interior = singular | constrained | ~hamiltonian.linear
    vertices = _at_vertices(model, context, interior & (bound_sides(model, controls) == 0))
    for j in np.flatnonzero(hamiltonian.linear & (singular | constrained).any(axis=0)).tolist():
        inside = singular[:, j] | (constrained[:, j] & ~_unpriced(model, context, j) & ~vertices)
        for edge in (lower, upper):
            here = controls[inside, j]
            edge[inside, j] = here + SINGULAR_PLAY * (edge[inside, j] - here)
    search = valleys.global_minimum if thorough else nearest_minimum
    lowest = search(model, context, controls, (lower, upper))[1]
    return minimiser.beyond_rounding(hamiltonian.value(controls, context)[:, 0], lowest)


def resolved_arcs(arcs: Sequence[Sequence[Arc]], breaks: Array) -> list[list[Arc]]:
    """Without those that lie mostly in one interval: they may only blur two jumps."""

    def resolved(arc: Arc) -> bool:
        inside = breaks[slice(*breaks.searchsorted([arc.start, arc.end]))]
        widths = np.diff([arc.start, *inside, arc.end])
        return bool(widths.max() <= _BLURRED * widths.sum())

    return [[arc for arc in own if arc.kind not in _INTERIOR or resolved(arc)] for own in arcs]


def _on_arcs(model: Model, rule: Quadrature, arcs: Sequence[Sequence[Arc]], kind: str) -> Mask:
    """(times, controls): where each is on an arc of this kind."""
    found = np.zeros((len(rule.times), model.nu), dtype=bool)
    for j, own in enumerate(arcs):
        for arc in own:
            if arc.kind == kind:
                found[:, j] |= (rule.times > arc.start) & (rule.times < arc.end)
    return found


def lapses(gap: Array) -> int:
    """The number of separate stretches on which it is not negligible."""
    lapsed = gap > _NEGLIGIBLE * np.nan_to_num(gap).max()
    return int((np.diff(lapsed * 1, prepend=0) > 0).sum())


def _unpriced(model: Model, context: Array, control: int) -> Mask:
    """Where no multiplier holds a control, though repricing has had its pick. It may then jump."""
    bearing, involved = involvement(model).bearing[:, control], involvement(model)
    prices = minimiser.path_prices(model, context)
    return np.asarray(~((prices != 0) | ~involved.controls_only)[:, bearing].any(axis=1))


def _at_vertices(model: Model, context: Array, off_bounds: Mask) -> Mask:
    """Where priced constraints on the controls alone fix all that are off their bounds.

    A better choice is then another vertex, however far away.
    """
    involved, prices = involvement(model), minimiser.path_prices(model, context)
    fixing = (prices != 0) & involved.controls_only & involved.mixed
    off = off_bounds & (fixing @ involved.movers)
    return np.asarray(fixing.any(axis=1) & (off.sum(axis=1) <= fixing.sum(axis=1)))


def bound_sides(model: Model, controls: Array) -> Array:
    """1 on the lower bound, -1 on the upper, else 0."""
    lower, upper = minimiser.search_box(model, controls)
    play = _ON_BOUND * (upper - lower)
    return np.asarray((controls < lower + play) * 1.0 - (controls > upper - play))


def edge_gaps(
    model: Model,
    extremal: Extremal,
    rule: Quadrature,
    arcs: Sequence[Sequence[Arc]],
    thorough: bool,
) -> Array:
    """A jump misplaced by less than the way to the first Gauss point shows only here."""
    reach = rule.by_segment(rule.times)[:, 0] - rule.knots[:-1]
    edges = Quadrature(
        rule.knots, spread(rule.knots, np.array([-0.9999, 0.9999])).ravel(), np.repeat(reach / 2, 2)
    )
    context = minimiser.context_at(model, extremal, edges.times)
    return edges.integrals(
        pointwise_gap(model, edges, context, context[:, model.control_columns], arcs, thorough)
    )
