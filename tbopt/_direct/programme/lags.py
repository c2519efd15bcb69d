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
_OPERATIONS_PER_ENTRY = 500.0  # fitted to the times of 430 programmes of policy problems


def _tested(mesh: Mesh, knots: Array, count: int) -> tuple[Array, Indices, Array]:
    """On each segment: Gauss times, the nodes j of its interval, and ℓⱼ · Gauss weight/ωⱼ."""
    rule = gauss(knots, count)
    times = rule.by_segment(rule.times)
    target = mesh.containing(times.mean(axis=1))
    nodes = np.minimum(mesh.first[target, None] + np.arange(mesh.degree), mesh.size - 1)
    tests = mesh.lagrange(target, times) * rule.by_segment(rule.weights)[:, :, None]
    # These sums are ωⱼ, but for the rounding of the times, which on a very short interval would
    # change a constant by a millionth.
    weights = summed(nodes.ravel(), tests.sum(axis=1).ravel(), mesh.size)
    return times, nodes, tests / np.where(weights, weights, 1.0)[nodes][:, None, :]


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


def lag_entries(model: Model, mesh: Mesh) -> float:
    """What delays add to one factorisation, as entries of a Jacobian that take as long.

    Eliminating an interval's n unknown states takes n² operations for each value that is carried
    across it, which is one for each lagged term at each node within its lag.
    """
    before = np.append(0, mesh.last + 1)
    carried = sum(
        before[1:] - np.interp(mesh.breaks[1:] - lag.delay, mesh.breaks, before)
        for lag in model.lags
    )
    return float(np.sum((model.nx * mesh.degrees) ** 2 * carried)) / _OPERATIONS_PER_ENTRY


def history_part(model: Model, mesh: Mesh, delay: float, history: Pointwise) -> Array:
    """The share of each lagged value that comes from before the start."""
    knots = merged(model, mesh.breaks, [model.start + delay])
    times, nodes, tests = _tested(mesh, knots, mesh.degree + 2)
    before = times.mean(axis=1) - delay < model.start
    values = np.zeros_like(times)
    values[before] = history(times[before].reshape(-1, 1) - delay).reshape(-1, times.shape[1])
    return summed(nodes.ravel(), np.einsum("sq,sqj->sj", values, tests).ravel(), mesh.size)
