"""A problem with its controls off, as functions of the estimated parameters θ.

    y = [ x | q ],   x' = f(p),  q' = g(p) for data with a period,   p = [ x | w | θ | t | a | b ]

w are lagged states. A series or a switch is an input a + b·(t - shift(θ)), with a and b constant
between its rows. A history is a switch too, so every jump in f is the jump of some input.
"""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._common.errors import InputError
from tbopt._language.evaluate import Lazy, Test
from tbopt._language.spec import Series, Spec
from tbopt._language.syntax import Number
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.switches import Step
from tbopt._model.symbols import Symbols, check_coverage


@dataclass(frozen=True, eq=False)
class Input:
    rows: Array
    lines: Array  # (rows + 1, 2): a and b before each row, and after the last
    jumps: Array  # the rows at which it is not continuous

    def at(self, times: Array) -> Array:
        return np.asarray(self.lines[self.rows.searchsorted(times, "right")])


class Differentiated:
    """Expressions in a point, with their derivatives in its first `count` entries."""

    def __init__(self, point: Symbolic, rows: list[Symbolic], count: int) -> None:
        values = ca.cse(column(rows))
        slopes = ca.jacobian(values, point[:count])
        self.packed = Pointwise([point], ca.vec(ca.horzcat(values, slopes).T))
        self.shape = (len(rows), 1 + count)

    def __call__(self, points: Array) -> Array:
        """(points, rows, the value and then the derivatives)."""
        return self.packed(points).reshape(len(points), *self.shape)


@dataclass(frozen=True, eq=False)
class Equations:
    start: float
    nx: int
    sources: Indices  # the state that each lagged value is of
    inputs: tuple[Input, ...]
    rates: Differentiated  # [ f | g ], in [ x | w | θ ]
    observed: Differentiated  # the model of each entry of the data, likewise
    constants: Differentiated  # [ x(start) | lags | shifts | the entries' spreads ], in θ

    def at(self, theta: Array) -> list[Array]:
        """Those four constants, each as (rows, 1 + θ)."""
        ends = np.cumsum([self.nx, len(self.sources), len(self.inputs)])
        return np.split(self.constants(theta[None])[0], ends)

    def lines(self, times: Array, shifts: Array) -> Array:
        """[ a | b ] at each time."""
        lines = np.empty((len(times), 2, len(self.inputs)))
        for j, curve in enumerate(self.inputs):
            lines[:, :, j] = curve.at(times - shifts[j, 0])
        return lines.reshape(len(times), -1)


@dataclass(frozen=True)
class _Lagging(Series):
    """A series read through a lag that is estimated."""

    lag: Any = field(default=None, compare=False)


class _Symbols(Symbols):
    """Lags stay symbolic, and each control is its `off` value."""

    def __init__(self, spec: Spec, choices: Choices) -> None:
        super().__init__(spec, {}, choices)
        self.delayed: list[tuple[int, Any, Symbolic]] = []  # the state, the lag and the symbol
        self._lengths: dict[str, Any] = {}

    def lagged(self, name: str, lag: Any) -> Any:
        return self.named(name, self._lengths.setdefault(repr(lag), lag))

    def varying(self, name: str, lag: Any) -> Any:
        if name in self.index:
            return self._variable(self.index[name], lag)
        series = next((series for series in self.spec.series if series.name == name), None)
        if series is None or isinstance(lag, float | int):
            return super().varying(name, lag)
        length = self.choices.value(lag)
        check_coverage(series, self.spec.start - length, self.spec.end - length)
        moving = _Lagging(f"{name}(t - {lag})", series.times, series.values, lag)
        return self.series.setdefault((moving, length), ca.SX.sym("s"))

    def _variable(self, index: int, lag: Any) -> Any:
        states, now = len(self.spec.states), isinstance(lag, float | int) and lag == 0
        if index >= states:
            value = ca.SX(self(self.spec.controls[index - states].formulas["off"]))
        elif now:
            value = self.current[index]
        else:
            value = ca.SX.sym("w")
            self.delayed.append((index, lag, value))
        if now:
            return value
        begun = [(self.time - lag, ">=", self.spec.start)]
        return self.switched(begun, lambda: value, lambda: self(self.variables[index].history, lag))

    def switched(self, tests: list[Test], chosen: Lazy, other: Lazy) -> Any:
        sides = column([side for left, _, right in tests for side in (left, right)])
        for (series, _), symbol in self.series.items():
            if isinstance(series, _Lagging) and ca.depends_on(sides, symbol):
                self.choices.pinned |= self.choices.within(series.lag)
        return super().switched(tests, chosen, other)


def equations_of(spec: Spec, values: dict[str, float]) -> Equations:
    """`values` names the estimated parameters."""
    choices = Choices(values)
    symbols = _Symbols(spec, choices)
    rates = [symbols.expression(s.derivative, f"[dynamics] {s.name}") for s in spec.states]
    observed = [symbols.expression(entry.model, f"[data] {entry.name}") for entry in spec.data]
    rates += [model for model, entry in zip(observed, spec.data, strict=True) if entry.period]
    initial = [symbols(state.formula or Number(state.initial)) for state in spec.states]
    spreads = [symbols(entry.spread) if entry.spread else 0.0 for entry in spec.data]
    for entry in spec.data:
        choices.pinned |= choices.within(symbols(entry.period)) if entry.period else set()
    for name in sorted(choices.pinned | spec.structural & values.keys()):
        raise InputError(
            f"[estimate] {name}: it sets a count, a period, or a condition that is not of the form "
            "t < date, so the likelihood has no derivative in it. Fix it, and compare the fits."
        )
    shifts = [_shift(series, lag) for series, lag in symbols.series]
    levels, slopes = (ca.SX.sym(name, len(shifts)) for name in "ab")
    lines = levels + slopes * (symbols.time - column(shifts))
    moving = [*symbols.current[: len(spec.states)], *(w for _, _, w in symbols.delayed)]
    point = column([*moving, choices.vector, symbols.time, levels, slopes])

    def differentiated(rows: list[Symbolic]) -> Differentiated:
        whole = ca.substitute(column(rows), column(list(symbols.series.values())), lines)
        return Differentiated(point, ca.vertsplit(whole), len(moving) + len(values))

    constants = [*initial, *(lag for _, lag, _ in symbols.delayed), *shifts, *spreads]
    return Equations(
        start=spec.start,
        nx=len(spec.states),
        sources=np.array([source for source, _, _ in symbols.delayed], dtype=int),
        inputs=tuple(_input(series) for series, _ in symbols.series),
        rates=differentiated(rates),
        observed=differentiated(observed),
        constants=Differentiated(choices.vector, constants, len(values)),
    )


def _shift(series: Series, lag: float) -> Any:
    if isinstance(series, Step):
        return series.moment
    return series.lag if isinstance(series, _Lagging) else lag


def _input(series: Series) -> Input:
    step = isinstance(series, Step)
    times, values = np.zeros(2) if step else np.array(series.times), np.array(series.values)
    values = values[1:3] if step else values
    wide = np.diff(times) > 0
    slopes = np.diff(values)[wide] / np.diff(times)[wide]
    between = np.column_stack([values[:-1][wide] - slopes * times[:-1][wide], slopes])
    lines = np.vstack([[values[0], 0.0], between, [values[-1], 0.0]])
    return Input(np.unique(times), lines, np.unique(times[1:][~wide]))
