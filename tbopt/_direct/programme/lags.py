"""Lagged values at the nodes, as a constant sparse matrix times the nodal values.

The lagged function is projected onto each interval's polynomials:

    wⱼ = (1/ωⱼ) ∫ ℓⱼ(t) y(t - τ) dt = Σᵢ Pⱼᵢ yᵢ + historyⱼ

with ℓⱼ the Lagrange basis at the nodes and ωⱼ their weights. Where the lag maps nodes to nodes,
P just picks them. Elsewhere its transpose is the same projection of the advanced term, so the
multipliers remain accurate costates. Plain interpolation at t - τ loses that off the mesh.
"""

import numpy as np

from tbopt._common.arrays import Array, Indices, summed
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.sparse import Entries
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss, merged

_ROUNDING = 1e-11  # what is left of a zero where the lag maps nodes to nodes


def _tested(mesh: Mesh, knots: Array, count: int) -> tuple[Array, Indices, Array]:
    """On each segment: Gauss times, the nodes j of its interval, and ℓⱼ · Gauss weight/ωⱼ."""
    rule = gauss(knots, count)
    times = rule.by_segment(rule.times)
    target = mesh.containing(times.mean(axis=1))
    nodes = np.minimum(mesh.first[target, None] + np.arange(mesh.degree), mesh.size - 1)
    tests = mesh.lagrange(target, times) * rule.by_segment(rule.weights)[:, :, None]
    return times, nodes, tests / mesh.weights[nodes][:, None, :]


def projection(model: Model, mesh: Mesh, delay: float) -> Entries:
    """P. Entries may repeat, and then add up."""
    knots = merged(model, mesh.breaks, mesh.breaks + delay)
    times, nodes, tests = _tested(mesh, knots, mesh.degree)
    earlier = times.mean(axis=1) - delay
    source = mesh.containing(earlier)
    blocks = tests.transpose(0, 2, 1) @ mesh.lagrange(source, times - delay)
    blocks[earlier < model.start] = 0
    segment, row, column = np.nonzero(np.abs(blocks) > _ROUNDING)
    return Entries(
        nodes[segment, row], mesh.first[source[segment]] + column, blocks[segment, row, column]
    )


def history_part(model: Model, mesh: Mesh, delay: float, history: Pointwise) -> Array:
    """The share of each lagged value that comes from before the start."""
    knots = merged(model, mesh.breaks, [model.start + delay])
    times, nodes, tests = _tested(mesh, knots, mesh.degree + 2)
    before = times.mean(axis=1) - delay < model.start
    values = np.zeros_like(times)
    values[before] = history(times[before].reshape(-1, 1) - delay).reshape(-1, times.shape[1])
    return summed(nodes.ravel(), np.einsum("sq,sqj->sj", values, tests).ravel(), mesh.size)
