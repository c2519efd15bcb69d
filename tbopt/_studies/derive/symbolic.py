"""Pontryagin's conditions in SymPy, in the problem's own symbols.

Every quantity that varies in time is a symbol for a (name, lag) pair. Definitions keep their
names and are differentiated by the chain rule, so the formulas stay as short as the model.

Where groups mix, that rule would repeat a whole matrix in every adjoint. With groups we therefore
name the derivative of H in each definition D, through the definitions D' that read it:

    H_D = ∂H/∂D + Σ H_D' ∂D'/∂D,      dH/dx = ∂H/∂x + Σ H_D ∂D/∂x.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from tbopt._common.caching import cached_property
from tbopt._language.evaluate import Evaluator
from tbopt._language.spec import Spec
from tbopt._language.syntax import Node, Total
from tbopt._studies.derive.notation import Notation

Expression = Any

_WHOLE_EXP = sympy.Function("exp", __dict__={"fdiff": lambda self, _=1: self})


def _exp(exponent: Expression) -> Expression:
    """SymPy's own would turn the discount exp(-0.03*(t - 2025)) into 2.4e26*exp(-0.03*t)."""
    exponent = sympy.S(exponent)
    splits = exponent.is_Add and exponent.as_coeff_Add()[0].is_Float
    return _WHOLE_EXP(exponent) if splits else sympy.exp(exponent)


class Abs(sympy.Abs):  # type: ignore[misc]
    """Of a real number. SymPy's own allows for a complex root or log, and brings in re and im."""

    @classmethod
    def eval(cls, argument: Expression) -> Expression:
        return abs(argument) if argument.is_number else None

    def _eval_derivative(self, variable: Expression) -> Expression:
        return sympy.sign(self.args[0], evaluate=False) * self.args[0].diff(variable)


