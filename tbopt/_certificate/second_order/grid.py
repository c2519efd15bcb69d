"""The times of the second-order test.

A variation of the controls is constant on each *block*. Blocks end wherever the set of active
bounds and constraints changes. The linearised dynamics take shorter *steps*, with three nodes
each: the start, and the two points of the Radau IIA rule. Arrays are (steps, 3, ...).
"""

from dataclasses import dataclass

import numpy as np

from tbopt._certificate.second_order.activity import activity
from tbopt._common.arrays import Array, Indices, Mask
from tbopt._common.caching import cached_property
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._model.terms import model_terms
from tbopt._trajectories.events import timed_events
from tbopt._trajectories.knots import first_knots, fixed_knots, merged, shifted
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.trajectory import Extremal, series_curves

NODES = np.array([0, 1 / 3, 1])
_WEIGHTS = np.array([0, 3 / 4, 1 / 4])
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))

_BLOCKS = 20  # at fineness 1; they place the first conjugate point to about 1e-3
_VARIATIONS = 200  # with many controls the blocks are fewer, to keep the matrices this small
_FEWEST_BLOCKS = 3  # of the horizon, and of an arc that is longer than BRIEF
BRIEF = 1e-2  # of the horizon
_MOST_ARCS = 100
_STEPS_PER_BLOCK = 2
_MOST_STEPS = 1000  # at fineness 1
_STATE_STEPS = 20_000  # the most states × steps, since a step factorises a dense matrix
_QUARTERS = np.linspace(-1, 1, 5)  # the knots of an event can be most of a period apart
_EVENT_PARTS = 3  # steps between two event times, at fineness 1
_EVENT_STEPS = 4000
_APART = 1e-8  # of the horizon: closer times are merged
_INSIDE = 3 * _APART  # how far within its step a node is read, to be on the right side of a jump


@dataclass(frozen=True, eq=False)
class Grid:
    edges: Array  # of the steps
    blocks: Array  # their edges
    periods: dict[int, Array]  # the edges of each stepped control's own, longer blocks
    lower: Mask  # (steps, controls): on that bound
    upper: Mask
    binding: Mask  # (steps, paths)
    eventful: bool  # there are events, and the steps follow them
    complete: bool  # the steps follow every event, and the blocks every arc

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def middles(self) -> Array:
        return self.edges[:-1] + self.lengths / 2

    @cached_property
    def times(self) -> Array:
        inside = np.minimum(_INSIDE * (self.edges[-1] - self.edges[0]), self.lengths / 4)
        times = self.edges[:-1, None] + self.lengths[:, None] * NODES
        return np.asarray(times + inside[:, None] * [1, 0, -1])

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.lengths, _WEIGHTS)

    def nearest_edge(self, times: Array) -> Indices:
        return self.middles.searchsorted(times)

    def block_of_step(self, control: int = -1) -> Indices:
        return self.periods.get(control, self.blocks)[1:-1].searchsorted(self.middles)

    def interpolation(self, times: Array) -> tuple[Indices, Array]:
        """The step of each time, and the weights (..., 3) of its nodes: zero before the start."""
        step = self.edges[1:-1].searchsorted(times)
        local = (times - self.edges[step]) / self.lengths[step]
        shares = (local[..., None] ** np.arange(3)) @ _TO_POWERS
        return step, np.where((local >= 0)[..., None], shares, 0.0)


def event_times(model: Model, extremal: Extremal) -> Array:
    """The inner times that outline the seasons, pulses and kinks of the coefficients."""
    timed, moving = model.derived(timed_events), np.empty(0)
    if model.derived(model_terms)[1]:
        moving = np.setdiff1d(first_knots(model, extremal), model.derived(fixed_knots))
    knots = merged(model, timed.coarse, moving)
    quarters = spread(knots, _QUARTERS).ravel() if len(knots) > 2 else knots
    rows = (curve.breaks for curve in model.derived(series_curves))
    return merged(model, quarters, timed.kinks, *rows, apart=_APART)[1:-1]


