"""The times that decisions move: switches, dates and the end."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import casadi as ca

from tbopt._language.spec import WHOLE
from tbopt._model.batch import Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.compiled import Model
from tbopt._model.switches import Step
from tbopt._rewrites.core.draft import Draft
from tbopt._rewrites.core.lowering import draft_of


@dataclass(frozen=True)
class Event:
    """A time that is linear in one decision, while the others stay."""

    decision: str
    time: float
    slope: float
    # It switches a limit that no control can follow at once, which then counts however briefly.
    limiting: bool = False


def moving_events(model: Model, values: Mapping[str, float]) -> list[Event]:
    """At these values of the free decisions."""
    draft = draft_of(model, Choices(values))[0]
    moments = [(draft.end, False)]
    for (series, lag), gate in draft.series.items():
        if isinstance(series, Step):
            moments.append((ca.SX(series.moment) + lag, _limits(draft, gate)))
    for term in draft.written.point_terms.terms if draft.written.point_terms else ():
        moments += [(ca.SX(time), False) for time in term.times]
    return [event for moment in moments for event in _events(draft.choices, *moment)]


def _events(choices: Choices, moment: Symbolic, limiting: bool) -> Iterator[Event]:
    for name in sorted(choices.within(moment)):
        slope = ca.jacobian(moment, choices.symbols[name])
        if name not in choices.within(slope) and choices.value(slope):
            yield Event(name, choices.value(moment), choices.value(slope), limiting)


def _limits(draft: Draft, gate: Symbolic) -> bool:
    controls = [(c, u) for c, u in draft.controls if c.lower < c.upper and c.step != WHOLE]
    slow = column([u for c, u in controls if c.step or c.rate])
    free = column([u for c, u in controls if not (c.step or c.rate)])
    switched = (row for row in draft.path_values if ca.depends_on(row, gate))
    return any(ca.depends_on(row, slow) or not ca.depends_on(row, free) for row in switched)
