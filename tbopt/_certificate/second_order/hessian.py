"""Second derivatives of H. With many states ∂²H/∂z² is never formed, only its products."""

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.blocks import Blocks
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, final_point

_DENSE = 60  # entries of z: about as many as there are variations to multiply by


def finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def control_entries(model: Model) -> list[int]:
    """The entries v of z that are controls, lagged or not."""
    first = model.control_columns.stop
    lagged = (column for column, lag in enumerate(model.lags, first) if lag.source >= model.nx)
    return [*range(model.nx, first), *lagged]


def control_rows(model: Model) -> Symbolic:
    """∂²H/∂v∂z."""
    return ca.jacobian(model.hamiltonian_z[control_entries(model)], model.point[: model.nz])


def _control_block(model: Model) -> Pointwise:
    block = model.derived(control_rows)[:, control_entries(model)]
    return Pointwise([model.point, model.weights], block)


def control_hessian(model: Model, point: Array, weight: Array) -> Array:
    """∂²H/∂v², as (points, len(v), len(v))."""
    count = len(control_entries(model))
    return finite(model.derived(_control_block)(point, weight)).reshape(-1, count, count)


def _terminal(model: Model) -> Pointwise:
    prices = ca.SX.sym("nu", model.terminal.numel())
    total = ca.dot(prices, model.terminal)
    return Pointwise([model.point, prices], ca.hessian(total, model.point[: model.nz])[0])


def terminal_hessian(model: Model, extremal: Extremal) -> Array:
    """∂²([1, ν] · φ)/∂z²."""
    final = final_point(model, extremal), extremal.prices.cost_weights[None]
    return finite(model.derived(_terminal)(*final)).reshape(model.nz, model.nz)


def _matrix(model: Model) -> Pointwise:
    return Pointwise([model.point, model.weights], model.hamiltonian_zz)


def _factors(model: Model) -> tuple[Blocks, Blocks]:
    """[I; T] and H̃; see `hubs`."""
    lift = ca.vertcat(ca.SX.eye(model.nz), model.hubs.slopes)
    matrix = model.hubs.priced_hessian(model.weights)
    return Blocks([model.point], lift), Blocks([model.point, model.weights], matrix)


def hessian_times(model: Model, point: Array, weight: Array, moves: Array) -> Array:
    """∂²H/∂z² times `moves` (points, len(z), variations)."""
    if model.nz <= _DENSE:
        return finite(model.derived(_matrix)(point, weight)).reshape(-1, model.nz, model.nz) @ moves
    lifts, matrices = model.derived(_factors)
    lift, matrix = lifts(point), matrices(point, weight)
    lift.data, matrix.data = finite(lift.data), finite(matrix.data)
    products = lift.T @ (matrix @ (lift @ moves.reshape(-1, moves.shape[2])))
    return np.asarray(products).reshape(moves.shape)
