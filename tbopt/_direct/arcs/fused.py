"""Jumps of several controls at once that are really two, with a missing arc between them.

A jump that is only misplaced leaves a gap K(u) - min K on one side of it. If there is one on both,
a third choice is better than either, and no shift of the jump will mend that.
"""

import numpy as np

from tbopt._direct.arcs.junctions import Junction
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.mesh import instant
from tbopt._hamiltonian.gaps import pointwise_gap
from tbopt._hamiltonian.minimiser import context_at
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import Quadrature

_COMPARABLE = 1e-2  # of the larger gap: the smaller is then more than rounding


def fused_jumps(model: Model, reading: MeshSolution) -> list[Junction]:
    """Of a bang-bang policy. Beside an interior arc the gap is never quite 0."""
    joint = [
        junction
        for junction in reading.switching.sharp(reading.followed)
        if junction.jump and (junction.jump.controls & ~model.slacks).sum() > 1
    ]
    if not joint or not reading.switching.bang_bang:
        return []
    times = np.add.outer([j.time for j in joint], instant(model) * np.array([-1, 1])).ravel()
    rule = Quadrature(reading.nodal.mesh.breaks, times, np.ones(len(times)))
    context = context_at(model, reading.extremal, times)
    controls = context[:, model.control_columns]
    gaps = pointwise_gap(model, rule, context, controls, reading.arcs, False)
    sides = np.sort(gaps.reshape(-1, 2))
    return [j for j, (less, more) in zip(joint, sides, strict=True) if less > _COMPARABLE * more]
