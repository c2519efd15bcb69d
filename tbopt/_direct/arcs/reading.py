"""Read a solution of the programme: its functions of time, its arcs and its residuals."""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._direct.arcs.activity import Activity, read_activity
from tbopt._direct.arcs.contacts import find_contacts
from tbopt._direct.arcs.controls import read_policy
from tbopt._direct.arcs.corner_nodes import corner_pins, with_exact_corners
from tbopt._direct.arcs.costates import with_costates
from tbopt._direct.arcs.defects import anchors_of, corrected_costates, corrected_states
from tbopt._direct.arcs.jumps import Switching, find_switching
from tbopt._direct.arcs.junctions import PLACED, Followed, Junction
from tbopt._direct.arcs.mixed import respecting_constraints, unpriced_where_slack, without_remains
from tbopt._direct.arcs.subgradients import within_subgradients
from tbopt._direct.programme.mesh import Mesh, Pin
from tbopt._direct.programme.nodal import NodalValues
from tbopt._hamiltonian.corners import arcs_from, bound_arcs, held_arcs, is_curved
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.residuals import CONSTRAINT_TARGET, Residuals, estimate
from tbopt._hamiltonian.sizes import Sizes, stay_empty
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, ArcKind, Extremal, Trajectory, points

_MANY_NODES = 300  # with fewer, one more mesh of a smooth problem is cheaper than corrections

Contacts = tuple[tuple[tuple[float, float], ...], ...]


@dataclass(frozen=True, eq=False)
class MeshSolution:
    nodal: NodalValues
    extremal: Extremal
    arcs: list[list[Arc]]
    contacts: Contacts  # where each path constraint binds
    junctions: list[Junction]
    switching: Switching
    pins: list[Pin]
    residuals: Residuals
    followed: Followed


def read(
    model: Model,
    nodal: NodalValues,
    sizes: Sizes,
    thorough: bool = False,
    followed: Followed = Followed.ALL,
) -> MeshSolution:
    """`thorough` is as for `estimate`."""
    mesh, linear = nodal.mesh, control_hamiltonian(model).linear
    activity = read_activity(model, nodal, sizes)
    switching = find_switching(model, nodal, activity, linear, sizes.controls)
    policy = read_policy(model, nodal, switching, sizes.controls, followed)
    path = _without_residue(model, mesh, mesh.state_curve(model.initial, nodal.states), policy)
    sharp = switching.sharp(followed)
    jumps = np.array([junction.time for junction in sharp])
    anchors = anchors_of(model, mesh, jumps)
    extremal = _extremal(model, nodal, path, _released(mesh, activity, sharp), sizes, anchors)
    extremal = unpriced_where_slack(model, extremal, jumps, sizes)
    curved = np.flatnonzero(is_curved(model)).tolist()
    bounded = bound_arcs(model, extremal, mesh.inner_times, nodal.sides, curved, activity.held)
    extremal = with_exact_corners(model, extremal, mesh.breaks, bounded)
    ends = find_contacts(model, nodal, extremal, activity, switching.junctions)
    contacts = tuple(tuple((a.time, b.time) for a, b in own) for own in ends)
    bearing = involvement(model).bearing
    found = switching.arcs | {
        j: _overlaid(model, bearing[:, j], own, contacts) for j, own in bounded.items()
    }
    arcs = [found.get(j) or _stepped_arcs(model, extremal, j, contacts) for j in range(model.nu)]
    junctions = [
        *switching.junctions,
        *(Junction(arc.start, 0.0, corner=True) for own in bounded.values() for arc in own[1:]),
        *(
            end
            for own in ends
            for pair in own
            for end in pair
            if (end.doubt or end.corner) and not end.jump
        ),
    ]
    residuals = estimate(model, extremal, mesh.breaks, arcs, thorough)
    pins = corner_pins(model, extremal, bounded, residuals.sizes.controls)
    if mesh.faint is not None and mesh.faint.any():  # what seems to happen there is the barrier's
        dim = ~rows_with(~mesh.faint & model.free & ~model.slacks)
        junctions = [j for j in junctions if not dim[mesh.containing(np.array(j.time))]]
        pins = [
            pin for pin in pins if not mesh.is_faint(pin.control)[mesh.times.searchsorted(pin.time)]
        ]
    return MeshSolution(
        nodal, extremal, arcs, contacts, junctions, switching, pins, residuals, followed
    )


