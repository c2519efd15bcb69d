"""A policy with room to spare, near one that a solve has reached without finishing:

    minimise  J + stake · ∫ Σⱼ δⱼ²/2 dt/T   subject to   g ≤ -margin,        δ = (u - u*)/size.

On the same mesh the equations have much the same error, so a margin of a few times the violation
mends it. The square makes the programme convex, and a few iterations enough. A control is held
constant on each interval where it touches a bound, or reading would clip it and undo the margin.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import summed
from tbopt._direct.arcs.junctions import Followed
from tbopt._direct.arcs.reading import MeshSolution, read
from tbopt._direct.programme.elastic import ROOM, row_owners
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import NodalValues, read_nodal, warm_iterate
from tbopt._direct.programme.transcription import tilted, transcribe
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy

_ACCURACY, _BARRIER, _ITERATIONS = 1e-9, 1e-3, 40  # the active constraints must show


def cautious_policy(model: Model, reading: MeshSolution, margin: float) -> Policy | None:
    """An equality, or a constraint on the controls alone, gets no margin."""
    mesh, sizes = _held_at_bounds(model, reading.nodal), reading.residuals.sizes
    nlp = transcribe(model, mesh, sizes)
    start = warm_iterate(nlp, reading.extremal, False)
    bends = np.zeros(len(start.variables))
    for j in np.flatnonzero(model.free & ~model.slacks).tolist():
        bends += summed(nlp.layout.controls[j].columns, mesh.weights / model.duration, len(bends))
    exact = np.array([limit.equality for limit in (*model.paths, *model.totals)])
    exact[: len(model.paths)] |= involvement(model).controls_only
    owners = row_owners(nlp)
    margins = np.where(exact, 0.0, min(margin, ROOM))
    equations = nlp.programme.floor == nlp.programme.ceiling
    ceiling = nlp.programme.ceiling - np.where(equations, 0.0, margins[owners])
    programme = replace(nlp.programme, ceiling=ceiling)
    programme = tilted(programme, -bends * start.variables, bends)
    solver = Ipopt(programme, _ACCURACY, _ITERATIONS, _BARRIER, degenerate=True, convex=True)
    ended = solver.solve(start)
    if not ended.usable:
        return None
    # Reading moves the policy onto the mixed constraints between the nodes, so they need it too.
    nodal, room = read_nodal(nlp, ended), margins[: len(model.paths)]
    nodal, stacked = replace(nodal, slacks=nodal.slacks - room), ca.SX(model.stacked)
    if model.paths:
        stacked[model.path_rows] += room * sizes.paths
    tighter = replace(model, stacked=stacked, _derived={})
    return read(tighter, nodal, sizes, followed=Followed.NONE).extremal.policy


def _held_at_bounds(model: Model, nodal: NodalValues) -> Mesh:
    """As faint controls are. But a constant cannot follow an equality that moves."""
    mesh, involved = nodal.mesh, involvement(model)
    moving = (
        ~involved.steady
        & ~involved.kinks
        & np.array([limit.equality for limit in model.paths], bool)
    )
    holdable = model.free & ~model.stepped & ~model.slacks & ~involved.controls[moving].any(axis=0)
    held = np.logical_or.reduceat(nodal.sides != 0, mesh.first) & holdable
    held |= False if mesh.faint is None else mesh.faint
    return replace(mesh, impulses=(), pins=(), faint=held)
