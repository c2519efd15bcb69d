"""Read a solution of the programme: its functions of time, its arcs and its residuals."""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.arcs.contacts import Contacts, find_contacts
from tbopt._direct.arcs.corner_nodes import corner_spans, with_exact_corners
from tbopt._direct.arcs.costates import with_costates
from tbopt._direct.arcs.mixed import movers, respecting_constraints
from tbopt._direct.arcs.switches import Jump, Switching, find_switches
from tbopt._direct.programme.mesh import Span
from tbopt._direct.programme.nodal import Nodal
from tbopt._hamiltonian.barriers import clipped_policy
from tbopt._hamiltonian.corners import arcs_from, bound_arcs, held_arcs
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._hamiltonian.residuals import Residuals, estimate
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.trajectory import Arc, ArcKind, Extremal, Trajectory


@dataclass(frozen=True, eq=False)
class Reading:
    nodal: Nodal
    extremal: Extremal
    arcs: list[list[Arc]]
    corners: Array  # where controls with a curved Hamiltonian meet a bound
    corner_spans: list[Span]
    switching: Switching
    contacts: Contacts
    residuals: Residuals

    @property
    def settled(self) -> bool:
        """Whether every junction is placed as closely as `arcs` promises."""
        return self.switching.settled and not self.contacts.brackets


def read(model: Model, nodal: Nodal, sizes: Sizes, thorough: bool) -> Reading:
    mesh, linear = nodal.mesh, control_hamiltonian(model).linear
    curve = mesh.nodal_curve(nodal.controls)
    contacts, involved = find_contacts(model, nodal, sizes), model.derived(movers)
    # A mixed constraint bears on the controls in it; a state constraint on all of them.
    bearing = involved | ~involved.any(axis=1, keepdims=True)
    # Next to a switch a mixed constraint's multiplier fades, while the control still rests on it.
    resting = contacts.held | ((np.abs(nodal.slacks) < 1e-4) & involved.any(axis=1))
    switching = find_switches(model, nodal, curve, resting @ bearing, linear)
    policy = clipped_policy(model, _sharpened(model, curve, switching.jumps), nodal.controls)
    path = Trajectory(mesh.state_curve(model.initial, nodal.states), policy)
    policy = respecting_constraints(model, mesh, path, contacts.held, sizes.controls, sizes.paths)
    path = Trajectory(path.states, policy)
    extremal = with_costates(model, nodal, path, contacts.binding)
    curved = np.flatnonzero(model.free & ~linear & ~model.stepped).tolist()
    bounded = bound_arcs(model, extremal, mesh.inner_times, nodal.sides, curved)
    extremal = with_exact_corners(model, extremal, mesh.breaks, bounded)
    corners = np.array([arc.start for arcs in bounded.values() for arc in arcs[1:]])
    found = switching.arcs | {
        j: _overlaid(model, arcs, contacts, bearing[:, j]) for j, arcs in bounded.items()
    }
    arcs = [found[j] if j in found else held_arcs(model, extremal, j) for j in range(model.nu)]
    residuals = estimate(model, extremal, mesh.breaks, arcs, thorough)
    spans = corner_spans(model, extremal, bounded, residuals.sizes.controls)
    return Reading(nodal, extremal, arcs, corners, spans, switching, contacts, residuals)


def _sharpened(model: Model, curve: Piecewise, jumps: list[Jump]) -> Piecewise:
    """The controls with a clean switch in place of each in-between value."""
    if not jumps:
        return curve

    def controls(times: Array) -> Array:
        values = curve(times)
        for jump in jumps:
            inside = (times > jump.start) & (times < jump.end)
            values[inside, jump.control] = np.where(
                times[inside] < jump.time, jump.before, jump.after
            )
        return values

    return fitted(
        controls, merged(model, curve.breaks, [jump.time for jump in jumps]), curve.degree
    )


def _overlaid(model: Model, arcs: list[Arc], contacts: Contacts, bearing: Mask) -> list[Arc]:
    """Interior arcs become "constrained" while a path constraint binds."""
    spans = [span for k in np.flatnonzero(bearing) for span in contacts.spans[k]]
    if not spans:
        return arcs
    edges = merged(model, [arc.start for arc in arcs], [time for span in spans for time in span])
    starts: list[tuple[float, ArcKind]] = []
    for start, middle in zip(edges.tolist(), ((edges[1:] + edges[:-1]) / 2).tolist(), strict=False):
        kind = next(arc.kind for arc in arcs if middle <= arc.end)
        bound = kind == "interior" and any(a < middle < b for a, b in spans)
        starts.append((start, "constrained" if bound else kind))
    return arcs_from(model, starts, 1e-4)
