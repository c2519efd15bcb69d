"""Drop the breaks that a mesh no longer needs, such as those left behind by a junction that moved.

An interval of width w and degree d, whose error is `excess` times its target, could grow to

    w · (SPARE / excess)^(1/(2d - 1))

and still keep that share of its target, as Radau's error at the breaks has that order.
Neighbours are joined while all of them allow the sum.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots

_MANY_NODES = 300  # a smaller mesh is solved sooner than a wrong merger is undone
_SPARE = 0.5
_WIDEST = 0.02  # of the horizon: a brief arc that has yet to appear is seen only at Gauss points
_ROUNDING = 1e-12  # a smaller excess says nothing more


def needed_breaks(model: Model, reading: MeshSolution, excess: Array) -> Array:
    """A break stays at a fixed knot, beside a passage, and where a control meets a bound."""
    mesh = reading.nodal.mesh
    if mesh.size <= _MANY_NODES:
        return mesh.breaks
    passages, sides = rows_with(reading.switching.passages), reading.nodal.sides[mesh.first]
    passages[mesh.containing(np.array([j.time for j in reading.junctions if not j.jump]))] = True
    fixed = passages[1:] | passages[:-1] | rows_with(sides[1:] != sides[:-1])
    fixed |= np.isin(mesh.breaks[1:-1], model.derived(fixed_knots))
    return joined_breaks(mesh, excess, fixed, _WIDEST * model.duration)


def joined_breaks(mesh: Mesh, excess: Array, fixed: Mask, widest: float = np.inf) -> Array:
    """`fixed` marks the inner breaks that must stay."""
    allowed = mesh.widths * (_SPARE / np.maximum(excess, _ROUNDING)) ** (1 / (2 * mesh.degrees - 1))
    allowed = np.minimum(allowed, widest)
    kept, room = [0], allowed[0]
    for k in range(1, len(allowed)):
        room = min(room, allowed[k])
        if fixed[k - 1] or mesh.breaks[k + 1] - mesh.breaks[kept[-1]] > room:
            kept.append(k)
            room = allowed[k]
    return mesh.breaks[[*kept, -1]]
