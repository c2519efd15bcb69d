"""The decisions that a compilation keeps as symbols."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from tbopt._model.batch import Symbolic, column


class Choices:
    """`pinned` collects those that reach a place, such as a lag, where only a number will do."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values
        self.symbols = {name: ca.SX.sym(name) for name in values}
        self.vector: Symbolic = column(list(self.symbols.values()))
        self.pinned: set[str] = set()

    def at_values(self, expression: Any) -> Symbolic:
        return ca.substitute(ca.SX(expression), self.vector, column(list(self.values.values())))

    def value(self, constant: Any) -> float:
        return (
            constant if isinstance(constant, float) else float(ca.evalf(self.at_values(constant)))
        )

    def within(self, expression: Any) -> set[str]:
        return {n for n, symbol in self.symbols.items() if ca.depends_on(ca.SX(expression), symbol)}

    def pinned_value(self, constant: Any) -> float:
        self.pinned |= self.within(constant)
        return self.value(constant)
