"""Evaluate a problem's trees in CasADi symbols, handing out the entries of the point as needed.

A parameter is a float, unless it is a decision that is kept as a symbol.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import snapped
from tbopt._common.errors import InputError, located
from tbopt._language.evaluate import CONSTANTS, PEAK, R0, TYPED, Evaluator, Lazy, Test
from tbopt._language.spec import Series, Spec
from tbopt._language.syntax import SWITCH, Node
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.reductions import Term
from tbopt._model.switches import Switches, as_ramps, ramp_width

_OPERATIONS = {"+": ca.OP_ADD, "-": ca.OP_SUB, "*": ca.OP_MUL, "/": ca.OP_DIV, "^": ca.OP_POW}
_RENAMED = {"abs": "fabs", "min": "fmin", "max": "fmax"}
_ROUNDING = 1e-9  # of the horizon: by how much a date or a series may miss one of its ends


def casadi_function(name: str) -> Callable[..., Symbolic]:
    if name == SWITCH:
        return lambda holds, chosen, other: ca.if_else(reduce(ca.logic_and, holds), chosen, other)
    function: Callable[..., Symbolic] = getattr(ca, _RENAMED.get(name, name))
    return function


def _arithmetic(sign: str, left: Any, right: Any) -> Symbolic:
    """Several times faster than the operators, which first try every CasADi type."""
    left, right = (ca.SX(side) if isinstance(side, float) else side for side in (left, right))
    return ca.SX.binary(_OPERATIONS[sign], left, right)


class _Symbolic(Evaluator):
    def __init__(self, spec: Spec, choices: Choices) -> None:
        formulas = {n: node for n, node in spec.formulas.items() if n not in choices.symbols}
        super().__init__(formulas, self._named, casadi_function, arithmetic=_arithmetic)
        self.spec, self.choices = spec, choices

    def _named(self, name: str, lag: float) -> Any:
        if name in self.choices.symbols:
            return self.choices.symbols[name]
        return self.varying(name, lag)

    def varying(self, name: str, lag: float) -> Any:
        raise NotImplementedError

    def lagged(self, name: str, lag: Any) -> Any:
        return self.named(name, self.choices.pinned_value(lag))


class Symbols(_Symbolic):
    """At the time t, within `span`. The controls in `fixed` are numbers.

    With `closed`, what switches at the very end does so; see `switches`.
    """

    def __init__(
        self,
        spec: Spec,
        fixed: Mapping[str, float],
        choices: Choices,
        span: tuple[float, float] | None = None,
        closed: bool = False,
    ) -> None:
        super().__init__(spec, choices)
        self.fixed, self.variables = fixed, spec.variables
        self.index = {variable.name: i for i, variable in enumerate(self.variables)}
        self.current = [ca.SX.sym(f"z{i}") for i in range(len(self.variables))]
        self.time = ca.SX.sym("t")
        self.lags: dict[tuple[int, float], Symbolic] = {}
        self.series: dict[tuple[Series, float], Symbolic] = {}
        self.terms: list[Term] = []
        self._may_pass_end, self._slack = False, _ROUNDING * (spec.end - spec.start)
        end = ca.SX(span[1] if span else self.named("horizon"))
        span = span or (spec.start, spec.end)
        instant = ca.SX.sym("end") if closed else ca.SX(0)
        self.switches = Switches(self.time, span, self.series, choices, end, instant)
        if choices.values:
            self.function = self._with_timed_kinks

    def _with_timed_kinks(self, name: str) -> Callable[..., Symbolic]:
        """A kink in time that decisions move, or that a moving clock passes, needs an anchor."""
        plain = casadi_function(name)

        def kinked(first: Any, second: Any = None) -> Symbolic:
            sign = 1 if name == "min" else -1
            sides = ca.SX(first), ca.SX(-first if second is None else second)
            if (least := self.switches.lesser(sign * sides[0], sign * sides[1])) is not None:
                return sign * least
            return plain(first) if second is None else plain(first, second)

        return kinked if name in _RENAMED else plain

    def varying(self, name: str, lag: float) -> Any:
        if name == "t":
            return self.time - lag
        if name in self.index:
            if lag > 0:
                return self._lagged(self.index[name], lag)
            return ca.SX(self.fixed[name]) if name in self.fixed else self.current[self.index[name]]
        for series in self.spec.series:
            if series.name == name:
                return self._series(series, lag)
        return self.reduced(R0, 0.0) if name == R0 else CONSTANTS[name]

    def _series(self, series: Series, lag: float) -> Symbolic:
        check_coverage(series, self.spec.start - lag, self.spec.end - lag)
        symbol = self.series.setdefault((series, lag), ca.SX.sym("s"))
        last = np.compress(self.switches.is_end(np.add(series.times, lag)), series.values)
        jumps = len(last) and last[0] != last[-1]
        return self.switches.ending_in(symbol, float(last[-1])) if jumps else symbol

    def _lagged(self, source: int, lag: float) -> Symbolic:
        if len(self.lags) >= limits.LAGGED_TERMS:
            raise InputError(f"there are over {limits.LAGGED_TERMS} different lagged values.")
        return self.lags.setdefault((source, lag), ca.SX.sym("w"))

    def switched(self, tests: list[Test], chosen: Lazy, other: Lazy) -> Any:
        return self.switches.choose(tests, chosen, other)

    def dated(self, name: str, date: Any) -> Any:
        if self._may_pass_end and self.choices.value(date) > self.spec.end + self._slack:
            return np.nan
        if not self._in_run_in(date):
            self._check_within(date, f"{name}({self.choices.value(date):g}) lies")
        return _AtDate(self, date).named(name)

    def reduced(self, kind: str, operand: Any, *span: Any) -> Any:
        if self.terms and ca.depends_on(ca.SX(operand), column([t.symbol for t in self.terms])):
            raise InputError(
                "inside integral(), final() or peak(), a date can only be the start of the horizon."
            )
        if kind == "integral" and span and all(isinstance(limit, float) for limit in span):
            if span[0] > span[1] and self._may_pass_end:
                return np.nan
            if span[0] > span[1]:
                raise InputError("the integral's limits are the wrong way round.")
            # With decisions a window may slide off the horizon. Otherwise that is a slip.
            for limit in () if self.spec.decisions else filter(np.isfinite, span):
                self._check_within(limit, f"the integral's limit {limit:g} lies")
        operand, switches = ca.SX(operand), self.switches
        read = switches.at_end(operand) if kind == "final" else switches.before_end(operand)
        self.terms.append(term := Term(kind, read, ca.SX.sym("q"), span))
        if kind == PEAK and switches.changes_at_end(operand) and self.has_final_value(operand):
            return ca.fmax(term.symbol, self.reduced("final", operand))
        return term.symbol

    def has_final_value(self, value: Symbolic) -> bool:
        """Whether the states at the end determine it."""
        others = [*self.current[len(self.spec.states) :], *self.lags.values()]
        return not ca.depends_on(value, column(others))

    def _in_run_in(self, time: Any) -> bool:
        first = self.spec.initial_time
        return first is not None and first <= self.choices.value(time) < self.spec.start

    def _check_within(self, date: Any, what: str) -> None:
        start, end = self.spec.start, self.spec.end
        if not start - self._slack <= self.choices.value(date) <= end + self._slack:
            raise InputError(f"{what} outside the horizon, {start:g} to {end:g}.")

    def reading(self, index: int, time: Any) -> Any:
        """A state or a control at a time. At either end a state needs no term of its own."""
        spec, variable = self.spec, self.variables[index]
        if spec.past and index < len(spec.states):
            # No core reaches into a run-in.
            if self.choices.extreme(time, min) < spec.start - self._slack:
                self.choices.pinned |= self.choices.within(time)
            if self._in_run_in(time):
                return float(spec.past(self.choices.pinned_value(time))[index])
        if self.choices.value(time) < spec.start - self._slack:
            return _AtDate(self, time)(self.spec.history(index))
        if variable.name in self.fixed:
            return self.fixed[variable.name]
        if index < len(spec.states):
            if self._coincide(time, spec.start):
                return self(spec.states[index].formula or variable.history)
            if self._coincide(time, self.named("horizon")):
                return self.reduced("final", self.current[index])
        elif self._is_ramp(index) and self._coincide(time, spec.start):
            return _AtDate(self, time)(variable.history)
        return self.reduced("value", self.current[index], time)

    def _is_ramp(self, index: int) -> bool:
        control = self.spec.controls[index - len(self.spec.states)]
        return bool(control.rate and not control.step)

    def _coincide(self, first: Any, second: Any) -> bool:
        gap = ca.SX(first - second)
        return bool(gap.is_constant() and abs(float(gap)) <= self._slack)

    def expression(self, node: Node, place: str) -> Symbolic:
        with located(place):
            return ca.SX(self(node))

    def outcomes(self) -> Symbolic:
        """The last to be evaluated. Dates that decisions leave out of order give no value."""
        self._may_pass_end, nodes = bool(self.spec.decisions), self.spec.outcomes.items()
        return column([self.expression(node, f"[outcomes] {name}") for name, node in nodes])

    def history(self, source: int, delay: float) -> Pointwise:
        variable, start = self.variables[source], self.spec.start
        past = Symbols(self.spec, {}, Choices({}), (start - delay, start))
        value = past.expression(self.spec.history(source), f"{variable.name}: history")
        width = ramp_width(start - delay, start)
        return Pointwise([past.time], as_ramps(value, past.time, past.series, width))

    def point(self) -> Symbolic:
        return column([*self.current, *self.lags.values(), self.time, *self.series.values()])


class _AtDate(_Symbolic):
    def __init__(self, owner: Symbols, date: Any) -> None:
        super().__init__(owner.spec, owner.choices)
        self.owner, self.date = owner, date

    def varying(self, name: str, lag: float) -> Any:
        time = self.date - lag
        if name == "t":
            return time
        if name in self.owner.index:
            return self.owner.reading(self.owner.index[name], time)
        for series in self.spec.series:
            if series.name == name:
                moment = self.choices.pinned_value(time)
                check_coverage(series, moment, moment)
                reach = TYPED * max(abs(self.choices.value(self.date)), lag)
                row = snapped(np.array(moment), np.array(series.times), reach)
                return float(np.interp(row, series.times, series.values))
        return CONSTANTS[name]

    def switched(self, tests: list[Test], chosen: Lazy, other: Lazy) -> Any:
        return chosen() if all(self.choices.holds(*test) for test in tests) else other()

    def dated(self, name: str, date: Any) -> Any:
        return self.owner.dated(name, date)


def check_coverage(series: Series, start: float, end: float) -> None:
    slack = _ROUNDING * (end - start)
    if series.times[0] > start + slack or series.times[-1] < end - slack:
        raise InputError(
            f"the series '{series.name}' runs from {series.times[0]:g} to {series.times[-1]:g} "
            f"and does not cover {start:g} to {end:g}. Add rows, or change the horizon."
        )
