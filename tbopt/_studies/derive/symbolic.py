"""Pontryagin's conditions in SymPy, in the problem's own symbols.

Every quantity that varies in time is a symbol for a (name, lag) pair. Definitions keep their
names and are differentiated by the chain rule, so the formulas stay as short as the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from tbopt._language.evaluate import Evaluator
from tbopt._language.spec import Spec
from tbopt._language.syntax import Node
from tbopt._studies.derive.notation import Notation

Expression = Any

_WHOLE_EXP = sympy.Function("exp", __dict__={"fdiff": lambda self, _=1: self})


def _exp(exponent: Expression) -> Expression:
    """SymPy's own would turn the discount exp(-0.03*(t - 2025)) into 2.4e26*exp(-0.03*t)."""
    exponent = sympy.S(exponent)
    splits = exponent.is_Add and exponent.as_coeff_Add()[0].is_Float
    return _WHOLE_EXP(exponent) if splits else sympy.exp(exponent)


_RENAMED = {
    "exp": _exp,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "log10": lambda x: sympy.log(x, 10),
}
_CONSTANTS = {"pi": sympy.pi, "π": sympy.pi, "inf": sympy.oo}


def number(value: float) -> Expression:
    return (
        sympy.Integer(int(value))
        if value.is_integer() and abs(value) < 1e15
        else sympy.Float(value)
    )


def _function(name: str) -> Callable[..., Expression]:
    function: Callable[..., Expression] = _RENAMED.get(name) or getattr(sympy, name)
    return function


@dataclass(frozen=True)
class Timed:
    name: str
    lag: Expression


class Calculus:
    def __init__(self, spec: Spec, names: Notation) -> None:
        self.spec, self.names = spec, names
        self.timed: dict[Expression, Timed] = {}
        self.definitions: dict[Expression, Expression] = {}
        self.time = sympy.Symbol("t", real=True)
        self._derivatives: dict[tuple[Expression, Expression], Expression] = {}
        self._functionals: list[tuple[str, Expression, Expression]] = []
        self._evaluate = Evaluator({}, self.symbol, _function, self._functional, number)
        self.hamiltonian, self.terminal = self._assemble()

    def symbol(self, name: str, lag: Expression = 0) -> Expression:
        spec, constant = self.spec, name in self.spec.parameters or name == "horizon"
        if name == "t":
            return self.time - lag
        if name in _CONSTANTS and name not in self.names.taken:
            return _CONSTANTS[name]
        if constant or any(m == name and not c.on_path for c, m in self._priced()):
            return sympy.Symbol(name, real=True)
        symbol = sympy.Symbol(name if lag == 0 else f"{name}({self.time - lag})", real=True)
        if symbol not in self.timed:
            self.timed[symbol] = Timed(name, sympy.S(lag))
            if name in spec.formulas:
                self.definitions[symbol] = self._evaluate(spec.formulas[name], lag)
        return symbol

    def _priced(self) -> list[tuple[Any, str]]:
        return [(c, self.names.multipliers[c.name]) for c in self.spec.constraints]

    def _functional(self, kind: str, operand: Expression) -> Expression:
        self._functionals.append((kind, operand, sympy.Dummy()))
        return self._functionals[-1][2]

    def _bolza(self, total: Expression) -> tuple[Expression, Expression]:
        running = sum(
            total.diff(d) * operand for kind, operand, d in self._functionals if kind == "integral"
        )
        finals = {d: operand if kind == "final" else 0 for kind, operand, d in self._functionals}
        return running, total.subs(finals)

    def expression(self, node: Node) -> Expression:
        return self._evaluate(node)

    def _assemble(self) -> tuple[Expression, Expression]:
        spec = self.spec
        hamiltonian, terminal = (
            self.expression(spec.running),
            self._bolza(self.expression(spec.terminal))[1],
        )
        for state in spec.states:
            hamiltonian += self.symbol(self.names.costates[state.name]) * self.expression(
                state.derivative
            )
        for constraint, name in self._priced():
            value = self.expression(constraint.left) - self.expression(constraint.right)
            # Written so that the multiplier of an inequality is never negative.
            value *= (-1 if constraint.relation == ">=" else 1) * (-1 if spec.maximize else 1)
            running, final = (value, 0) if constraint.on_path else self._bolza(value)
            hamiltonian += self.symbol(name) * running
            terminal += self.symbol(name) * final
        return hamiltonian, terminal

    def derivative(self, expression: Expression, variable: Expression) -> Expression:
        """The total derivative, through the definitions."""
        total = expression.diff(variable)
        for symbol in expression.free_symbols & self.definitions.keys():
            if (symbol, variable) not in self._derivatives:
                self._derivatives[symbol, variable] = self.derivative(
                    self.definitions[symbol], variable
                )
            if self._derivatives[symbol, variable] != 0:
                total += expression.diff(symbol) * self._derivatives[symbol, variable]
        return total

    def slope(self, name: str) -> Expression:
        """∂H/∂y(t) + Σ_τ χ(t + τ) ∂H/∂y_τ (t + τ), for a state or control y."""
        total = self.derivative(self.hamiltonian, self.symbol(name))
        for symbol, timed in list(self.timed.items()):
            if timed.name == name and timed.lag != 0:
                term = self._advanced(self.derivative(self.hamiltonian, symbol), timed.lag)
                total += self.symbol(self.names.inside, -timed.lag) * term
        return total

    def _advanced(self, expression: Expression, lag: Expression) -> Expression:
        own = {s: self.timed[s] for s in expression.free_symbols & self.timed.keys()}
        later = {symbol: self.symbol(timed.name, timed.lag - lag) for symbol, timed in own.items()}
        return expression.xreplace(later | {self.time: self.time + lag})

    def opened(self, expression: Expression, variable: Expression) -> Expression:
        """The expression with those definitions written out that depend on a variable."""
        inner = {
            symbol: self.opened(self.definitions[symbol], variable)
            for symbol in expression.free_symbols & self.definitions.keys()
            if self.derivative(symbol, variable) != 0
        }
        return expression.xreplace(inner)


def control_law(
    slope: Expression, control: Expression, lower: float, upper: float
) -> Expression | None:
    """The root of slope = A + h(u) within the bounds, where h is c·uⁿ or C/(p - u).

    `slope` is that of a Hamiltonian that is minimised. None if it has another form.
    """
    if slope.diff(control).diff(control) == 0:
        root = -slope.subs(control, 0) / slope.diff(control)
    else:
        rest, own = slope.as_independent(control, as_Add=True)
        factor, power = own.as_coeff_exponent(control)
        steepness = sympy.cancel((1 / own).diff(control))
        if power.is_positive and not factor.has(control):
            root = sympy.Max(0, -rest / factor) ** (1 / power)
        elif steepness != 0 and not steepness.has(control) and lower > -float("inf"):
            # The root lies beyond the pole when A is positive; the control is then at its lowest.
            weight, pole = -1 / steepness, sympy.cancel(control - 1 / (own * steepness))
            root, lower = (
                pole - weight / sympy.Max(-rest, weight / (pole - number(lower)), evaluate=False),
                -float("inf"),
            )
            upper = float("inf") if pole == number(upper) else upper
        else:
            return None
    if lower > -float("inf"):
        root = sympy.Max(number(lower), root, evaluate=False)
    return sympy.Min(number(upper), root, evaluate=False) if upper < float("inf") else root
