"""Choose the next mesh: points on the junctions, and more degrees or intervals where needed.

An interval is refined by its `excess`. Where the solution is smooth each degree gains a constant
factor, so the degree is raised; otherwise the interval is split.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with
from tbopt._direct.arcs.fused import fused_jumps
from tbopt._direct.arcs.junctions import Followed, Junction
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.control_degrees import fitted_to_controls
from tbopt._direct.loop.degrees import MOST_PIECES, inherited_degrees, raised_or_split
from tbopt._direct.loop.drops import after_drops
from tbopt._direct.loop.excess import interval_excess, paced
from tbopt._direct.loop.grading import centred_cuts, wall_cuts
from tbopt._direct.loop.impulses import impulses_for
from tbopt._direct.loop.junction_points import SHORTEST, on_junctions, unresolved
from tbopt._direct.loop.lag_points import lagged_sources, with_echoes
from tbopt._direct.loop.layers import layer_points
from tbopt._direct.loop.merging import needed_breaks
from tbopt._direct.loop.ringing import ringing_gains
from tbopt._direct.loop.stocks import implied_caps
from tbopt._direct.loop.ties import Tie, affordable, repeating, repeating_degrees, tie_in
from tbopt._direct.programme.basis import HELD_DEGREE, may_ring
from tbopt._direct.programme.mesh import SLIVER_DEGREE, Mesh, are_slivers, top_degree
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import echoes, fixed_knots, merged, shifted

_NEARLY = 0.6  # an interval this near its target could be the only cause of one more mesh
_WELL_INSIDE = 0.03  # of an interval; a kink nearer its end does little harm
_ECHO_GENERATIONS = 3  # later echoes of a breakpoint are as smooth as the polynomials
_MOST_OF = 0.7  # of an interval: a piece this large is about as rough as the whole
_ZOOM = 6  # pieces of a passage, whose error falls only like the square of its width
_DEEPEST_ZOOM = 24.0  # on a jump; the next mesh usually finds it within a few such pieces
_TIMED, _AT_REST = 1e-4, 1e-5  # errors below which jumps stay in their passages, and near walls
_MOST_GRADED = 60  # jumps. Many are the seasons', which hold them in place
_FEW_MISSING, _MISSING_SHARE = 8, 0.25  # arcs, and of the jumps: fewer hardly move the others
_CROWDED = 0.4  # jumps to an interval: with more, one missing arc is a sign of many unseen
_NEAR_LIMIT, _NEAR_KINK = 1e-3, 1e-4  # relative slacks that the next mesh may well use up


def next_mesh(
    model: Model,
    reading: MeshSolution,
    tolerance: float,
    tightening: float,
    followed: Followed,
    part: float = 1.0,
) -> Mesh:
    """Only the worst `part` of the rough intervals is refined."""
    build = partial(_mesh_for, model, reading, tolerance, tightening, followed, part)
    plain, tie = build(None), tie_in(model, reading)
    tied = build(tie) if tie else plain
    new = tied if affordable(tied, plain) else plain
    implied = tuple(implied_caps(model, reading))
    return replace(new, gains=ringing_gains(model, reading, new), implied=implied)


def _mesh_for(
    model: Model,
    reading: MeshSolution,
    tolerance: float,
    tightening: float,
    followed: Followed,
    part: float,
    tie: Tie | None,
) -> Mesh:
    mesh, residuals = reading.nodal.mesh, reading.residuals
    excess, from_gap = interval_excess(residuals, tolerance, tightening)
    # Once a check has failed, a wrong merger would cost more than all the others save.
    kept = needed_breaks(model, reading, excess) if tightening == 1 else mesh.breaks
    excess = paced(reading, excess, tolerance)
    if part < 1 and (excess > 1).any():
        excess = excess / np.quantile(excess[excess > 1], 1 - part)
    rough, following = excess > 1, followed is not Followed.NONE
    junctions, excused = _followed_junctions(model, reading, followed, tie)
    excess[excused] = 0
    degrees, cuts = _refined(model, reading, junctions, excess, from_gap)
    degrees[excused & rough] = np.minimum(degrees[excused & rough] + 2, top_degree(model))
    cuts.append(shifted(_brief_arc_ends(reading, excess > 1), (0.0, *model.control_delays)))
    cuts.append(lagged_sources(model, mesh, excess > 1))
    if following and residuals.error > tolerance:
        cuts.append(layer_points(model, reading))
    impulses = impulses_for(model, reading, junctions)
    breaks = merged(model, kept, *cuts, apart=SHORTEST / 2)
    breaks = on_junctions(model, mesh, breaks, junctions, impulses, rough)
    if not impulses:
        breaks = _without_walls(model, reading, breaks)
    wanted = after_drops(model, reading.extremal, residuals.sizes)
    drops = [time for time in wanted if not any(i.start < time < i.end for i in impulses)]
    breaks = merged(model, with_echoes(model, breaks), drops)
    if tie:
        corners = [junction.time for junction in junctions if junction.corner]
        # Repeating joins points as close as these are to their dates.
        breaks = merged(model, repeating(model, tie, breaks, np.array([*corners, *drops])), drops)
    pins = tuple(reading.pins) if following else ()
    degrees = inherited_degrees(mesh, degrees, breaks)
    degrees[are_slivers(model, breaks)] = SLIVER_DEGREE
    new = Mesh(breaks, degrees, pins, impulses)
    new = fitted_to_controls(model, reading, new, None if followed is Followed.ALL else rough)
    return replace(new, degrees=repeating_degrees(model, tie, new)) if tie else new


def _followed_junctions(
    model: Model, reading: MeshSolution, followed: Followed, tie: Tie | None
) -> tuple[list[Junction], Mask]:
    """Those that get points, and the intervals whose error these should mend by themselves."""
    mesh, fused = reading.nodal.mesh, fused_jumps(model, reading)
    sharp = set(reading.switching.sharp(followed)).difference(fused)
    sharp = set() if _misses_arcs(reading, len(fused)) else sharp
    following = followed is not Followed.NONE
    junctions = [j for j in reading.junctions if following and (j in sharp or not j.jump)]
    if tie:  # an impulse would move one jump without its echoes
        junctions = [j for j in junctions if not (j.jump and tie.covers(j.time))]
    excused = unresolved(model, mesh, junctions) & (mesh.degrees < top_degree(model))
    excused &= ~unresolved(model, mesh, fused)
    excused[mesh.guards] = True
    return junctions, excused


def _refined(
    model: Model, reading: MeshSolution, junctions: list[Junction], excess: Array, from_gap: Mask
) -> tuple[Indices, list[Array]]:
    """New degrees for the old intervals, and cuts in them, by the cause of each one's excess."""
    mesh, top = reading.nodal.mesh, top_degree(model)
    seeds = merged(model, model.derived(fixed_knots), [j.time for j in reading.junctions])
    kinks = echoes(model, seeds, _ECHO_GENERATIONS)
    degrees, cuts = mesh.degrees.copy(), []
    passages = rows_with(reading.switching.passages)
    degrees[(excess > _NEARLY) & (excess <= 1) & (degrees < top) & ~passages] += 1
    limited = _on_moving_limits(model, reading)
    cornered = _holding(mesh, np.array([j.time for j in junctions if j.corner]))
    divisible = mesh.widths > _ZOOM * SHORTEST * model.duration
    for k in np.flatnonzero((excess > 1) & divisible).tolist():
        start, end = mesh.breaks[k : k + 2].tolist()
        if k in cornered:
            degrees[k] = top if model.is_large else min(degrees[k] + 3, top)
        elif passages[k] or (from_gap[k] and _hides_junction(model, reading, k)):
            points = _zoom(reading, start, end, excess[k])
            cuts += [points, shifted(points, model.control_delays)]
            degrees[k] = HELD_DEGREE + limited[k]
        elif len(inside := _first_echoes(kinks, start, end)):
            cuts.append(inside)
            # A cut near one end leaves most of the interval, which may be rough in itself.
            if np.diff([start, *inside, end]).max() > _MOST_OF * (end - start):
                degrees[k] = min(degrees[k] + 2, top)
        else:
            centre = reading.residuals.centres[k] if from_gap[k] else (start + end) / 2
            degrees[k], points = raised_or_split(
                int(degrees[k]), top, excess[k], start, centre, end
            )
            cuts.append(points)
    return degrees, cuts


