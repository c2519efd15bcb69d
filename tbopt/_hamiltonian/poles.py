"""Poles: bounds on which the cost is infinite, as u = 1 is for -log(1 - u). Policies avoid them."""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy, constant_policy, working_range
from tbopt._trajectories.trajectory import held_at_start, points

GUESSES = ("middle", "full", "off")
LOWEST = "lowest"  # which differs from off if a control takes both signs


def poles(model: Model) -> Mask:
    """Which bounds are poles, as (lower | upper, controls)."""
    middle = constant_policy(model, np.mean(working_range(model), axis=0))
    path = held_at_start(model, middle)
    trials = points(model, path, np.full(2 * model.nu, model.start))
    bounds = np.concatenate([model.lower, model.upper])
    trials[np.arange(len(bounds)), model.nx + np.tile(np.arange(model.nu), 2)] = bounds
    infinite = ~np.isfinite(model.values(trials)[:, model.nx]) & np.isfinite(bounds)
    return np.asarray(infinite.reshape(2, model.nu) & model.free)


def clipped_policy(model: Model, curve: Piecewise, values: Array) -> Policy:
    """A curve through `values`, clipped at the bounds or halfway from them to a pole."""
    bounds = np.array([model.lower, model.upper])
    extremes = np.array([values.min(axis=0), values.max(axis=0)])
    lower, upper = np.where(model.derived(poles), (bounds + extremes) / 2, bounds)
    return Policy(curve, lower, upper)


def guess_policy(model: Model, guess: str) -> Policy:
    """The constant policy that one of GUESSES names, or LOWEST."""
    lower, upper = working_range(model)
    level = {"middle": (lower + upper) / 2, "full": upper, "off": model.off, LOWEST: lower}[guess]
    margins = 0.02 * (upper - lower) * model.derived(poles)
    return constant_policy(model, np.clip(level, lower + margins[0], upper - margins[1]))
