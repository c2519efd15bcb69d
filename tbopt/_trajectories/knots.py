"""The times at which a problem or its solution may not be smooth, and quadrature between them.

A delay τ carries a discontinuity at s forward to s + τ in the states and back to s - τ in the
costates, one derivative smoother each time. It carries a short pulse likewise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._model.terms import model_terms
from tbopt._trajectories.events import joined, resolved, survey_along, telling_rows, timed_events
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.resolving import LOOSE, TIGHT, Fit, splits
from tbopt._trajectories.survey import Survey
from tbopt._trajectories.trajectory import Trajectory, series_curves

_MOST_ECHOES = 2000
_MOST_INTERVALS = limits.MESH_NODES // 5  # that events may ask of a first mesh
_DISTINCT = 1e-8  # of the horizon, between the points of a mesh
_SHORT = 1 / 15  # of the horizon: any first mesh follows what is slower than this
_BRIEF = 1 / 50  # of the horizon: the stages of one step can pass over what is shorter
_AS_FINE = 3.0  # outlines come by halving, and that of an even wave can differ by one halving


def resolution(model: Model) -> float:
    """Times closer than this are the same time."""
    return model.resolution


def merged(model: Model, *groups: Array | Sequence[float], apart: float = 0.0) -> Array:
    """The sorted, distinct times within the horizon, with both its ends."""
    gap = max(resolution(model), apart * model.duration)
    times = np.sort(np.concatenate([[model.start], *groups]))
    times = times[(times >= model.start) & (times < model.end - gap)]
    return np.concatenate([times[:1], times[1:][times[1:] - times[:-1] > gap], [model.end]])


def shifted(times: Array | Sequence[float], shifts: Iterable[float]) -> Array:
    return np.asarray(np.add.outer(np.array(list(shifts), dtype=float), times).ravel())


def both_ways(delays: Sequence[float]) -> list[float]:
    return [*delays, *(-delay for delay in delays)]


def fixed_knots(model: Model) -> Array:
    """Where a control can jump, or the equations have a kink, whatever the solution."""
    edges = model.stepped_edges()
    edges += [telling_rows(model, curve) for curve in model.derived(series_curves)]
    own, kinks = merged(model, *edges), model.derived(timed_events).kinks
    if len(kinks) <= _MOST_INTERVALS:
        own = joined(model, own, kinks, _DISTINCT)
    ends = shifted([model.start, model.end], both_ways(model.delays))
    images = merged(model, ends, shifted(own, both_ways(model.control_delays)), apart=_DISTINCT)
    # An echo that falls beside a period's edge must not take its place.
    return joined(model, merged(model, own, apart=_DISTINCT), images, _DISTINCT)


def echoes(model: Model, seeds: Array, generations: int) -> list[Array]:
    """The images of `seeds` under the delays, one array for each generation."""
    found: list[Array] = []
    while model.delays and len(found) < generations and len(seeds) < _MOST_ECHOES:
        seeds = merged(model, shifted(seeds, both_ways(model.delays)))
        found.append(seeds)
    return found


def _around_short(knots: Array, length: float) -> Array:
    """The ends of the intervals that are shorter than `length`."""
    short = np.diff(knots) < length
    return np.union1d(knots[:-1][short], knots[1:][short])


def _brief_events(model: Model) -> Array:
    """The times that outline those events whose echoes an integrator could step over."""
    if not model.delays:
        return np.empty(0)
    rows = [telling_rows(model, curve) for curve in model.derived(series_curves)]
    outlines = [model.derived(timed_events).coarse, *rows]
    # Each by itself: a row that falls next to a season's knot is no event.
    edges = merged(model, *outlines)
    return np.unique(np.concatenate([_unseen_echoes(model, own, edges) for own in outlines]))


def _unseen_echoes(model: Model, outline: Array, edges: Array) -> Array:
    """The times of an outline whose echoes fall between `edges` that are too far apart."""
    # No step is longer than a delay, so an event of about that length is always seen.
    brief = _around_short(outline, min(_BRIEF * model.duration, model.delays[-1] / 4))
    # So is an echo that falls where the edges are as fine, as that of one season among many.
    own, images = merged(model, outline), np.add.outer(both_ways(model.delays), brief)
    before, after = (np.diff(own)[own[1:-1].searchsorted(brief, s)] for s in ("left", "right"))
    coarser = np.diff(edges)[edges[1:-1].searchsorted(images)] > _AS_FINE * np.minimum(
        before, after
    )
    return brief[(coarser & (images > model.start) & (images < model.end)).any(axis=0)]


def timed_knots(model: Model) -> Array:
    """Between these and the series' rows, nothing that depends on time alone can be missed."""
    fine, brief = model.derived(timed_events).fine, _brief_events(model)
    if not len(brief):
        return fine
    groups = [fine, shifted(np.union1d(fine, brief), both_ways(model.delays))]
    for direction in (1, -1):
        seeds, count = brief, 0
        while len(seeds) and count < _MOST_ECHOES:
            seeds = merged(model, shifted(seeds, direction * np.array(model.state_delays)))[1:-1]
            groups.append(seeds)
            count += len(seeds)
    return np.concatenate(groups)


