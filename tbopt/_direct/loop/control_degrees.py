"""What the controls need of a new mesh: degrees on interior arcs, and where they are faint."""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Mask, rows_with
from tbopt._direct.arcs.junctions import PLACED
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.lag_points import match_targets
from tbopt._direct.programme.basis import HELD_DEGREE
from tbopt._direct.programme.mesh import Mesh, top_degree
from tbopt._hamiltonian.stakes import HELD_LEVEL, levels
from tbopt._model.compiled import Model

_IMPULSE_DEGREE = 2  # the least that follows the states to second order in the shift
_INTERIOR_DEGREE = 6  # leaves a cubic free of the cost of ringing


def fitted_to_controls(model: Model, reading: MeshSolution, new: Mesh, rough: Mask | None) -> Mesh:
    """With what the controls need on each interval.

    Given the old `rough` intervals, only these get the degree of an interior arc.
    """
    new = replace(new, faint=_faint(model, reading, new))
    match_targets(model, new)
    shaped = _on_interior_arcs(model, reading, new)
    if rough is not None:
        wanting = rough & ~rows_with(reading.switching.passages)
        shaped &= wanting[reading.nodal.mesh.containing(new.middles)]
    new.degrees[shaped] = np.maximum(new.degrees[shaped], min(_INTERIOR_DEGREE, top_degree(model)))
    new.degrees[new.guards] = _IMPULSE_DEGREE
    for guard, impulse in zip(new.guards, new.impulses, strict=True):
        if impulse.factors:  # which need an unknown at each node
            new.degrees[guard] = max(len(impulse.factors), HELD_DEGREE + 1)
    return new


def _faint(model: Model, reading: MeshSolution, mesh: Mesh) -> Mask:
    found = levels(model, reading.extremal, mesh.inner_times, reading.residuals.sizes)
    faint = np.maximum.reduceat(found, mesh.first) < HELD_LEVEL
    return np.asarray(faint & model.free & ~model.stepped & ~model.slacks)


def _on_interior_arcs(model: Model, reading: MeshSolution, mesh: Mesh) -> Mask:
    """The intervals on which a control with a linear Hamiltonian needs more than a constant."""
    inside = np.zeros(len(mesh.widths), dtype=bool)
    for arc in (arc for own in reading.switching.arcs.values() for arc in own):
        if arc.kind in ("singular", "constrained"):
            inside |= (mesh.middles > arc.start) & (mesh.middles < arc.end)
    steady = ~reading.switching.interior & ~rows_with(reading.switching.passages)
    inside &= ~steady[reading.nodal.mesh.containing(mesh.middles)]
    return inside & (mesh.widths > PLACED * model.duration)
