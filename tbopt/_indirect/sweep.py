"""The forward-backward sweep: states forward, costates backward, then u towards argmin H.

The control is linear on each step of a grid, and is stored by its values at both ends of every
step: (2 · steps, controls). Once the iteration has settled, steps with a large residual are
split and the iteration goes on, unless the user has fixed the grid.
"""

import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, magnitudes
from tbopt._common.errors import InputError, SolverError
from tbopt._common.watch import allowance, listener, out_of_time
from tbopt._hamiltonian import minimiser
from tbopt._hamiltonian.candidate import Candidate, Progress
from tbopt._hamiltonian.periods import period_steps
from tbopt._hamiltonian.residuals import Residuals, estimate
from tbopt._indirect.arcs import sampled_arcs
from tbopt._indirect.passes import Passes
from tbopt._indirect.schemes import SCHEMES
from tbopt._indirect.updates import make_update
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import filled, first_knots, merged
from tbopt._trajectories.piecewise import linear, spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal

_FIRST_STEPS = 100
_FIRST_ORDER_STEPS = 1000
_ITERATIONS = 1000
_PATIENCE = 60  # iterations without a new lowest gap
_RUNAWAY = 1e10  # times the first costs
_GRIDS = 12
_MESSAGES = {
    "cycling": "the sweep is cycling: the controls keep changing, and the cost no longer falls.",
    "diverged": "the sweep diverged: its cost grows without limit.",
    "iteration_limit": f"the sweep had not settled after {_ITERATIONS} iterations.",
    "time_limit": str(out_of_time()),
    "inaccurate": "The sweep settled short of the tolerance.",
}


@dataclass(frozen=True, eq=False)
class _Iterate:
    controls: Array
    extremal: Extremal
    cost: float
    target: Array  # the minimiser of H
    gap: float  # ∫ H(u) - min H, relative
    gradient_norm: float


def sweep(
    model: Model, tolerance: float, guess: Policy, update: str, integrator: str, steps: int | None
) -> Candidate:
    if model.paths or model.totals:
        raise InputError(
            "the sweep does not apply: it has no way to find the multipliers of [constraints]. "
            "Use the direct method."
        )
    if steps is None and integrator == "semi-implicit":
        steps = _FIRST_ORDER_STEPS  # no grid within reach takes a first-order scheme to 1e-8
    run = _Sweep(model, Passes(model, SCHEMES[integrator]), update, guess)
    grid = filled(model, first_knots(model), steps or _FIRST_STEPS)
    policy = guess
    goal = 1e-6
    for _ in range(_GRIDS):
        goal = 1e-3 * tolerance if steps else max(goal, 1e-3 * tolerance)
        try:
            status, last = run.settle(grid, policy, goal)
        except SolverError:
            if steps or run.history or 4 * len(grid) > limits.SWEEP_STEPS:
                raise
            grid = filled(model, grid, 4 * len(grid))  # too few steps for a stable first pass
            continue
        residuals = estimate(model, last.extremal, grid)
        if status == "settled" and last.gap <= 1e-3 * tolerance and residuals.within(tolerance, 3):
            status = "optimal"
        finer = _split(model, grid, residuals, tolerance)
        stuck = status in ("diverged", "time_limit") or last.gap > max(goal, 0.5 * residuals.error)
        if status == "optimal" or steps or stuck or len(finer) > limits.SWEEP_STEPS:
            break
        grid, policy, goal = finer, last.extremal.policy, min(goal, 1e-4 * residuals.error) / 10
    if status == "settled":
        status = "optimal" if residuals.within(tolerance) else "inaccurate"
    arcs = sampled_arcs(
        model, last.extremal, _samples(last.extremal.policy.curve.breaks), last.target
    )
    return Candidate(
        status,
        last.extremal,
        residuals.cost,
        residuals.error,
        arcs,
        len(run.history),
        len(last.controls) // 2,
        tuple(run.history),
        message=_message(status, update),
    )


def _message(status: str, update: str) -> str:
    if status not in ("cycling", "diverged"):
        return _MESSAGES.get(status, "")
    other = "" if update == "anderson" else "the anderson update or "
    return f"{_MESSAGES[status]} Try {other}the direct method."


def _samples(grid: Array) -> Array:
    return spread(grid, np.array([-1 + 1e-7, 1 - 1e-7])).ravel()


