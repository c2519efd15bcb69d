"""The arcs of the controls in which the Hamiltonian is linear, and the jumps between them.

An arc is a run of intervals with one label at all their nodes. What lies between two arcs is a
passage. If the control differs on its two sides, it jumps at the time that keeps its area:

    s = a + ∫ₐᵇ (u - u_after) dt / (u_before - u_after).

That serves a bang-bang switch and the ends of singular and constrained arcs alike. Controls that
share an active constraint jump together.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with, runs
from tbopt._direct.arcs.activity import FREE, LOWER, UPPER, Activity
from tbopt._direct.arcs.junctions import Jump, Junction, reached
from tbopt._direct.programme import radau
from tbopt._direct.programme.basis import HELD_DEGREE, may_ring
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import NodalValues
from tbopt._hamiltonian.corners import arcs_from
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.trajectory import Arc, ArcKind

_PASSAGE = -3  # a label
_LEAST_JUMP = 1e-3  # of a control's size; a smaller one is left to the error estimate
_RAMP = 0.02  # of a control's size
_RAMP_INTERVALS = 3  # a blurred jump and its overshoot reach no further
_COURSE = 2.5  # how much steeper than its neighbour an interval of a smooth arc may be
_AT_KNOT = 0.02  # of the narrower interval: a jump this near a fixed knot is the knot's doing
_SLIVER = 1e-6  # of the horizon


@dataclass(frozen=True, eq=False)
class Switching:
    arcs: dict[int, list[Arc]]
    junctions: list[Junction]
    controls: Array  # at the nodes, with those that border a jump continuing their arc
    passages: Mask  # (intervals, controls)
    interior: Mask  # (intervals,): some control is on a singular or constrained arc


@dataclass(frozen=True)
class _Run:
    label: int
    first: int  # interval
    stop: int


@dataclass(frozen=True, eq=False)
class _Change:
    """One control's passage from one run to the next."""

    control: int
    left: _Run
    right: _Run
    junction: Junction


def find_switching(
    model: Model, nodal: NodalValues, activity: Activity, linear: Mask, sizes: Array
) -> Switching:
    mesh, controls = nodal.mesh, nodal.controls.copy()
    labels = np.full((len(mesh.widths), model.nu), LOWER)
    at_nodes = {j: activity.labels(model, j) for j in np.flatnonzero(linear).tolist()}
    for j, own in at_nodes.items():
        held = (mesh.degrees <= HELD_DEGREE) & may_ring(model)[j]
        labels[:, j] = _interval_labels(mesh, own, held)
        _peel_ramps(mesh, labels[:, j], controls[:, j] / sizes[j])
        controls[:, j] = _continued(model, mesh, j, controls[:, j], own, labels[:, j])
    reader = _Reader(model, nodal, controls, sizes)
    arcs = {j: _arc_runs(labels[:, j]) for j in at_nodes}
    changes = [
        _Change(j, left, right, reader.junction(j, left, right, at_nodes[j]))
        for j, own in arcs.items()
        for left, right in pairwise(own)
    ]
    junctions = _joint(model, mesh, activity, changes, labels >= FREE)
    named = {}
    for j, found in arcs.items():
        times = [model.start, *(junctions[c].time for c in changes if c.control == j)]
        kinds = [_kind(run.label) for run in found] or [_kind(FREE)]
        named[j] = arcs_from(model, list(zip(times, kinds, strict=True)), _SLIVER)
    shown = {junctions[change] for change in changes if not model.slacks[change.control]}
    distinct = [replace(j, reported=j in shown) for j in dict.fromkeys(junctions.values())]
    return Switching(named, distinct, controls, labels == _PASSAGE, rows_with(labels >= FREE))


def _kind(label: int) -> ArcKind:
    kinds: dict[int, ArcKind] = {LOWER: "lower", UPPER: "upper", FREE: "singular"}
    return kinds.get(label, "constrained")


