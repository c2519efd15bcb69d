"""Costates and path multipliers as functions of time, from their values at the nodes.

The nodal costates define discontinuous polynomials λ̃ whose left ends are superconvergent.
Adding (λ̃(b+) - λ̃(b-)) · RISE on each interval joins them and gains one order.

A multiplier of a pure state constraint is a measure. Where its nodal masses lie on a
non-negative polynomial they become a density; a mass that stands out becomes an atom, across
which the costates jump.
"""

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with
from tbopt._direct.programme import radau
from tbopt._direct.programme.basis import HELD_DEGREE, may_ring
from tbopt._direct.programme.lags import projection
from tbopt._direct.programme.mesh import Mesh, instant
from tbopt._direct.programme.nodal import NodalValues
from tbopt._hamiltonian.involvement import involvement
from tbopt._integration.backward import atom_gradients, costate_jumps, final_costate
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, constant, fitted
from tbopt._trajectories.trajectory import Extremal, Prices, Trajectory

_CHECK = np.linspace(-1, 1, 33)  # where a density's sign is tested
_DIP = 1e-4  # of its peak on the interval: less is the error of a density that fades to zero
_RIPPLE = 0.05  # of the values' spread: a top mode this large comes from a jump
_PLATEAU = 3  # nodes at the highest or lowest value; a smooth density has two or three
_FIRST_NODES = -0.8  # before these a smooth density goes beyond its nodal values, too
_PASSING = 0.3  # of its size: a smooth density that turns within an interval varies less
_ASIDE = 1e-3  # of a kink's span: with this slack at all nodes, an interval is on one side of it
_STANDS_OUT = 1.5  # times the trend of the other nodes


def with_costates(model: Model, nodal: NodalValues, path: Trajectory, binding: Mask) -> Extremal:
    """`binding` (nodes, paths) marks the masses that are more than the barrier's residue."""
    mesh, masses = nodal.mesh, np.where(binding, nodal.masses, 0.0)
    atoms = np.zeros_like(masses)
    for k in np.flatnonzero(involvement(model).pure):
        atoms[:, k] = _atoms(mesh, masses[:, k], mesh.widths < 2 * instant(model))
    nodes = np.flatnonzero(atoms.any(axis=1))
    density = _density(model, nodal, (masses - atoms) / mesh.weights[:, None])
    prices = Prices(nodal.total_prices, density, mesh.times[nodes], atoms[nodes])
    costates = _joined(mesh, nodal.costates, final_costate(model, path, prices))
    if len(nodes):
        costates = _with_jumps(model, mesh, costates, nodes, path, prices)
    return Extremal(path.states, path.policy, costates, prices)


def _density(model: Model, nodal: NodalValues, values: Array) -> Piecewise:
    """The polynomials through the nodal densities, unless they dip below zero or ring at a jump.

    There each node's density holds over a cell as wide as its weight, which keeps the mass.
    """
    if not model.paths:
        return constant(model.start, model.end, np.empty(0))
    mesh = nodal.mesh
    involved, linear = involvement(model), may_ring(model)
    mixed = involved.mixed
    # A constant control prices only the mean of its constraint's multiplier.
    blunt = mixed & ~rows_with(involved.movers & ~linear)
    held = (mesh.degrees <= HELD_DEGREE)[mesh.interval, None] & blunt
    values = np.where(held, mesh.means(values)[mesh.interval], values)
    for impulse in mesh.impulses:
        nodes = mesh.nodes_of(impulse)
        values[nodes] = values[nodes[0] - 1] * mixed
    curve = mesh.nodal_curve(values)
    dips = _unfaithful(model, nodal, values, curve)
    if not dips.any():
        return curve
    ends = model.start + np.cumsum(mesh.weights)
    ends[mesh.last] = mesh.breaks[1:]

    def density(times: Array) -> Array:
        cells = values[ends[:-1].searchsorted(times)]
        return np.where(dips[mesh.containing(times)], cells, curve(times))

    breaks = merged(model, mesh.breaks, ends[rows_with(dips)[mesh.interval]])
    return fitted(density, breaks, curve.degree)


