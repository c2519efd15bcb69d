"""The expression language: text to a syntax tree, by recursive descent.

    sum     = product (("+" | "-") product)*
    product = signed (("*" | "/") signed)*
    signed  = ("+" | "-") signed | atom (("^" | "**") signed)?
    atom    = number | name | name "(" sum ("," sum)* ")" | "(" sum ")"

So -x^2 is -(x^2) and a^b^c is a^(b^c). Square and curly brackets also group.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from tbopt._common import limits
from tbopt._common.errors import InputError
from tbopt._files.text import plain


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """A function, an integral or final value, or a lagged value such as E(t - tau)."""

    name: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Chain:
    """operands[0] operators[0] operands[1] ..., from the left. Long sums thus stay shallow."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


Node = Number | Name | Call | Chain

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=]=|\S")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_RELATIONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "==", "=": "=="}


def parse(text: str) -> Node:
    """The tree of an expression."""
    parser = _Parser(text)
    node = parser.sum()
    parser.expect("")
    return node


def parse_relation(text: str) -> tuple[Node, str, Node]:
    """The two sides of a constraint and the sign between them: <=, >= or ==."""
    parser = _Parser(text)
    left = parser.sum()
    if not parser.token:
        raise InputError('a constraint needs <=, >= or ==, as in "I <= 60000".')
    if parser.token not in _RELATIONS:
        raise parser.unexpected()
    relation = _RELATIONS[parser.take()]
    right = parser.sum()
    if parser.token in _RELATIONS:
        raise InputError("there are two comparisons. Write one constraint for each.")
    parser.expect("")
    return left, relation, right


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = [*_TOKEN.findall(plain(text)), ""]
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> str:
        return str(self.tokens[self.position])

    def take(self) -> str:
        self.position += 1
        return str(self.tokens[self.position - 1])

    def expect(self, token: str) -> None:
        if self.token != token:
            if token and not self.token:
                raise InputError(f"a bracket is not closed. Add '{token}'.")
            raise self.unexpected()
        self.position += 1

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        return self.chain(("*", "/"), self.signed)

    def chain(self, signs: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        operators, operands = [], [operand()]
        while self.token in signs:
            operators.append(self.take())
            operands.append(operand())
        return Chain(tuple(operators), tuple(operands)) if operators else operands[0]

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression is nested over {limits.EXPRESSION_DEPTH} deep.")
        if self.token in ("+", "-"):
            node: Node = Chain((self.take(),), (Number(0.0), self.signed()))
        else:
            node = self.atom()
            if self.token in ("^", "**"):
                self.take()
                node = Chain(("^",), (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.token in _CLOSING:
            closing = _CLOSING[self.take()]
            node = self.sum()
            self.expect(closing)
            return node
        if _NUMBER.fullmatch(self.token):
            text = self.take()
            if math.isinf(float(text)):
                raise InputError(f"the number {text[:20]} is too large.")
            return Number(float(text))
        if not NAME.fullmatch(self.token):
            raise self.unexpected()
        name = self.take()
        if self.token != "(":
            return Name(name)
        operands: list[Node] = []
        while not operands or self.token == ",":
            self.take()
            operands.append(self.sum())
        self.expect(")")
        return Call(name, tuple(operands))

    def unexpected(self) -> InputError:
        token = self.token
        before = self.tokens[self.position - 1] if self.position else ""
        if not token:
            cause = f"ends after '{before}'. Complete it" if before else "is empty"
            return InputError(f"the expression {cause}.")
        after = self.tokens[self.position + 1]
        if token == "," and before[-1:].isdigit() and after[:1].isdigit():
            return InputError(f"'{before},{after}' has a comma. Write a decimal point.")
        if token in _CLOSING or NAME.fullmatch(token) or _NUMBER.fullmatch(token):
            return InputError(
                f"nothing joins '{before}' and '{token}'. To multiply, write {before}*{token}."
            )
        if token in _CLOSING.values():
            return InputError(f"'{token}' is out of place after '{before}'. Check the brackets.")
        place = f"after '{before}'" if before else "at the start"
        return InputError(f"{token!r} is out of place {place}. The operators are + - * / ^.")
