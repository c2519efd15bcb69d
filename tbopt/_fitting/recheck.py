"""The data's models by the integration that checks a solve, which shares no step with a fit's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._fitting.entries import Entry
from tbopt._integration.forward import simulate
from tbopt._integration.quadrature import surveyed_knots
from tbopt._language.spec import Spec
from tbopt._language.syntax import Call, Number, Total
from tbopt._model.compiled import Model
from tbopt._model.compiler import compile_model
from tbopt._trajectories.events import joined, timed_events
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import points

_ORDER = 8  # of Gauss's rule on each step of that integration
_BRIEF = 1 / 50  # of the span: the points of a long step could pass over what is shorter


def _observing(spec: Spec) -> Model:
    """The model with no goals, in which each entry is an outcome."""
    counted = [Number(0.0), *(entry.model for entry in spec.data if entry.period)]
    bare = replace(
        spec,
        running=Total(("+",) * (len(counted) - 1), tuple(counted)),  # so their events are found
        terminal=Number(0.0),
        constraints=(),
        decisions=(),
        outcomes={entry.name: Call("integral", (entry.model,)) for entry in spec.data},
    )
    return compile_model(bare, ())


def event_knots(spec: Spec) -> Array:
    """The kinks in time, and the outlines of short pulses, at the problem's own values."""
    model = _observing(spec)
    events = model.derived(timed_events)
    outline = np.union1d(events.coarse, [spec.start, spec.end])
    brief = np.diff(outline) < _BRIEF * model.duration
    return np.concatenate([events.kinks, outline[:-1][brief], outline[1:][brief]])


def recomputed(spec: Spec, entries: Sequence[Entry], rtol: float = 1e-11) -> list[Array]:
    """What the model gives for each entry's numbers."""
    model = _observing(spec)
    path = simulate(model, constant_policy(model, model.off), rtol)
    cells, found = surveyed_knots(model, path)[0], []
    for index, entry in enumerate(entries):
        if not entry.period:
            found.append(model.outcomes.operands(points(model, path, entry.times))[:, index])
            continue
        ends = np.array([entry.times, entry.times + entry.period])
        rule = gauss(joined(model, cells, ends.ravel()), _ORDER)
        terms = rule.weights * model.outcomes.operands(points(model, path, rule.times))[:, index]
        found.append(np.array([terms[a:b].sum() for a, b in rule.times.searchsorted(ends.T)]))
    return found
