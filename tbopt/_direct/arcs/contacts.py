"""Where each path constraint starts and ceases to bind."""

import numpy as np

from tbopt._common.arrays import rows_with
from tbopt._direct.arcs.activity import Activity
from tbopt._direct.arcs.junctions import PLACED, Junction, contact_ends
from tbopt._direct.programme.nodal import NodalValues
from tbopt._hamiltonian.corners import corner_times, is_curved
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal

Ends = list[tuple[Junction, Junction]]  # the entry and the exit of each contact


def find_contacts(
    model: Model,
    nodal: NodalValues,
    extremal: Extremal,
    activity: Activity,
    switches: list[Junction],
) -> list[Ends]:
    """For each path constraint."""
    involved, found = involvement(model), []
    known = [junction for junction in switches if junction.jump]
    known += [Junction(float(time), 0.0) for own in model.stepped_edges() for time in own[1:-1]]
    may_jump = ~is_curved(model) | control_hamiltonian(model).hilly
    for k, held in enumerate(activity.held.T):
        slack = nodal.slacks[:, k] if involved.mixed[k] else None
        pairs = contact_ends(model, nodal.mesh, held, slack)
        ends = [_caused(model, end, known) for pair in pairs for end in pair]
        if involved.mixed[k] and not (involved.movers[k] & may_jump).any():
            ends = _as_corners(model, nodal, extremal, activity, k, ends)
        found.append(list(zip(ends[::2], ends[1::2], strict=True)))
    return found


def _caused(model: Model, end: Junction, known: list[Junction]) -> Junction:
    """A contact that begins or ends where a control jumps is placed with that jump."""
    for other in known if end.doubt else ():
        start, stop = (other.jump.start, other.jump.end) if other.jump else (other.time,) * 2
        reach = 1.01 * end.doubt + PLACED * model.duration
        if min(start, other.time) - reach <= end.time <= max(stop, other.time) + reach:
            return other
    return end


def _as_corners(
    model: Model,
    nodal: NodalValues,
    extremal: Extremal,
    activity: Activity,
    path: int,
    ends: list[Junction],
) -> list[Junction]:
    """Controls that the minimum condition determines meet a constraint as they meet a bound.

    Not so while the states are held to a limit or a kink, since that determines them instead.
    """
    held, ends = activity.held[:, path], list(ends)
    nodes = np.flatnonzero(np.diff(held))
    changes = [(model.nu + path, node, -1, -int(held[node + 1])) for node in nodes.tolist()]
    times, crossed = corner_times(
        model, extremal, nodal.mesh.inner_times, nodal.sides, activity.held, changes
    )
    empty = nodal.sides[nodes][:, model.slacks] < 0
    crossed &= ~rows_with(activity.binding[nodes] & involvement(model).pure)
    crossed &= ~rows_with(empty[:, ::2] & empty[:, 1::2])
    for change in np.flatnonzero(crossed).tolist():
        place = change + int(held[0])  # a contact from the start has no change at its entry
        if ends[place].doubt and not ends[place].jump:
            ends[place] = Junction(float(times[change]), 0.0, corner=True)
    return ends
