"""Variations that follow seasons and pulses within a block, where a constant would alias them.

With R = ∂²H/∂u², a variation δu changes the Lagrangian's slope by R δu + K δu, where

    K δu = ∂²H/∂u∂x δx + ∂f/∂u · δλ,      -δλ' = ∂f/∂x · δλ + ∂²H/∂x∂z δz,

lagged terms being added at their earlier time. Only K can undo R, so a saddle lies in the range
of K/R. That range is sampled by white noise, which favours no frequency. On each block, the leading
singular vectors of what a constant leaves out are the *shapes*. Arrays are (steps, ..., seeds).
"""

from dataclasses import replace

import numpy as np

from tbopt._certificate.second_order.activity import involvement
from tbopt._certificate.second_order.basis import Basis
from tbopt._certificate.second_order.grid import Grid
from tbopt._certificate.second_order.hessian import (
    control_entries,
    control_hessian,
    finite,
    hessian_times,
    terminal_hessian,
)
from tbopt._certificate.second_order.response import batches, jacobians, respond
from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, weights

_SEEDS = 12  # they give a norm to about 20%
_MOST_SHAPES = 100  # keeps the matrices small
_FAINT = 0.02  # of R: a weaker shape moves Q/M by about its square
_LEFT_OUT = 0.2  # of R: likewise, this is within the margin that strictness is given


def with_shapes(
    model: Model, extremal: Extremal, sizes: Sizes, grid: Grid, basis: Basis, point: Array
) -> tuple[Basis, bool]:
    """The wider basis, and whether what it still leaves out is too weak to hide a saddle."""
    stages = point[:, 1:].reshape(-1, point.shape[2])
    weight = weights(extremal, grid.times[:, 1:].ravel()) * grid.weights[:, 1:].reshape(-1, 1)
    direct, entries = control_hessian(model, stages, weight), control_entries(model)
    diagonal = np.zeros((len(point), model.nz, 1))
    diagonal[:, entries, 0] = np.einsum("snii->si", direct.reshape(-1, 2, *direct.shape[1:]))
    own = _by_control(model, grid, diagonal)
    units = np.where((own > 0) & (basis.owner >= 0)[..., None], own**-0.5, 0.0)
    noise = np.random.default_rng(0).standard_normal((*basis.owner.shape, _SEEDS))
    seeds = _over_periods(model, grid, noise * units) / sizes.controls[:, None]
    response = respond(model, sizes, grid, replace(basis, profiles=seeds, switches=[]), point)
    moves = response[:, 1:].reshape(-1, model.nz, _SEEDS)
    pulls = hessian_times(model, stages, weight, moves)
    pulls[:, entries] -= direct @ moves[:, entries]
    pulls = pulls.reshape(len(point), 2, model.nz, _SEEDS).sum(axis=1)
    final = (terminal_hessian(model, extremal) @ moves[-1])[: model.nx]
    slopes = _by_control(model, grid, _with_costates(model, grid, point, pulls, final))
    wanted = finite(_over_periods(model, grid, slopes * units**2)) / np.sqrt(_SEEDS)
    return _widened(model, grid, basis, wanted, np.maximum(own[..., 0], 0.0))


def _over_periods(model: Model, grid: Grid, values: Array) -> Array:
    """Stepped controls can follow only the means over their periods."""
    for j in np.flatnonzero(model.stepped).tolist():
        period = model.period_edges(j)[1:-1].searchsorted(grid.middles)
        sums = np.zeros((period[-1] + 1, values.shape[2]))
        np.add.at(sums, period, values[:, j] * grid.lengths[:, None])
        values[:, j] = sums[period] / np.bincount(period, grid.lengths)[period, None]
    return values


def _by_control(model: Model, grid: Grid, integrals: Array) -> Array:
    """Integrals over the steps for each entry of z, credited to the controls that they lag."""
    total = np.zeros((len(integrals), model.nu, integrals.shape[2]))
    for column in control_entries(model):
        times = grid.middles + model.lateness[column]
        later = grid.edges[1:-1].searchsorted(times)
        share = (times < model.end) * grid.lengths / grid.lengths[later]
        control = model.sources[column] - model.nx
        total[:, control] += share[:, None] * integrals[later, column]
    return total


def _with_costates(model: Model, grid: Grid, point: Array, pulls: Array, costate: Array) -> Array:
    """Adds ∫ ∂f/∂z · δλ to the `pulls`, from δλ(T), by a damped rule of order 2."""
    nx, source = model.nx, model.sources
    lagged = (nx + np.flatnonzero(source[nx:] < nx)).tolist()
    times = grid.middles[:, None] - model.lateness[lagged]
    earlier, identity = grid.edges[1:-1].searchsorted(times), np.eye(nx)
    for batch in reversed(list(batches(len(point), (2 * model.nz) ** 2))):
        stages = jacobians(model, point[batch, 1:].reshape(-1, point.shape[2]))
        rates = np.einsum(
            "sn,snxz->szx", grid.weights[batch, 1:], stages.reshape(-1, 2, nx, model.nz)
        )
        halves = identity - rates[:, :nx] / 2
        inverses = np.linalg.inv(identity - rates[:, :nx] @ halves)
        costates = np.tile(costate, (len(rates) + 1, 1, 1))
        for k, step in reversed(list(enumerate(range(batch.start, batch.stop)))):
            costates[k] = costate = inverses[k].dot(costate + halves[k].dot(pulls[step, :nx]))
            for lag, column in enumerate(lagged):
                if times[step, lag] > model.start:
                    pull = pulls[step, column] + rates[k, column] @ (costate + costates[k + 1]) / 2
                    pulls[min(earlier[step, lag], max(step - 1, 0)), source[column]] += pull
        pulls[batch, nx:] += rates[:, nx:] @ (costates[:-1] + costates[1:]) / 2
    return pulls


def _widened(
    model: Model, grid: Grid, basis: Basis, wanted: Array, own: Array
) -> tuple[Basis, bool]:
    """Limits are kept only block by block, so a block that touches one gets no shapes."""
    involved = model.derived(involvement) & ~model.stepped
    involved[~involved.any(axis=1)] = True  # any control can break a state constraint
    limited = grid.lower | grid.upper | (grid.binding @ involved)
    found, left_out = [], 0.0
    for block in np.flatnonzero(~basis.whole).tolist():
        at = np.nonzero(basis.owner == block)
        if not own[at].any():
            continue
        varying = wanted[at] - np.average(wanted[at], axis=0, weights=own[at])
        _, strengths, mixes = np.linalg.svd(np.sqrt(own[at])[:, None] * varying, False)
        usable = (strengths > _FAINT) & (not limited[at].any())
        left_out += float(np.square(strengths[~usable]).sum())
        shapes = mixes[usable] @ varying.T
        found += [(s, block, at, shape) for s, shape in zip(strengths, shapes, strict=False)]
    found.sort(key=lambda item: -item[0])
    left_out += sum(item[0] ** 2 for item in found[_MOST_SHAPES:])
    profiles = np.zeros((*basis.owner.shape, len(found[:_MOST_SHAPES])))
    for k, (_, _, at, shape) in enumerate(found[:_MOST_SHAPES]):
        profiles[..., k][at] = shape / np.abs(shape).max()
    blocks = [block for _, block, _, _ in found[:_MOST_SHAPES]]
    return basis.with_profiles(profiles, blocks), left_out < _LEFT_OUT**2
