"""Mesh points on the junctions, and on their echoes under a control's delay.

A corner gets one point. A jump gets the short interval of its impulse. Any other junction gets an
interval as wide as its doubt, since a multiplier may jump there and no node should lie on that.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.arcs.junctions import Junction
from tbopt._direct.programme.mesh import Impulse, Mesh
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import both_ways, fixed_knots, merged, shifted

# As shares of the horizon.
SHORTEST = 1e-9
_LEAST_DOUBT = 2e-7  # the states move by about their target across it
_NARROW = 1e-3  # a passage whose ends the neighbouring intervals can do without
_AT_REST = 1e-7  # a jump that moved less leaves no mark on its neighbours

_NEAR = 0.3  # of its intervals: a point this near a junction is moved there, not kept beside it
_APART = 10  # times the shortest interval: a nearer junction is on the point already
_PIECES = 3  # of the doubt of a junction that is not yet placed


def unresolved(model: Model, mesh: Mesh, junctions: Sequence[Junction]) -> Mask:
    """The intervals that a jump is blurred over or has moved across, and their echoes."""
    marked = np.zeros(len(mesh.widths), dtype=bool)
    for junction in junctions:
        if junction.jump and junction.doubt > _AT_REST * model.duration:
            ends = junction.jump.start, junction.jump.end, junction.time
            for delay in (0.0, *model.control_delays):
                after, before = min(ends) + delay, max(ends) + delay
                marked |= (mesh.breaks[1:] >= after) & (mesh.breaks[:-1] <= before)
    return marked


def on_junctions(
    model: Model,
    old: Mesh,
    breaks: Array,
    junctions: Sequence[Junction],
    impulses: Sequence[Impulse],
    rough: Mask,
) -> Array:
    """`breaks`, fitted to the junctions. `rough` marks the intervals of `old` with large errors."""
    delays = (0.0, *model.control_delays)
    for jump in (junction.jump for junction in junctions if junction.jump):
        # Left in place, these would lie on the arcs and leave a singular control undetermined.
        margin = model.resolution * (1 if jump.end - jump.start < _NARROW * model.duration else -1)
        blurring = (old.breaks > jump.start - margin) & (old.breaks < jump.end + margin)
        breaks = merged(model, np.setdiff1d(breaks, old.breaks[blurring & (jump.end > jump.start)]))
    for junction in (j for j in junctions if not j.jump and not j.corner):
        breaks = merged(model, breaks, _around(model, old, junction, rough), apart=SHORTEST / 2)
    for impulse in old.impulses:
        for end in shifted([impulse.end], delays):
            breaks = breaks[np.abs(breaks - end) > (impulse.end - impulse.start) / 2]
    edges = shifted([time for impulse in impulses for time in (impulse.start, impulse.end)], delays)
    corners = [junction.time for junction in junctions if junction.corner]
    wanted = [
        shifted([impulse.start for impulse in impulses], delays),
        shifted(corners, [0.0, *both_ways(model.control_delays)]),
    ]
    knots = model.derived(fixed_knots)
    breaks = _moved_onto(model, merged(model, breaks, knots), np.concatenate(wanted), knots)
    breaks = merged(model, breaks, edges)
    for impulse in impulses:
        margin = model.resolution
        breaks = breaks[(breaks < impulse.start + margin) | (breaks > impulse.end - margin)]
    return breaks


def _around(model: Model, mesh: Mesh, junction: Junction, rough: Mask) -> Array:
    doubt = max(junction.doubt, _LEAST_DOUBT * model.duration)
    ends = junction.time + np.array([-doubt, doubt])
    needed = rough[mesh.containing(np.append(ends, junction.time))].any()
    if not junction.placed(model) and (needed or junction.reported):
        return apart_from(
            mesh.breaks, np.linspace(ends[0], ends[1], _PIECES + 1), doubt / (2 * _PIECES)
        )
    if junction.doubt and needed:
        return apart_from(mesh.breaks, ends, doubt / 2)
    return np.empty(0)


def apart_from(existing: Array, points: Array, distance: float) -> Array:
    kept: Array = points[np.abs(points[:, None] - existing).min(axis=1) > distance]
    return kept


def _moved_onto(model: Model, breaks: Array, times: Array, pinned: Array) -> Array:
    """Move the nearest point onto each time, or add one if none is near and free."""
    shortest = SHORTEST * model.duration
    for time in times[(times > model.start) & (times < model.end)]:
        right = int(breaks.searchsorted(time))
        width = breaks[right] - breaks[right - 1]
        nearest = right - (time - breaks[right - 1] < width / 2)
        distance = abs(breaks[nearest] - time)
        # The interval on its other side would grow, and may be as wide as its error allows.
        narrower = np.diff(breaks[max(nearest - 1, 0) : nearest + 2]).min()
        if distance < _NEAR * narrower and np.abs(pinned - breaks[nearest]).min() > shortest / 2:
            breaks[nearest] = time
        elif distance > _APART * shortest:
            breaks = np.insert(breaks, right, time)
        pinned = np.append(pinned, time)
    return breaks
