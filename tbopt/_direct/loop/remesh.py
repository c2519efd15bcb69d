"""Choose the next mesh: points on the junctions, and more degrees or intervals where needed.

An interval's `excess` is its error amplitude over the target. The cost is second order in the
amplitude, so its share enters by the square root. Where the solution is smooth each degree
gains a constant factor, so the degree is raised; otherwise the interval is split.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, Indices, Mask, rows_with
from tbopt._direct.arcs.junctions import PLACED, Followed
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.impulses import impulses_for
from tbopt._direct.loop.junction_points import SHORTEST, apart_from, on_junctions, unresolved
from tbopt._direct.loop.layers import layer_points
from tbopt._direct.programme.basis import HELD_DEGREE
from tbopt._direct.programme.mesh import Mesh, top_degree
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.residuals import Residuals
from tbopt._hamiltonian.stakes import HELD_LEVEL, levels
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import echoes, fixed_knots, merged, shifted

_GAIN_PER_DEGREE = 4.0  # a cautious guess for a smooth solution
_SAFETY = 3.0  # a few more nodes cost less than another mesh
_NEARLY = 0.6  # an interval this near its target could be the only cause of one more mesh
_NEARLY_SPENT = 0.9  # the same for the whole cost's error
_THINNEST, _INSIDE = 1e-3, 0.7  # a layer's first cut: of the interval, and of its error's distance
_GAP_SHARE = 0.3  # of an interval's cost error, above which the minimum condition is its cause
_WELL_INSIDE = 0.03  # of an interval; a kink nearer its end does little harm
_ECHO_GENERATIONS = 3  # later echoes of a breakpoint are as smooth as the polynomials
_MOST_PIECES = 4  # of one interval on one mesh, since the error may move
_MOST_OF = 0.7
_ZOOM = 6  # pieces of a passage, whose error falls only like the square of its width
_JUNCTION_GAIN = 30.0  # about that square
_MOST_LAGS = 40  # that a break is echoed through
_COARSER = 3.0  # a source this much wider than its echo hides the echo's error
_SLIVER = 1 / 30  # of the interval that it came from
_SLIVER_DEGREE = 4
_INTERIOR_DEGREE = 6  # leaves a cubic free of the cost of ringing


def next_mesh(
    model: Model, reading: MeshSolution, tolerance: float, tightening: float, followed: Followed
) -> Mesh:
    mesh, residuals = reading.nodal.mesh, reading.residuals
    excess, from_gap = interval_excess(residuals, tolerance, tightening)
    excess = _paced(reading, excess)
    following = followed is not Followed.NONE
    junctions = [
        j for j in reading.junctions if following and (not j.jump or j.jump.among(followed))
    ]
    rough = excess > 1
    # The error next to a misplaced jump says little about the interval once that is mended.
    top = top_degree(model)
    excused = unresolved(model, mesh, junctions) & (mesh.degrees < top)
    excused[mesh.guards] = True
    excess[excused] = 0
    seeds = merged(model, model.derived(fixed_knots), [j.time for j in reading.junctions])
    kinks = echoes(model, seeds, _ECHO_GENERATIONS)
    degrees, cuts = mesh.degrees.copy(), []
    passages = rows_with(reading.switching.passages)
    degrees[(excess > _NEARLY) & (excess <= 1) & (degrees < top) & ~passages] += 1
    cornered = _holding(mesh, np.array([j.time for j in junctions if j.corner]))
    for k in np.flatnonzero(
        (excess > 1) & (mesh.widths > _ZOOM * SHORTEST * model.duration)
    ).tolist():
        start, end = mesh.breaks[k : k + 2].tolist()
        if k in cornered:
            degrees[k] = top if model.is_large else min(degrees[k] + 3, top)
        elif len(inside := _first_echoes(kinks, start, end)):
            cuts.append(inside)
            # A cut near one end leaves most of the interval, which may be rough in itself.
            if np.diff([start, *inside, end]).max() > _MOST_OF * (end - start):
                degrees[k] = min(degrees[k] + 2, top)
        elif passages[k] or (from_gap[k] and _held(reading, k)):
            points = np.linspace(start, end, _ZOOM + 1)
            cuts += [points, shifted(points, model.control_delays)]
            degrees[k] = HELD_DEGREE + bool(model.paths)
        else:
            centre = residuals.centres[k] if from_gap[k] else (start + end) / 2
            degrees[k], points = raised_or_split(
                int(degrees[k]), top, excess[k], start, centre, end
            )
            cuts.append(points)
    degrees[excused & rough] = np.minimum(degrees[excused & rough] + 2, top)
    cuts.append(_lagged_sources(model, mesh, excess > 1))
    if following and residuals.error > tolerance:
        cuts.append(layer_points(model, reading))
    impulses = impulses_for(model, reading, junctions)
    breaks = merged(model, mesh.breaks, *cuts, apart=SHORTEST / 2)
    breaks = on_junctions(model, mesh, breaks, junctions, impulses, rough)
    breaks = _with_echoes(model, breaks)
    pins = tuple(reading.pins) if following else ()
    new = Mesh(breaks, _inherited(mesh, degrees, breaks), pins, impulses)
    new = replace(new, faint=_faint(model, reading, new))
    _match_targets(model, new)
    shaped = _on_interior_arcs(model, reading, new)
    if followed is not Followed.ALL:
        shaped &= (rough & ~passages)[mesh.containing(new.middles)]
    new.degrees[shaped] = np.maximum(new.degrees[shaped], min(_INTERIOR_DEGREE, top))
    new.degrees[new.guards] = _SLIVER_DEGREE
    return new


def _paced(reading: MeshSolution, excess: Array) -> Array:
    """The arcs are refined no further ahead than the junctions can follow on the next mesh.

    Those take several meshes, which this keeps small. Their error also shows along the arcs.
    """
    times = np.array([junction.time for junction in reading.junctions if not junction.corner])
    slow = rows_with(reading.switching.passages)
    slow[reading.nodal.mesh.containing(times)] = True
    return np.where(slow, excess, excess / max(excess[slow].max(initial=0.0) / _JUNCTION_GAIN, 1))


def priced_late(model: Model) -> bool:
    """Whether a control's curvature lies wholly in its lagged value, as under a cost u(t - τ)²."""
    curved = ~control_hamiltonian(model).linear & model.free & ~model.stepped
    bends = [model.bends[i].is_zero() for i in range(model.nx, model.nx + model.nu)]
    return bool((curved & np.array(bends, dtype=bool)).any())


