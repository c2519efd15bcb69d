"""The cost of those parts of a delayed control that the mesh one lag later cannot see.

The equations feel only the projection P u of the control; see `lags`. Where the Hamiltonian is
linear in it and its own mesh is the finer one, nothing pins the rest, and it rings. Refining where
the ringing acts would only pass the fault on by one lag. So the rest costs

    ½ · RINGING · (width/T) · ∫ (u(t - τ) - P u)² dt/T        (u and the cost over their sizes),

with the width of the interval on which it acts. As P is orthogonal, the integral over an interval
is ∫ u(t - τ)² dt - Σⱼ ωⱼ (P u)ⱼ². It vanishes wherever both meshes resolve the control.
"""

import numpy as np

from tbopt._common.arrays import Indices
from tbopt._direct.programme.basis import RINGING
from tbopt._direct.programme.lags import projection
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.sparse import Entries, entries
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss, merged


def unseen_cost(model: Model, mesh: Mesh, delay: float, columns: Indices) -> list[Entries]:
    """The Hessian of the cost above, for a control whose nodes have these unknowns."""
    factors = RINGING * mesh.widths / model.duration**2
    factors[mesh.breaks[:-1] < model.start + delay - model.resolution] = 0  # the history acts there
    knots = merged(model, mesh.breaks, mesh.breaks + delay)
    rule = gauss(knots, mesh.degree)
    times = rule.by_segment(rule.times)
    middles = times.mean(axis=1)
    source = mesh.containing(middles - delay)
    basis = mesh.lagrange(source, times - delay)
    spans = rule.by_segment(rule.weights) * factors[mesh.containing(middles), None]
    whole = basis.transpose(0, 2, 1) @ (basis * spans[:, :, None])
    segment, row, column = np.nonzero(whole)
    first = mesh.first[source[segment]]
    seen = projection(model, mesh, delay)
    seen = Entries(seen.rows, columns[seen.columns], seen.values)
    weights = (mesh.weights * factors[mesh.interval])[seen.rows]
    return [
        entries(columns[first + row], columns[first + column], whole[segment, row, column]),
        Entries(seen.columns, seen.rows, -weights * seen.values).after(seen),
    ]
