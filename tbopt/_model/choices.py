"""The decisions that a compilation keeps as symbols."""

from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any

import casadi as ca

from tbopt._language.evaluate import TYPED, holds
from tbopt._model.batch import Symbolic, column

# Of a condition's extent. One that changes this near the bounds is a set-up cost, which only a
# decision held on its bound avoids; and a wall stands this far before a change that
# its threshold, or rounding, would bring about.
_AT_BOUNDS, _SHORT_OF = 1e-5, 2e-9


class Choices:
    """`pinned` collects those that reach a place, such as a lag, where only a number will do.

    Given their `bounds`, a condition on them pins none. It keeps its present truth instead, for
    as long as its entry in `walls` is not negative. Each is a share of that condition's extent.
    """

    def __init__(
        self, values: Mapping[str, float], bounds: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        self.values, self.bounds = values, bounds or {}
        self.symbols = {name: ca.SX.sym(name) for name in values}
        self.vector: Symbolic = column(list(self.symbols.values()))
        self.pinned: set[str] = set()
        self.walls: dict[tuple[str, float], Symbolic] = {}  # as text, it has only six digits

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

    def extreme(self, constant: Any, side: Callable[..., Any]) -> float:
        """With each decision in turn on the bound that gives the `min`, or the `max`."""
        for name in sorted(self.within(constant) & self.bounds.keys()):
            ends = (
                ca.substitute(constant, self.symbols[name], ca.SX(b)) for b in self.bounds[name]
            )
            constant = side(ends, key=self.value)
        return self.value(constant)

    def holds(self, left: Any, sign: str, right: Any) -> bool:
        """Whether a condition does at the present values."""
        sides, gap = (self.value(left), self.value(right)), ca.SX(left - right)
        truth = holds(sides[0], sign, sides[1])
        if sign in ("==", "!=") or (extent := self._extent(gap, sides)) is None:
            self.pinned |= self.within(gap)
            return truth
        gap = gap if truth == (">" in sign) else -gap
        # Such a wall becomes a bound, which a solve never passes.
        exact = len(self.within(gap)) == 1 and ca.is_linear(gap, self.vector)
        reached = exact and truth == ("=" in sign)
        short = 0.0 if reached else max(_SHORT_OF, 2 * TYPED * abs(sides[1]) / extent)
        key = str(gap), self.value(gap)
        if short or key not in self.walls:  # of two conditions on one threshold, the strict one
            self.walls[key] = gap / extent - short
        return truth

    def _extent(self, gap: Symbolic, sides: tuple[float, float]) -> float | None:
        """How far the gap between two sides can range. None if it cannot be a wall."""
        if not self.within(gap) & self.bounds.keys():
            return None
        ends = [end for side in (min, max) if isfinite(end := self.extreme(gap, side))]
        known = [0.0, sides[0] - sides[1], *(ends or [max(map(abs, sides)) or 1.0])]
        extent = max(known) - min(known)
        return None if any(abs(end) <= _AT_BOUNDS * extent for end in ends) else extent
