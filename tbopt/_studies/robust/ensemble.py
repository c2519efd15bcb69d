"""Every draw under one policy, integrated in batches, so that the work is linear in the draws.

Draw k has its own costates λₖ for its own cost, and so its own Hamiltonian Hₖ = rₖ + λₖ · fₖ.
Arrays have a row for each draw, in the order of `Ensemble.draws`. Costs are the minimised ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, magnitudes
from tbopt._common.caching import cached_property
from tbopt._common.errors import InputError, SolverError
from tbopt._common.watch import counted
from tbopt._integration import forward
from tbopt._integration.backward import integrate_costates
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._rewrites.draws import WORST, Part, of_draw, policy_outcomes
from tbopt._solve.runs import assess
from tbopt._studies.robust.stacks import Draws, Stack, stack
from tbopt._trajectories.knots import Quadrature, has_events, trajectory_knots
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, no_prices, points, weights

_BATCH_STATES = 400  # fewer pay Python's overhead, and more a stiff integrator's dense Jacobian
_EVENTFUL_BATCH = 6  # draws, where each adds its own breakpoints to all the others' steps
_SAMPLES = np.linspace(-1 + 1e-9, 1 - 1e-9, 33)  # of a step, in search of a constraint's crest
_ZOOMS = 2  # each narrows its bracket sixteenfold


def _control_slopes(model: Model) -> Pointwise:
    """∂F/∂(the controls, present and lagged), column by column."""
    controls = model.point[[column for column, _, _ in control_entries(model)]]
    return Pointwise([model.point], ca.vec(ca.densify(ca.jacobian(model.stacked, controls))))


def control_entries(model: Model) -> list[tuple[int, int, float]]:
    """Where a control in use enters the point: the column, the control and its lag."""
    found = [(model.nx + j, j, 0.0) for j in range(model.nu)]
    lagged = enumerate(model.lags, model.control_columns.stop)
    found += [(k, lag.source - model.nx, lag.delay) for k, lag in lagged if lag.source >= model.nx]
    return [entry for entry in found if model.free[entry[1]]]


@dataclass(frozen=True, eq=False)
class Batch:
    stack: Stack
    path: forward.Simulated

    @cached_property
    def _cost_rows(self) -> Indices:
        """Among the totals."""
        names = [limit.name for limit in self.stack._model.totals]
        return np.array([names.index(of_draw(WORST, draw)) for draw in self.stack.parts])

    @property
    def costs(self) -> Array:
        return self.path.totals[1 + self._cost_rows]

    @cached_property
    def excesses(self) -> Array:
        """(draws, their own constraints): by how much each is broken at its worst."""
        model = self.stack._model
        equal = np.array([limit.equality for limit in model.totals])
        totals = iter(np.where(equal, np.abs(self.path.totals[1:]), self.path.totals[1:]))
        paths = iter(self._crests() if model.paths else ())
        values = np.array([next(paths if c.on_path else totals) for c in model.spec.constraints])
        count, own = len(self.stack.parts), len(self.stack.draws.constraints)
        return values[len(values) - count * (own + 1) :].reshape(count, -1)[:, :own]

    def _crests(self) -> Array:
        model = self.stack._model
        equal = np.array([limit.equality for limit in model.paths])
        each = np.arange(len(model.paths))

        def excess(times: Array) -> Array:
            values = model.values(points(model, self.path, times.ravel()))[:, model.path_rows]
            return np.where(equal, np.abs(values), values).reshape(*times.shape, -1)

        times = spread(trajectory_knots(model, self.path), _SAMPLES).ravel()
        values, grid = excess(times).T, np.tile(times, (len(each), 1))
        highest = values.max(axis=1)
        for _ in range(_ZOOMS):
            beside = (values.argmax(axis=1)[:, None] + [-1, 1]).clip(0, grid.shape[1] - 1)
            low, high = grid[each[:, None], beside].T
            grid = np.linspace(low, high, len(_SAMPLES), axis=1)
            values = excess(grid)[each, :, each]
        return np.asarray(np.maximum(highest, values.max(axis=1)))

    @cached_property
    def extremal(self) -> Extremal:
        model, path = self.stack._model, self.path
        prices = no_prices(model)
        prices.totals[self._cost_rows] = 1
        sizes = (np.abs(self.costs).mean() or 1.0) / magnitudes(path.states(path.states.breaks))
        return Extremal(
            path.states, path.policy, integrate_costates(model, path, prices, sizes), prices
        )

    def slopes(self, rule: Quadrature) -> tuple[Array, Array]:
        """∂Hₖ/∂u dt, and the same with no terms cancelling: (draws, entries, times)."""
        model, count = self.stack._model, len(self.stack.parts)
        lags = np.array([lag for _, _, lag in control_entries(model)])
        terms = model.derived(_control_slopes)(points(model, self.path, rule.times))
        terms = terms.reshape(len(rule.times), len(lags), model.stacked.numel())
        spans = rule.weights[:, None] * (rule.times[:, None] > model.start + lags)
        terms = (terms * weights(self.extremal, rule.times)[:, None] * spans[:, :, None]).T
        own = terms[: model.nx].reshape(count, model.nx // count, *terms.shape[1:])
        running = terms[model.nx + 1 + self._cost_rows]
        return own.sum(axis=1) + running, np.abs(own).sum(axis=1) + np.abs(running)

    def by_draw(self, values: Array) -> Array:
        """From (times, all states) to (draws, times, states)."""
        return values.reshape(len(values), len(self.stack.parts), -1).swapaxes(0, 1)


class Unfit(SolverError):
    """One draw cannot be run under a plan: it diverges, or has a date past the plan's end."""

    def __init__(self, draw: int, error: SolverError | InputError) -> None:
        super().__init__(str(error), "diverged")
        self.draw, self.error = draw, error


