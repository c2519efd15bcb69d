"""Give the states and costates the kinks that their polynomials lack.

A junction inside an interval leaves an error of the order of its width in them. One step of
Picard's iteration lowers that to its square. With the residual r, on the interval from a to b,

    y(t) ← y(t) + ∫ₐᵗ r - (t - a)/(b - a) · ∫ₐᵇ r.

The values at the breaks stay, so whatever error reaches them still shows in the residuals.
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


def corrected_states(model: Model, mesh: Mesh, path: Trajectory) -> Piecewise:
    slopes = path.states.derivative()

    def residual(times: Array) -> Array:
        return model.values(points(model, path, times))[:, : model.nx] - slopes(times)

    return _corrected(model, mesh, path, path.states, residual, trajectory_knots(model, path))


def corrected_costates(model: Model, mesh: Mesh, extremal: Extremal) -> Extremal:
    knots = merged(model, trajectory_knots(model, extremal), adjoint_knots(model, extremal))

    def residual(times: Array) -> Array:
        return -adjoint_residual(model, extremal, times)

    costates = _corrected(model, mesh, extremal, extremal.costates, residual, knots)
    return replace(extremal, costates=costates)


def _corrected(
    model: Model,
    mesh: Mesh,
    path: Trajectory,
    curve: Piecewise,
    residual: Callable[[Array], Array],
    knots: Array,
) -> Piecewise:
    # Picard's iteration diverges on an interval that is long for a component's own rate.
    rates = np.nan_to_num(own_rates(model, points(model, path, mesh.middles)))
    damping = 1 / (1 + (mesh.widths[:, None] * rates / 2) ** 2)
    with np.errstate(all="ignore"):
        built = fitted(lambda t: np.nan_to_num(residual(t), posinf=0, neginf=0), knots, _DEGREE)
    built = built.integral()
    at_breaks = built(mesh.breaks)

    def values(times: Array) -> Array:
        k = mesh.containing(times)
        share = ((times - mesh.breaks[k]) / mesh.widths[k])[:, None]
        chord = at_breaks[k] * (1 - share) + at_breaks[k + 1] * share
        return np.asarray(curve(times) + damping[k] * (built(times) - chord))

    return fitted(values, knots, _DEGREE + 1)