def make_grid(
    model: Model, extremal: Extremal, sizes: Sizes, switches: Array, events: Array, fineness: int
) -> Grid:
    """The grid for an extremal whose controls jump at the times `switches`."""
    count = fineness * int(np.clip(_VARIATIONS // model.free.sum(), _FEWEST_BLOCKS, _BLOCKS))
    mesh = extremal.states.breaks
    needed = min(len(mesh) * extremal.states.degree // 2, _MOST_STEPS, _STATE_STEPS // model.nx)
    steps = _paced(model, mesh, max(_STEPS_PER_BLOCK * count, fineness * needed))
    room = min(_EVENT_STEPS, 2 * _STATE_STEPS // model.nx)
    parts = min(fineness * _EVENT_PARTS, room // (len(events) + 1)) if len(events) else 0
    parts *= parts >= _EVENT_PARTS  # steps that alias the events could invent a saddle
    outline = spread(merged(model, events), np.linspace(-1, 1, parts + 1)[1:]).ravel()
    pieces = merged(model, steps, outline, extremal.policy.knots, extremal.prices.density.breaks)
    active = activity(model, extremal, sizes, (pieces[1:] + pieces[:-1]) / 2)
    flags = np.hstack([active.lower, active.upper, active.kink, active.binding])
    changed, inner = flags[1:] != flags[:-1], pieces[1:-1]
    periods = {
        j: _period_blocks(model, j, inner[changed[:, [j, model.nu + j]].any(axis=1)], 3 * count)
        for j in np.flatnonzero(model.stepped).tolist()
    }
    junctions = merged(model, _thinned(inner[changed.any(axis=1)], _MOST_ARCS), switches)
    blocks = merged(model, _cut(model, mesh, junctions, count), *periods.values(), apart=_APART)
    edges = merged(
        model,
        steps,
        outline,
        blocks,
        _thinned(shifted(blocks, model.control_delays), _MOST_STEPS),
        _thinned(model.derived(fixed_knots), len(steps) + len(outline)),
        shifted(switches, model.delays),
        extremal.prices.atom_times,
        apart=_APART,
    )
    piece = inner.searchsorted((edges[1:] + edges[:-1]) / 2)
    complete = (parts > 0 or not len(events)) and changed.any(axis=1).sum() <= _MOST_ARCS
    masks = active.lower[piece], active.upper[piece], active.binding[piece]
    return Grid(edges, blocks, periods, *masks, parts > 0, bool(complete))


def _thinned(times: Array, most: int) -> Array:
    return times[:: 1 + len(times) // (most + 1)]


def _clock(model: Model, mesh: Array) -> Array:
    """From 0 to 1 at the points of `mesh`: half by time, half by how fast the solution moves."""
    return ((mesh - model.start) / model.duration + np.linspace(0, 1, len(mesh))) / 2


def _paced(model: Model, mesh: Array, count: int) -> Array:
    return np.asarray(np.interp(np.linspace(0, 1, count + 1), _clock(model, mesh), mesh))


def _cut(model: Model, mesh: Array, junctions: Array, count: int) -> Array:
    """The junctions, with about `count` points spread over the arcs between them."""
    clock = _clock(model, mesh)
    marks = np.interp(junctions, mesh, clock)
    fewest = np.where(np.diff(junctions) > BRIEF * model.duration, _FEWEST_BLOCKS, 1)
    parts = np.maximum(np.round(np.diff(marks) * count), fewest).astype(int)
    cuts = [
        np.linspace(a, b, n + 1)[1:-1] for a, b, n in zip(marks, marks[1:], parts, strict=False)
    ]
    return np.concatenate([junctions, np.interp(np.concatenate(cuts), clock, mesh)])


def _period_blocks(model: Model, control: int, junctions: Array, most: int) -> Array:
    """Each period is a block; if they are too many, several between two junctions are one."""
    edges = _thinned(model.period_edges(control), most)
    return merged(model, edges, _thinned(junctions, _MOST_ARCS), apart=_APART)
