"""The arcs that a control misses while it rests on a bound or a limit, however brief.

The margin σ of some move (see `margins`) dips below 0 there. The mesh need not resolve σ: a
control that is off hides the seasons from the states. So a stretch is cut into pieces until the
polynomial through σ at its Gauss points shows whether it dips. `margins` are (stretches, points).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._hamiltonian.gaps import pointwise_gap
from tbopt._hamiltonian.margins import legs_at, open_moves
from tbopt._hamiltonian.minimiser import context_at
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import Quadrature, gauss_rule
from tbopt._trajectories.trajectory import Arc, Extremal

_FINE = np.linspace(-1, 1, 65)  # samples of a stretch
_SAMPLING = 1e-3  # of the polynomial's swing: how far it can dip between two of them
_TAIL = 10.0  # times its last two Legendre coefficients: how far off it can be
_RESOLVED = 0.2  # of its swing: with less doubt, it has no valley that σ has not
_PIECES, _ROUNDS = 4, 7  # an arc of 1e-4 of a segment gains too little to count
_MOST_STRETCHES = 20_000  # σ is then noise, or has more seasons than a mesh could follow


@dataclass(frozen=True, eq=False)
class BriefArcs:
    spans: Array  # (arcs, 2)
    unseen: Mask  # no Gauss point of its segment shows a gap


NO_ARCS = BriefArcs(np.empty((0, 2)), np.empty(0, dtype=bool))


def brief_arcs(model: Model, extremal: Extremal, rule: Quadrature, context: Array) -> BriefArcs:
    """`context` is that at the rule's times."""
    found = [(NO_ARCS.spans, NO_ARCS.unseen)]
    if (model.free & ~model.stepped & ~model.slacks).any():
        legs = np.swapaxes(rule.by_segment(legs_at(model, context)), 1, 2)
        segments, moves = open_moves(model, legs)
        margins = legs[segments[:, None], moves].sum(axis=1)
        spans, unseen = rule.knots[segments[:, None] + np.arange(2)], margins.min(axis=1) > 0
        for depth in range(_ROUNDS):
            vague, dips, shares = _judged(margins, whole=depth == 0)
            found.append((spans[dips, :1] + np.diff(spans[dips]) * shares, unseen[dips]))
            if not 0 < _PIECES * vague.sum() <= _MOST_STRETCHES:
                break
            moves, unseen = (np.repeat(own[vague], _PIECES, axis=0) for own in (moves, unseen))
            edges = np.linspace(spans[vague, 0], spans[vague, 1], _PIECES + 1, axis=1)
            spans = np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
            margins = _margins_on(model, extremal, spans, moves, margins.shape[1])
    return BriefArcs(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def unseen_gaps(
    model: Model,
    extremal: Extremal,
    rule: Quadrature,
    brief: BriefArcs,
    arcs: Sequence[Sequence[Arc]],
) -> Array:
    """What the unseen arcs would gain, as more gap at the next Gauss point of their segment."""
    added, spans = np.zeros(len(rule.times)), brief.spans[brief.unseen]
    if len(spans):
        # The gap is about a parabola, or its square, whose mean is at most 2/3 of its height.
        probes = Quadrature(rule.knots, spans.mean(axis=1), 2 / 3 * np.diff(spans).ravel())
        there = context_at(model, extremal, probes.times)
        heights = pointwise_gap(model, probes, there, there[:, model.control_columns], arcs, False)
        segments, points = rule.knots[1:-1].searchsorted(probes.times), rule.by_segment(rule.times)
        own = np.abs(points[segments] - probes.times[:, None]).argmin(axis=1)
        nearest = segments * points.shape[1] + own
        np.add.at(added, nearest, heights * probes.weights / rule.weights[nearest])
    return added


def _judged(margins: Array, whole: bool) -> tuple[Mask, Mask, Array]:
    """The stretches in doubt; those with a dip; and where it starts and ends, as shares of each.

    A dip at the end of a `whole` segment is a misplaced jump, and no arc of its own.
    """
    degree = margins.shape[1] - 1
    series = np.linalg.solve(legendre.legvander(gauss_rule(degree + 1)[0], degree), margins.T)
    fine = legendre.legvander(_FINE, degree) @ series
    least, swing = fine.min(axis=0), np.ptp(fine, axis=0)
    doubt = _TAIL * np.abs(series[-2:]).max(axis=0) + _SAMPLING * swing
    valley, rough = least < fine[[0, -1]].min(axis=0), doubt > _RESOLVED * swing
    vague = (valley | rough) & (least < doubt) & (rough | (least > -doubt)) & (fine.max(axis=0) > 0)
    dips = ~vague & (least < 0) & (valley | (not whole))
    below, step = fine[:, dips] < 0, 1 / (len(_FINE) - 1)
    ends = np.column_stack(
        [below.argmax(axis=0) - 0.5, len(_FINE) - 0.5 - below[::-1].argmax(axis=0)]
    )
    return vague, dips, (ends * step).clip(0, 1)


def _margins_on(
    model: Model, extremal: Extremal, spans: Array, moves: Indices, count: int
) -> Array:
    """Of one move for each span, at `count` Gauss points."""
    times = (spans[:, :1] + np.diff(spans) * (gauss_rule(count)[0] + 1) / 2).ravel()
    legs = legs_at(model, context_at(model, extremal, times))
    own = np.take_along_axis(legs, np.repeat(moves, count, axis=0), axis=1)
    return np.asarray(np.nan_to_num(own.sum(axis=1)).reshape(-1, count))