def _without_residue(model: Model, mesh: Mesh, states: Piecewise, policy: Policy) -> Trajectory:
    """A state that the policy never feeds is 0, though the barrier has let something in."""
    path = Trajectory(states, policy)
    if (empty := model.initial == 0).any():
        empty = stay_empty(model, points(model, path, mesh.inner_times), empty)
    return Trajectory(Piecewise(states.breaks, states.coefficients * ~empty), policy)


def _released(mesh: Mesh, activity: Activity, sharp: list[Junction]) -> Activity:
    """A jump that has moved into an interval may take the controls off a constraint there."""
    swept = np.zeros(len(mesh.widths), dtype=bool)
    for time, jump in ((junction.time, junction.jump) for junction in sharp if junction.jump):
        swept |= (mesh.breaks[1:] > min(time, jump.start)) & (
            mesh.breaks[:-1] < max(time, jump.end)
        )
    return replace(activity, held=activity.held & ~swept[mesh.interval, None])


def _extremal(
    model: Model,
    nodal: NodalValues,
    path: Trajectory,
    activity: Activity,
    sizes: Sizes,
    anchors: Array,
) -> Extremal:
    mesh = nodal.mesh
    if not has_junctions(model) and mesh.size < _MANY_NODES:
        return with_costates(model, nodal, path, activity.priced)
    # On a very short interval the barrier's residue can pass for a multiplier.
    held = activity.held & (nodal.slacks < CONSTRAINT_TARGET)
    kept = Trajectory(path.states, respecting_constraints(model, mesh, path, held, sizes))
    path = Trajectory(corrected_states(model, anchors, kept), path.policy)
    if (involvement(model).mixed & ~involvement(model).controls_only).any():
        kept = replace(kept, policy=respecting_constraints(model, mesh, path, held, sizes))
    path = Trajectory(path.states, kept.policy)
    path = replace(path, policy=without_remains(model, mesh, path, sizes))
    extremal = corrected_costates(
        model, anchors, with_costates(model, nodal, path, activity.priced)
    )
    return within_subgradients(model, extremal, sizes)


def has_junctions(model: Model) -> bool:
    """Whether there can be others than corners, which have to be read from the multipliers."""
    return bool(model.paths or control_hamiltonian(model).linear.any())


def _stepped_arcs(model: Model, extremal: Extremal, control: int, contacts: Contacts) -> list[Arc]:
    """Only a limit on the stepped controls themselves holds one for a whole period."""
    involved = involvement(model)
    on_steps = involved.stepwise | (involved.controls_only & ~involved.mixed)
    own = involved.controls[:, control] & on_steps
    return _overlaid(model, own, held_arcs(model, extremal, control), contacts)


def _overlaid(model: Model, bearing: Mask, arcs: list[Arc], contacts: Contacts) -> list[Arc]:
    """Interior arcs become "constrained" while one of the `bearing` path constraints binds."""
    spans = [span for k in np.flatnonzero(bearing) for span in contacts[k]]
    if not spans:
        return arcs
    edges = merged(model, [arc.start for arc in arcs], [time for span in spans for time in span])
    starts: list[tuple[float, ArcKind]] = []
    for start, middle in zip(edges.tolist(), ((edges[1:] + edges[:-1]) / 2).tolist(), strict=False):
        kind = next(arc.kind for arc in arcs if middle <= arc.end)
        bound = kind == "interior" and any(a < middle < b for a, b in spans)
        starts.append((start, "constrained" if bound else kind))
    return arcs_from(model, starts, PLACED)
