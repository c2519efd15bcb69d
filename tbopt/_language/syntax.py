"""The expression language: text to a syntax tree, by recursive descent.

    sum     = product (("+" | "-") product)*
    product = signed (("*" | "/") signed)*
    signed  = ("+" | "-") signed | atom (("^" | "**") signed)?
    atom    = number | name | name "(" sum ("," sum)* ")" | "(" sum ")"
            | "if" "(" sum (relation sum)+ "," sum "," sum ")"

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
    """A function, a switch, a functional, or a value such as E(t - tau) or I(2030)."""

    name: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Chain:
    """operands[0] operators[0] operands[1] ..., from the left. Long sums thus stay shallow."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


class Total(Chain):
    """A sum over a group, written out."""


Node = Number | Name | Call | Chain
Relation = tuple[Node, str, Node]

SWITCH = "@if"  # the Call of a Chain of relations and two values. No file can use such a name

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_RELATIONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "==", "=": "=="}
_COMPARISONS = {sign: sign for sign in ("<", "<=", ">", ">=", "==", "!=")} | {"=": "=="}
_SWITCH_FORM = "if(2020 <= t < 2022, a, b)"
_OTHER_SWITCHES = ("ifelse", "if_else", "iif", "where", "piecewise")


def parse(text: str) -> Node:
    """The tree of an expression."""
    return Parser(text).expression()


def parse_relations(text: str) -> list[Relation]:
    """The sides of a constraint with the sign between them. a <= x <= b gives x >= a and x <= b."""
    return Parser(text).relations()


class Parser:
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

    def expression(self) -> Node:
        node = self.sum()
        self.expect("")
        return node

    def relations(self) -> list[Relation]:
        sides, signs = [self.sum()], []
        while self.token in _RELATIONS:
            signs.append(_RELATIONS[self.take()])
            sides.append(self.sum())
        self.expect("")
        if not signs:
            raise InputError('a constraint needs <=, >= or ==, as in "I <= 60000".')
        if len(signs) == 1:
            return [(sides[0], signs[0], sides[1])]
        if signs not in (["<=", "<="], [">=", ">="]):
            raise InputError(
                'write a range as "a <= x <= b", or one constraint for each comparison.'
            )
        turned = ">=" if signs[0] == "<=" else "<="
        return [(sides[1], turned, sides[0]), (sides[1], signs[1], sides[2])]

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
            if len(operands) == 1 and self.token in _COMPARISONS:
                return self.switch(name, operands[0])
        self.expect(")")
        return Call(name, tuple(operands))

    def switch(self, name: str, first: Node) -> Node:
        """The rest of an `if`, from the sign of its first comparison."""
        if name != "if":
            spelled = name.lower() in ("if", *_OTHER_SWITCHES)
            raise InputError(f"write {_SWITCH_FORM}.") if spelled else self.unexpected()
        signs, sides, values = [], [first], []
        while self.token in _COMPARISONS:
            signs.append(_COMPARISONS[self.take()])
            sides.append(self.sum())
        if self.token in ("and", "or", "&", "|"):
            raise InputError(f"for two conditions, write {_SWITCH_FORM} or one if() in another.")
        while self.token == ",":
            self.take()
            values.append(self.sum())
        self.expect(")")
        if len(values) != 2:
            raise InputError(f"if() takes a condition and two values, as in {_SWITCH_FORM}.")
        return Call(SWITCH, (Chain(tuple(signs), tuple(sides)), *values))

    def unexpected(self) -> InputError:
        token = self.token
        before = self.tokens[self.position - 1] if self.position else ""
        if not token:
            cause = f"ends after '{before}'. Complete it" if before else "is empty"
            return InputError(f"the expression {cause}.")
        after = self.tokens[self.position + 1]
        if token == "," and before[-1:].isdigit() and after[:1].isdigit():
            return InputError(f"'{before},{after}' has a comma. Write a decimal point.")
        if token in ("'", "′") and NAME.fullmatch(before):
            return InputError(
                f'{before}\' is not understood. In [dynamics], write {before} = "its derivative". '
                "To use a derivative elsewhere, give it a name in [definitions]."
            )
        if token in _COMPARISONS or token in ("if", "?"):
            return InputError(
                f"'{token}' is out of place after '{before}'. A switch is written {_SWITCH_FORM}."
            )
        if token == "for" or (token == "[" and NAME.fullmatch(before)):
            return InputError(
                f"nothing joins '{before}' and '{token}'. To multiply, write {before}*{token}. "
                "An index or a sum needs [groups], and a sum is written sum(I[a] for a in age)."
            )
        if token in _CLOSING or NAME.fullmatch(token) or _NUMBER.fullmatch(token):
            return InputError(
                f"nothing joins '{before}' and '{token}'. To multiply, write {before}*{token}."
            )
        if token in _CLOSING.values():
            return InputError(f"'{token}' is out of place after '{before}'. Check the brackets.")
        place = f"after '{before}'" if before else "at the start"
        return InputError(f"{token!r} is out of place {place}. The operators are + - * / ^.")
