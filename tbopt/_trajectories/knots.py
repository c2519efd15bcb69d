"""The times at which a problem or its solution may not be smooth, and quadrature between them.

A delay τ carries a discontinuity at s forward to s + τ in the states and back to s - τ in the
costates, one derivative smoother each time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.trajectory import Trajectory, series_curves

_FEW_ROWS = 200  # a longer series is too finely sampled for each row to get a mesh point
_MOST_ECHOES = 2000


def resolution(model: Model) -> float:
    """Times closer than this are the same time."""
    return max(1e-12 * model.duration, 2e-15 * max(abs(model.start), abs(model.end)))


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
    """Where a control or the slope of a state can jump, whatever the solution."""
    edges = [model.period_edges(j) for j in np.flatnonzero(model.stepped).tolist()]
    for curve in model.derived(series_curves):
        inside = curve.breaks[(curve.breaks > model.start) & (curve.breaks < model.end)]
        jumps = ~np.isclose(curve(inside), curve(inside, left=True), rtol=1e-9, atol=0)[:, 0]
        edges.append(inside if len(inside) <= _FEW_ROWS else inside[jumps])
    own = merged(model, *edges)
    return merged(
        model,
        own,
        shifted([model.start, model.end], both_ways(model.delays)),
        shifted(own, both_ways(model.control_delays)),
        apart=1e-8,
    )


def echoes(model: Model, seeds: Array, generations: int) -> list[Array]:
    """The images of `seeds` under the delays, one array for each generation."""
    found: list[Array] = []
    while model.delays and len(found) < generations and len(seeds) < _MOST_ECHOES:
        seeds = merged(model, shifted(seeds, both_ways(model.delays)))
        found.append(seeds)
    return found


def input_knots(model: Model, policy_knots: Array) -> Array:
    """Where the right-hand side may not be smooth under a policy."""
    slope_jumps = np.append(policy_knots, model.start)
    return merged(
        model,
        policy_knots,
        shifted(slope_jumps, model.control_delays),
        shifted([model.start], model.delays),
        *(curve.breaks for curve in model.derived(series_curves)),
    )


def trajectory_knots(model: Model, path: Trajectory) -> Array:
    """Between these, every entry of the point is a polynomial (or the history)."""
    own = path.states.breaks
    return merged(
        model, input_knots(model, path.policy.knots), own, shifted(own, model.state_delays)
    )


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
