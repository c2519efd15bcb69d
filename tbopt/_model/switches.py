"""Conditions on time, as series that jump between 0 and 1.

    if(c, a, b) = g · a + (1 - g) · b,      g(t) = 1 where c holds

Every method and the certificate put a knot on a series' jump, so none can step over a switch.
A comparison that is linear in t gives one `Step`, whose moment may depend on decisions. The
roots of any other are isolated by interval arithmetic.

A switch at the very end has no time to act in, yet final values read it. So that instant has a gate
of its own, which the compiler replaces by 0 along the way, and by 1 in what is read at the end.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError
from tbopt._language.evaluate import COMPARISONS, Lazy, Test
from tbopt._language.spec import Series
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.enclosure import REACH, Enclosure, enclosed
from tbopt._model.terms import Terms

_SAME_TIME = 1e-12  # of the span
_HALVINGS = 44  # bring a cell below that
_MOST_GATES = 3  # in a min or max that becomes a switch; each doubles the cases
# Of a span, and of a date: as good as a jump, and long enough to be told from rounding.
_RAMP, _RAMP_IN_DATES = 3e-11, 2e-14


@dataclass(frozen=True)
class Step(Series):
    """0 before its moment, and 1 from then on."""

    moment: Any = field(default=None, compare=False)


def step_at(moment: Any, time: float, span: tuple[float, float]) -> Step:
    """`time` is the present value of the `moment`."""
    length = span[1] - span[0]
    rows = (min(span[0], time) - length, time, time, max(span[1], time) + length)
    name = f"t >= {time!r}" if ca.SX(moment).is_constant() else f"t >= {moment}"
    return Step(name, rows, (0.0, 0.0, 1.0, 1.0), moment)


@dataclass(frozen=True)
class Switches:
    """Adds the series that it needs to `series`, which has a symbol for each with its lag."""

    time: Symbolic
    span: tuple[float, float]
    series: dict[tuple[Series, float], Symbolic]
    choices: Choices
    end: Symbolic  # of the span, in the decisions
    instant: Symbolic = field(default_factory=lambda: ca.SX(0))  # the gate of the very end

    def before_end(self, value: Symbolic) -> Symbolic:
        return self._with_instant(value, 0.0)

    def at_end(self, value: Symbolic) -> Symbolic:
        return self._with_instant(value, 1.0)

    def changes_at_end(self, value: Symbolic) -> bool:
        return not self.instant.is_constant() and bool(ca.depends_on(value, self.instant))

    def _with_instant(self, value: Symbolic, level: float) -> Symbolic:
        changes = self.changes_at_end(value)
        return ca.substitute(value, self.instant, ca.SX(level)) if changes else value

    def ending_in(self, before: Any, last: float) -> Any:
        """`before` until the very end."""
        return before + self.instant * (last - before)

    def is_end(self, times: Array | float) -> Mask:
        return np.asarray(np.abs(times - self.span[1]) <= self._margin)

    @property
    def _margin(self) -> float:
        start, end = self.span
        return _SAME_TIME * max(end - start, abs(end))

    def choose(self, tests: list[Test], chosen: Lazy, other: Lazy) -> Any:
        gate = ca.SX(1)
        for test in tests:
            gate *= self._gate(*test)
        if gate.is_constant():
            return chosen() if float(gate) else other()
        values = ca.SX(chosen()), ca.SX(other())
        if any(value.is_constant() and not np.isfinite(float(value)) for value in values):
            raise InputError("a value of if() is infinite. Give a finite one that is large enough.")
        return self._only_while(gate, values[0]) + self._only_while(1 - gate, values[1])

    def lesser(self, first: Symbolic, second: Symbolic) -> Symbolic | None:
        """Their minimum as a switch, if they cross at a time that a clock can hold still.

        That is so if their gap is linear in t between other switches, as in a scale-up.
        """
        gap = first - second
        gates = [symbol for (s, _), symbol in self.series.items() if isinstance(s, Step)]
        gates = [gate for gate in gates if ca.depends_on(gap, gate)]
        inputs = ca.vertcat(self.time, self.choices.vector, *gates)
        timed = all(ca.depends_on(inputs, symbol) for symbol in ca.symvar(gap))
        if not (timed and len(gates) <= _MOST_GATES and ca.depends_on(gap, self.time)):
            return None
        cases = []
        for levels in product((0.0, 1.0), repeat=len(gates)):
            sides = ca.substitute(ca.vertcat(first, second), column(gates), column(list(levels)))
            if not ca.is_linear(sides[0] - sides[1], self.time):
                return None
            held = (gate if level else 1 - gate for gate, level in zip(gates, levels, strict=True))
            cases.append((prod(held), sides[0], sides[1]))
        return sum(when * self._lesser_line(a, b) for when, a, b in cases)

    def _lesser_line(self, first: Symbolic, second: Symbolic) -> Symbolic:
        slope = ca.jacobian(first - second, self.time)
        if not self.choices.value(slope):
            return ca.fmin(first, second)
        gate = self.before_end(ca.SX(self._gate(first, "<", second)))
        return gate * first + (1 - gate) * second

    def _gate(self, left: Any, sign: str, right: Any) -> Any:
        gap = ca.SX(left - right)
        if self.changes_at_end(gap):
            last = Pointwise(
                [ca.vertcat(self.time, self._symbols)], self.choices.at_values(self.at_end(gap))
            )
            holds = COMPARISONS[sign](last(self._inputs(np.array([self.span[1]]))).item(), 0.0)
            return self.ending_in(self._gate(self.before_end(gap), sign, 0.0), float(holds))
        reads_series = bool(self.series) and ca.depends_on(gap, self._symbols)
        if not reads_series and not ca.depends_on(gap, self.time):
            timed = ca.depends_on(ca.SX(left), ca.vertcat(self.time, self._symbols))  # and cancels
            return float(self.choices.holds(gap if timed else left, sign, 0.0 if timed else right))
        slope = ca.jacobian(gap, self.time)
        if reads_series or ca.depends_on(slope, self.time):
            self.choices.pinned |= self.choices.within(gap)
            return self._located(self.choices.at_values(gap), sign)
        if sign in ("==", "!="):
            raise InputError("t equals a value for an instant only. Write a range: a <= t < b.")
        rate = self.choices.pinned_value(slope)
        moment = -ca.substitute(gap, self.time, ca.SX(0)) / rate
        after = self.after(float(moment) if moment.is_constant() else moment)
        gate = after if (rate > 0) == (">" in sign) else 1 - after
        ends = moment.is_constant() and self.is_end(float(moment))
        return self.ending_in(gate, float("=" in sign)) if ends else gate

    def after(self, moment: Any) -> Any:
        (start, end), time = self.span, self.choices.value(moment)
        passed, to_come = time <= start + self._margin, time >= end - self._margin
        if isinstance(moment, float) and (
            passed or time == np.inf or (to_come and self.end.is_constant())
        ):
            return float(passed)
        return self.series.setdefault((step_at(moment, time, self.span), 0.0), ca.SX.sym("s"))

    @property
    def _symbols(self) -> Symbolic:
        return column(list(self.series.values()))

    def _inputs(self, times: Array) -> Array:
        """[ t | s ]."""
        values = [np.interp(times - lag, s.times, s.values) for s, lag in self.series]
        return np.column_stack([times, *values])

    def _rows(self) -> Array:
        rows = np.concatenate([self.span, *(np.add(s.times, lag) for s, lag in self.series)])
        return np.unique(rows.clip(*self.span))

    def _located(self, gap: Symbolic, sign: str) -> Any:
        # Beyond the span the roots are not known, so the end cannot move smoothly.
        self.choices.pinned |= self.choices.within(self.end)
        terms = Terms(ca.vertcat(self.time, self._symbols), [gap], ["if()"])
        edges = np.union1d(self._rows(), self._roots(terms))
        holds = COMPARISONS[sign](terms.values(self._inputs((edges[1:] + edges[:-1]) / 2))[:, 0], 0)
        changes = np.flatnonzero(np.diff(holds))
        if not len(changes):
            return float(holds[0])
        times = [self.span[0], *np.repeat(edges[changes + 1], 2).tolist(), self.span[1]]
        values = np.repeat(holds[[0, *(changes + 1)]], 2).astype(float).tolist()
        series = Series(f"{gap} {sign} 0", tuple(times), tuple(values))
        return self.series.setdefault((series, 0.0), ca.SX.sym("s"))

    def _roots(self, terms: Terms) -> Array:
        """The middle of each run of smallest cells on which the term may change its sign."""
        rows = self._rows()
        lows, widths = rows[:-1], np.diff(rows)
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):
                bounds = terms.enclose(self._enclosures(lows, widths))[0]
            open_ = (bounds.low <= 0) & (bounds.high >= 0) & (bounds.high > bounds.low)
            lows, widths = lows[open_], widths[open_] / 2
            lows, widths = np.append(lows, lows + widths), np.tile(widths, 2)
            if len(lows) > limits.EVENT_CELLS:
                raise InputError("the condition of if() changes too often to be followed.")
            if not len(lows):
                return lows
        lows, apart = np.sort(lows), _SAME_TIME * max(np.ptp(self.span), abs(self.span[1]))
        runs = np.split(lows, np.flatnonzero(np.diff(lows) > apart) + 1)
        roots = np.array([run.mean() for run in runs])
        return np.asarray(roots[np.abs(roots[:, None] - rows).min(axis=1) > apart])

    def _enclosures(self, lows: Array, widths: Array) -> dict[int, Enclosure]:
        """Between the rows, every input is linear."""
        middle = self._inputs(lows + widths / 2)
        rise = 2 * (self._inputs(lows + 0.75 * widths) - middle)
        rise[:, 0], zero = widths / 2, np.zeros(len(lows))
        return {
            k: enclosed(Enclosure(m, REACH * r, zero, m - abs(r), m + abs(r), zero, zero > 0))
            for k, (m, r) in enumerate(zip(middle.T, rise.T, strict=True))
        }

    def _only_while(self, gate: Symbolic, value: Symbolic) -> Symbolic:
        """While it is shut the value reads a time at which it is open, since 0 · NaN is NaN."""
        if ca.depends_on(value, self.time) and not ca.is_linear(value, self.time):
            rows = self._rows()
            middles = (rows[1:] + rows[:-1]) / 2
            along = Pointwise([self._symbols], self.before_end(gate))
            opened = along(self._inputs(middles)[:, 1:])[:, 0]
            longest = int((opened * np.diff(rows)).argmax())
            safe = (self._moment(rows[longest]) + self._moment(rows[longest + 1])) / 2
            value = ca.substitute(value, self.time, gate * self.time + (1 - gate) * safe)
        return gate * value

    def _moment(self, row: float) -> Any:
        steps = (s for s, _ in self.series if isinstance(s, Step) and s.times[1] == row)
        return next((step.moment for step in steps), float(row))


def ramp_width(start: float, end: float) -> float:
    return max(_RAMP * (end - start), _RAMP_IN_DATES * abs(end))


def as_ramps(
    value: Symbolic, time: Symbolic, gates: Mapping[tuple[Series, float], Symbolic], width: float
) -> Symbolic:
    """A function of time alone. A history reads no series, so its switches are steep ramps."""
    for (gate, _), symbol in gates.items():
        ramps = ca.SX(gate.values[0])
        for moment, jump in zip(gate.times[1::2], np.diff(gate.values)[1::2], strict=False):
            ramps += float(jump) * ca.fmin(ca.fmax((time - moment) / width + 1, 0), 1)
        value = ca.substitute(value, symbol, ramps)
    return value
