"""Compile the trees of a `Spec` into the CasADi expressions of a `Model`."""

from collections.abc import Callable, Collection
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common import limits
from tbopt._common.errors import InputError, located
from tbopt._language.evaluate import CONSTANTS, Evaluator
from tbopt._language.spec import Constraint, Series, Spec
from tbopt._language.syntax import Node
from tbopt._model.batch import Pointwise, Symbolic
from tbopt._model.compiled import Lag, Limit, Model, Outcomes

_OPERATIONS = {"+": ca.OP_ADD, "-": ca.OP_SUB, "*": ca.OP_MUL, "/": ca.OP_DIV, "^": ca.OP_POW}
_RENAMED = {"abs": "fabs", "min": "fmin", "max": "fmax"}


def casadi_function(name: str) -> Callable[..., Symbolic]:
    function: Callable[..., Symbolic] = getattr(ca, _RENAMED.get(name, name))
    return function


def _arithmetic(sign: str, left: Any, right: Any) -> Symbolic:
    """Several times faster than the operators, which first try every CasADi type."""
    left, right = (ca.SX(side) if isinstance(side, float) else side for side in (left, right))
    return ca.SX.binary(_OPERATIONS[sign], left, right)


def column(entries: Collection[Any]) -> Symbolic:
    """Floats and symbols stacked into a symbolic column, which may be empty."""
    return ca.vertcat(ca.SX(0, 1), *entries)


class _Symbols:
    """Hands out the entries of the point as the expressions ask for them."""

    def __init__(self, spec: Spec, fixed: dict[str, float]) -> None:
        self.spec, self.fixed = spec, fixed
        self.variables = spec.variables
        self.index = {variable.name: i for i, variable in enumerate(self.variables)}
        self.current = [ca.SX.sym(f"z{i}") for i in range(len(self.variables))]
        self.time = ca.SX.sym("t")
        self.lagged: dict[tuple[int, float], Symbolic] = {}
        self.series: dict[tuple[Series, float], Symbolic] = {}
        self.functionals: list[tuple[str, Symbolic, Symbolic]] = []  # kind, operand, placeholder
        self.evaluate = Evaluator(
            spec.formulas, self._leaf, casadi_function, self._functional, arithmetic=_arithmetic
        )

    def _leaf(self, name: str, lag: float) -> Any:
        if name == "t":
            return self.time - lag
        if name in self.index:
            if lag > 0:
                return self._lagged(self.index[name], lag)
            return ca.SX(self.fixed[name]) if name in self.fixed else self.current[self.index[name]]
        for series in self.spec.series:
            if series.name == name:
                _check_coverage(series, self.spec.start - lag, self.spec.end - lag)
                return self.series.setdefault((series, lag), ca.SX.sym("s"))
        return CONSTANTS[name]

    def _lagged(self, source: int, lag: float) -> Symbolic:
        if len(self.lagged) >= limits.LAGGED_TERMS:
            raise InputError(f"there are over {limits.LAGGED_TERMS} different lagged values.")
        return self.lagged.setdefault((source, lag), ca.SX.sym("w"))

    def _functional(self, kind: str, operand: Any) -> Symbolic:
        self.functionals.append((kind, ca.SX(operand), ca.SX.sym("q")))
        return self.functionals[-1][2]

    def expression(self, node: Node, place: str) -> Symbolic:
        with located(place):
            return ca.SX(self.evaluate(node))

    def history(self, source: int) -> Pointwise:
        variable = self.variables[source]
        return Pointwise(
            [self.time], self.expression(variable.history, f"{variable.name}: history")
        )

    def bolza(self, total: Symbolic) -> tuple[Symbolic, Symbolic]:
        """The integrand r and terminal part φ of an expression in integrals and final values."""
        running, terminal = ca.SX(0), total
        placeholders = column([placeholder for _, _, placeholder in self.functionals])
        for kind, operand, placeholder in self.functionals:
            if kind == "integral":
                factor = ca.jacobian(total, placeholder)
                if ca.depends_on(factor, placeholders):
                    raise InputError(
                        "integrals can only be added and scaled here. Multiply the constraint "
                        "out, or accumulate the integral in a state and use final()."
                    )
                running += factor * operand
            terminal = ca.substitute(
                terminal, placeholder, operand if kind == "final" else ca.SX(0)
            )
        others = [*self.current[len(self.spec.states) :], *self.lagged.values()]
        if others and ca.depends_on(terminal, column(others)):
            raise InputError(
                "a final value here can use states, but no control or lagged value: "
                "their value at one instant is not determined."
            )
        return running, terminal

    def point(self) -> Symbolic:
        return column([*self.current, *self.lagged.values(), self.time, *self.series.values()])


