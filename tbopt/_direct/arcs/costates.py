"""Costates and path multipliers as functions of time, from their values at the nodes.

The nodal costates define discontinuous polynomials λ̃ whose left ends are superconvergent.
Adding (λ̃(b+) - λ̃(b-)) · RISE on each interval joins them and gains one order.

A multiplier of a pure state constraint is a measure. Where its nodal masses lie on a
non-negative polynomial they become a density; a mass that stands out becomes an atom, across
which the costates jump.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.programme import radau
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import Nodal
from tbopt._integration.backward import atom_gradients, final_costate
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss_rule, merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.trajectory import Extremal, Prices, Trajectory


def pure_state_paths(model: Model) -> Mask:
    """The inequalities that no lagged value and no freely varying control appears in."""
    continuous = model.nx + np.flatnonzero(model.free & ~model.stepped)
    others = [*continuous.tolist(), *range(model.control_columns.stop, model.nz)]
    involved = model.stacked_z[model.path_rows.start :, others] if others else None
    return np.array(
        [
            not limit.equality and (involved is None or not involved[k, :].nnz())
            for k, limit in enumerate(model.paths)
        ],
        dtype=bool,
    )


def with_costates(model: Model, nodal: Nodal, path: Trajectory, binding: Mask) -> Extremal:
    """`binding` (nodes, paths) marks the masses that are more than the barrier's residue."""
    mesh, masses = nodal.mesh, np.where(binding, nodal.masses, 0.0)
    atoms = np.zeros_like(masses)
    for k in np.flatnonzero(model.derived(pure_state_paths)) if model.paths else ():
        atoms[:, k] = _atoms(mesh, masses[:, k])
    nodes = np.flatnonzero(atoms.any(axis=1))
    density = mesh.nodal_curve((masses - atoms) / mesh.weights[:, None])
    if not model.paths:
        density = Piecewise(mesh.breaks[[0, -1]], density.coefficients[:1])
    prices = Prices(nodal.total_prices, density, mesh.times[nodes], atoms[nodes])
    costates = _joined(mesh, nodal.costates, final_costate(model, path, prices))
    if len(nodes):
        costates = _with_jumps(
            model,
            mesh,
            costates,
            nodes.tolist(),
            atom_gradients(model, path, prices)[:, : model.nx],
        )
    return Extremal(path.states, path.policy, costates, prices)


def _joined(mesh: Mesh, values: Array, final: Array) -> Piecewise:
    broken = mesh.nodal_curve(values)
    following = np.vstack([broken(mesh.breaks[1:-1]), final])
    jumps = following - values[mesh.first + mesh.degrees - 1]
    coefficients = radau.RISE[mesh.degrees, : mesh.degree + 1, None] * jumps[:, None, :]
    coefficients[:, :-1] += broken.coefficients
    return Piecewise(mesh.breaks, coefficients)


def _atoms(mesh: Mesh, masses: Array) -> Array:
    atoms = np.zeros_like(masses)
    check = np.linspace(-1, 1, 33)
    for k in np.unique(mesh.interval[masses > 0]).tolist():
        degree = int(mesh.degrees[k])
        own = slice(mesh.first[k], mesh.first[k] + degree)
        local, density = radau.NODES[degree, :degree], masses[own] / mesh.weights[own]
        trend = float(np.polyval(np.polyfit(local[:-1], density[:-1], degree - 2), 1.0))
        if density[-1] > 1.5 * max(trend, 0.0):
            density[-1] = max(trend, 0.0)
        polynomial = radau.NODAL_INVERSE[degree, :degree, :degree] @ density
        if np.polyval(polynomial[::-1], check).min() < -1e-9 * density.max():
            density[:] = 0
        atoms[own] = masses[own] - density * mesh.weights[own]
    return np.where(atoms > 1e-12 * masses, atoms, 0.0)


def _with_jumps(
    model: Model, mesh: Mesh, smooth: Piecewise, nodes: list[int], jumps: Array
) -> Piecewise:
    """Turn the share of each atom that `smooth` spreads over its interval into a jump."""
    local, weights = gauss_rule(mesh.degree)

    def costates(times: Array) -> Array:
        values, interval = smooth(times), mesh.containing(times)
        for node, jump in zip(nodes, jumps, strict=True):
            k = mesh.interval[node]
            inside = np.flatnonzero(interval == k)
            elapsed = times[inside] - mesh.breaks[k]
            samples = mesh.breaks[k] + elapsed[:, None] * (local + 1) / 2
            basis = mesh.lagrange(np.full(len(inside), k), samples)[:, :, mesh.rank[node]]
            spread = basis @ weights * elapsed / 2 / mesh.weights[node]
            values[inside] += np.outer(spread - (times[inside] > mesh.times[node]), jump)
        return values

    return fitted(costates, merged(model, mesh.breaks, mesh.times[nodes]), mesh.degree)
