"""Decisions that move an event among the periods of stepped controls, or that switch a limit.

The optimum V(p) has a kink wherever the event meets a period's edge, and often a minimum or a
feasible pocket at each. No slope leads from one to the next, so V is drafted on every edge.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, SolverError
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._rewrites.core.events import Event, moving_events
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.decisions.cells import Starts, Values, at_values, pose_near
from tbopt._solve.decisions.drafts import Drafter
from tbopt._solve.decisions.screening import finite_range
from tbopt._solve.optimum import Optimum

_MOST_AT_ONCE = 24  # edges of one decision; of more, every few are tried and then those between
_ROUNDS = 3  # over several decisions, one at a time
_DISTINCT = 1e-9  # of a decision's range


@dataclass
class Sweep:
    """Drafts with the decisions `names` held on edges, and the other `movable` ones free."""

    problem: Problem
    names: Sequence[str]
    movable: Sequence[str]
    starts: Starts
    drafter: Drafter
    local: bool  # only the edge nearest to the guess is tried
    _drafts: dict[tuple[float, ...], Optimum | None] = field(default_factory=dict)

    def lowest(self, guess: Values) -> list[Optimum]:
        """The best first."""
        values = dict(guess)
        for name in self.names:
            own = edges(self.problem, values, name)
            values[name] = float(own[np.abs(own - values[name]).argmin()])
        self._cost(values)
        for name in [] if self.local else list(self.names) * _ROUNDS:
            values[name] = self._along(values, name, edges(self.problem, values, name).tolist())
        return sorted(filter(None, self._drafts.values()), key=lambda draft: draft.cost)

    def _along(self, values: Values, name: str, places: list[float]) -> float:
        stride = -(-len(places) // _MOST_AT_ONCE)
        # The nearest first, in case the work runs out.
        order = sorted(range(0, len(places), stride), key=lambda k: abs(places[k] - values[name]))
        best = min(order, key=lambda k: self._cost({**values, name: places[k]}))
        near = places[max(best - stride + 1, 0) : best + stride]
        return self._along(values, name, near) if stride > 1 else places[best]

    def _cost(self, values: Values) -> float:
        if (key := tuple(values.values())) not in self._drafts and not self.drafter.exhausted:
            self._drafts[key] = None
            with suppress(InputError, SolverError):
                posed = pose_near(
                    self.problem, values, [n for n in self.movable if n not in self.names]
                )
                policies = [into_core(posed.lowered, p) for p in self.starts(posed.problem)]
                self._drafts[key] = self.drafter.direct(posed, policies)
        return draft.cost if (draft := self._drafts.get(key)) else np.inf


def _events(problem: Problem, values: Values) -> list[Event]:
    free = {d.name: values[d.name] for d in problem._spec.decisions if d.free}
    return moving_events(at_values(problem, values)._model, free)


def jagged(problem: Problem, values: Values) -> list[str]:
    """The decisions in which V has such kinks or stairs."""
    stepped = problem._model.stepped.any()
    return list(
        dict.fromkeys(e.decision for e in _events(problem, values) if stepped or e.limiting)
    )


def edges(problem: Problem, values: Values, name: str) -> Array:
    """The ends of its range, and the values at which one of its events meets a fixed time."""
    ranges = {d.name: finite_range(d) for d in problem._spec.decisions}
    model, (lower, upper) = at_values(problem, values)._model, ranges[name]
    times = _fixed_times(model, ranges["horizon"][1] if "horizon" in ranges else model.end)
    own = [event for event in _events(problem, values) if event.decision == name]
    met = np.sort([values[name] + (time - e.time) / e.slope for e in own for time in times])
    gap = _DISTINCT * (upper - lower)
    distinct = (np.diff(met, prepend=-np.inf) > gap) & (met > lower + gap) & (met < upper - gap)
    return np.concatenate([[lower], met[distinct], [upper]])


def _fixed_times(model: Model, end: float) -> Array:
    """Both ends, the edges of periods, and those one lag later."""
    times = [np.array([model.start, end])]
    for j in np.flatnonzero(model.stepped).tolist():
        own = np.arange(model.start, end, model.spec.controls[j].step)
        times += [own, *(own + lag.delay for lag in model.lags if lag.source == model.nx + j)]
    return np.concatenate(times)
