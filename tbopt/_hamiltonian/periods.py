"""The minimum condition of stepped controls, which holds in the mean over each period."""

import numpy as np

from tbopt._common.arrays import Array, summed
from tbopt._hamiltonian.minimiser import control_hamiltonian
from tbopt._integration.backward import atom_gradients
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import resolution
from tbopt._trajectories.trajectory import Extremal

_BESIDE = 1e-7  # of a control's size: one that rests on a kink is nearer to it than this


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
    model: Model,
    extremal: Extremal,
    context: Array,
    times: Array,
    spans: Array,
    may_rest: bool = False,
) -> tuple[Array, Array]:
    """For stepped controls: a Newton step on each period's mean of K, and the fall in that mean.

    Such a control is optimal when the mean of ∂K/∂v over each period vanishes or points out of
    the bounds. Other controls get zeros. One in a kink is also tried from either side of its value.
    That alone misses periods that gain together, so it `may_rest` on the kink only where slacks
    have shown the subgradient.
    """
    controls = context[:, model.control_columns]
    steps, gains = np.zeros_like(controls), np.zeros_like(controls)
    if not model.stepped.any():
        return steps, gains
    means = period_means(model, extremal, context, times, spans)
    kinked = control_hamiltonian(model).kinked
    for j in np.flatnonzero(model.stepped).tolist():
        reach = max(np.abs(controls[:, j]).max(), 1.0)
        room = [model.lower[j], model.upper[j]] - controls[:, [j]]
        room = np.nan_to_num(room, posinf=reach, neginf=-reach)
        if not (kinked[j] and may_rest):
            steps[:, j], gains[:, j] = _newton(means, j, room)
        for side in (-1, 1) if kinked[j] else ():
            beside, ahead = context.copy(), room * (side * room > 0)
            nudge = side * _BESIDE * (np.abs(controls[:, j]).max() or np.ptp(room))
            beside[:, model.nx + j] += np.clip(nudge, *ahead.T)
            step, gain = _newton(period_means(model, extremal, beside, times, spans), j, ahead)
            better = gain > gains[:, j]
            steps[better, j], gains[better, j] = step[better], gain[better]
    return steps, gains


def _newton(means: tuple[Array, Array], j: int, room: Array) -> tuple[Array, Array]:
    slope, bend = means[0][:, j], np.maximum(means[1][:, j], 0)
    step = np.clip(-slope / (bend + 1e-30 * np.abs(slope) + 1e-300), *room.T)
    return step, -(slope + bend * step / 2) * step
