"""Choose the next mesh: points on the junctions, and more degrees or intervals where needed.

An interval's `excess` is its error amplitude over the target. The cost is second order in the
amplitude, so its share enters by the square root. Where the solution is smooth each degree
gains a constant factor, so the degree is raised; otherwise the interval is split.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._direct.arcs.reading import Reading
from tbopt._direct.loop.layers import layer_points
from tbopt._direct.programme.mesh import Mesh, Span, top_degree
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import both_ways, echoes, fixed_knots, merged, shifted

_GAIN_PER_DEGREE = 4.0
_SAFETY = 3.0  # a few more nodes cost less than another pass
_ZOOM = 8
_COARSER = 3.0
_SHORTEST = 1e-9  # of the horizon
# Corners get special care for this many passes. One that has not settled by then is nearly a
# singular junction, where its estimate is ill-conditioned: plain subdivision is surer there.
_CORNER_PASSES = 5
_IMPULSE_PASSES = 12
_EXCUSED_PASSES = 5  # later, a junction that keeps moving is excused on every other pass only


def next_mesh(
    model: Model, reading: Reading, tolerance: float, tightening: float, passes: int
) -> Mesh:
    if passes >= _IMPULSE_PASSES and reading.switching.wandering:
        reading = _without_impulses(reading)
    mesh, switching = reading.nodal.mesh, reading.switching
    excess, from_gap = _excess(reading, tolerance, tightening)
    if passes <= _EXCUSED_PASSES or passes % 2:
        excess[_changing(reading)] = 0
    junctions = [arc.start for arcs in reading.arcs for arc in arcs[1:]]
    seeds = merged(model, model.derived(fixed_knots), junctions)
    candidates, stepwise = [reading.corners, *echoes(model, seeds, 3)], _stepwise(model, reading)
    top = top_degree(model.nx)
    trusted = passes <= _CORNER_PASSES
    corners = reading.corners if trusted else np.empty(0)
    moving = _holding_corner(mesh, corners)
    zoomed = {*switching.coarse, *(k for k in switching.holding if excess[k] > 1)}
    degrees, cuts, zooms = mesh.degrees.copy(), [], []
    # An interval just within its target could otherwise be the only cause of one more pass.
    near = (excess > 0.6) & (mesh.degrees < top) & ~stepwise
    degrees[near & (excess <= 1)] += 1
    for k in sorted({*np.flatnonzero(excess > 1).tolist(), *zoomed}):
        start, end = mesh.breaks[k : k + 2].tolist()
        if end - start < _ZOOM * _SHORTEST * model.duration:
            continue
        if k in zoomed:
            zooms.append(np.linspace(start, end, _ZOOM + 1))
            degrees[k] = 3 if end - start > 5e-3 * model.duration else 2
        elif k in moving:
            degrees[k] = min(degrees[k] + 3, top)
        elif len(inside := _first_echoes(candidates, start, end)):
            cuts.append(inside)
        elif stepwise[k] and from_gap[k]:
            cuts.append(np.linspace(start, end, 5))
        else:
            centre = reading.residuals.centres[k] if from_gap[k] else (start + end) / 2
            degrees[k], points = _raised_or_split(
                int(degrees[k]), top, excess[k], start, centre, end
            )
            cuts.append(points)
    cuts.append(_lagged_sources(model, mesh, excess > 1))
    if trusted and reading.residuals.error > tolerance:
        cuts.append(layer_points(model, reading))
    for start, end in reading.contacts.brackets:
        cuts.append(_away_from(mesh.breaks, np.linspace(start, end, 4), (end - start) / 10))
    zooms.append(shifted(np.concatenate([[], *zooms]), model.control_delays))
    breaks = merged(model, mesh.breaks, *cuts, *zooms, apart=_SHORTEST / 2)
    pinned = merged(model, model.derived(fixed_knots), *zooms, mesh.breaks[switching.holding])
    breaks, pinned = _with_impulses(model, reading, breaks, pinned)
    breaks = _with_corners(model, breaks, corners, pinned)
    spans = switching.spans + (reading.corner_spans if trusted else [])
    return _with_degrees(mesh, degrees, breaks, spans)


def _excess(reading: Reading, tolerance: float, tightening: float) -> tuple[Array, Mask]:
    """Each interval's excess, and whether the minimum condition is what causes it."""
    residuals = reading.residuals
    errors, budget = residuals.cost_errors, tolerance / tightening
    # Intervals that are far within an even share leave theirs to the others.
    ordered = np.sort(errors)
    shares = (0.5 * budget - np.cumsum(ordered) + ordered) / np.arange(len(errors), 0, -1)
    share = shares[np.argmax(ordered > shares)] if residuals.error > 0.9 * budget else np.inf
    cost, shape = np.sqrt(errors / share), residuals.shape_errors * tightening
    return np.maximum(cost, shape), (cost > shape) & (residuals.gaps > 0.3 * errors)


def _without_impulses(reading: Reading) -> Reading:
    """A junction that the cost barely determines never settles. Leave it on a mesh point."""
    spans = [span for span in reading.switching.spans if span.kind != "impulse"]
    return replace(reading, switching=replace(reading.switching, spans=spans, replaced=[]))


def _changing(reading: Reading) -> Mask:
    """The intervals that get other unknowns next, so that their present errors say little."""
    mesh, switching = reading.nodal.mesh, reading.switching
    changing = np.zeros(len(mesh.widths), dtype=bool)
    for start, end in switching.replaced if not switching.settled else ():
        changing |= (mesh.breaks[1:] >= start) & (mesh.breaks[:-1] <= end)
    for span in switching.spans:
        old = [
            mesh.within(s) for s in mesh.spans if (s.control, s.kind) == (span.control, span.kind)
        ]
        changing[np.setdiff1d(mesh.within(span), np.concatenate([[], *old]))] = True
    return changing


