"""Multiply an expression out into terms, remembering what each is a product of.

    (1 - u)*beta*S*(I + J)/N   becomes   (1 - u) beta S I/N   and   (1 - u) beta S J/N.

Coefficients, denominators, powers and the arguments of functions stay whole. In a sum over a group,
like terms of the members are added up again, or each entry of a mixing matrix would be a term.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from tbopt._language.evaluate import FUNCTIONS, SYNONYMS, Evaluator, lag_of
from tbopt._language.groups.keys import split
from tbopt._language.syntax import Call, Chain, Name, Node, Number, Total

_MOST_TERMS = 5000  # nested products multiply out exponentially; a longer sum stays whole


@dataclass(frozen=True)
class Term:
    value: Any  # a float or a CasADi scalar
    states: frozenset[str] = frozenset()  # those in its numerator, at any lag
    names: frozenset[str] = frozenset()  # its other named factors

    def __mul__(self, other: "Term") -> "Term":
        return Term(self.value * other.value, self.states | other.states, self.names | other.names)


def _whole(terms: list[Term]) -> list[Term]:
    states = frozenset[str]().union(*(term.states for term in terms))
    return [Term(sum((term.value for term in terms), 0.0), states)]


def _is_sum(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in "+-"


class Expansion:
    """Terms that differ in the `lags_in` them stay apart."""

    def __init__(
        self,
        evaluate: Evaluator,
        states_in: Callable[[Any], frozenset[str]],
        lags_in: Callable[[Any], frozenset[float]],
    ) -> None:
        self._evaluate, self._states_in, self._lags_in = evaluate, states_in, lags_in
        self._known: dict[tuple[str, float], list[Term]] = {}

    def __call__(self, node: Node, lag: float = 0.0) -> list[Term]:
        if isinstance(node, Name):
            return self._named(node.name, lag)
        if isinstance(node, Call) and SYNONYMS.get(node.name, node.name) not in FUNCTIONS:
            own_lag = lag_of(node.operands[0])
            if own_lag is not None:
                return self._named(node.name, lag + self._evaluate(own_lag))
        if isinstance(node, Total):
            return self._over_members(node, lag)
        if isinstance(node, Chain) and "^" not in node.operators:
            terms = self(node.operands[0], lag)
            for sign, operand in zip(node.operators, node.operands[1:], strict=True):
                terms = self._combined(terms, sign, operand, lag)
            return terms
        value = self._evaluate(node, lag)
        return [Term(value, self._states_in(value))]

    def _over_members(self, total: Total, lag: float) -> list[Term]:
        alike: dict[object, list[Term]] = {}
        for member in total.operands:
            for place, term in enumerate(self(member, lag)):
                classes = frozenset(split(state)[0] for state in term.states)
                alike.setdefault((place, classes, self._lags_in(term.value)), []).append(term)
        return [
            replace(_whole(terms)[0], names=frozenset[str]().union(*(t.names for t in terms)))
            for terms in alike.values()
        ]

    def _named(self, name: str, lag: float) -> list[Term]:
        if (name, lag) not in self._known:
            formula = self._evaluate.formulas.get(name)
            if formula is None:
                value = self._evaluate.named(name, lag)
                terms = [Term(value, self._states_in(value))]
            else:
                terms = self(formula, lag)
            # The name of a state, or of a total such as N, says nothing of the flow it is in.
            if not any(t.states for t in terms) or (formula is not None and not _is_sum(formula)):
                terms = [replace(term, names=term.names | {name}) for term in terms]
            self._known[name, lag] = terms
        return self._known[name, lag]

    def _combined(self, left: list[Term], sign: str, operand: Node, lag: float) -> list[Term]:
        if sign == "/":
            right = [Term(self._evaluate(Chain(("/",), (Number(1.0), operand)), lag))]
        else:
            right = self(operand, lag)
        if sign in "*/":
            if len(left) * len(right) > _MOST_TERMS:
                left, right = _whole(left), _whole(right)
            return [a * b for a in left for b in right]
        terms = left + ([replace(t, value=-t.value) for t in right] if sign == "-" else right)
        if len(terms) > _MOST_TERMS or not any(term.states for term in terms):
            return _whole(terms)
        return terms