def _interval_labels(mesh: Mesh, labels: Indices, held: Mask) -> Indices:
    """The last node of an interval lies on a break, where the next arc may claim it."""
    first = labels[mesh.first]
    agrees = labels == first[mesh.interval]
    agrees[mesh.last] = True
    found = np.where(np.logical_and.reduceat(agrees, mesh.first), first, _PASSAGE)
    # A constant meets a constraint at one node at most; next to another arc, it may hold the jump.
    found = np.where(held, np.maximum.reduceat(labels, mesh.first), found)
    differs = np.diff(found) != 0
    found[held & (found >= FREE) & (np.append(differs, False) | np.append(False, differs))] = (
        _PASSAGE
    )
    found[mesh.guards] = _PASSAGE
    return found


def _peel_ramps(mesh: Mesh, labels: Indices, values: Array) -> None:
    """Hand to the passages those end intervals of an interior arc that still hold a jump.

    They vary far more than the course of the next interval explains.
    """
    inner = np.where(mesh.rank == mesh.degrees[mesh.interval] - 1, np.roll(values, 1), values)
    low, high = np.minimum.reduceat(inner, mesh.first), np.maximum.reduceat(inner, mesh.first)
    slopes = (high - low) / mesh.widths
    for first, stop in (run for run in runs(labels) if labels[run[0]] >= FREE):
        for k, step in ((first, 1), (stop - 1, -1)):
            if k - step in (-1, len(labels)):
                continue
            depth, ramps = min(_RAMP_INTERVALS, (stop - first) // 2), 0
            for outer in range(k, k + step * depth, step):
                edge = inner[mesh.first[outer + 1] if step > 0 else mesh.last[outer - 1]]
                spread = max(high[outer], edge) - min(low[outer], edge)
                course = slopes[outer + step] * (mesh.widths[outer] + mesh.widths[outer + step] / 3)
                ramps = abs(outer - k) + 1 if spread > _RAMP + _COURSE * course else ramps
            labels[k + step * np.arange(ramps)] = _PASSAGE


def _continued(
    model: Model, mesh: Mesh, control: int, values: Array, at_nodes: Indices, labels: Indices
) -> Array:
    """The values, with each last node that the next arc claims given back to its own."""
    values = values.copy()
    for k in np.flatnonzero((labels != _PASSAGE) & (at_nodes[mesh.last] != labels)).tolist():
        degree, first = int(mesh.degrees[k]), int(mesh.first[k])
        if labels[k] < FREE or (degree <= HELD_DEGREE and may_ring(model)[control]):
            values[mesh.last[k]] = values[first]
        else:  # the value that leaves the polynomial one degree lower
            top = radau.NODAL_INVERSE[degree, degree - 1, :degree]
            values[mesh.last[k]] -= top @ values[first : first + degree] / top[-1]
    return values


def _arc_runs(labels: Indices) -> list[_Run]:
    found: list[_Run] = []
    for first, stop in (run for run in runs(labels) if labels[run[0]] != _PASSAGE):
        if found and found[-1].label == labels[first]:
            found[-1] = replace(found[-1], stop=stop)
        else:
            found.append(_Run(int(labels[first]), first, stop))
    return found


class _Reader:
    def __init__(self, model: Model, nodal: NodalValues, continued: Array, sizes: Array) -> None:
        self.model, self.nodal, self.continued, self.sizes = model, nodal, continued, sizes
        curve, breaks = nodal.mesh.nodal_curve(continued), nodal.mesh.breaks
        self.starts = curve(breaks[:-1]).clip(model.lower, model.upper)
        self.ends = curve(breaks[1:], left=True).clip(model.lower, model.upper)

    def junction(self, j: int, left: _Run, right: _Run, labels: Indices) -> Junction:
        mesh, model, last, first = self.nodal.mesh, self.model, left.stop - 1, right.first
        start, end = mesh.breaks[[left.stop, first]].tolist()
        before, after = self.ends[last], self.starts[first]
        slopes = np.abs(self.ends - self.starts)[[last, first], j] / mesh.widths[[last, first]]
        drift = _COURSE * slopes.sum() * (end - start)  # what the arcs' own course may explain
        small = abs(before[j] - after[j]) <= _LEAST_JUMP * self.sizes[j] + drift
        if small or model.slacks[j]:  # a slack jumps only along with a control in its kink
            return self._continuous(j, left, right, labels)
        passage, edge = slice(mesh.first[left.stop], mesh.first[first]), mesh.last[last]
        area = mesh.weights[passage] @ (self.nodal.controls[passage, j] - after[j])
        area += mesh.weights[edge] * (self.nodal.controls[edge, j] - self.continued[edge, j])
        room = float(mesh.breaks[left.first]), float(mesh.breaks[right.stop])
        time = float(np.clip(start + area / (before[j] - after[j]), *room))
        knots = model.derived(fixed_knots)
        knot = float(knots[np.abs(knots - time).argmin()])
        if start == end == knot and abs(time - knot) < _AT_KNOT * mesh.widths[[last, first]].min():
            return Junction(knot, 0.0)
        doubt = max(time - start, end - time) if end > start else mesh.widths[[last, first]].max()
        interior = max(left.label, right.label) >= FREE
        jump = Jump(start, end, np.arange(model.nu) == j, before, after, room, interior)
        return Junction(time, float(doubt), jump)

    def _continuous(self, j: int, left: _Run, right: _Run, labels: Indices) -> Junction:
        """The control runs into a bound, or from one constraint onto another."""
        mesh, bounds = self.nodal.mesh, {LOWER: self.model.lower[j], UPPER: self.model.upper[j]}
        nodes = np.arange(mesh.first[left.stop - 1], mesh.last[right.first] + 1)
        if left.label in bounds:
            on, step, bound = nodes[labels[nodes] == left.label][-1], -1, bounds[left.label]
        else:
            later = nodes[(labels[nodes] == right.label) & (nodes > nodes[0])]
            on, step, bound = later[0], 1, bounds.get(right.label)
        slack = None if bound is None else np.abs(self.nodal.controls[:, j] - bound)
        return reached(mesh, slack, min(int(on) - step, mesh.size - 1 + min(-step, 0)), step)


def _joint(
    model: Model, mesh: Mesh, activity: Activity, changes: list[_Change], interior: Mask
) -> dict[_Change, Junction]:
    """One junction for the jumps that a constraint ties together.

    A control between its bounds is held there by the others, and so jumps along with them.
    """
    movers, found = involvement(model).movers, {c: c.junction for c in changes}
    waiting = {c: c.junction.jump for c in changes if c.junction.jump}
    while waiting:
        change = next(iter(waiting))
        jump, last, first = waiting.pop(change), change.left.stop - 1, change.right.first
        active = activity.resting[mesh.first[last] : mesh.last[first] + 1].any(axis=0)
        tied = rows_with(movers[active & movers[:, change.control]].T)
        nearby = [c for c in changes if c.left.stop <= first and c.right.first > last]
        partners = [c for c in nearby if c in waiting and tied[c.control]]
        controls = interior[last] & interior[first] & (tied | ~model.slacks)
        controls[[c.control for c in nearby]] = False
        before, after, (earliest, latest) = jump.before.copy(), jump.after.copy(), jump.room
        start, end = jump.start, jump.end
        for partner in partners:
            other, j = waiting.pop(partner), partner.control
            before[j], after[j], controls[j] = other.before[j], other.after[j], True
            start, end = min(start, other.start), max(end, other.end)
            earliest, latest = max(earliest, other.room[0]), min(latest, other.room[1])
        free = any(c.junction.jump.interior for c in (change, *partners) if c.junction.jump)
        joint = Jump(start, end, controls | jump.controls, before, after, (earliest, latest), free)
        doubt = max(c.junction.doubt for c in (change, *partners))
        found |= dict.fromkeys([change, *partners], Junction(change.junction.time, doubt, joint))
    return found
