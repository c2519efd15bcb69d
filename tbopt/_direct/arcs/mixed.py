"""Make the policy respect mixed constraints g(x, u) ≤ 0 between the nodes.

This is to such constraints what clipping is to bounds. Wherever the interpolated controls would
break one, and on intervals where it binds at every node, they are moved onto g = 0 by Newton
steps of least length, and interpolated again. The residuals are estimated after the move.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._direct.programme.mesh import Mesh
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.repricing import path_slopes
from tbopt._hamiltonian.residuals import CONSTRAINT_TARGET
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import input_knots, merged
from tbopt._trajectories.piecewise import fitted, spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, Trajectory, points

SAMPLES = np.linspace(-1 + 1e-6, 1 - 1e-6, 33)  # of a piece: four for each degree
_NEWTON_STEPS, _FURTHER_PASSES = 4, 2
_NOISE = 1e-9  # relative violation
# Of a control's size. A lagged control's fault that takes more to offset is left to the next mesh,
# since the move would be a greater fault one lag later.
_ECHOING_MOVE = 1e-2
_RELUCTANCE = 1e-5  # a control on a bound stays there unless no other can do the job
_FEEBLE = 1e-3  # of its effect on a limit: others with less would have to move too far for that
_RESTING = 1e-6  # sides of a kink that stay this close cross only by their errors
_SLACK = 1e-3  # relative; the least jump that is followed leaves this much
_UNMOVED = 1e-10  # of its size: what that reluctance still lets through


def respecting_constraints(
    model: Model, mesh: Mesh, path: Trajectory, held: Mask, sizes: Sizes, noise: float = _NOISE
) -> Policy:
    """`held` (nodes, paths) marks where each constraint binds with no slack."""
    mixed, policy = involvement(model).mixed, path.policy
    if not mixed.any():
        return policy
    grid = spread(input_knots(model, policy.knots), SAMPLES)
    values = model.values(points(model, path, grid.ravel()))[:, model.path_rows]
    values = (values / sizes.paths).reshape(*grid.shape, -1)
    bound = np.logical_and.reduceat(held, mesh.first)[mesh.containing(grid[:, 1])]
    equality = np.array([limit.equality for limit in model.paths])
    bound = (bound | equality) & (np.abs(values) > noise).any(axis=1)
    # A cell between two samples is moved if either of them is, so no violation is left at its edge.
    broken = values > noise
    moved = (broken[:, 1:] | broken[:, :-1] | bound[:, None]) & mixed
    if not moved.any():
        return policy
    moved |= moved.any(axis=2, keepdims=True) & equality & mixed  # or another's move may break it
    edges = grid[:, 1:-1][(moved[:, 1:] != moved[:, :-1]).any(axis=2)]
    crossings = _crossings(model, policy, grid, values)
    starts, moved = grid[:, :-1].ravel(), moved.reshape(-1, len(model.paths))

    def controls(times: Array) -> Array:
        wanted = moved[np.maximum(starts.searchsorted(times) - 1, 0)]
        return projected(model, points(model, path, times), wanted, sizes)

    breaks = merged(model, input_knots(model, policy.knots), edges, crossings)
    return Policy(fitted(controls, breaks, mesh.degree + 1), policy.lower, policy.upper)


def without_remains(model: Model, mesh: Mesh, path: Trajectory, sizes: Sizes) -> Policy:
    """The policy of a path, moved again where the first move has left a violation.

    A move that a bound stops has a corner, which its polynomial rounds. Each pass leaves far less.
    """
    nowhere = np.zeros((mesh.size, len(model.paths)), dtype=bool)
    for _ in range(_FURTHER_PASSES):
        policy = respecting_constraints(model, mesh, path, nowhere, sizes, CONSTRAINT_TARGET)
        if policy is path.policy:
            break
        path = Trajectory(path.states, policy)
    return path.policy


def unpriced_where_slack(model: Model, extremal: Extremal, jumps: Array, sizes: Sizes) -> Extremal:
    """A limit on the controls alone has no multiplier where a jump has moved them off it."""
    own = involvement(model).controls_only & np.array([not k.equality for k in model.paths], bool)
    if not (own.any() and len(jumps)):
        return extremal
    old = extremal.prices.density
    density = fitted(old, merged(model, old.breaks, jumps), old.degree)
    middles = (density.breaks[1:] + density.breaks[:-1]) / 2
    values = model.values(points(model, extremal, middles))[:, model.path_rows]
    density.coefficients[:] *= ~(own & (values < -_SLACK * sizes.paths))[:, None]
    return replace(extremal, prices=replace(extremal.prices, density=density))


def _crossings(model: Model, policy: Policy, grid: Array, values: Array) -> Array:
    """Where the sides of a kink cross. Its equality, among the last, is (a - b)/D - p + q."""
    count = int(model.slacks.sum()) // 2
    if not count:
        return np.empty(0)
    slacks = policy(grid.ravel())[:, model.slacks].reshape(*grid.shape, -1)
    apart = values[:, :, -count:] + slacks[:, :, ::2] - slacks[:, :, 1::2]
    before, after = apart[:, :-1], apart[:, 1:]
    clear = np.abs(apart).max(axis=1, keepdims=True) > _RESTING
    piece, cell, _ = crossed = np.nonzero((before * after < 0) & clear)
    shares = before[crossed] / (before - after)[crossed]
    return np.asarray(grid[piece, cell] + shares * np.diff(grid)[piece, cell])


def projected(model: Model, point: Array, wanted: Mask, sizes: Sizes) -> Array:
    """The controls, moved onto the constraints that are `wanted` (points, paths)."""
    controls, rows = point[:, model.control_columns], np.flatnonzero(wanted.any(axis=1))
    inside = (controls[rows] > model.lower) & (controls[rows] < model.upper)
    metric = (
        sizes.controls
        * np.where(
            inside | _needed(model, point[rows], wanted[rows], inside, sizes), 1.0, _RELUCTANCE
        )
        / np.where(model.slacks, _RELUCTANCE**2, 1)
    )
    start = controls[rows]
    for _ in range(_NEWTON_STEPS):
        values = model.values(point[rows])[:, model.path_rows] * wanted[rows] / sizes.paths
        slopes = path_slopes(model, point[rows]) * wanted[rows, :, None] / sizes.paths[:, None]
        # The metric spans more digits than floats have, so a light row would be cut off as noise.
        norms = np.linalg.norm(slopes * metric[:, None], axis=2, keepdims=True)
        norms[norms == 0] = 1
        inverse = np.linalg.pinv(slopes * metric[:, None] / norms)
        steps = inverse @ (np.nan_to_num(values)[:, :, None] / norms)
        moved = controls[rows] - steps[:, :, 0] * metric
        controls[rows] = np.clip(moved, model.lower, model.upper)
        metric[controls[rows] != moved] = 0  # what a bound has stopped leaves the rest to others
    moves = np.abs(controls[rows] - start) / sizes.controls
    # Noise about a bound would give the policy a knot at every crossing.
    controls[rows] = np.where(~inside & (moves < _UNMOVED), start, controls[rows])
    far = np.maximum((moves * ~model.slacks).max(axis=1) / _ECHOING_MOVE, 1)
    far[~rows_with(wanted[rows] & involvement(model).echoing)] = 1
    controls[rows] -= (controls[rows] - start) * (1 - 1 / far)[:, None]
    return controls


def _needed(model: Model, point: Array, wanted: Mask, inside: Mask, sizes: Sizes) -> Mask:
    """The controls beside which those that are `inside` their bounds hardly affect some limit."""
    own = wanted & ~involvement(model).kinks
    effects = np.abs(path_slopes(model, point)) * own[:, :, None] * sizes.controls * ~model.slacks
    others = (effects * inside[:, None]).max(axis=2, keepdims=True)
    return np.asarray(((_FEEBLE * effects > others) & (others > 0)).any(axis=1))