def _with_echoes(model: Model, breaks: Array) -> Array:
    """Such a control is undetermined in whatever the mesh one lag later cannot see."""
    if not model.derived(priced_late):
        return breaks
    for _ in range(_MOST_LAGS):
        echoed = joined(model, breaks, shifted(breaks, model.control_delays), SHORTEST)
        if len(echoed) == len(breaks) or len(echoed) > limits.MESH_NODES / _MOST_LAGS:
            break
        breaks = echoed
    return breaks


def _faint(model: Model, reading: MeshSolution, mesh: Mesh) -> Mask:
    found = levels(model, reading.extremal, mesh.inner_times, reading.residuals.sizes)
    faint = np.maximum.reduceat(found, mesh.first) < HELD_LEVEL
    return np.asarray(faint & model.free & ~model.stepped & ~model.slacks)


def _match_targets(model: Model, mesh: Mesh) -> None:
    """Raise degrees so that an interval sees every mode of the one that it is the echo of."""
    for delay in model.control_delays if model.derived(priced_late) else ():
        for k in np.flatnonzero(mesh.middles > model.start + delay).tolist():
            source = mesh.containing(mesh.middles[k : k + 1] - delay)[0]
            mesh.degrees[k] = max(mesh.degrees[k], mesh.degrees[source])


