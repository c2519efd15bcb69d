"""Numbers that a whole trajectory is reduced to: integrals, values at given times, and peaks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tbopt._common.arrays import Mask
from tbopt._common.caching import cached_property
from tbopt._model.batch import Pointwise, Symbolic, column


@dataclass(frozen=True, eq=False)
class Term:
    kind: str  # one of the language's FUNCTIONALS, or R0, or "value"
    operand: Symbolic  # a function of the point
    symbol: Symbolic  # stands for the result
    times: tuple[Any, ...] = ()  # the date of a value, or the limits of an integral that has any


@dataclass(frozen=True, eq=False)
class Reductions:
    """`results` is a column in the terms' symbols and the final point."""

    point: Symbolic
    terms: tuple[Term, ...]
    results: Symbolic

    @cached_property
    def operands(self) -> Pointwise:
        return Pointwise([self.point], column([term.operand for term in self.terms]))

    @cached_property
    def symbols(self) -> Symbolic:
        return column([term.symbol for term in self.terms])

    @cached_property
    def combine(self) -> Pointwise:
        """The results, from the terms' values and the final point."""
        return Pointwise([self.symbols, self.point], self.results)

    def of_kind(self, *kinds: str) -> Mask:
        return np.array([term.kind in kinds for term in self.terms], dtype=bool)