def _check_coverage(series: Series, start: float, end: float) -> None:
    slack = 1e-9 * (end - start)
    if series.times[0] > start + slack or series.times[-1] < end - slack:
        raise InputError(
            f"the series '{series.name}' runs from {series.times[0]:g} to {series.times[-1]:g} "
            f"and does not cover {start:g} to {end:g}. Add rows, or change the horizon."
        )


def _limit(symbols: _Symbols, constraint: Constraint) -> tuple[Limit, Symbolic]:
    sides = [symbols.expression(side, "") for side in (constraint.left, constraint.right)]
    size = max((abs(float(side)) for side in sides if side.is_constant()), default=0.0)
    if not np.isfinite(size):
        raise InputError("one side is infinite. Remove the constraint, or give a finite limit.")
    direction = -1.0 if constraint.relation == ">=" else 1.0
    limit = Limit(constraint.name, constraint.relation == "==", direction, size)
    return limit, direction * (sides[0] - sides[1])


def compile_model(spec: Spec, in_use: Collection[str]) -> Model:
    """The model in which only the controls `in_use` are free."""
    bounds = [(c.lower, c.upper) if c.name in in_use else (c.off, c.off) for c in spec.controls]
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    # A fixed control enters as a number: sqrt(u) has no derivative at 0, and needs none.
    fixed = {c.name: a for c, (a, b) in zip(spec.controls, bounds, strict=True) if a == b}
    symbols = _Symbols(spec, fixed)
    sign = -1.0 if spec.maximize else 1.0
    dynamics = [symbols.expression(s.derivative, f"[dynamics] {s.name}") for s in spec.states]
    running = [sign * symbols.expression(spec.running, "[objective] running")]
    with located("[objective] terminal"):
        terminal = [sign * symbols.bolza(symbols.expression(spec.terminal, ""))[1]]
    totals, paths, path_values = [], [], []
    for constraint in spec.constraints:
        with located(f"[constraints] {constraint.name}"):
            limit, value = _limit(symbols, constraint)
            if constraint.on_path:
                paths.append(limit)
                path_values.append(value)
            else:
                integrand, final = symbols.bolza(value)
                totals.append(limit)
                running.append(integrand)
                terminal.append(final)
    outcomes = [symbols.expression(n, f"[outcomes] {name}") for name, n in spec.outcomes.items()]
    point = symbols.point()
    return Model(
        spec=spec,
        sign=sign,
        initial=np.array([state.initial for state in spec.states]),
        lower=lower,
        upper=upper,
        off=np.array([control.off for control in spec.controls], dtype=float),
        lags=tuple(Lag(source, delay, symbols.history(source)) for source, delay in symbols.lagged),
        series=tuple(symbols.series),
        totals=tuple(totals),
        paths=tuple(paths),
        point=point,
        stacked=ca.cse(ca.densify(column([*dynamics, *running, *path_values]))),
        terminal=ca.densify(column(terminal)),
        outcomes=Outcomes(
            Pointwise([point], column([operand for _, operand, _ in symbols.functionals])),
            np.array([kind == "integral" for kind, _, _ in symbols.functionals], dtype=bool),
            Pointwise([column([entry[2] for entry in symbols.functionals])], column(outcomes)),
        ),
    )
