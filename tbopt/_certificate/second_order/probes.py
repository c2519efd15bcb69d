"""Finite moves along flat directions, where terms beyond the second can lower the cost.

A move δz changes the Lagrangian, beyond first order, by about

    ∫ H(z + δz) - H(z) - ∂H/∂z · δz dt + the same for [1, ν] · φ,

with δz from the linearised dynamics. That is cheap. Only if it falls, with no rise on the way,
is the move simulated; and only an admissible simulation with a lower cost counts.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from tbopt._certificate.feasibility import violation_of
from tbopt._certificate.second_order.basis import Basis
from tbopt._certificate.second_order.descent import Descent
from tbopt._certificate.second_order.grid import Grid
from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.sizes import Sizes
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, final_point, weights

DISTANCES = (1 / 64, 1 / 16, 1 / 4, 1.0)  # of the controls' sizes
_GAIN = 1e-5  # of the stake: ten times what the first-order conditions leave
_ROUNDING = 1e-8  # of the cost: a hundred times the error of a simulation
_DOUBT = 1e-3  # of its terms: the error of the estimate on the grid
_VIOLATION = 1e-6  # as the certificate allows
_MOST_SIMULATIONS = 4


def broad_directions(model: Model, grid: Grid, basis: Basis) -> Array:
    """As columns: each control alone, all together and in opposition; level, and sloping.

    Where Q is flat in every direction it singles out none, and these move the states the most.
    """
    free = np.eye(model.nu)[model.free]
    mixes = np.unique([*free, free.sum(axis=0), (-1.0) ** np.arange(len(free)) @ free], axis=0)
    step, control = np.nonzero(basis.owner >= 0)
    slope = 2 * (grid.middles[step, None] - model.start) / model.duration - 1
    directions = np.zeros((basis.size, 2 * len(mixes)))
    directions[basis.owner[step, control]] = np.hstack([mixes.T[control], mixes.T[control] * slope])
    return directions


def falling(
    model: Model, extremal: Extremal, sizes: Sizes, grid: Grid, point: Array, moves: Array
) -> Iterator[tuple[int, float]]:
    """Which of the `moves` (steps, 3, len(z), moves) seem to lead down, and at what distance."""
    spans, nz = grid.weights[:, 1:].reshape(-1, 1), model.nz
    stages = point[:, 1:].reshape(len(spans), -1)
    weight = weights(extremal, grid.times[:, 1:].ravel()) * spans
    final, prices = final_point(model, extremal), extremal.prices.cost_weights[None]
    values, slope = model.values(stages), model.gradient(stages, weight)
    last, last_slope = model.terminal_values(final), model.terminal_gradient(final, prices)

    def remainders(move: Array) -> Array:
        moved, end = stages.copy(), final.copy()
        moved[:, :nz] += move
        end[:, : model.nx] += move[-1, : model.nx]
        running = np.einsum("tf,tf->t", weight, model.values(moved) - values)
        running -= np.einsum("tz,tz->t", slope, move)
        terminal = np.vdot(prices, model.terminal_values(end) - last)
        return np.append(running, terminal - np.vdot(last_slope, move[-1, : model.nx]))

    for index in range(moves.shape[3]):
        move = moves[:, 1:, :, index].reshape(-1, nz)
        for distance in DISTANCES:
            terms = remainders(distance * move)
            change, doubt = terms.sum(), _DOUBT * np.abs(terms).sum()
            if not change <= doubt + _ROUNDING * sizes.stake:
                break
            if change < -doubt - 2 * _least_gain(sizes):
                yield index, distance
                break


def _least_gain(sizes: Sizes) -> float:
    return max(_GAIN * sizes.stake, _ROUNDING * sizes.cost)


def first_lower(
    model: Model, extremal: Extremal, sizes: Sizes, moves: Iterable[tuple[Descent, float]]
) -> Descent | None:
    """The first of some moves, each with its distance, that a simulation shows to be a gain."""
    start = None
    for descent, distance in islice(moves, _MOST_SIMULATIONS):
        try:
            start = start or simulate(model, extremal.policy)
            run = simulate(model, descent.added(model, extremal.policy, distance))
        except SolverError:
            continue
        # The multipliers charge for what is gained within the constraints' tolerance.
        change = run.totals - start.totals
        lower = max(change[0], change @ extremal.prices.cost_weights) < -_least_gain(sizes)
        if lower and violation_of(model, run) <= _VIOLATION:
            return descent
    return None
