"""A model taken apart into lists, for rewrites to add to and substitute in.

Whatever is added comes last, so the user's states, controls and constraints keep their places.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from tbopt._language.spec import WHOLE, Control, Series, State
from tbopt._language.syntax import Number
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.choices import Choices
from tbopt._model.compiled import Lag, Limit, Model
from tbopt._model.reductions import Reductions
from tbopt._model.switches import Switches

_BLANK = Number(0.0)  # the core is its expressions, and has no trees


@dataclass(frozen=True, eq=False)
class Lagged:
    source: Symbolic
    delay: float
    history: Pointwise
    symbol: Symbolic


@dataclass(eq=False)
class Draft:
    written: Model
    choices: Choices
    end: Symbolic  # of the horizon, in the decisions
    time: Symbolic
    states: list[tuple[State, Symbolic]]
    controls: list[tuple[Control, Symbolic]]  # one that is not in use has equal bounds
    lags: list[Lagged]
    series: dict[tuple[Series, float], Symbolic]
    totals: list[Limit]
    paths: list[Limit]
    dynamics: list[Symbolic]
    running: list[Symbolic]  # of the cost, then of the totals
    terminal: list[Symbolic]
    path_values: list[Symbolic]
    # The rows that are `period_means`. A change of clock leaves them, since a period may vanish.
    mean_dynamics: set[int] = field(default_factory=set)
    mean_running: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, model: Model, choices: Choices, end: Any) -> Draft:
        entries, rows = ca.vertsplit(model.point), ca.vertsplit(model.stacked)
        bounds = zip(model.spec.controls, model.lower.tolist(), model.upper.tolist(), strict=True)
        controls = [replace(c, lower=lower, upper=upper) for c, lower, upper in bounds]
        lagged = zip(model.lags, entries[model.control_columns.stop : model.nz], strict=True)
        return cls(
            written=model,
            choices=choices,
            end=ca.SX(end),
            time=entries[model.nz],
            states=list(zip(model.spec.states, entries, strict=False)),
            controls=list(zip(controls, entries[model.control_columns], strict=True)),
            lags=[Lagged(entries[lag.source], lag.delay, lag.history, w) for lag, w in lagged],
            series=dict(zip(model.series, entries[model.nz + 1 :], strict=True)),
            totals=list(model.totals),
            paths=list(model.paths),
            dynamics=rows[: model.nx],
            running=rows[model.running_rows],
            terminal=ca.vertsplit(model.terminal),
            path_values=rows[model.path_rows],
        )

    @property
    def switches(self) -> Switches:
        span = self.written.start, self.written.end
        return Switches(self.time, span, self.series, self.choices, self.end)

    def add_state(self, name: str, initial: float, rate: Any, symbol: Any = None) -> Symbolic:
        symbol = ca.SX.sym("x") if symbol is None else symbol
        self.states.append((State(name, initial, Number(initial), _BLANK), symbol))
        self.dynamics.append(ca.SX(rate))
        return symbol

    def add_constant(
        self, name: str, bounds: tuple[float, float], guess: float, symbol: Any = None
    ) -> Symbolic:
        """A number to be chosen is a control with a single period."""
        symbol = ca.SX.sym("p") if symbol is None else symbol
        self.controls.append((Control(name, *bounds, guess, _BLANK, WHOLE), symbol))
        return symbol

    def add_path(self, name: str, value: Symbolic, size: float, bounds_ramp: bool = False) -> None:
        """value ≤ 0 at all times."""
        self.paths.append(Limit(name, False, 1.0, size, bounds_ramp))
        self.path_values.append(value)

    def period_means(self, j: int) -> list[Symbolic]:
        """For each period of a stepped control, what integrates to its value then."""
        edges = self.written.period_edges(j).tolist()
        gates = pairwise([*map(self.switches.after, edges[:-1]), 0.0])
        return [
            self.controls[j][1] * (opened - closed) / (b - a)
            for (opened, closed), (a, b) in zip(gates, pairwise(edges), strict=True)
        ]

    def substitute(self, old: list[Symbolic], new: list[Any]) -> None:
        """Everywhere, and all at once."""
        for rows in (self.dynamics, self.running, self.terminal, self.path_values):
            if rows and old:
                rows[:] = ca.vertsplit(ca.substitute(column(rows), column(old), column(new)))

    def _remember_constants(self) -> None:
        """φ reads states alone, so each constant in it gets one that reaches it at the end."""
        terminal = column(self.terminal)
        for control, symbol in self.controls:
            if control.step == WHOLE and ca.depends_on(terminal, symbol):
                memory = self.add_state(control.name, 0.0, symbol / self.written.duration)
                terminal = ca.substitute(terminal, symbol, memory)
        self.terminal = ca.vertsplit(terminal)

    def finished(self) -> Model:
        self._remember_constants()
        variables = [symbol for _, symbol in (*self.states, *self.controls)]
        place = {symbol.element_hash(): i for i, symbol in enumerate(variables)}
        states = tuple(replace(state, derivative=_BLANK) for state, _ in self.states)
        controls = tuple(replace(control, rate=None) for control, _ in self.controls)
        point = column(
            [*variables, *(lag.symbol for lag in self.lags), self.time, *self.series.values()]
        )
        spec = replace(
            self.written.spec,
            states=states,
            controls=controls,
            formulas={},
            running=_BLANK,
            terminal=_BLANK,
            constraints=(),
            outcomes={},
            decisions=(),
        )
        return Model(
            spec=spec,
            sign=self.written.sign,
            initial=np.array([state.initial for state in states]),
            lower=np.array([control.lower for control in controls], dtype=float),
            upper=np.array([control.upper for control in controls], dtype=float),
            off=np.array([control.off for control in controls], dtype=float),
            lags=tuple(Lag(place[w.source.element_hash()], w.delay, w.history) for w in self.lags),
            series=tuple(self.series),
            totals=tuple(self.totals),
            paths=tuple(self.paths),
            point=point,
            stacked=ca.densify(column([*self.dynamics, *self.running, *self.path_values])),
            terminal=ca.densify(column(self.terminal)),
            outcomes=Reductions(point, (), column([])),
        )
