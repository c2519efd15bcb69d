"""The arcs of the controls in which the Hamiltonian is linear, and the jumps between them.

An arc is a run of intervals with one label at all their nodes. What lies between two arcs is a
passage. If the control differs on its two sides, it jumps at the time that keeps its area:

    s = a + ∫ₐᵇ (u - u_after) dt / (u_before - u_after).

That serves a bang-bang switch and the ends of singular and constrained arcs alike. Controls that
share an active constraint jump together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with, runs
from tbopt._direct.arcs.activity import FREE, LOWER, UPPER, Activity
from tbopt._direct.arcs.junctions import Followed, Jump, Junction, reached
from tbopt._direct.arcs.labels import (
    COURSE,
    PASSAGE,
    Run,
    arc_runs,
    continued,
    interval_labels,
    peel_ramps,
)
from tbopt._direct.programme.basis import HELD_DEGREE, may_ring
from tbopt._direct.programme.mesh import Mesh, instant
from tbopt._direct.programme.nodal import NodalValues
from tbopt._hamiltonian.corners import arcs_from
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.trajectory import Arc, ArcKind

_LEAST_JUMP = 1e-3  # of a control's size; a smaller one is left to the error estimate
_LEAST_BLIP = 1e-2  # of it: the barrier leaves less, and a brief arc that can be placed more
_AT_KNOT = 0.02  # of the narrower interval: a jump this near a fixed knot is the knot's doing
_DETOUR = 1.5  # of a control's size: a hidden arc adds 2 to its variation, an overshoot less
_SLIVER = 1e-6  # of the horizon
_FEW_JUMPS = 20  # a blurred one takes some 20 nodes, so more would make up most of a mesh


@dataclass(frozen=True, eq=False)
class Switching:
    arcs: dict[int, list[Arc]]
    junctions: list[Junction]
    controls: Array  # at the nodes, with those that border a jump continuing their arc
    passages: Mask  # (intervals, controls)
    interior: Mask  # (intervals,): some control varies along a singular or constrained arc
    only_slacks: bool  # no other control ever does

    @property
    def bang_bang(self) -> bool:
        """Whether the times of its jumps are all that the policy leaves to find.

        A brief rest on a kink is easily missed, so beside kinks a few jumps are better blurred.
        """
        many = sum(1 for junction in self.junctions if junction.jump) > _FEW_JUMPS
        return not self.interior.any() or (self.only_slacks and many)

    def sharp(self, followed: Followed) -> list[Junction]:
        """The jumps that are made sharp, and get impulses."""
        follows = followed is Followed.ALL or (followed is Followed.BANG_BANG and self.bang_bang)
        return [junction for junction in self.junctions if junction.jump and follows]


@dataclass(frozen=True, eq=False)
class _Change:
    """One control's passage from one run to the next."""

    control: int
    left: Run
    right: Run
    junction: Junction


def find_switching(
    model: Model, nodal: NodalValues, activity: Activity, linear: Mask, sizes: Array
) -> Switching:
    mesh, controls = nodal.mesh, nodal.controls.copy()
    labels = np.full((len(mesh.widths), model.nu), LOWER)
    at_nodes = {j: activity.labels(model, j) for j in np.flatnonzero(linear).tolist()}
    vertices = activity.vertices(model)[mesh.first]
    for j, own in at_nodes.items():
        held = (mesh.degrees <= HELD_DEGREE) & may_ring(model)[j]
        labels[:, j] = interval_labels(mesh, own, held & ~vertices)
        peel_ramps(mesh, labels[:, j], controls[:, j] / sizes[j])
        controls[:, j] = continued(model, mesh, j, controls[:, j], own, labels[:, j])
    reader = _Reader(model, nodal, controls, sizes)
    arcs = {j: arc_runs(labels[:, j]) for j in at_nodes}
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
        starts = list(zip(times, kinds, strict=True))
        for k, run in reversed(list(enumerate(found))):
            starts[k + 1 : k + 1] = reader.excursions(run, labels[:, j], at_nodes[j])
        named[j] = arcs_from(model, starts, _SLIVER)
    shown = {junctions[change] for change in changes if not model.slacks[change.control]}
    distinct = [replace(j, reported=j in shown) for j in dict.fromkeys(junctions.values())]
    for j in (j for j in arcs if not model.slacks[j]):
        distinct += [blip for run in arcs[j] for blip in reader.blips(j, run, labels[:, j])]
    interior = (labels >= FREE) & (model.slacks | ~vertices[:, None])
    only_slacks = not interior[:, ~model.slacks].any()
    return Switching(named, distinct, controls, labels == PASSAGE, rows_with(interior), only_slacks)


def _kind(label: int) -> ArcKind:
    kinds: dict[int, ArcKind] = {LOWER: "lower", UPPER: "upper", FREE: "singular"}
    return kinds.get(label, "constrained")


def _inner_passages(mesh: Mesh, run: Run, labels: Indices) -> Iterator[tuple[int, int]]:
    """The first and the next interval of each passage inside a run on a bound, but for impulses."""
    for start, end in runs(labels[run.first : run.stop]) if run.label < FREE else ():
        first, stop = run.first + start, run.first + end
        if labels[first] == PASSAGE and not np.isin(np.arange(first, stop), mesh.guards).any():
            yield first, stop