_RENAMED = {
    "exp": _exp,
    "abs": Abs,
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


class _Symbolic(Evaluator):
    def __call__(self, node: Node, lag: Any = 0) -> Any:
        if isinstance(node, Total):  # at once, as SymPy sorts a sum again for each term added
            return sympy.Add(*(self(term, lag) for term in node.operands))
        return super().__call__(node, lag)


class Calculus:
    def __init__(self, spec: Spec, names: Notation) -> None:
        self.spec, self.names = spec, names
        self.timed: dict[Expression, Timed] = {}
        self.definitions: dict[Expression, Expression] = {}
        self.time = sympy.Symbol("t", real=True)
        self._derivatives: dict[tuple[Expression, Expression], Expression] = {}
        self.slopes: dict[Expression, Expression] = {}  # those of H in definitions, once named
        self._readers: dict[Expression, dict[Expression, list[Expression]]] = {}
        self._constants = {names.multipliers[c.name] for c in spec.constraints if not c.on_path}
        self._functionals: list[tuple[str, Expression, Expression]] = []
        self._evaluate = _Symbolic({}, self.symbol, _function, self._functional, number)
        self.hamiltonian, self.terminal = self._assemble()

    def symbol(self, name: str, lag: Expression = 0) -> Expression:
        spec, constant = self.spec, name in self.spec.parameters or name == "horizon"
        if name == "t":
            return self.time - lag
        if name in _CONSTANTS and name not in self.names.taken:
            return _CONSTANTS[name]
        if constant or name in self._constants:
            return sympy.Symbol(name, real=True)
        symbol = sympy.Symbol(name if lag == 0 else f"{name}({self.time - lag})", real=True)
        if symbol not in self.timed:
            self.timed[symbol] = Timed(name, sympy.S(lag))
            if name in spec.formulas:
                self.definitions[symbol] = self._evaluate(spec.formulas[name], lag)
        return symbol

    def _functional(self, kind: str, operand: Expression) -> Expression:
        self._functionals.append((kind, operand, sympy.Dummy()))
        return self._functionals[-1][2]

    def _bolza(self, total: Expression) -> tuple[Expression, Expression]:
        running = sum(
            total.diff(d) * operand for kind, operand, d in self._functionals if kind == "integral"
        )
        finals = {d: operand if kind == "final" else 0 for kind, operand, d in self._functionals}
        return running, total.subs(finals)

    def _assemble(self) -> tuple[Expression, Expression]:
        spec = self.spec
        hamiltonian = self._evaluate(spec.running)
        terminal = self._bolza(self._evaluate(spec.terminal))[1]
        costates = map(self.symbol, self.names.costates.values())
        rates = (self._evaluate(state.derivative) for state in spec.states)
        hamiltonian += sympy.Add(*(a * b for a, b in zip(costates, rates, strict=True)))
        for constraint in spec.constraints:
            name = self.names.multipliers[constraint.name]
            value = self._evaluate(constraint.left) - self._evaluate(constraint.right)
            # Written so that the multiplier of an inequality is never negative.
            value *= (-1 if constraint.relation == ">=" else 1) * (-1 if spec.maximize else 1)
            running, final = (value, 0) if constraint.on_path else self._bolza(value)
            hamiltonian += self.symbol(name) * running
            terminal += self.symbol(name) * final
        return hamiltonian, terminal

    def _terms(self, expression: Expression) -> dict[Expression, list[Expression]]:
        """Its terms, by each symbol that they hold."""
        if expression not in self._readers:
            found = self._readers[expression] = {}
            for term in sympy.Add.make_args(expression):
                for symbol in term.free_symbols:
                    found.setdefault(symbol, []).append(term)
        return self._readers[expression]

    def _partial(self, expression: Expression, variable: Expression) -> Expression:
        """SymPy's own rules would visit every term of a long sum, and every factor."""
        if expression.is_Symbol:
            return sympy.Integer(expression == variable)
        terms = self._terms(expression).get(variable, [])
        if expression.is_Add or not terms:
            return sympy.Add(*(self._partial(term, variable) for term in terms))
        if not expression.is_Mul:
            return expression.diff(variable)
        factors = expression.args
        return sympy.Add(
            *(
                sympy.Mul(*factors[:i], self._partial(factor, variable), *factors[i + 1 :])
                for i, factor in enumerate(factors)
                if variable in self._terms(factor)
            )
        )

    def derivative(self, expression: Expression, variable: Expression) -> Expression:
        """The total derivative, through the definitions."""
        parts = [self._partial(expression, variable)]
        for symbol in self._terms(expression).keys() & self.definitions.keys():
            if (symbol, variable) not in self._derivatives:
                self._derivatives[symbol, variable] = self.derivative(
                    self.definitions[symbol], variable
                )
            if self._derivatives[symbol, variable] != 0:
                parts.append(
                    self._partial(expression, symbol) * self._derivatives[symbol, variable]
                )
        return sympy.Add(*parts)

    @cached_property
    def _current(self) -> list[Expression]:
        """The definitions at time t."""
        return [symbol for symbol in self.definitions if self.timed[symbol].lag == 0]

    def _through_slopes(self, variable: Expression) -> Expression:
        parts = [self._partial(self.hamiltonian, variable)]
        for symbol in self._current:
            if variable in self._terms(self.definitions[symbol]):
                name = sympy.Symbol(self.names.slopes[symbol.name], real=True)
                if name not in self.slopes:
                    self.slopes[name] = self._through_slopes(symbol)
                parts.append(name * self._partial(self.definitions[symbol], variable))
        return sympy.Add(*parts)

    def slope(self, name: str, brief: bool = False) -> Expression:
        """∂H/∂y(t) + Σ_τ χ(t + τ) ∂H/∂y_τ (t + τ), for a state or control y."""
        now = self.symbol(name)
        total = self._through_slopes(now) if brief else self.derivative(self.hamiltonian, now)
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
            root = pole - weight / sympy.Max(-rest, weight / (pole - number(lower)), evaluate=False)
            lower = -float("inf")
            upper = float("inf") if pole == number(upper) else upper
        else:
            return None
    if lower > -float("inf"):
        root = sympy.Max(number(lower), root, evaluate=False)
    return sympy.Min(number(upper), root, evaluate=False) if upper < float("inf") else root
