"""A policy with room to spare, near one that a solve has reached without finishing:

    minimise  J + stake · ∫ Σⱼ δⱼ²/2 dt/T   subject to   g ≤ -margin,        δ = (u - u*)/size.

On the same mesh the equations have much the same error, so a margin of a few times the violation
mends it. The square makes the programme convex, and a few iterations enough.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import summed
from tbopt._direct.arcs.junctions import Followed
from tbopt._direct.arcs.reading import MeshSolution, read
from tbopt._direct.programme.elastic import ROOM, row_owners
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.nodal import read_nodal, warm_iterate
from tbopt._direct.programme.transcription import tilted, transcribe
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy

_ACCURACY, _BARRIER, _ITERATIONS = 1e-9, 1e-5, 40  # the active constraints must show


def cautious_policy(model: Model, reading: MeshSolution, margin: float) -> Policy | None:
    """An equality, or a constraint on the controls alone, gets no margin."""
    mesh, sizes = replace(reading.nodal.mesh, impulses=(), pins=()), reading.residuals.sizes
    nlp = transcribe(model, mesh, sizes)
    start = warm_iterate(nlp, reading.extremal, False)
    bends = np.zeros(len(start.variables))
    for j in np.flatnonzero(model.free & ~model.slacks).tolist():
        bends += summed(nlp.layout.controls[j].columns, mesh.weights / model.duration, len(bends))
    exact = np.array([limit.equality for limit in (*model.paths, *model.totals)])
    exact[: len(model.paths)] |= involvement(model).controls_only
    owners = row_owners(nlp)
    margins = np.where((owners < 0) | exact[owners], 0.0, min(margin, ROOM))
    programme = replace(nlp.programme, ceiling=nlp.programme.ceiling - margins)
    programme = tilted(programme, -bends * start.variables, bends)
    paired = not model.stepped.any()
    ended = Ipopt(
        programme, _ACCURACY, _ITERATIONS, _BARRIER, degenerate=paired, convex=True
    ).solve(start)
    if not ended.usable:
        return None
    return read(model, read_nodal(nlp, ended), sizes, followed=Followed.NONE).extremal.policy