def _split(model: Model, grid: Array, residuals: Residuals, tolerance: float) -> Array:
    """Halving a step divides its share of the cost's error by 16, as it does a state's error."""
    errors = residuals.cost_errors / (0.1 * tolerance / len(grid))
    excess = np.maximum(errors * (residuals.error > tolerance / 3), 5 * residuals.shape_errors)
    pieces = np.clip(np.ceil(excess**0.25), 1, 8).astype(int)
    parts = (np.linspace(grid[k], grid[k + 1], pieces[k] + 1) for k in np.flatnonzero(pieces > 1))
    return merged(model, grid, *parts, apart=1e-9)


class _Sweep:
    def __init__(self, model: Model, passes: Passes, update: str, guess: Policy) -> None:
        self.model, self.passes, self.update, self.guess = model, passes, update, guess
        self.history: list[Progress] = []
        self.began = time.perf_counter()

    def settle(self, grid: Array, policy: Policy, goal: float) -> tuple[str, _Iterate]:
        """Iterate on one grid until the gap is below `goal`, or the controls stand still."""
        model, times, spans = self.model, _samples(grid), np.repeat(np.diff(grid) / 2, 2)
        current = self._evaluate(grid, policy(times), np.inf)
        assert current is not None  # no cost is above infinity
        size = magnitudes(np.vstack([current.controls, current.target]))
        metric = np.sqrt(spans / model.duration)[:, None] / size
        progress = (times - model.start) / model.duration
        propose = make_update(
            self.update, self.guess(times), progress, metric, (model.lower, model.upper)
        )
        recent: deque[Array] = deque(maxlen=8)
        change, lowest, waited = None, np.inf, 0
        while len(self.history) < _ITERATIONS:
            seconds = time.perf_counter() - self.began
            self.history.append(Progress(seconds, current.cost, change, current.gradient_norm))
            listener().solving(model.sign * current.cost, current.gap)
            if abs(current.cost) > _RUNAWAY * max(abs(step.objective) for step in self.history[:2]):
                return "diverged", current
            if current.gap <= goal or (change is not None and change < 1e-11):
                return "settled", current
            if allowance().seconds_left <= 0:
                return "time_limit", current
            lowest, waited = (
                (current.gap, 0) if current.gap < 0.99 * lowest else (lowest, waited + 1)
            )
            returns = [np.linalg.norm((current.controls - old) * metric) for old in recent]
            if waited > _PATIENCE or min(returns[:-1], default=np.inf) < 1e-6 * (change or 0):
                return "cycling", current
            recent.append(current.controls)
            # The passes are only about this accurate, so a smaller rise is forgiven.
            ceiling = (
                current.cost + 1e-7 * abs(current.cost) if self.update == "anderson" else np.inf
            )
            trials = (
                self._evaluate(grid, u, ceiling) for u in propose(current.controls, current.target)
            )
            following = next(filter(None, trials), None)
            if following is None:
                return "cycling", current
            change = float(np.linalg.norm((following.controls - current.controls) * metric))
            current = following
        return "iteration_limit", current

    def _evaluate(self, grid: Array, controls: Array, ceiling: float) -> _Iterate | None:
        """One forward and backward pass; None if the cost is above the ceiling."""
        model, times, spans = self.model, _samples(grid), np.repeat(np.diff(grid) / 2, 2)
        controls = np.clip(controls, model.lower, model.upper)
        policy = Policy(linear(grid, controls[::2], controls[1::2]), model.lower, model.upper)
        try:
            path, cost = self.passes.forward(policy)
        except SolverError:
            if ceiling == np.inf:
                raise
            return None
        if cost > ceiling:
            return None
        extremal = self.passes.backward(path)
        context = minimiser.context_at(model, extremal, times)
        value, slopes, _ = minimiser.control_hamiltonian(model).derivatives(controls, context)
        box = minimiser.search_box(model, controls)
        target, lowest = minimiser.local_minimum(model, context, controls, box)
        steps, gains = period_steps(model, extremal, context, times, spans)
        size = abs(cost) or 1.0
        gap = float(spans @ (np.maximum(value - lowest, 0) + gains.sum(axis=1))) / size
        # ∂H/∂u where a bound is far, and the distance to the bound (in the same unit) where not.
        length = magnitudes(target) ** 2 * model.duration / size
        projected = (controls - np.clip(controls - length * slopes, *box) - steps) / length
        norm = float(np.sqrt(spans @ (projected**2).sum(axis=1)))
        return _Iterate(controls, extremal, cost, target + steps, gap, norm)
