"""The second variation of the Lagrangian, as a matrix over the variations.

    Q = ∫ δz · ∂²H/∂z² δz dt + δx(T) · ∂²([1, ν] · φ)/∂x² δx(T) + the atoms' and switches' terms

Its yardstick M is the same sum with each Hessian A replaced by the diagonal Σ |A δz| / Σ |δz|,
these sums being over the variations. So Q/M says about what share of the curvature is left once
its terms have cancelled, whatever their units or their date.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tbopt._certificate.second_order.activity import z_sizes
from tbopt._certificate.second_order.basis import Basis
from tbopt._certificate.second_order.grid import Grid
from tbopt._certificate.second_order.hessian import (
    control_entries,
    control_hessian,
    finite,
    hessian_times,
    terminal_hessian,
)
from tbopt._certificate.second_order.response import batches
from tbopt._common.arrays import Array, Indices
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.trajectory import Extremal, final_point, points, weights

_STIFFNESS_DOUBT = 1e-3  # of Δ's terms per horizon: keeps rounding in Δ' from filling M
_PROBE = 1e-3  # of the sizes: the length of a finite variation
_PROBE_TIMES = 4000  # several of which then fall where that variation crosses a kink

_Product = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class SecondVariation:
    form: Array  # Q
    yardstick: Array  # M
    smooth: Array  # the integral and the terminal term of Q
    direct: Array  # the part of the integral in the controls alone


def second_variation(
    model: Model, extremal: Extremal, grid: Grid, basis: Basis, response: Array, doubt: Array
) -> SecondVariation:
    """`doubt` is an error in W at the stages. The curvature that it makes is added to M."""
    nz, times, spans = model.nz, grid.times[:, 1:].ravel(), grid.weights[:, 1:].reshape(-1, 1)
    point, weight = points(model, extremal, times), weights(extremal, times) * spans
    total = _terms(response[-1:, 2], partial(np.matmul, terminal_hessian(model, extremal)))
    direct, entries = np.zeros((basis.size, basis.size)), control_entries(model)
    for batch in batches(len(response), 2 * nz * max(nz, basis.size)):
        stages = slice(2 * batch.start, 2 * batch.stop)
        here, own, off = point[stages], weight[stages], doubt[stages] * spans[stages]
        begun, moves = _nonzero(response[batch, 1:])
        bend, slip = (partial(hessian_times, model, here, w) for w in (own, off))
        total[:, begun[:, None], begun] += _terms(moves, bend, slip)
        acting, controls = _nonzero(response[batch, 1:, entries])
        pulls = control_hessian(model, here, own) @ controls
        direct[acting[:, None], acting] += _gram(controls, pulls)
    smooth = total[0].copy()
    if len(atoms := extremal.prices.atom_times):
        masses = np.zeros((len(atoms), weight.shape[1]))
        masses[:, model.path_rows] = extremal.prices.atom_masses
        bend = partial(hessian_times, model, points(model, extremal, atoms, left=True), masses)
        total += _terms(before(grid, response, atoms), bend)
    total += _switch_terms(grid, basis, response)
    return SecondVariation(total[0], total[1], smooth, direct)


def _nonzero(moves: Array) -> tuple[Indices, Array]:
    """The variations that are felt on some steps, and their δz as (points, n, variations)."""
    felt = np.flatnonzero(moves.any(axis=(0, 1, 2)))
    return felt, moves.take(felt, axis=3).reshape(2 * len(moves), moves.shape[2], len(felt))


def before(grid: Grid, response: Array, times: Array) -> Array:
    """δz just before some edges of the grid."""
    edge = grid.nearest_edge(times)
    return np.asarray(np.where(edge[:, None, None] > 0, response[edge - 1, 2], response[0, 0]))


def _gram(left: Array, right: Array) -> Array:
    shape = left.shape[0] * left.shape[1], left.shape[2]
    return np.asarray(left.reshape(shape).T @ right.reshape(shape))


def _terms(moves: Array, bend: _Product, doubt: _Product = np.zeros_like) -> Array:
    """[Q, M] of δz (points, n, variations), given the product with the Hessians."""
    reach = np.abs(moves).sum(axis=2, keepdims=True)
    # An uneven move shows the size of a Hessian in which the variations themselves cancel.
    uneven = reach * np.cos(np.arange(moves.shape[1]))[:, None]
    products = bend(np.concatenate([moves, uneven], axis=2))
    bent, probed = products[:, :, :-1], products[:, :, -1:]
    pull = np.maximum(np.abs(bent).sum(axis=2, keepdims=True), np.abs(probed))
    scaled = np.sqrt(finite((pull + np.abs(doubt(uneven))) / reach)) * moves
    return np.array([_gram(moves, bent), _gram(scaled, scaled)])


def _switch_terms(grid: Grid, basis: Basis, response: Array) -> Array:
    total, span = np.zeros((2, basis.size, basis.size)), grid.lengths.sum()
    for variation, switch in basis.numbered_switches:
        total[:, variation, variation] += switch.stiffness * basis.shift**2
        total[1, variation, variation] += _STIFFNESS_DOUBT * switch.terms * basis.shift**2 / span
        for kick in switch.kicks:
            if 0 < (step := int(grid.nearest_edge(np.array(kick.time)))) < len(response):
                mean = (response[step - 1, 2] + response[step, 0]) / 2
                moves = np.vstack([mean, basis.shift * (np.arange(basis.size) == variation)])
                matrix = np.zeros((len(moves), len(moves)))
                matrix[-1, :-1] = matrix[:-1, -1] = kick.gradient
                total += _terms(moves[None], partial(np.matmul, matrix))
    return total


def finite_curvature(
    model: Model, extremal: Extremal, sizes: Sizes, grid: Grid, move: Array
) -> float:
    """The smooth part of Q for one δz (steps, 3, len(z)), from differences of ∂H/∂z.

    Unlike a Hessian, this feels the kinks that a variation crosses, and the higher terms where
    the second ones are only noise. It is NaN if the variation leaves the model's domain.
    """
    step = _PROBE / finite(np.abs(move) / z_sizes(model, sizes)).max(initial=_PROBE**2)
    parts = np.linspace(-1, 1, 2 + _PROBE_TIMES // (2 * len(move)))
    rule = gauss(np.unique(spread(grid.edges, parts)), 2)
    index, shares = grid.interpolation(rule.times)

    def secant(gradient: Pointwise, point: Array, weight: Array, change: Array) -> Array:
        moved = point.copy()
        moved[:, : change.shape[1]] += step * change
        rise = (gradient(moved, weight) - gradient(point, weight)) * change / step
        return np.asarray(np.where(change != 0, rise, 0.0).sum(axis=1))

    along = points(model, extremal, rule.times), weights(extremal, rule.times)
    final = final_point(model, extremal), extremal.prices.cost_weights[None]
    running = secant(model.gradient, *along, np.einsum("tn,tnz->tz", shares, move[index]))
    terminal = secant(model.terminal_gradient, *final, move[-1:, 2, : model.nx])
    return float(rule.weights @ running + terminal[0])
