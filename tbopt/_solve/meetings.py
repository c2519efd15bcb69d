"""The optimum's derivative in a parameter that parts two events, as a date from a period's edge.

A sliver of time opens between them, on which a stepped control or a decision has to serve both
sides. The multipliers say nothing of that, so the problem is solved again at p ± h. The derivative
is the central difference, if the two one-sided ones agree. That also serves wherever else the
multipliers fail.
"""

from collections.abc import Callable

import numpy as np

from tbopt._common.errors import InputError
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._solve.levers import setting
from tbopt._solve.solution import Solution
from tbopt._trajectories.knots import fixed_knots, gauss
from tbopt._trajectories.trajectory import Trajectory, final_point, points

OptimumOf = Callable[[Problem], float]  # NaN if there is none

_MEETING = 2e-6  # of the parameter's size: a decision that rests on an event is placed this well
_STEP = 1e-3  # of it: costs to 1e-8 then give five digits, and the curvature takes no more
_CORNER = 0.02  # one-sided slopes differ by more than this share only at a corner
_JUMP, _ROUNDING = 1e-2, 1e-12  # of a value, and in one that is 0: far beyond any slope
_NOISE = 2e-8  # relative, in the difference of two optima


def _moved(problem: Problem, name: str, value: float) -> Problem:
    return problem._changed(setting(problem, name, value))


def _steps(problem: Problem) -> list[float | None]:
    return [control.step for control in problem._spec.controls]


def crowding(model: Model, base: Model) -> float:
    """Above 1, knots have moved so far for their gaps that two may have passed each other."""
    old, new = base.derived(fixed_knots), model.derived(fixed_knots)
    if len(old) != len(new):
        return 0.0
    moves = np.abs(new - old)
    return float((2 * (moves[1:] + moves[:-1]) / np.diff(old)).max())


def parts_events(problem: Problem, name: str, value: float, size: float) -> bool:
    """Whether some knots pass or leave each other when the parameter moves ever so slightly."""
    base = problem._model
    for level in (value - _MEETING * size, value + _MEETING * size):
        try:
            model = _moved(problem, name, level)._model
        except InputError:  # at the edge of what is allowed, as a lag of 0 is
            continue
        parted = len(model.derived(fixed_knots)) != len(base.derived(fixed_knots))
        if parted or crowding(model, base) > 1:
            return True
    return False


def jumps_between(below: Model, base: Model, above: Model, path: Trajectory) -> bool:
    """Whether some equation or limit does. One that is slack has no multiplier to show it."""
    times = gauss(base.derived(fixed_knots), 3).times
    low, middle, high = (
        np.append(m.values(points(m, path, times)), m.terminal_values(final_point(m, path)))
        for m in (below, base, above)
    )
    rise, size = np.abs(high - low), np.abs([low, high]).max(axis=0)
    return bool(
        ((rise > _JUMP * size + _ROUNDING) & (np.abs(low + high - 2 * middle) > rise / 2)).any()
    )


def slope_by_solving(
    solution: Solution, name: str, value: float, size: float, optimum_of: OptimumOf
) -> float:
    """One-sided where the parameter can go only one way. NaN at a corner, or if it sets a step."""
    slopes, step = [], _STEP * size
    for change in (-step, step):
        try:
            moved = _moved(solution.problem, name, value + change)
            cost = optimum_of(moved) if _steps(moved) == _steps(solution.problem) else np.nan
        except InputError:
            continue
        slopes.append((cost - solution.objective) / change)
    allowed = _CORNER * np.abs(slopes).max(initial=0.0) + _NOISE * abs(solution.objective) / step
    return float(np.mean(slopes)) if slopes and np.ptp(slopes) <= allowed else np.nan
