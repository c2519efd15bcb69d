"""Where an integration must restart because the dynamics amplify its errors.

An error grows by about exp ∫ α dt, α being the largest real part of an eigenvalue of ∂f/∂x.
No policy can be replayed in one piece once that factor outruns the working precision.
"""

import numpy as np

from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss, merged
from tbopt._trajectories.trajectory import Trajectory, points

_UNSTABLE = np.log(1e4)  # growth over the horizon that calls for windows
_PER_WINDOW = np.log(10)
_MOST_WINDOWS = 1000


def _state_jacobian(model: Model) -> Pointwise:
    return Pointwise([model.point], model.stacked_z[: model.nx, : model.nx])


def restart_times(model: Model, path: Trajectory) -> list[float]:
    """Times between which errors grow tenfold; none if the problem is stable enough."""
    thinned = path.states.breaks[:: 1 + len(path.states.breaks) // 100]
    rule = gauss(merged(model, thinned, np.linspace(model.start, model.end, 50)), 1)
    jacobians = model.derived(_state_jacobian)(points(model, path, rule.times))
    matrices = np.where(np.isfinite(jacobians), jacobians, 0).reshape(-1, model.nx, model.nx)
    rates = np.maximum(np.linalg.eigvals(matrices).real.max(axis=1), 0)
    growth = np.concatenate([[0.0], np.cumsum(rates * rule.weights)])
    if not _UNSTABLE < growth[-1] < _MOST_WINDOWS * _PER_WINDOW:
        return []
    levels = np.arange(_PER_WINDOW, growth[-1] - 0.1, _PER_WINDOW)
    return [float(time) for time in np.interp(levels, growth, rule.knots)]
