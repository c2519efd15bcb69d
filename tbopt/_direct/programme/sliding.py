"""Let the mesh slide with the junctions, by making the lengths between them unknowns.

An impulse moves one jump. Where a whole pattern of junctions hardly matters, as when it only
postpones an epidemic, ripples in the cost hold its steep corners on the mesh, and it creeps.
Stretching the segments between the `anchors` moves it smoothly instead:

    t = t̃ + displacement(t̃),        dx/dt̃ = stretch · f,        both linear in the unknowns.

Between two fixed knots the longest segment takes up what the others gain or lose. A series is
linear between its rows, and so in the unknowns too. A delay ties each time to another, so a mesh
with delays does not slide.
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, runs
from tbopt._direct.programme.basis import HELD_DEGREE
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.compiled import Model
from tbopt._trajectories.events import FEW_ROWS
from tbopt._trajectories.knots import fixed_knots, merged
from tbopt._trajectories.trajectory import series_curves

_FRONT = 1e4  # e-foldings in a horizon: no mesh can follow such a fall as it moves
_APART = 1e-3  # of the horizon; junctions closer than this slide together
_DISTINCT = 1e-4  # of the horizon: junctions are placed no better
_THINNED = 1 / 3  # of the first mesh's intervals, which showed the arcs
# The relative cost of moving by the whole horizon. It keeps an anchor that the cost does not
# depend on from trading on the collocation error.
FRICTION = 1e-4


@dataclass(frozen=True, eq=False)
class Sliding:
    edges: Array
    moves: Array  # (edges, unknowns): the displacement for one unit of each unknown
    lower: Array
    upper: Array

    def inputs(self, model: Model, mesh: Mesh) -> list[Array]:
        """The change of t, of each series and of the stretch, each (nodes, unknowns)."""
        shifts = np.column_stack([np.interp(mesh.times, self.edges, move) for move in self.moves.T])
        stretches = np.diff(self.moves, axis=0) / np.diff(self.edges)[:, None]
        slopes = [curve.derivative()(mesh.inner_times) for curve in model.derived(series_curves)]
        segments = self.edges[1:-1].searchsorted(mesh.middles)[mesh.interval]
        return [shifts, *(slope * shifts for slope in slopes), stretches[segments]]

    def moved(self, mesh: Mesh, unknowns: Array) -> Mesh:
        shifts = np.interp(mesh.breaks, self.edges, self.moves @ unknowns)
        return replace(mesh, breaks=mesh.breaks + shifts)


def can_slide(model: Model) -> bool:
    """The rows of every series must be among the knots that stay, which a long one's are not."""
    curves = model.derived(series_curves)
    return not model.lags and all(len(curve.breaks) <= FEW_ROWS for curve in curves)


def fronts(model: Model, mesh: Mesh, states: Array) -> Array:
    """Where a population collapses in a moment, from the states at the nodes."""
    changes = np.diff(states[mesh.last][:, model.logarithms], axis=0, prepend=0.0)
    steep = -changes.min(axis=1, initial=0.0) / mesh.widths * model.duration > _FRONT
    steep[mesh.guards] = False
    return np.array([mesh.breaks[first] for first, _ in runs(steep) if steep[first]])


def thinned(model: Model, mesh: Mesh, junctions: Array, jumps: Array, first_width: float) -> Mesh:
    """The mesh with one point on each junction, and without the short intervals around the jumps.

    A jump could otherwise move either by sliding or through those, and IPOPT would crawl.
    """
    spacing = _THINNED * first_width
    kept = merged(model, model.derived(fixed_knots), junctions, apart=_DISTINCT)
    for time in mesh.breaks:
        near = (np.abs(jumps - time) < first_width).any()
        if np.abs(kept - time).min() > (spacing if near else _DISTINCT * model.duration):
            kept = np.append(kept, time)
    breaks = merged(model, kept, model.derived(fixed_knots))
    parents = mesh.containing((breaks[1:] + breaks[:-1]) / 2)
    gains = None if mesh.gains is None else mesh.gains[parents]
    return Mesh(breaks, np.maximum(mesh.degrees[parents], HELD_DEGREE + 1), gains=gains)


def sliding_for(model: Model, mesh: Mesh, anchors: Array) -> Sliding | None:
    knots = model.derived(fixed_knots)
    edges = knots
    for anchor in anchors:
        nearest = mesh.breaks[np.abs(mesh.breaks - anchor).argmin()]
        if np.abs(edges - nearest).min() > _APART * model.duration:
            edges = np.union1d(edges, [nearest])
    lengths, stretch_of = np.diff(edges), knots.searchsorted(edges[:-1], "right")
    moves, bounds = [], []
    for stretch in np.unique(stretch_of):
        own = np.flatnonzero(stretch_of == stretch)
        longest = own[lengths[own].argmax()]
        for segment in own[own != longest]:
            gain = np.zeros(len(edges))
            gain[[segment + 1, longest + 1]] = model.duration, -model.duration
            moves.append(np.cumsum(gain))
            room = min(lengths[segment], lengths[longest] / 2 / (len(own) - 1))
            bounds.append([-lengths[segment] / 2, room])
    if not moves:
        return None
    lower, upper = np.array(bounds).T / model.duration
    return Sliding(edges, np.array(moves).T, lower, upper)
