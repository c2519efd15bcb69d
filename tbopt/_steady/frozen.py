"""The equations with the controls and time held still, linearised at a constant history.

    x' = f(x(t - τ_0), x(t - τ_1), ...),      A_k = ∂f/∂x(t - τ_k),      τ_0 = 0.

With `proportions` the population grows at the rate g that makes Σx' = 0, and the equations are
those of x exp(-gt): a state lagged by τ is scaled by exp(-gτ), and -g x is added.

A term that lags as a whole has its clock put forward by that lag. So the lagged copy of a seasonal
flow equals the flow, while survival(t)/survival(t - τ) and b(t - τ)·S·I keep their values.

A history is (lags, states + controls). The equations are kept as terms; see terms.py.
Slopes at a kink are those of one side; see kinks.py.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, summed
from tbopt._language.evaluate import CONSTANTS, Evaluator
from tbopt._language.spec import Spec
from tbopt._language.syntax import Node
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.symbols import casadi_function
from tbopt._steady.kinks import Kinks
from tbopt._steady.linear import DelaySystem
from tbopt._steady.terms import Expansion

_GROWTH_STEPS = 50  # of Newton's method in one unknown, which needs only one without delays
_GROWTH_BALANCE = 1e-14  # the net flow left, relative to the gross flows
_TIMES = 257  # at which to look for coefficients that vary
_STEADY = 1e-9  # a relative change in time below this is rounding
# Relative sizes of a trial change: 1 - exp(-I) needs a large one, and I^1.1 a tiny one.
_TRIALS = 10.0 ** -np.array([2, 4, 6, 8, 10, 12, 16, 30, 100, 290])
_CONFIRMED = 1e-3  # of the slopes of an equation: how near its best difference quotient must come


@dataclass(frozen=True)
class Slopes:
    """Which derivative of which term each entry of `Linearisation.slopes` is."""

    term: Indices
    row: Indices  # the states, then the extra expressions
    column: Indices
    lag: Indices


@dataclass(frozen=True)
class Linearisation:
    state: Array
    rates: Array
    gross: Array  # the sum of the sizes of the terms of each rate
    system: DelaySystem
    slopes: Array
    growth: float  # of the population, with `proportions`

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.rates).all() and np.isfinite(self.slopes).all())


class _Symbols:
    """One symbol for each name and lag that is asked for."""

    def __init__(self, spec: Spec) -> None:
        self.states = {state.name for state in spec.states}
        self.clocks = {"t", *(series.name for series in spec.series)}
        self._varying = self.clocks | {variable.name for variable in spec.variables}
        self.made: dict[tuple[str, float], Symbolic] = {}
        self._keys: dict[str, tuple[str, float]] = {}
        self._lagged: set[str] = set()

    def __call__(self, name: str, lag: float) -> Any:
        if name not in self._varying:
            return CONSTANTS[name]
        if (name, lag) not in self.made:
            self._lagged |= {name} if lag else set()
            label = f"z{len(self.made)}"
            self.made[name, lag], self._keys[label] = ca.SX.sym(label), (name, lag)
        return self.made[name, lag]

    def _read_by(self, value: Any) -> list[tuple[str, float]]:
        return [] if isinstance(value, float) else [self._keys[z.name()] for z in ca.symvar(value)]

    def states_in(self, value: Any) -> frozenset[str]:
        return frozenset(name for name, _ in self._read_by(value) if name in self.states)

    def lags_in(self, value: Any) -> frozenset[float]:
        return (
            frozenset(lag for _, lag in self._read_by(value)) if self._lagged else frozenset([0.0])
        )

    def on_own_clock(self, value: Any) -> Any:
        if self._lagged.isdisjoint(self.clocks):
            return value
        read = [(name, lag) for name, lag in self._read_by(value) if name in self.clocks]
        earliest = max((lag for _, lag in read), default=0.0)
        lag = min([earliest, *(lag for n, lag in self._read_by(value) if n not in self.clocks)])
        old, new = (column([self(n, own - shift) for n, own in read]) for shift in (0, lag))
        return ca.substitute(value, old, new) if lag else value


class FrozenModel:
    """`extra` expressions are differentiated too, as rows that follow those of the states."""

    def __init__(self, spec: Spec, extra: Sequence[Node] = (), proportions: bool = False) -> None:
        self.spec, self.proportions, self.size = spec, proportions, len(spec.states)
        symbols = _Symbols(spec)
        evaluate = Evaluator(spec.formulas, symbols, casadi_function)
        expand = Expansion(evaluate, symbols.states_in, symbols.lags_in)
        rows = [expand(node) for node in (*(state.derivative for state in spec.states), *extra)]
        self.terms = [term for row in rows for term in row]
        self.rows = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        values = column([symbols.on_own_clock(term.value) for term in self.terms])
        self._clocks = [key for key in symbols.made if key[0] in symbols.clocks]
        self.lags = np.unique([0.0, *(lag for n, lag in symbols.made if n not in symbols.clocks)])
        history = [[symbols(v.name, lag) for v in spec.variables] for lag in self.lags.tolist()]
        states = column([z for row in history for z in row[: self.size]])
        inputs = column(
            [*(z for row in history for z in row), *map(symbols.made.get, self._clocks)]
        )
        self._written = values, inputs[: len(self.lags) * len(spec.variables)]
        self._kinks = kinks = Kinks(values, inputs, states)
        jacobian = ca.jacobian(kinks.values, states)
        term, place = (np.array(i, dtype=int) for i in jacobian.sparsity().get_triplet())
        self.slopes = Slopes(term, self.rows[term], place % self.size, place // self.size)
        self._function = Pointwise([inputs, kinks.sides], column([values, ca.vec(jacobian.nz[:])]))

    @property
    def reads_time(self) -> bool:
        return bool(self._clocks)

    def shortest_lags(self) -> Array:
        """The lag of the most recent state or control that each term reads; 0 if it reads none."""
        term, place = ca.jacobian_sparsity(*self._written).get_triplet()
        lags = np.full(len(self.terms), np.inf)
        read = np.repeat(self.lags, len(self.spec.variables))[np.array(place, dtype=int)]
        np.minimum.at(lags, np.array(term, dtype=int), read)
        return np.where(np.isfinite(lags), lags, 0.0)

    def terms_at(self, histories: Array, times: Array | None = None) -> tuple[Array, Array]:
        """(points, terms) and (points, slopes) for many histories, at `times` or the start."""
        times = np.full(len(histories), self.spec.start) if times is None else times
        inputs = self._inputs(histories[0], times.tolist())
        inputs[:, : histories[0].size] = histories.reshape(len(histories), -1)
        found = self._function(inputs, np.zeros((len(inputs), self._kinks.count)))
        return found[:, : len(self.terms)], found[:, len(self.terms) :]

    def linearised(
        self, state: Array, controls: Array, time: float, sides: Array | None = None
    ) -> Linearisation:
        """On the given sides of the kinks, or else on the first that are possible."""
        growth, n = 0.0, self.size
        with np.errstate(all="ignore"):  # callers ask whether the result is finite
            for _ in range(_GROWTH_STEPS):
                history = self._history(state, controls, growth)
                found = self._evaluated(history, [time], sides)[0]
                values, slopes = found[: len(self.terms)], found[len(self.terms) :]
                slopes = slopes * np.exp(-growth * self.lags)[self.slopes.lag]
                rates = summed(self.rows, values)[:n] - growth * state
                gross = summed(self.rows, np.abs(values))[:n] + np.abs(growth * state)
                system = DelaySystem(self.lags, self.matrices(slopes)[:, :n])
                if not (self.proportions and abs(rates.sum()) > _GROWTH_BALANCE * gross.sum()):
                    break
                growth += rates.sum() / (state + system.moment @ state).sum()
            system.matrices[0] -= growth * np.eye(n)
        return Linearisation(state, rates, gross, system, slopes, float(growth))

    def other_sides(
        self, point: Linearisation, controls: Array, time: float
    ) -> Iterator[Linearisation]:
        """The further linearisations at a point on kinks that can be left to either side."""
        history = self._history(point.state, controls, point.growth)
        choices = self._possible_sides(history, self._inputs(history, [time])[0])
        next(choices)
        return (self.linearised(point.state, controls, time, sides) for sides in choices)

    def slopes_on_sides(self, state: Array, controls: Array, growth: float) -> Iterator[Array]:
        """The slopes at the start, on each side to which the kinks can be left."""
        history, times = self._history(state, controls, growth), [self.spec.start]
        for sides in self._possible_sides(history, self._inputs(history, times)[0]):
            slopes = self._evaluated(history, times, sides)[0, len(self.terms) :]
            yield slopes * np.exp(-growth * self.lags)[self.slopes.lag]

    def unconfirmed(self, point: Linearisation, raised: Mask, controls: Array, time: float) -> Mask:
        """The equations whose values belie their slopes when the `raised` states rise a little.

        The values come from the terms as written, with no derivative and no choice of side.
        """
        history = self._history(point.state, controls, point.growth)
        direction = np.zeros_like(history)
        direction[:, : self.size] = raised * (np.abs(point.state).max() or 1.0)
        # Uneven, so that the errors of two slopes do not cancel.
        direction /= np.sqrt(1 + np.arange(history.size)).reshape(history.shape)
        parts = point.slopes * direction[self.slopes.lag, self.slopes.column]
        expected, sizes = np.zeros(len(self.terms)), np.zeros(self.rows[-1] + 1)
        np.add.at(expected, self.slopes.term, parts)
        np.add.at(sizes, self.slopes.row, np.abs(parts))
        direction *= np.exp(-point.growth * self.lags)[:, None]
        inputs = self._inputs(history, [time] * (len(_TRIALS) + 1))
        inputs[1:, : history.size] += np.outer(_TRIALS, direction)
        sides = np.zeros((len(inputs), self._kinks.count))
        values = self._function(inputs, sides)[:, : len(self.terms)]
        with np.errstate(all="ignore"):
            errors = np.abs((values[1:] - values[0]) / _TRIALS[:, None] - expected)
        confirmed = (errors <= _CONFIRMED * sizes[self.rows]).any(axis=0)
        return np.bincount(self.rows[~confirmed], minlength=self.size)[: self.size] > 0

    def matrices(self, slopes: Array) -> Array:
        """(lags, rows, states): the slopes added up."""
        matrices = np.zeros((len(self.lags), self.rows[-1] + 1, self.size))
        np.add.at(matrices, (self.slopes.lag, self.slopes.row, self.slopes.column), slopes)
        return matrices

    def in_transit(self, point: Linearisation, controls: Array, time: float, past: Array) -> Array:
        """Σ τ_k (the flow of lag k, less that flow under the `past` states and controls)."""
        transit = np.zeros(self.size)
        for k, lag in enumerate(self.lags[1:], 1):
            history = self._history(point.state, controls, point.growth)
            history[k] = self._history(past[: self.size], past[self.size :], point.growth)[k]
            values = self._evaluated(history, [time])[0, : len(self.terms)]
            before = summed(self.rows, values)[: self.size] - point.growth * point.state
            transit += lag * (point.rates - before)
        return transit

    def varies_with_time(self, point: Linearisation, controls: Array) -> bool:
        if not self._clocks:
            return False
        start, end = self.spec.start, self.spec.end
        # Unevenly spaced, so that no period can hide between them.
        times = start + (end - start) * np.linspace(0, 1, _TIMES) ** np.sqrt(2)
        knots = [time for series in self.spec.series for time in series.times if start < time < end]
        found = self._evaluated(
            self._history(point.state, controls, point.growth), [*times, *knots]
        )
        return not np.allclose(found, found[0], rtol=_STEADY, atol=0)

    def _history(self, state: Array, controls: Array, growth: float) -> Array:
        states = np.outer(np.exp(-growth * self.lags), state)
        return np.hstack([states, np.tile(controls, (len(self.lags), 1))])

    def _possible_sides(self, history: Array, inputs: Array) -> Iterator[Array]:
        return self._kinks.possible_sides(inputs, history[:, : self.size].ravel())

    def _evaluated(
        self, history: Array, times: Sequence[float], sides: Array | None = None
    ) -> Array:
        """(times, terms + slopes)."""
        inputs = self._inputs(history, times)
        chosen = [
            next(self._possible_sides(history, row)) if sides is None else sides for row in inputs
        ]
        return self._function(inputs, np.array(chosen))

    def _inputs(self, history: Array, times: Sequence[float]) -> Array:
        points = np.empty((len(times), history.size + len(self._clocks)))
        points[:, : history.size] = history.ravel()
        data = {series.name: (series.times, series.values) for series in self.spec.series}
        for i, (name, lag) in enumerate(self._clocks, history.size):
            moments = np.subtract(times, lag)
            points[:, i] = np.interp(moments, *data[name]) if name in data else moments
        return points