def _batch(together: Stack, policy: Policy) -> Batch:
    try:
        return Batch(together, forward.simulate(together._model, policy))
    except (SolverError, InputError):
        for draw, part in together.parts.items():
            try:
                forward.simulate(
                    stack(together.base, together.draws, {draw: part}, None)._model, policy
                )
            except (SolverError, InputError) as error:
                raise Unfit(draw, error) from None
        raise


@dataclass(frozen=True, eq=False)
class Ensemble:
    problem: Problem  # with the decisions made
    policy: Policy
    batches: tuple[Batch, ...]

    @classmethod
    def of(cls, problem: Problem, policy: Policy, stacks: Sequence[Stack]) -> Ensemble:
        runs = (_batch(one, policy) for one in counted(stacks))
        return cls(problem, policy, tuple(runs))

    def under(self, problem: Problem, policy: Policy) -> Ensemble:
        """The same draws. Only other decisions make them be compiled again."""
        stacks = [batch.stack for batch in self.batches]
        if problem._spec.decisions != self.problem._spec.decisions:
            stacks = [stack(problem, one.draws, one.parts, None) for one in stacks]
        return Ensemble.of(problem, policy, stacks)

    def half(self, which: int) -> Ensemble:
        own = (b for b in self.batches if b.stack.draws.halves[min(b.stack.parts)] == which)
        return replace(self, batches=tuple(own))

    @cached_property
    def draws(self) -> Indices:
        return np.concatenate([list(batch.stack.parts) for batch in self.batches])

    @cached_property
    def costs(self) -> Array:
        return np.concatenate([batch.costs for batch in self.batches])

    @cached_property
    def excesses(self) -> Array:
        return np.vstack([batch.excesses for batch in self.batches])

    def states(self, times: Array) -> Iterator[Array]:
        """Batch by batch, (draws, times, states)."""
        return (batch.by_draw(batch.path.states(times)) for batch in self.batches)

    def assessed(self) -> tuple[dict[str, Array], list[str]]:
        """The outcomes, and the warnings."""
        found = [assess(batch.stack, batch.path) for batch in self.batches]
        names = policy_outcomes(self.problem._spec)
        values = np.concatenate([list(own.values()) for own, _ in found]).reshape(
            len(self.draws), -1
        )
        warnings = dict.fromkeys(text for _, own in found for text in own)
        return dict(zip(names, values.T, strict=True)), list(warnings)


def batched(problem: Problem, draws: Draws) -> list[Stack]:
    """No batch has draws of both halves, so that either can be run alone."""
    part, everyone = Part(0.0, draws.constraints, bounded=True), range(len(draws.values))

    def together(some: Sequence[int]) -> Stack:
        return stack(problem, draws, dict.fromkeys(some, part), None)

    size = max(_BATCH_STATES // len(problem.states), 1)
    one = together([0])._model
    few = together(everyone[:3])._model
    if has_events(one) or (len(few.delays), len(few.series)) != (len(one.delays), len(one.series)):
        size = min(size, _EVENTFUL_BATCH)
    halves = [np.flatnonzero(draws.halves == which).tolist() for which in (0, 1)]
    return [together(half[k : k + size]) for half in halves for k in range(0, len(half), size)]
