"""A cheap simulation under a start's policy. The rewrites and the search both look at it."""

from functools import lru_cache

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import Quadrature, gauss, merged
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, final_point, held_at_start, points

ROUGH_TOLERANCE = 1e-3
ROUGH_ERROR = 0.05  # what such a run can be off by, in its cost or a constraint
_STEPS = 5000  # a start that needs more is no better a guess than constant states
_SEGMENTS = 30  # enough to see the sizes of things


@lru_cache(maxsize=8)
def rough_run(model: Model, policy: Policy) -> tuple[Trajectory, SolverError | None]:
    """The trajectory; or, if the integration fails, constant states and the reason."""
    try:
        return simulate(model, policy, ROUGH_TOLERANCE, budget=_STEPS), None
    except SolverError as error:
        return held_at_start(model, policy), error


def outline(model: Model, path: Trajectory) -> Quadrature:
    """A few times, closer together where the integrator's steps were."""
    steps = path.states.breaks
    even = np.linspace(model.start, model.end, 9)
    return gauss(merged(model, steps[:: 1 + len(steps) // _SEGMENTS], even), 2)


def sampled(model: Model, policy: Policy) -> Array:
    """The points along the rough run, in time order, with both ends."""
    path = rough_run(model, policy)[0]
    times = np.append(model.start, outline(model, path).times)
    return np.vstack([points(model, path, times), final_point(model, path)])


def gross_cost(model: Model, path: Trajectory) -> float:
    """∫ |L| dt + |φ|: the size of a cost whose parts may cancel."""
    rule = outline(model, path)
    running = model.values(points(model, path, rule.times))[:, model.nx]
    terminal = model.terminal_values(final_point(model, path))[0, 0]
    return float(np.nan_to_num(np.abs(np.append(running * rule.weights, terminal)), posinf=0).sum())
