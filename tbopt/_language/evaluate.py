"""Evaluate a syntax tree in floats, CasADi symbols or SymPy symbols."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import compress
from typing import Any

from tbopt._common.errors import InputError
from tbopt._language.syntax import SWITCH, Call, Chain, Name, Node, Number

Test = tuple[Any, str, Any]  # two sides and the comparison between them
Lazy = Callable[[], Any]

_UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf"
FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _UNARY.split()},
    "abs": abs,
    "min": min,
    "max": max,
}
SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf}
# Newer words stand for these only in a problem that has no name of its own so spelled.
PEAK, PEAK_TIME, R0 = "@peak", "@peak_time", "@R0"
FUNCTIONALS = ("integral", "final", PEAK, PEAK_TIME)
TYPED = 1e-11  # relative: numbers this near are the same, as 2026.6 - 2026 and 0.6 are
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


def lag_of(argument: Node) -> Node | None:
    """The lag in an argument of the form t - lag, or None if it has another form."""
    if argument == Name("t"):
        return Number(0.0)
    if not isinstance(argument, Chain) or argument.operators[0] not in "+-":
        return None
    terms = list(zip(("+", *argument.operators), argument.operands, strict=True))
    if ("+", Name("t")) not in terms:
        return None
    terms.remove(("+", Name("t")))
    flipped = tuple("-" if sign == "+" else "+" for sign, _ in terms)
    return Chain(flipped, (Number(0.0), *(term for _, term in terms)))


def holds(left: float, sign: str, right: float) -> bool:
    """A comparison of two numbers, as it would come out in decimals."""
    same = math.isclose(left, right, rel_tol=TYPED)
    return bool(COMPARISONS[sign](right if same else left, right))


def _constant_leaf(name: str, lag: Any) -> Any:
    return CONSTANTS[name]


@dataclass
class Evaluator:
    """Evaluates trees, each named formula once per lag.

    `leaf(name, lag)` gives the value at t - lag of a name that has no formula. Parts made only
    of floats are computed in floats, so that a division by zero is an error and not a NaN.
    `function(SWITCH)` takes a list of conditions that must all hold, and two values.
    """

    formulas: Mapping[str, Node]
    leaf: Callable[[str, Any], Any] = _constant_leaf
    function: Callable[[str], Callable[..., Any]] = FUNCTIONS.__getitem__
    functional: Callable[[str, Any], Any] = lambda name, operand: operand
    number: Callable[[float], Any] = float
    arithmetic: Callable[[str, Any, Any], Any] = lambda sign, a, b: _OPERATORS[sign](a, b)
    _known: dict[tuple[str, Any], Any] = field(default_factory=dict)

    def __call__(self, node: Node, lag: Any = 0) -> Any:
        if isinstance(node, Number):
            return self.number(node.value)
        if isinstance(node, Name):
            return self.named(node.name, lag)
        if isinstance(node, Call):
            return self._call(node, lag)
        value = self(node.operands[0], lag)
        for sign, operand in zip(node.operators, node.operands[1:], strict=True):
            value = self._apply(sign, value, self(operand, lag))
        return value

    def named(self, name: str, lag: Any = 0) -> Any:
        if (name, lag) not in self._known:
            formula = self.formulas.get(name)
            self._known[name, lag] = self.leaf(name, lag) if formula is None else self(formula, lag)
        return self._known[name, lag]

    def _call(self, node: Call, lag: Any) -> Any:
        name = SYNONYMS.get(node.name, node.name)
        if name == SWITCH:
            return self._switch(node, lag)
        if name in FUNCTIONALS:
            return self.reduced(name, *(self(operand, lag) for operand in node.operands))
        if name not in FUNCTIONS:
            own_lag = lag_of(node.operands[0])
            if own_lag is None:
                return self.dated(name, self(node.operands[0]))
            return self.lagged(name, lag + self(own_lag))
        operands = [self(operand, lag) for operand in node.operands]
        if all(isinstance(operand, float) for operand in operands):
            return _in_floats(FUNCTIONS[name], operands, name)
        function = self.function(name)
        return reduce(function, operands) if len(operands) > 1 else function(operands[0])

    def _switch(self, node: Call, lag: Any) -> Any:
        """Where the condition is settled, the other value is not evaluated at all."""
        condition, chosen, other = node.operands
        assert isinstance(condition, Chain)
        sides = [self(side, lag) for side in condition.operands]
        tests = list(zip(sides[:-1], condition.operators, sides[1:], strict=True))
        settled = [isinstance(a, float) and isinstance(b, float) for a, _, b in tests]
        if not all(holds(*test) for test in compress(tests, settled)):
            return self(other, lag)
        pending = list(compress(tests, map(operator.not_, settled)))
        if not pending:
            return self(chosen, lag)
        return self.switched(pending, lambda: self(chosen, lag), lambda: self(other, lag))

    def lagged(self, name: str, lag: Any) -> Any:
        return self.named(name, lag)

    def switched(self, tests: list[Test], chosen: Lazy, other: Lazy) -> Any:
        conditions = [COMPARISONS[sign](left, right) for left, sign, right in tests]
        return self.function(SWITCH)(conditions, chosen(), other())

    def dated(self, name: str, date: Any) -> Any:
        raise InputError(f"'{name}(' has no operator. To multiply, write {name}*(...).")

    def reduced(self, kind: str, operand: Any, *span: Any) -> Any:
        """A functional; an integral may have its limits."""
        inside = self.within(operand, *span) if span else operand
        return self.functional(kind, inside)

    def within(self, integrand: Any, start: Any, end: Any) -> Any:
        time = self.named("t")
        return self.switched([(start, "<=", time), (time, "<", end)], lambda: integrand, float)

    def _apply(self, sign: str, left: Any, right: Any) -> Any:
        if isinstance(left, float) and isinstance(right, float):
            function = math.pow if sign == "^" else _OPERATORS[sign]
            return _in_floats(function, [left, right], sign)
        if sign == "/" and isinstance(right, float) and right == 0:
            raise InputError(
                "there is a division by zero. Check the parameters in the denominator."
            )
        return self.arithmetic(sign, left, right)


def _in_floats(function: Callable[..., float], operands: list[float], name: str) -> float:
    try:
        value = function(*operands)
    except (ArithmeticError, ValueError):
        value = math.nan
    if math.isnan(value) or (math.isinf(value) and all(map(math.isfinite, operands))):
        first, last = operands[0], operands[-1]
        text = f"{first:g} {name} {last:g}" if name in _OPERATORS else f"{name}({first:g})"
        raise InputError(f"{text} is not a finite real number. Check the values in it.")
    return value