def _unfaithful(model: Model, nodal: NodalValues, values: Array, curve: Piecewise) -> Mask:
    """(intervals, paths): where a density's polynomial takes values that it may not have."""
    mesh, involved = nodal.mesh, involvement(model)
    sampled = np.vander(_CHECK, mesh.degree, increasing=True) @ curve.coefficients
    lowest = sampled.min(axis=1)
    low, high = np.minimum.reduceat(values, mesh.first), np.maximum.reduceat(values, mesh.first)
    negative = (lowest < -_DIP * high) & ~np.array([limit.equality for limit in model.paths])
    # A jump shows as a large top mode, as a plateau, or as a kink whose side changes.
    top = curve.coefficients[np.arange(len(low)), mesh.degrees - 1]
    rippling = np.abs(top) * 2.0 ** (2 - mesh.degrees[:, None]) > _RIPPLE * (high - low)
    inset = np.minimum(values - low[mesh.interval], high[mesh.interval] - values)
    extreme = np.add.reduceat(inset < _DIP * (high - low)[mesh.interval], mesh.first, dtype=int)
    sides = nodal.sides
    changing = np.maximum.reduceat(sides, mesh.first) > np.minimum.reduceat(sides, mesh.first)
    jumping = rippling | (extreme > _PLATEAU) | ((changing & model.slacks) @ involved.movers.T)
    # A kink's multiplier may not overshoot as it passes from one subgradient to another.
    inner = sampled[:, _CHECK > _FIRST_NODES]
    overshoot = np.maximum(inner.max(axis=1) - high, low - inner.min(axis=1))
    passing = (high - low > _PASSING * np.maximum(high, -low)) & (overshoot > _DIP * (high - low))
    jumping |= passing & rows_with(involved.movers & model.slacks)
    if model.slacks.any():  # there the multiplier is smooth, and what seems a jump is noise
        aside = np.minimum.reduceat(nodal.controls, mesh.first) > _ASIDE
        jumping &= ~((aside & model.slacks) @ involved.movers.T)
    return np.asarray(negative | (involved.mixed & jumping & (high - low > _DIP * np.abs(lowest))))


def _joined(mesh: Mesh, values: Array, final: Array) -> Piecewise:
    broken = mesh.nodal_curve(values)
    following = np.vstack([broken(mesh.breaks[1:-1]), final])
    jumps = following - values[mesh.last]
    coefficients = radau.RISE[mesh.degrees, : mesh.degree + 1, None] * jumps[:, None, :]
    coefficients[:, :-1] += broken.coefficients
    return Piecewise(mesh.breaks, coefficients)


def _atoms(mesh: Mesh, masses: Array, instants: Mask) -> Array:
    atoms = np.zeros_like(masses)
    for k in np.unique(mesh.interval[masses > 0]).tolist():
        degree = int(mesh.degrees[k])
        own = slice(mesh.first[k], mesh.first[k] + degree)
        local, density = radau.NODES[degree, :degree], masses[own] / mesh.weights[own]
        trend = float(np.polyval(np.polyfit(local[:-1], density[:-1], degree - 2), 1.0))
        if density[-1] > _STANDS_OUT * max(trend, 0.0):
            density[-1] = max(trend, 0.0)
        polynomial = radau.NODAL_INVERSE[degree, :degree, :degree] @ density
        if instants[k] or np.polyval(polynomial[::-1], _CHECK).min() < -_DIP * density.max():
            density[:] = 0
        atoms[own] = masses[own] - density * mesh.weights[own]
    return np.where(atoms > 1e-12 * masses, atoms, 0.0)


def _with_jumps(
    model: Model, mesh: Mesh, smooth: Piecewise, nodes: Indices, path: Trajectory, prices: Prices
) -> Piecewise:
    """The programme spreads each atom's effect over whole intervals. Make it a jump instead."""
    pushes = np.zeros((mesh.size, model.nz))
    pushes[nodes] = atom_gradients(model, path, prices)
    for column, lag in enumerate(model.lags, model.control_columns.stop):
        if lag.source < model.nx and pushes[:, column].any():
            earlier = projection(model, mesh, lag.delay).transposed()
            pushes[:, lag.source] += earlier.times(pushes[:, column], mesh.size)
    spread = mesh.nodal_curve(pushes[:, : model.nx] / mesh.weights[:, None]).integral()
    jump_times, jumps = costate_jumps(model, path, prices)
    order = np.argsort(jump_times)
    passed = np.cumsum(np.vstack([np.zeros(model.nx), jumps[order]]), axis=0)
    passed -= passed[-1] - spread(mesh.breaks[-1:])  # both are counted back from the end

    def costates(times: Array) -> Array:
        return np.asarray(
            smooth(times) + spread(times) - passed[jump_times[order].searchsorted(times)]
        )

    return fitted(costates, merged(model, mesh.breaks, jump_times), mesh.degree)
