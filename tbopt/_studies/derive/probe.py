"""Test formulas against the automatically differentiated Hamiltonian, at random points.

Every (name, lag) pair is an independent random number, so a formula passes only if it is right
as a function, and not just along one trajectory.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError, suggestion
from tbopt._hamiltonian import minimiser
from tbopt._language.evaluate import CONSTANTS, Evaluator
from tbopt._language.syntax import Node
from tbopt._model.batch import Pointwise, Symbolic, column
from tbopt._model.compiled import Model
from tbopt._model.symbols import casadi_function
from tbopt._studies.derive.notation import Notation
from tbopt._studies.derive.points import POINTS, drawn, near_switches, on_both_sides
from tbopt._trajectories.policy import working_range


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

        def rises(points: Array) -> Mask:
            context = np.ascontiguousarray(evaluate(points)[:, 1:])
            controls = context[:, model.control_columns].copy()
            slopes = minimiser.control_hamiltonian(model).derivatives(controls, context)[1]
            return np.asarray(slopes[:, control] > 0)

        names = set(self.names.costates.values())
        costates = np.array([False, *(name in names for name, _ in self.symbols)])
        values = evaluate(np.vstack([points, near_switches(points, costates, rises)]))
        given = values[:, 0]
        best = _minimiser(model, control, np.ascontiguousarray(values[:, 1:]), given)
        span = np.diff(working_range(model), axis=0)[0, control]
        return _mismatch(given, best, 1e-5 * (span + np.abs(best)), 1)

    def _sampled(self, outputs: Symbolic, at_end: bool = False) -> tuple[Array, Pointwise]:
        """The points to test at, and the outputs as their function."""
        inputs, names = column([self.time, *self.symbols.values()]), [n for n, _ in self.symbols]

        def draw(count: int, wide: bool) -> Array:
            points = drawn(self.model, self.names, names, count, wide)
            points[:, 0] = self.model.end if at_end else points[:, 0]
            return points

        evaluate = Pointwise([inputs], outputs)
        return on_both_sides(draw, inputs, evaluate), evaluate


def _minimiser(model: Model, control: int, context: Array, given: Array) -> Array:
    """Of H in one control. It is the `given` value where that does no worse, as on a kink."""
    controls, own = context[:, model.control_columns].copy(), np.arange(model.nu) == control
    lower, upper = (np.where(own, e, controls) for e in minimiser.search_box(model, controls))
    found = [  # H may be concave
        minimiser.local_minimum(model, context, start, (lower, upper))
        for start in (controls, lower, upper)
    ]
    heights = np.nan_to_num([height for _, height in found], nan=np.inf)
    best = np.choose(heights.argmin(axis=0), [place[:, control] for place, _ in found])
    controls[:, control] = given
    with np.errstate(all="ignore"):
        height = minimiser.control_hamiltonian(model).value(controls, context)[:, 0]
    allowed = (given >= model.lower[control]) & (given <= model.upper[control])
    best = np.where(allowed & (height <= heights.min(axis=0)), given, best)
    # Where an unbounded control leaves the box searched, there is nothing to compare.
    at_edge = (best == lower[:, control]) | (best == upper[:, control])
    best[at_edge & (best != model.lower[control]) & (best != model.upper[control])] = np.nan
    return best


def _mismatch(given: Array, expected: Array, tolerance: Array, forgiven: int) -> Mismatch:
    with np.errstate(all="ignore"):
        wrong = np.isfinite(expected) & ~(np.abs(given - expected) <= tolerance)
        relative = np.nan_to_num(
            np.abs(given - expected) / (np.abs(given) + np.abs(expected)), nan=0
        )
    worst = int(np.argmax(relative * wrong + wrong))
    share = float(wrong.mean()) if wrong.sum() > forgiven else 0.0
    return Mismatch(share, float(given[worst]), float(expected[worst]))