def first_knots(model: Model, guess: Trajectory | None = None) -> Array:
    """The fixed knots, and enough others for a first mesh to show every pulse and oscillation.

    Events that depend on the states are put where the `guess` has them.
    """
    knots, short = model.derived(fixed_knots), _SHORT * model.duration
    groups = [_around_short(merged(model, model.derived(timed_events).coarse), short)]
    groups.append(shifted(_brief_events(model), both_ways(model.delays)))
    if guess is not None and (found := moving_survey(model, guess)):
        # Their kinks will move with the solution, so only what has a share of the area counts.
        outline = splits(found, knots, Fit(LOOSE.degree, LOOSE.tolerance, shortest=1.0))
        groups.append(_around_short(outline, _BRIEF * model.duration))
    for group in groups:
        if 1 < len(group) <= _MOST_INTERVALS:
            knots = _without_slivers(model, knots, np.unique(group))
    return knots


def _without_slivers(model: Model, knots: Array, extra: Array) -> Array:
    """The knots and the extra times, less those for which a nearby knot can stand."""
    gaps = np.diff(extra, prepend=-np.inf, append=np.inf)
    right = knots.searchsorted(extra).clip(1, len(knots) - 1)
    distance = np.minimum(knots[right] - extra, extra - knots[right - 1])
    return joined(model, knots, extra[distance > np.minimum(gaps[1:], gaps[:-1]) / 4], _DISTINCT)


def input_knots(model: Model, policy_knots: Array) -> Array:
    """Where the right-hand side may not be smooth under a policy, or must not be stepped over."""
    slope_jumps = np.append(policy_knots, model.start)
    knots = merged(
        model,
        policy_knots,
        shifted(slope_jumps, model.control_delays),
        shifted([model.start], model.delays),
        *(curve.breaks for curve in model.derived(series_curves)),
    )
    return joined(model, knots, model.derived(timed_knots))


def integration_knots(model: Model, policy: Policy) -> Array:
    """The `input_knots`, and those where a lagged state has the kink that a jump has left in it.

    An adaptive step across such a kink is often rejected, or else has far more error than it shows.
    """
    knots = input_knots(model, policy.knots)
    if not model.state_delays:
        return knots
    jumps = shifted(policy.jumps, (0.0, *model.control_delays))
    seeds = np.append(jumps, shifted([model.start], model.delays))
    return joined(model, knots, shifted(seeds, model.state_delays))


def polynomial_knots(model: Model, path: Trajectory) -> Array:
    """Between these, every entry of the point is a polynomial (or the history)."""
    own = path.states.breaks
    return merged(
        model, input_knots(model, path.policy.knots), own, shifted(own, model.state_delays)
    )


def moving_survey(model: Model, path: Trajectory) -> Survey | None:
    """The terms that depend on the trajectory, along it; None if nothing in them can be sharp."""
    terms = model.derived(model_terms)[1]
    return survey_along(model, terms, path, polynomial_knots(model, path)) if terms else None


def trajectory_knots(model: Model, path: Trajectory) -> Array:
    """Between these, the point and all the model's functions of it are close to polynomials."""
    knots, found = polynomial_knots(model, path), moving_survey(model, path)
    return joined(model, knots, resolved(model, found, knots, TIGHT)) if found else knots


def has_events(model: Model) -> bool:
    """Whether the equations can change much faster than the states and controls do."""
    return bool(model.derived(model_terms)[1]) or len(model.derived(timed_knots)) > 0


def event_knots(model: Model, path: Trajectory) -> Array:
    """What a quadrature along a path needs to see every event. Empty if there can be none."""
    if model.derived(model_terms)[1]:
        return trajectory_knots(model, path)
    rows = [telling_rows(model, curve) for curve in model.derived(series_curves)]
    return np.concatenate([model.derived(timed_knots), *rows])


def unresolved(model: Model, path: Trajectory) -> tuple[str, ...]:
    """In words: the events along a path that no set of knots is sure to hold."""
    found = moving_survey(model, path)
    return model.derived(timed_events).doubts + (found.doubts if found else ())


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Gauss points on each segment between `knots`, in one flat array."""

    knots: Array
    times: Array
    weights: Array

    def by_segment(self, values: Array) -> Array:
        """(times, ...) as (segments, points of a segment, ...)."""
        segments = len(self.knots) - 1
        return values.reshape(segments, len(values) // segments, *values.shape[1:])

    def integrals(self, values: Array) -> Array:
        """The integral of a scalar function over each segment."""
        result: Array = self.by_segment(values * self.weights).sum(axis=1)
        return result


def gauss(knots: Array, count: int) -> Quadrature:
    nodes, weights = gauss_rule(count)
    return Quadrature(
        knots, spread(knots, nodes).ravel(), np.outer(np.diff(knots) / 2, weights).ravel()
    )


def filled(model: Model, knots: Array, count: int) -> Array:
    """The knots, with even steps between them of about 1/`count` of the horizon."""
    pieces = np.maximum(np.ceil(np.diff(knots) / model.duration * count - 0.25), 1).astype(int)
    return merged(model, *map(np.linspace, knots[:-1], knots[1:], pieces + 1))
