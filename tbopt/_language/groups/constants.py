"""The parameters that shape a problem: in a count, in an index, or compared with one."""

from collections.abc import Callable

from tbopt._common.errors import InputError
from tbopt._language.evaluate import CONSTANTS, Evaluator
from tbopt._language.syntax import Node

_ROUNDING = 1e-9  # by how much 0.3/0.1 may miss a whole number


class NotConstantError(InputError):
    """A value that is needed before the groups are written out depends on more than parameters."""


class Constants:
    """Evaluates parameters on demand. `formula` gives a parameter's tree, and None for others."""

    def __init__(self, formula: Callable[[str], Node | None]) -> None:
        self.used: set[str] = set()
        self._formula = formula
        self._open: list[str] = []
        self._evaluate = Evaluator({}, self._named)

    def __call__(self, node: Node) -> float:
        try:
            return float(self._evaluate(node))
        except TypeError:
            raise InputError("a function has the wrong number of arguments.") from None
        except RecursionError:
            raise InputError("its parameters are nested too deeply.") from None

    def whole(self, node: Node, what: str) -> int:
        value = self(node)
        if not abs(value) < 1 / _ROUNDING or abs(value - round(value)) > _ROUNDING:
            raise InputError(f"{what} must be a whole number, but it is {value:.10g}.")
        return round(value)

    def _named(self, name: str, lag: float) -> float:
        if name in self._open:
            raise InputError(f"the definitions are circular ({' -> '.join([*self._open, name])}).")
        self._open.append(name)
        try:
            formula = self._formula(name)
            if formula is None and name not in CONSTANTS:
                raise NotConstantError(f"'{name}' is not a parameter with a fixed value.")
            value = CONSTANTS[name] if formula is None else self(formula)
        finally:
            self._open.pop()
        self.used.add(name)
        return value