def _zoom(reading: MeshSolution, start: float, end: float, excess: float) -> Array:
    """The points of a passage: graded towards its one jump, or else even."""
    times = [j.time for j in reading.junctions if j.jump and start <= j.time <= end]
    if len(times) != 1 or reading.residuals.error >= _TIMED:
        return np.linspace(start, end, _ZOOM + 1)
    return centred_cuts(start, end, times[0], np.clip(2 * excess, _ZOOM, _DEEPEST_ZOOM))


def _without_walls(model: Model, reading: MeshSolution, breaks: Array) -> Array:
    times = [junction.time for junction in reading.junctions if junction.jump]
    if reading.residuals.error >= _AT_REST or len(times) > _MOST_GRADED:
        return breaks
    cuts = [wall_cuts(breaks, time, model.resolution) for time in times]
    return merged(model, breaks, *cuts, apart=SHORTEST / 2) if cuts else breaks


def _misses_arcs(reading: MeshSolution, fused: int) -> bool:
    """Whether a bang-bang policy lacks many, as on a mesh that is about as coarse as the seasons.

    Its jumps are then far from any true ones. Each of them explains one lapse at most, and
    each `fused` one hides an arc.
    """
    jumps = sum(1 for junction in reading.junctions if junction.jump)
    missing = max(reading.residuals.lapses - jumps, fused)
    crowded = jumps > max(_FEW_MISSING, _CROWDED * len(reading.nodal.mesh.widths))
    harmless = 0 if crowded else max(_FEW_MISSING, _MISSING_SHARE * jumps)
    return reading.switching.bang_bang and missing > harmless