def _stepwise(model: Model, reading: Reading) -> Mask:
    """The intervals on which some linear control is constant, so that a degree cannot help it."""
    mesh = reading.nodal.mesh
    shaped = np.zeros(len(mesh.widths), dtype=int)
    for span in reading.switching.spans:
        shaped[mesh.within(span)] += 1
    return np.asarray(shaped < control_hamiltonian(model).linear.sum())


def _holding_corner(mesh: Mesh, corners: Array) -> list[int]:
    intervals = mesh.containing(corners)
    depth = np.minimum(corners - mesh.breaks[intervals], mesh.breaks[intervals + 1] - corners)
    return [int(k) for k in intervals[depth > 0.03 * mesh.widths[intervals]]]


def _first_echoes(candidates: Iterable[Array], start: float, end: float) -> Array:
    """The least smooth breakpoints that lie well inside an interval."""
    margin = 0.03 * (end - start)
    for generation in candidates:
        inside = generation[(generation > start + margin) & (generation < end - margin)]
        if len(inside):
            return inside[np.diff(inside, prepend=start) > margin][:4]
    return np.empty(0)


def _lagged_sources(model: Model, mesh: Mesh, rough: Mask) -> Array:
    """Cuts one lag before the rough intervals, where the mesh is far coarser than they are.

    A fault in a delayed control shows only when it acts, and no refinement there removes it.
    """
    cuts: list[Array] = [np.empty(0)]
    for delay in model.control_delays:
        for k in np.flatnonzero(rough & (mesh.middles - delay > model.start)):
            source = mesh.containing(mesh.middles[k : k + 1] - delay)[0]
            if mesh.widths[source] > _COARSER * mesh.widths[k]:
                ends = mesh.breaks[k : k + 2] - delay
                cuts.append(_away_from(mesh.breaks, ends, mesh.widths[k] / 2))
    return np.concatenate(cuts)


def _raised_or_split(
    degree: int, top: int, excess: float, start: float, centre: float, end: float
) -> tuple[int, Array]:
    wanted = degree + int(np.ceil(np.log(_SAFETY * excess) / np.log(_GAIN_PER_DEGREE)))
    width, near = end - start, min(centre - start, end - centre)
    if near < 0.25 * width and wanted > degree + 1:
        # The error sits at one end, as in a boundary layer: grade the mesh towards it.
        offsets = np.geomspace(max(near, 1e-3 * width), width, 3)[:-1] * 0.7
        return degree, start + offsets if centre - start == near else end - offsets
    if wanted <= top:
        return wanted, np.empty(0)
    raised = min(degree + 2, max(degree, top - 1))
    left = _SAFETY * excess / _GAIN_PER_DEGREE ** (raised - degree)
    pieces = int(np.clip(np.ceil(left ** (1 / (raised - 1))), 2, 4))
    return raised, np.linspace(start, end, pieces + 1)


def _away_from(existing: Array, points: Array, distance: float) -> Array:
    kept: Array = points[np.abs(points[:, None] - existing).min(axis=1) > distance]
    return kept


def _with_impulses(
    model: Model, reading: Reading, breaks: Array, pinned: Array
) -> tuple[Array, Array]:
    """Clear the points that an impulse leaves or passes, and give it its own interval."""
    for start, end in reading.switching.replaced:
        margin = min((end - start) / 2, 0.004 * model.duration)
        ends = np.minimum(np.abs(breaks - start), np.abs(breaks - end)) <= margin
        between = (breaks >= start) & (breaks <= end) & (end - start < 0.04 * model.duration)
        breaks = breaks[~(ends | between)]
    edges = [t for s in reading.switching.spans if s.kind == "impulse" for t in (s.start, s.end)]
    pinned = merged(model, pinned, edges, shifted(edges, model.control_delays))
    return merged(model, breaks, pinned), pinned


def _with_corners(model: Model, breaks: Array, corners: Array, pinned: Array) -> Array:
    """Move the nearest point onto each corner, or add one if none is near and free."""
    corners = np.concatenate([corners, shifted(corners, both_ways(model.control_delays))])
    for corner in corners[(corners > model.start) & (corners < model.end)]:
        right = int(breaks.searchsorted(corner))
        width = breaks[right] - breaks[right - 1]
        nearest = right - (corner - breaks[right - 1] < width / 2)
        distance = abs(breaks[nearest] - corner)
        if (
            distance < 0.3 * width
            and np.abs(pinned - breaks[nearest]).min() > _SHORTEST * model.duration / 2
        ):
            breaks[nearest] = corner
        elif distance > 10 * _SHORTEST * model.duration:
            breaks = np.insert(breaks, right, corner)
        pinned = np.append(pinned, corner)
    return breaks


def _with_degrees(old: Mesh, degrees: Indices, breaks: Array, spans: list[Span]) -> Mesh:
    """Each interval takes the degree of the one it came from, or less if it is far shorter."""
    parent = old.containing((breaks[1:] + breaks[:-1]) / 2)
    inherited = degrees[parent]
    sliver = np.diff(breaks) < old.widths[parent] / 30
    mesh = Mesh(
        breaks,
        np.where(sliver, np.minimum(inherited, 4), inherited),
        tuple(spans),
    )
    for span in (span for span in spans if span.kind != "corner"):
        inside = mesh.within(span)
        least = {"singular": 5, "constrained": 3, "impulse": 6}[span.kind]
        mesh.degrees[inside] = (
            least if span.kind == "impulse" else np.maximum(mesh.degrees[inside], least)
        )
    return mesh
