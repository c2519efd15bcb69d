"""Take the states' drift out of a solution, with no more nodes.

A simulation under the policy, started afresh at each break, misses the interval's end by a defect

    dₖ = x_simulated(bₖ₊₁) - x(bₖ₊₁).

That is the error of the collocation, and of what reading does to the policy. The same mesh is
solved again with the states stepping by dₖ at each end: the interval's own equations hold for
x(bₖ₊₁) - dₖ. The solution hardly changes, and so neither does that error, which the step now
cancels. Added to the rate, dₖ would partly decay within a wide interval.

`defects` are (intervals, states).
"""

from dataclasses import replace

import numpy as np

from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.mesh import Mesh
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model

_TOLERANCE = 1e-11  # of the simulation: a steep kink turns a drift of 1e-10 into a cost of 1e-8


def compensated(model: Model, reading: MeshSolution) -> Mesh:
    """The mesh of a solution, with its defects."""
    path, mesh, sizes = reading.extremal, reading.nodal.mesh, reading.residuals.sizes
    run = simulate(
        model,
        path.policy,
        _TOLERANCE,
        sizes=np.concatenate([sizes.states, [sizes.cost], sizes.totals]),
        restarts=set(mesh.breaks[1:-1].tolist()),
        anchor=path.states,
    )
    ends = mesh.breaks[1:]
    return replace(mesh, defects=run.states(ends, left=True) - path.states(ends, left=True))