class _Reader:
    def __init__(self, model: Model, nodal: NodalValues, continued: Array, sizes: Array) -> None:
        self.model, self.nodal, self.continued, self.sizes = model, nodal, continued, sizes
        curve, breaks = nodal.mesh.nodal_curve(continued), nodal.mesh.breaks
        self.starts = curve(breaks[:-1]).clip(model.lower, model.upper)
        self.ends = curve(breaks[1:], left=True).clip(model.lower, model.upper)

    def junction(self, j: int, left: Run, right: Run, labels: Indices) -> Junction:
        mesh, model, last, first = self.nodal.mesh, self.model, left.stop - 1, right.first
        start, end = mesh.breaks[[left.stop, first]].tolist()
        before, after = self.ends[last], self.starts[first]
        slopes = np.abs(self.ends - self.starts)[[last, first], j] / mesh.widths[[last, first]]
        drift = COURSE * slopes.sum() * (end - start)  # what the arcs' own course may explain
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
        # A passage's area gives a knot exactly if a constraint ties the jump to a period's edge.
        near = _SLIVER * model.duration if end > start else np.inf
        near = min(near, _AT_KNOT * mesh.widths[[last, first]].min())
        blink = instant(model)  # the interval after a cap's drop may have joined either arc
        if start - blink <= knot <= end and abs(time - knot) < max(near, blink):
            return Junction(knot, 0.0)
        doubt = max(time - start, end - time) if end > start else mesh.widths[[last, first]].max()
        levels = self.nodal.controls[passage, j][~np.isin(mesh.interval[passage], mesh.guards)]
        course = np.concatenate([[before[j]], levels, [after[j]]])
        if np.abs(np.diff(course)).sum() - abs(before[j] - after[j]) > _DETOUR * self.sizes[j]:
            return Junction(time, float(doubt))  # several jumps, which a finer mesh has to part
        jump = Jump(start, end, np.arange(model.nu) == j, before, after, room)
        return Junction(time, float(doubt), jump)

    def excursions(
        self, run: Run, labels: Indices, at_nodes: Indices
    ) -> list[tuple[float, ArcKind]]:
        """The starts of the arcs inside a run on a bound: passages that stay clear of both."""
        mesh, starts = self.nodal.mesh, list[tuple[float, ArcKind]]()
        for first, stop in _inner_passages(mesh, run, labels):
            inside = at_nodes[mesh.first[first] : mesh.last[stop - 1]]
            if (inside >= FREE).all():
                starts.append((float(mesh.breaks[first]), _kind(int(inside.max()))))
                starts.append((float(mesh.breaks[stop]), _kind(run.label)))
        return starts

    def blips(self, j: int, run: Run, labels: Indices) -> Iterator[Junction]:
        """Any passage inside a run on a bound may blur a briefer arc, which is not yet placed."""
        mesh = self.nodal.mesh
        for first, stop in _inner_passages(mesh, run, labels):
            values = self.nodal.controls[mesh.first[first - 1] : mesh.first[stop], j]
            if np.ptp(values) > _LEAST_BLIP * self.sizes[j]:
                start, end = mesh.breaks[[first, stop]].tolist()
                yield Junction((start + end) / 2, (end - start) / 2)

    def _continuous(self, j: int, left: Run, right: Run, labels: Indices) -> Junction:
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
    """One junction for the jumps that a constraint or a product ties together.

    A control between its bounds is held there by the others, and so jumps along with them.
    """
    movers, found = involvement(model).movers, {c: c.junction for c in changes}
    waiting = {c: c.junction.jump for c in changes if c.junction.jump}
    while waiting:
        change = next(iter(waiting))
        jump, last, first = waiting.pop(change), change.left.stop - 1, change.right.first
        active = activity.resting[mesh.first[last] : mesh.last[first] + 1].any(axis=0)
        tied = _tied_to(change.control, movers[active])
        nearby = [c for c in changes if c.left.stop <= first and c.right.first > last]
        partners = [c for c in nearby if c in waiting]
        partners = [c for c in partners if tied[c.control] or _locked(model, change, c)]
        controls = interior[last] & interior[first] & (tied | ~model.slacks)
        controls[[c.control for c in nearby]] = False
        before, after, (earliest, latest) = jump.before.copy(), jump.after.copy(), jump.room
        start, end = jump.start, jump.end
        for partner in partners:
            other, j = waiting.pop(partner), partner.control
            before[j], after[j], controls[j] = other.before[j], other.after[j], True
            start, end = min(start, other.start), max(end, other.end)
            earliest, latest = max(earliest, other.room[0]), min(latest, other.room[1])
        joint = Jump(start, end, controls | jump.controls, before, after, (earliest, latest))
        doubt = max(c.junction.doubt for c in (change, *partners))
        found |= dict.fromkeys([change, *partners], Junction(change.junction.time, doubt, joint))
    return found


def _locked(model: Model, first: _Change, second: _Change) -> bool:
    """Whether controls that multiply each other jump at once. Neither could then move alone."""
    both = control_hamiltonian(model).multiplied[[first.control, second.control]].all()
    return bool(both and abs(first.junction.time - second.junction.time) < _SLIVER * model.duration)


def _tied_to(control: int, movers: Mask) -> Mask:
    """The controls that a chain of constraints links to one; `movers` has a row for each."""
    tied = np.arange(movers.shape[1]) == control
    for _ in movers:
        tied = (movers @ tied) @ movers
    return np.asarray(tied & movers.any(axis=0))