def _brief_arc_ends(reading: MeshSolution, rough: Mask) -> Array:
    """Of the missing arcs that are too short for the pieces of a zoom to show."""
    mesh, spans = reading.nodal.mesh, reading.residuals.missing
    owners = mesh.containing(spans.mean(axis=1))
    short = np.diff(spans).ravel() < mesh.widths[owners] / _ZOOM
    return np.asarray(spans[short & rough[owners]].ravel())


def _on_moving_limits(model: Model, reading: MeshSolution) -> Mask:
    """The intervals on or beside a limit that moves, which no constant follows."""
    nodal, involved = reading.nodal, involvement(model)
    near = rows_with(nodal.slacks[:, ~involved.steady & ~involved.kinks] < _NEAR_LIMIT)
    slacks = nodal.controls[:, model.slacks]
    near |= rows_with(np.maximum(slacks[:, ::2], slacks[:, 1::2]) < _NEAR_KINK)
    return np.asarray(np.logical_or.reduceat(near, nodal.mesh.first))


def _hides_junction(model: Model, reading: MeshSolution, interval: int) -> bool:
    """Whether no degree can mend the minimum condition on it, though it is no passage.

    Either all controls are constant there, or a linear one is on a bound at only some nodes.
    """
    nodal, switching = reading.nodal, reading.switching
    nodes = slice(nodal.mesh.first[interval], nodal.mesh.last[interval] + 1)
    values, sides = nodal.controls[nodes], nodal.sides[nodes, may_ring(model) & ~model.stepped]
    held = switching.arcs and not switching.interior[interval] and (values == values[0]).all()
    return bool(held or (sides != sides[0]).any())


def _holding(mesh: Mesh, times: Array) -> Indices:
    """The intervals that have one of the times well inside."""
    intervals = mesh.containing(times)
    depth = np.minimum(times - mesh.breaks[intervals], mesh.breaks[intervals + 1] - times)
    return np.asarray(intervals[depth > _WELL_INSIDE * mesh.widths[intervals]])


def _first_echoes(candidates: Iterable[Array], start: float, end: float) -> Array:
    """The least smooth breakpoints that lie well inside an interval."""
    margin = _WELL_INSIDE * (end - start)
    for generation in candidates:
        inside = generation[(generation > start + margin) & (generation < end - margin)]
        if len(inside):
            return inside[np.diff(inside, prepend=start) > margin][:MOST_PIECES]
    return np.empty(0)