def _on_interior_arcs(model: Model, reading: MeshSolution, mesh: Mesh) -> Mask:
    """The intervals on which a control with a linear Hamiltonian needs more than a constant."""
    inside = np.zeros(len(mesh.widths), dtype=bool)
    for arc in (arc for own in reading.switching.arcs.values() for arc in own):
        if arc.kind in ("singular", "constrained"):
            inside |= (mesh.middles > arc.start) & (mesh.middles < arc.end)
    return inside & (mesh.widths > PLACED * model.duration)


def interval_excess(
    residuals: Residuals, tolerance: float, tightening: float
) -> tuple[Array, Mask]:
    """Each interval's excess, and whether the minimum condition is what causes it."""
    errors, budget = residuals.cost_errors, tolerance / tightening
    # Half the budget is shared out. Intervals far within an even share leave theirs to the others.
    ordered = np.sort(errors)
    shares = (budget / 2 - np.cumsum(ordered) + ordered) / np.arange(len(errors), 0, -1)
    share = (
        shares[np.argmax(ordered > shares)] if residuals.error > _NEARLY_SPENT * budget else np.inf
    )
    cost, shape = (
        np.sqrt(errors / np.maximum(share, budget / 2 / len(errors))),
        residuals.shape_errors * tightening,
    )
    return np.maximum(cost, shape), (cost > shape) & (residuals.gaps > _GAP_SHARE * errors)


def _held(reading: MeshSolution, interval: int) -> bool:
    """Whether all controls are constant on it, so that no degree can mend the minimum condition."""
    mesh = reading.nodal.mesh
    values = reading.nodal.controls[mesh.first[interval] : mesh.last[interval] + 1]
    on_arcs = reading.switching.arcs and not reading.switching.interior[interval]
    return bool(on_arcs and (values == values[0]).all())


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
            return inside[np.diff(inside, prepend=start) > margin][:_MOST_PIECES]
    return np.empty(0)


def _lagged_sources(model: Model, mesh: Mesh, rough: Mask) -> Array:
    """Cuts one lag before the rough intervals, where the mesh is far coarser than they are.

    A fault in a delayed control, or in a capped lagged state, shows only when it acts, and
    no refinement there removes it.
    """
    cuts: list[Array] = [np.empty(0)]
    for delay in model.delays if model.paths else model.control_delays:
        for k in np.flatnonzero(rough & (mesh.middles - delay > model.start)):
            source = mesh.containing(mesh.middles[k : k + 1] - delay)[0]
            if mesh.widths[source] > _COARSER * mesh.widths[k]:
                ends = mesh.breaks[k : k + 2] - delay
                cuts.append(apart_from(mesh.breaks, ends, mesh.widths[k] / 2))
    return np.concatenate(cuts)


def raised_or_split(
    degree: int, top: int, excess: float, start: float, centre: float, end: float
) -> tuple[int, Array]:
    """A new degree and cuts for an interval whose error is concentrated about `centre`."""
    wanted = degree + int(np.ceil(np.log(_SAFETY * excess) / np.log(_GAIN_PER_DEGREE)))
    width, near = end - start, min(centre - start, end - centre)
    if near < width / 4 and wanted > degree + 1:
        # The error sits at one end, as in a boundary layer: grade the mesh towards it.
        offsets = np.geomspace(max(near, _THINNEST * width), width, 3)[:-1] * _INSIDE
        return degree, start + offsets if centre - start == near else end - offsets
    if wanted <= top:
        return wanted, np.empty(0)
    raised = min(degree + 2, max(degree, top - 1))
    left = _SAFETY * excess / _GAIN_PER_DEGREE ** (raised - degree)
    pieces = int(np.clip(np.ceil(left ** (1 / (raised - 1))), 2, _MOST_PIECES))
    return raised, np.linspace(start, end, pieces + 1)


def _inherited(old: Mesh, degrees: Indices, breaks: Array) -> Indices:
    """Each interval takes the degree of the one it came from, or less if it is far shorter."""
    parent = old.containing((breaks[1:] + breaks[:-1]) / 2)
    sliver = np.diff(breaks) < _SLIVER * old.widths[parent]
    return np.where(sliver, np.minimum(degrees[parent], _SLIVER_DEGREE), degrees[parent])
