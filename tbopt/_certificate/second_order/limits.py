"""The active constraints, linearised: rows c over the variations, with c · d ≤ 0.

A constraint that is an equation, or has a multiplier, allows only c · d = 0. A mixed constraint
is kept in the mean over each block, and a state constraint at the ends of the blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._certificate.second_order.activity import NEAR, NEGLIGIBLE, involvement
from tbopt._certificate.second_order.basis import Basis
from tbopt._certificate.second_order.grid import NODES, Grid
from tbopt._certificate.second_order.hessian import (
    finite,
)
from tbopt._certificate.second_order.response import batches
from tbopt._certificate.second_order.variation import before
from tbopt._common.arrays import Array, Mask, runs
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, final_point, points

# An interior-point method stops short of a constraint that has no price. So one whose slack is
# under this share of what the variations can change counts as met.
_CLOSE = 1e-3

# [c, the size of c's terms], the multiplier, and whether it is an equation
_Row = tuple[Array, float, bool]


@dataclass(frozen=True, eq=False)
class Limits:
    rows: Array  # (limits, variations)
    terms: Array  # the sizes that the rows would have if nothing in them cancelled
    firm: Mask  # c · d = 0


def _gradients(model: Model) -> tuple[Pointwise, Pointwise, Pointwise]:
    """∂/∂z of the totals' integrands, of their final parts and of the path constraints."""
    final = ca.jacobian(model.terminal, model.point[: model.nz])
    first, paths = model.nx + 1, model.path_rows.start
    return (
        Pointwise([model.point], model.stacked_z.T[:, first:paths]),
        Pointwise([model.point], final.T[:, 1:]),
        Pointwise([model.point], model.stacked_z.T[:, paths:]),
    )


def _mixed(model: Model) -> Mask:
    """The path constraints with a control that can answer for them at any instant."""
    return np.asarray((model.derived(involvement) & ~model.stepped).any(axis=1))


def _changes(gradient: Pointwise, point: Array, moves: Array) -> Array:
    """[change, size of its terms] as (points, functions, 2, variations)."""
    matrices = finite(gradient(point)).reshape(len(point), -1, moves.shape[1])
    return np.stack([matrices @ moves, np.abs(matrices) @ np.abs(moves)], axis=2)


def linearised(
    model: Model, extremal: Extremal, sizes: Sizes, grid: Grid, basis: Basis, response: Array
) -> Limits:
    sides = np.eye(basis.size)[basis.outward != 0] * basis.outward
    found: list[_Row] = [(np.array([row, np.abs(row)]), 0.0, False) for row in sides]
    if model.totals:
        found += _totals(model, extremal, sizes, grid, basis, response)
    if model.paths:
        found += [*_arcs(model, extremal, grid, response), *_atoms(model, extremal, grid, response)]
    pairs = np.array([pair for pair, _, _ in found]).reshape(len(found), 2, basis.size)
    firm = [
        equation or (price * np.abs(pair[0]) > NEGLIGIBLE * basis.terms).any()
        for pair, price, equation in found
    ]
    return Limits(pairs[:, 0], pairs[:, 1], np.array(firm, dtype=bool))


def _totals(
    model: Model, extremal: Extremal, sizes: Sizes, grid: Grid, basis: Basis, response: Array
) -> Iterator[_Row]:
    running, terminal, _ = model.derived(_gradients)
    point, final = points(model, extremal, grid.times.ravel()), final_point(model, extremal)
    spans, moves = grid.weights.ravel(), response.reshape(-1, model.nz, basis.size)
    pairs = _changes(terminal, final, moves[-1:])[0]
    for batch in batches(len(moves), moves[0].size):
        pairs += np.tensordot(spans[batch], _changes(running, point[batch], moves[batch]), 1)
    for variation, switch in basis.numbered_switches:
        for kick in switch.kicks:
            rates = basis.shift * kick.rates[model.running_rows][1:]
            pairs[:, :, variation] += np.column_stack([rates, np.abs(rates)])
    values = spans @ model.values(point)[:, model.running_rows] + model.terminal_values(final)[0]
    for k, (limit, price) in enumerate(zip(model.totals, extremal.prices.totals, strict=True)):
        close = max(NEAR * sizes.totals[k], _CLOSE * pairs[k, 1].sum())
        if limit.equality or price > 0 or -values[1 + k] <= close:
            yield pairs[k], price, limit.equality


def _arcs(model: Model, extremal: Extremal, grid: Grid, response: Array) -> Iterator[_Row]:
    times, gradient, mixed = grid.times.ravel(), model.derived(_gradients)[2], _mixed(model)
    point, moves = points(model, extremal, times), response.reshape(-1, *response.shape[2:])
    spans, slack = grid.weights.ravel(), -model.values(point)[:, model.path_rows]
    masses = extremal.prices.density(times) * spans[:, None]
    was_binding = np.zeros(len(model.paths), dtype=bool)
    for first, last in runs(grid.block_of_step()):
        nodes = slice(first * len(NODES), last * len(NODES))
        pairs = _changes(gradient, point[nodes], moves[nodes])
        means = np.tensordot(spans[nodes] / spans[nodes].sum(), pairs, 1)
        binding = np.asarray(grid.binding[first:last].any(axis=0))
        close = (slack[nodes] < _CLOSE * pairs[:, :, 1].sum(axis=2)).any(axis=0)
        for k in np.flatnonzero(binding | close).tolist():
            mass, equation = float(masses[nodes, k].sum() * binding[k]), model.paths[k].equality
            yield means[k] if mixed[k] else pairs[-1, k], mass, equation
            if binding[k] and not mixed[k] and not was_binding[k]:
                yield pairs[0, k], mass, equation
        was_binding = binding


def _atoms(model: Model, extremal: Extremal, grid: Grid, response: Array) -> Iterator[_Row]:
    times, masses = extremal.prices.atom_times, extremal.prices.atom_masses
    if len(times):
        point = points(model, extremal, times, left=True)
        pairs = _changes(model.derived(_gradients)[2], point, before(grid, response, times))
        for atom, k in np.argwhere((masses != 0) & ~_mixed(model)).tolist():
            yield pairs[atom, k], masses[atom, k], model.paths[k].equality
