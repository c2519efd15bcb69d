"""The minimum condition of stepped controls, which holds in the mean over each period."""

import numpy as np

from tbopt._common.arrays import Array, summed
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._integration.backward import atom_gradients
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import resolution
from tbopt._trajectories.trajectory import Extremal

_SHORTER = 0.5 ** np.arange(24)  # shares of a step; the last gains under any threshold


def period_means(
    model: Model, extremal: Extremal, context: Array, times: Array, spans: Array
) -> tuple[Array, Array]:
    """The means of ∂K/∂v and of ∂²K/∂v² over the period of each time, (times, controls).

    `spans` are quadrature weights for `times`. Controls without steps get zeros.
    """
    controls = context[:, model.control_columns]
    slopes, bends = np.zeros_like(controls), np.zeros_like(controls)
    _, gradient, curvature = control_hamiltonian(model).derivatives(controls, context)
    pushes = atom_gradients(model, extremal, extremal.prices)
    for j in np.flatnonzero(model.stepped).tolist():
        edges = model.period_edges(j)
        period = edges[1:-1].searchsorted(times)
        lengths = summed(period, spans)
        shares = spans / lengths[period]
        # An atom on the edge of a period belongs to the period that it ends.
        pushed = edges[1:-1].searchsorted(extremal.prices.atom_times - resolution(model))
        slopes[:, j] = (
            summed(period, shares * gradient[:, j])
            + summed(pushed, pushes[:, model.nx + j], len(lengths)) / lengths
        )[period]
        bends[:, j] = summed(period, shares * curvature[:, j])[period]
    return slopes, bends


def period_steps(
    model: Model, extremal: Extremal, context: Array, times: Array, spans: Array
) -> tuple[Array, Array]:
    """For stepped controls: a Newton step on each period's mean of K, and the fall in that mean.

    Such a control is optimal when the mean of ∂K/∂v over each period vanishes or points out of
    the bounds. Other controls get zeros.
    """
    controls = context[:, model.control_columns]
    steps, gains = np.zeros_like(controls), np.zeros_like(controls)
    if not model.stepped.any():
        return steps, gains
    slopes, bends = period_means(model, extremal, context, times, spans)
    for j in np.flatnonzero(model.stepped).tolist():
        slope, bend = slopes[:, j], np.maximum(bends[:, j], 0)
        reach = max(np.abs(controls[:, j]).max(), 1.0)
        room = [model.lower[j], model.upper[j]] - controls[:, [j]]
        room = np.nan_to_num(room, posinf=reach, neginf=-reach)
        steps[:, j] = np.clip(-slope / (bend + 1e-30 * np.abs(slope) + 1e-300), *room.T)
        gains[:, j] = -(slope + bend * steps[:, j] / 2) * steps[:, j]
        if control_hamiltonian(model).kinked[j]:
            falls = _falls(model, context, times, spans, j, steps[:, j], slope)
            steps[:, j] *= _SHORTER[falls.argmax(axis=0)]
            gains[:, j] = np.clip(falls.max(axis=0), 0, gains[:, j])
    return steps, gains


def _falls(
    model: Model, context: Array, times: Array, spans: Array, j: int, step: Array, slope: Array
) -> Array:
    """In the mean of K, (shares of the step, times). A slope says nothing beyond a kink."""
    hamiltonian, controls = control_hamiltonian(model), context[:, model.control_columns]
    period = model.period_edges(j)[1:-1].searchsorted(times)

    def mean(values: Array) -> Array:
        return np.asarray(summed(period, spans * values)[period] / summed(period, spans)[period])

    here, gradient, _ = hamiltonian.derivatives(controls, context)
    of_atoms, direction = slope - mean(gradient[:, j]), np.eye(model.nu)[j]
    falls = [
        mean(here - hamiltonian.value(controls + np.outer(move, direction), context)[:, 0])
        - of_atoms * move
        for move in np.outer(_SHORTER, step)
    ]
    return np.nan_to_num(falls, nan=-np.inf)
