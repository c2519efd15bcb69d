"""Give the states and costates the kinks that their polynomials lack.

A junction inside an interval leaves an error of the order of its width in them. One step of
Picard's iteration lowers that to its square. With the residual r, between the anchors a and b,

    y(t) ← y(t) + ∫ₐᵗ r - (t - a)/(b - a) · ∫ₐᵇ r.

The values at these anchors stay, so whatever error reaches them still shows in the residuals.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.programme.mesh import Mesh
from tbopt._hamiltonian.residuals import adjoint_knots, adjoint_residual
from tbopt._hamiltonian.sizes import own_rates
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged, trajectory_knots
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.trajectory import Extremal, Trajectory, points

_DEGREE = 8  # of the residual's fit. It follows a season that the mesh's own degree cannot


def anchors_of(model: Model, mesh: Mesh, shifted_jumps: Array) -> Array:
    """The breaks, but for those between an impulse and the time to which it has moved its jump.

    The residuals on the two sides of these cancel.
    """
    kept = np.ones(len(mesh.breaks), dtype=bool)
    for impulse in mesh.impulses if len(shifted_jumps) else ():
        time = shifted_jumps[np.abs(shifted_jumps - impulse.start).argmin()]
        if impulse.reach[0] <= time - impulse.start <= impulse.reach[1]:
            first = min(time, impulse.end - model.resolution)
            last = max(time, impulse.start + model.resolution)
            kept[mesh.breaks.searchsorted(first) : mesh.breaks.searchsorted(last)] = False
    return mesh.breaks[kept]


def corrected_states(model: Model, anchors: Array, path: Trajectory) -> Piecewise:
    slopes = path.states.derivative()

    def residual(times: Array) -> Array:
        return model.values(points(model, path, times))[:, : model.nx] - slopes(times)

    return _corrected(model, anchors, path, path.states, residual, trajectory_knots(model, path))


def corrected_costates(model: Model, anchors: Array, extremal: Extremal) -> Extremal:
    knots = merged(model, trajectory_knots(model, extremal), adjoint_knots(model, extremal))

    def residual(times: Array) -> Array:
        return -adjoint_residual(model, extremal, times)

    costates = _corrected(model, anchors, extremal, extremal.costates, residual, knots)
    return replace(extremal, costates=costates)


def _corrected(
    model: Model,
    anchors: Array,
    path: Trajectory,
    curve: Piecewise,
    residual: Callable[[Array], Array],
    knots: Array,
) -> Piecewise:
    # Picard's iteration diverges on an interval that is long for a component's own rate.
    widths = np.diff(anchors)
    rates = np.nan_to_num(own_rates(model, points(model, path, anchors[:-1] + widths / 2)))
    with np.errstate(all="ignore"):
        damping = 1 / (1 + (widths[:, None] * rates / 2) ** 2)
        built = fitted(lambda t: np.nan_to_num(residual(t), posinf=0, neginf=0), knots, _DEGREE)
    built = built.integral()
    at_breaks = built(anchors)

    def values(times: Array) -> Array:
        k = anchors[1:-1].searchsorted(times, "right")
        share = ((times - anchors[k]) / widths[k])[:, None]
        chord = at_breaks[k] * (1 - share) + at_breaks[k + 1] * share
        return np.asarray(curve(times) + damping[k] * (built(times) - chord))

    return fitted(values, knots, _DEGREE + 1)
