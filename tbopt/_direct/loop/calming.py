"""Solve a first minimum again if a weakly curved control rings in it.

The search cannot know the `ringing` gains, which need costates. Refinement would then put points
on every swing, and a budget that the swings use up would seem to bind.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.watch import allowance
from tbopt._direct.loop.attempts import Attempt, land
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.loop.ringing import ringing_gains
from tbopt._direct.programme.basis import ringing_cost
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import transcribe
from tbopt._hamiltonian.corners import is_curved
from tbopt._model.compiled import Model

_LOUD = 1e-3  # of the stake. Swings that would cost less, or leave less error, go with refinement
_TOLERANCE, _ITERATIONS = 1e-10, 100  # as in the search


def calmed(refinement: Refinement) -> Refinement:
    """The refinement itself, or one from a solution on the same mesh that pays for ringing."""
    model, reading = refinement.model, refinement.reading
    if not is_curved(model).any() or reading.residuals.error < _LOUD or allowance().exhausted:
        return refinement
    mesh, sizes = reading.nodal.mesh, reading.residuals.sizes
    mesh = replace(mesh, gains=ringing_gains(model, reading, mesh))
    if _cost_of_swings(model, mesh, reading.nodal.controls / sizes.controls) < _LOUD:
        return refinement
    nlp = transcribe(model, mesh, sizes)
    solver = Ipopt(nlp.programme, _TOLERANCE, _ITERATIONS)
    attempt = Attempt(nlp, solver, first_iterate(nlp, reading.extremal))
    landing = land([attempt], refinement.origin.populations)
    if not (landing.nodal and landing.sound):
        return refinement
    iterations = refinement.iterations + landing.iterations
    return Refinement(model, refinement.origin, landing.nodal, sizes, iterations, refinement.began)


def _cost_of_swings(model: Model, mesh: Mesh, values: Array) -> float:
    """Of the curved controls, from their `values` (nodes, controls) over their sizes."""
    return sum(
        float(values[part.rows, j] @ (part.values * values[part.columns, j])) / 2
        for j in np.flatnonzero(is_curved(model)).tolist()
        for part in ringing_cost(model, mesh, j, np.arange(mesh.size))
    )
