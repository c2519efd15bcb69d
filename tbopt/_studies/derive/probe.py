"""Test formulas against the automatically differentiated Hamiltonian, at random points.

Every (name, lag) pair is an independent random number, so a formula passes only if it is right
as a function, and not just along one trajectory. The states lie near their initial values, so
further points are sought on each side of a min, max or abs that these leave out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._common.errors import InputError, suggestion
from tbopt._hamiltonian import minimiser
from tbopt._language.evaluate import CONSTANTS, Evaluator
from tbopt._language.syntax import Node
from tbopt._model.batch import Pointwise, Symbolic, column, kink_nodes
from tbopt._model.compiled import Model
from tbopt._model.symbols import casadi_function
from tbopt._studies.derive.notation import Notation
from tbopt._trajectories.policy import working_range

POINTS = 600
_ON_EACH_SIDE = POINTS // 10  # five times as many as rounding is forgiven
_POOL, _POOL_ENTRIES = 100_000, 5_000_000  # the points among which those are sought
_LATE = 1e-2  # of the horizon: its last part, which gets a quarter of that pool
_REACH, _HALVINGS = 20.0, 15  # decades of the costates; a switch is found to a thousandth of one
_DECADES = (-7.0, 3.0)  # of their states, about the initial population


@dataclass(frozen=True)
class Mismatch:
    """How a formula fared. The example is the point where it is furthest off."""

    share: float  # of the points at which it is wrong
    given: float
    expected: float


class Probe:
    def __init__(self, model: Model, names: Notation, formulas: Mapping[str, Node]) -> None:
        self.model, self.names, self.time = model, names, ca.SX.sym("t")
        self.symbols: dict[tuple[str, float], Symbolic] = {}
        self.formulas = {**model.spec.formulas, **formulas}
        self.evaluate = Evaluator(self.formulas, self._leaf, casadi_function)
        self.variables = [entry.name for entry in model.spec.variables]

    def _leaf(self, name: str, lag: Any) -> Any:
        if not isinstance(lag, int | float):
            raise InputError(f"the lag of '{name}' must be a constant.")
        if name == "t":
            return self.time - lag
        if name == self.names.inside:
            return self.time - lag <= self.model.end
        if name not in self.names.taken:
            if name in CONSTANTS:
                return CONSTANTS[name]
            known = [*self.names.taken, *self.formulas]
            raise InputError(f"'{name}' is not defined. {suggestion(name, sorted(known))}")
        if any(self.names.multipliers[limit.name] == name for limit in self.model.totals):
            lag = 0
        return self.symbols.setdefault(
            (name, round(lag / self.model.duration, 12) + 0.0), ca.SX.sym("z")
        )

    def _inputs(self, ahead: float) -> tuple[Symbolic, Symbolic]:
        """The point and the weights at t + ahead, in the signs of the minimised problem."""
        model, names = self.model, self.names
        point = [(name, 0.0) for name in self.variables]
        point += [(self.variables[lag.source], lag.delay) for lag in model.lags]
        point += [("t", 0.0), *((series.name, lag) for series, lag in model.series)]
        costates = [model.sign * self._leaf(name, -ahead) for name in names.costates.values()]
        prices = [
            self._leaf(names.multipliers[c.name], -ahead) for c in (*model.totals, *model.paths)
        ]
        return column([self._leaf(name, lag - ahead) for name, lag in point]), column(
            [*costates, 1, *prices]
        )

    def adjoint(self, state: int, formula: Node) -> Mismatch:
        model = self.model
        slope = model.gradient.function(*self._inputs(0.0))[state]
        for index, lag in enumerate(model.lags, model.control_columns.stop):
            if lag.source == state:
                later = model.gradient.function(*self._inputs(lag.delay))[index]
                slope += self._leaf(self.names.inside, -lag.delay) * later
        return self._compared(formula, -model.sign * slope)

    def transversality(self, state: int, formula: Node) -> Mismatch:
        point, weights = self._inputs(0.0)
        gradient = self.model.terminal_gradient.function(point, weights[self.model.running_rows])
        return self._compared(formula, self.model.sign * gradient[state], at_end=True)

    def _compared(self, formula: Node, automatic: Symbolic, at_end: bool = False) -> Mismatch:
        points, evaluate = self._sampled(column([self.evaluate(formula), automatic]), at_end)
        given, expected = evaluate(points).T
        # Rounding can spoil a few points through cancellation; a wrong term spoils most.
        return _mismatch(given, expected, 1e-9 * np.abs(expected), POINTS // 50)

    def law(self, control: int, formula: Node) -> Mismatch:
        model, parts = self.model, [self.evaluate(formula), *self._inputs(0.0)]
        for delay in model.control_delays:
            parts += [*self._inputs(delay), self._leaf(self.names.inside, -delay)]
        points, evaluate = self._sampled(column(parts))
        values = evaluate(np.vstack([points, self._near_switches(control, points, evaluate)]))
        given, context = values[:, 0], np.ascontiguousarray(values[:, 1:])
        controls = context[:, model.control_columns].copy()
        own = np.arange(model.nu) == control
        lower, upper = (
            np.where(own, edge, controls) for edge in minimiser.search_box(model, controls)
        )
        found = [  # H may be concave
            minimiser.local_minimum(model, context, start, (lower, upper))
            for start in (controls, lower, upper)
        ]
        heights = np.nan_to_num([height for _, height in found], nan=np.inf)
        best = np.choose(heights.argmin(axis=0), [place[:, control] for place, _ in found])
        # A law that does no worse is right: on a kink the search stops a little off.
        controls[:, control] = given
        with np.errstate(all="ignore"):
            height = minimiser.control_hamiltonian(model).value(controls, context)[:, 0]
        allowed = (given >= model.lower[control]) & (given <= model.upper[control])
        best = np.where(allowed & (height <= heights.min(axis=0)), given, best)
        # Where an unbounded control leaves the box searched, there is nothing to compare.
        at_edge = (best == lower[:, control]) | (best == upper[:, control])
        best[at_edge & (best != model.lower[control]) & (best != model.upper[control])] = np.nan
        span = np.diff(working_range(model), axis=0)[0, control]
        return _mismatch(given, best, 1e-5 * (span + np.abs(best)), 1)

    def _near_switches(self, control: int, points: Array, evaluate: Pointwise) -> Array:
        """The points, with their costates scaled to about where H is level in the control."""
        model, costates = self.model, set(self.names.costates.values())
        scaled = np.array([False, *(name in costates for name, _ in self.symbols)])

        def magnified(decades: Array) -> Array:
            return np.asarray(points * 10 ** (decades[:, None] * scaled))

        def rises(decades: Array) -> Mask:
            context = np.ascontiguousarray(evaluate(magnified(decades))[:, 1:])
            controls = context[:, model.control_columns].copy()
            slopes = minimiser.control_hamiltonian(model).derivatives(controls, context)[1]
            return np.asarray(slopes[:, control] > 0)

        decades, generator = np.zeros(len(points)), np.random.default_rng(1)
        at_first = rises(decades - _REACH)
        crossed = at_first != rises(decades + _REACH)
        for halving in range(1, _HALVINGS):
            decades += np.where(rises(decades) == at_first, _REACH, -_REACH) / 2**halving
        spreads = 10 ** generator.uniform(-3, 0, len(points))
        return np.asarray(
            magnified(decades + spreads * generator.normal(size=len(points)))[crossed]
        )

    def _sampled(self, outputs: Symbolic, at_end: bool = False) -> tuple[Array, Pointwise]:
        """The points to test at, and the outputs as their function."""
        inputs, points = [column([self.time, *self.symbols.values()])], self._drawn(POINTS, at_end)
        evaluate = Pointwise(inputs, outputs)
        kinks = ca.vertsplit(kink_nodes(evaluate.function, slopes=True))
        if gaps := [kink.dep(0) - (kink.dep(1) if kink.n_dep() > 1 else 0) for kink in kinks]:
            count = min(_POOL, _POOL_ENTRIES // (points.shape[1] + len(gaps)))
            pool, sides = self._drawn(count, at_end, wide=True), Pointwise(inputs, column(gaps))
            points = np.vstack([points, pool[_on_rare_sides(sides(points), sides(pool))]])
        return points, evaluate

    def _drawn(self, count: int, at_end: bool, wide: bool = False) -> Array:
        """(count, [ t | symbols ]). `wide` states range over many decades."""
        model, generator = self.model, np.random.default_rng(0)
        ranges = dict.fromkeys(self.names.multipliers.values(), (0.0, 1.0))
        typical = (
            np.abs(model.initial[model.initial != 0]).min(initial=np.inf)
            if model.initial.any()
            else 1.0
        )
        ranges |= {
            s.name: (0.3 * (s.initial or typical), 1.7 * (s.initial or typical))
            for s in model.spec.states
        }
        lower, upper = working_range(model)
        ranges |= {
            c.name: (a, b) for c, a, b in zip(model.spec.controls, lower, upper, strict=True)
        }
        ranges |= {s.name: (min(s.values), max(s.values)) for s in model.spec.series}
        # Costates of many magnitudes, so that a control law is seen both on and off its bounds.
        magnitude = 10 ** generator.uniform(-5, 7, count)
        columns = [
            np.full(count, model.end)
            if at_end
            else generator.uniform(model.start, model.end, count)
        ]
        if wide and not at_end:  # where an advanced term ends, however short its lag
            columns[0][::4] = model.end - (model.end - columns[0][::4]) * _LATE
        population = np.abs(model.initial).sum() or 1.0
        signs = {s.name: -1.0 if s.initial < 0 else 1.0 for s in model.spec.states}
        for name, _ in self.symbols:
            if wide and name in signs:
                columns.append(signs[name] * population * 10 ** generator.uniform(*_DECADES, count))
            elif name in ranges:
                columns.append(np.interp(generator.uniform(size=count), [0, 1], ranges[name]))
            else:
                columns.append(generator.normal(size=count) * magnitude)
        return np.column_stack(columns)


def _on_rare_sides(seen: Array, pool: Array) -> Indices:
    """Rows of the pool on the sides that too few are `seen` on. Both hold each kink's gap."""
    rare = np.hstack([seen > 0, seen < 0]).sum(axis=0) < _ON_EACH_SIDE
    found = np.hstack([pool > 0, pool < 0]) & rare
    return np.flatnonzero((found & (found.cumsum(axis=0) <= _ON_EACH_SIDE)).any(axis=1))


def _mismatch(given: Array, expected: Array, tolerance: Array, forgiven: int) -> Mismatch:
    with np.errstate(all="ignore"):
        wrong = np.isfinite(expected) & ~(np.abs(given - expected) <= tolerance)
        relative = np.nan_to_num(
            np.abs(given - expected) / (np.abs(given) + np.abs(expected)), nan=0
        )
    worst = int(np.argmax(relative * wrong + wrong))
    share = float(wrong.mean()) if wrong.sum() > forgiven else 0.0
    return Mismatch(share, float(given[worst]), float(expected[worst]))
