"""Make the policy respect mixed constraints g(x, u) ≤ 0 between the nodes.

This is to such constraints what clipping is to bounds. Wherever the interpolated controls would
break one, and on intervals where it binds at every node, they are moved onto g = 0 by Newton
steps of least length, and interpolated again. The residuals are estimated after the move.
"""

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import input_knots, merged
from tbopt._trajectories.piecewise import fitted, spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, points

_SAMPLES = np.linspace(-1 + 1e-6, 1 - 1e-6, 33)
_NEWTON_STEPS = 4
_NOISE = 1e-9  # relative violation


def _control_jacobian(model: Model) -> ca.SX:
    return model.stacked_z[model.path_rows.start :, model.control_columns]


def movers(model: Model) -> Mask:
    """(paths, controls): the freely varying controls that appear in each path constraint."""
    if not model.paths or not model.nu:
        return np.zeros((len(model.paths), model.nu), dtype=bool)
    pattern = np.array(ca.DM(_control_jacobian(model).sparsity(), 1)) > 0
    involved: Mask = pattern & model.free & ~model.stepped
    return involved


def _slopes(model: Model) -> Pointwise:
    return Pointwise([model.point], _control_jacobian(model).T)


def respecting_constraints(
    model: Model, mesh: Mesh, path: Trajectory, held: Mask, control_sizes: Array, path_sizes: Array
) -> Policy:
    """`held` (nodes, paths) marks where each constraint binds."""
    mixed, policy = model.derived(movers).any(axis=1), path.policy
    if not mixed.any():
        return policy
    grid = spread(input_knots(model, policy.knots), _SAMPLES)
    values = model.values(points(model, path, grid.ravel()))[:, model.path_rows]
    broken = (values > _NOISE * path_sizes).reshape(*grid.shape, -1)
    bound = np.logical_and.reduceat(held, mesh.first)[mesh.containing(grid[:, 1])]
    # A cell between two samples is moved if either of them is, so no violation is left at its edge.
    moved = (broken[:, 1:] | broken[:, :-1] | bound[:, None]) & mixed
    if not moved.any():
        return policy
    edges = grid[:, 1:-1][(moved[:, 1:] != moved[:, :-1]).any(axis=2)]
    starts, moved = grid[:, :-1].ravel(), moved.reshape(-1, len(model.paths))

    def controls(times: Array) -> Array:
        wanted = moved[np.maximum(starts.searchsorted(times) - 1, 0)]
        return _projected(model, points(model, path, times), wanted, control_sizes)

    breaks = merged(model, input_knots(model, policy.knots), edges)
    return Policy(fitted(controls, breaks, mesh.degree + 1), policy.lower, policy.upper)


def _projected(model: Model, point: Array, wanted: Mask, sizes: Array) -> Array:
    controls, rows = point[:, model.control_columns], np.flatnonzero(wanted.any(axis=1))
    inside = (controls[rows] > model.lower) & (controls[rows] < model.upper)
    # Controls on a bound stay there unless no other can do the job.
    metric = sizes * np.where(inside, 1.0, 1e-5)
    for _ in range(_NEWTON_STEPS):
        values = model.values(point[rows])[:, model.path_rows] * wanted[rows]
        slopes = model.derived(_slopes)(point[rows]).reshape(len(rows), -1, model.nu)
        slopes = (
            np.nan_to_num(slopes * model.derived(movers) * wanted[rows, :, None]) * metric[:, None]
        )
        step = (np.linalg.pinv(slopes) @ values[:, :, None])[:, :, 0] * metric
        controls[rows] = np.clip(controls[rows] - step, model.lower, model.upper)
    return controls
