"""Decisions that move an event among the periods of stepped controls, or that switch a limit.

The optimum V(p) has a kink wherever the event meets a period's edge, and often a minimum or a
feasible pocket at each. No slope leads from one to the next, so V is drafted on every edge.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._rewrites.core.events import Event, moving_events
from tbopt._solve.decisions.held import HeldDrafts
from tbopt._solve.decisions.posing import Values, at_values
from tbopt._solve.decisions.screening import finite_range
from tbopt._solve.optimum import Optimum

_MOST_AT_ONCE = 24  # edges of one decision; of more, every few are tried and then those between
_ROUNDS = 3  # over several decisions, one at a time
_DISTINCT = 1e-9  # of a decision's range


def on_edges(drafts: HeldDrafts, guess: Values, names: Sequence[str], local: bool) -> list[Optimum]:
    """Drafts with these decisions on edges, the best first. If `local`, only on the nearest."""
    values = dict(guess)
    for name in names:
        own = edges(drafts.problem, values, name)
        values[name] = float(own[np.abs(own - values[name]).argmin()])
    drafts.at(values, names)

    def cost(name: str, place: float) -> float:
        draft = drafts.at({**values, name: place}, names)
        return draft.cost if draft else np.inf

    for name in [] if local else list(names) * _ROUNDS:
        places = edges(drafts.problem, values, name).tolist()
        values[name] = _lowest(partial(cost, name), places, values[name])
    return drafts.ranked


def _lowest(cost: Callable[[float], float], places: list[float], start: float) -> float:
    """Those nearest to the `start` are tried first, in case the work runs out."""
    stride = -(-len(places) // _MOST_AT_ONCE)
    order = sorted(range(0, len(places), stride), key=lambda k: abs(places[k] - start))
    best = min(order, key=lambda k: cost(places[k]))
    near = places[max(best - stride + 1, 0) : best + stride]
    return _lowest(cost, near, start) if stride > 1 else places[best]


def _events(model: Model, values: Values) -> list[Event]:
    """Of a model that is written with these values."""
    return moving_events(model, {d.name: values[d.name] for d in model.spec.decisions if d.free})


def jagged(problem: Problem, values: Values) -> list[str]:
    """The decisions in which V has such kinks or stairs."""
    stepped = (problem._model.stepped & ~problem._model.constants).any()
    events = _events(at_values(problem, values)._model, values)
    return list(dict.fromkeys(e.decision for e in events if stepped or e.limiting))


def edges(problem: Problem, values: Values, name: str) -> Array:
    """The ends of its range, and the values at which one of its events meets a fixed time."""
    ranges = {d.name: finite_range(d) for d in problem._spec.decisions}
    model, (lower, upper) = at_values(problem, values)._model, ranges[name]
    times = _fixed_times(model, ranges["horizon"][1] if "horizon" in ranges else model.end)
    own = [event for event in _events(model, values) if event.decision == name]
    met = np.sort([values[name] + (time - e.time) / e.slope for e in own for time in times])
    gap = _DISTINCT * (upper - lower)
    distinct = (np.diff(met, prepend=-np.inf) > gap) & (met > lower + gap) & (met < upper - gap)
    return np.concatenate([[lower], met[distinct], [upper]])


def _fixed_times(model: Model, end: float) -> Array:
    """Both ends, the edges of periods, and those one lag later."""
    times = [np.array([model.start, end])]
    for j in np.flatnonzero(model.stepped & ~model.constants).tolist():
        own = np.arange(model.start, end, model.spec.controls[j].step)
        times += [own, *(own + lag.delay for lag in model.lags if lag.source == model.nx + j)]
    return np.concatenate(times)
