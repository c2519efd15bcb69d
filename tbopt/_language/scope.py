"""Check that the names in a tree exist and are used as their kind allows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from tbopt._common import limits
from tbopt._common.errors import InputError, located, suggestion
from tbopt._language.evaluate import CONSTANTS, FUNCTIONALS, FUNCTIONS, SYNONYMS, Evaluator, lag_of
from tbopt._language.syntax import Call, Name, Node, Number

RESERVED = ("t", "horizon", "inf", *FUNCTIONALS, *FUNCTIONS, *SYNONYMS)


@dataclass(frozen=True)
class Usage:
    """What a tree depends on once its definitions are expanded."""

    varying: frozenset[str] = frozenset()  # t, states, controls and series, outside functionals
    reduced: frozenset[str] = frozenset()  # the same, inside integral() or final()
    functional: bool = False
    depth: int = 1
    terms: int = 1


def _combined(parts: Iterable[Usage]) -> Usage:
    usages = list(parts)
    usage = Usage(
        frozenset().union(*(part.varying for part in usages)),
        frozenset().union(*(part.reduced for part in usages)),
        any(part.functional for part in usages),
        1 + max(part.depth for part in usages),
        1 + sum(part.terms for part in usages),
    )
    if usage.depth > 2 * limits.EXPRESSION_DEPTH:
        raise InputError(f"with its definitions it is over {2 * limits.EXPRESSION_DEPTH} deep.")
    if usage.terms > limits.EXPANDED_TERMS:
        raise InputError(f"with its definitions it has over {limits.EXPANDED_TERMS:,} terms.")
    return usage


def names_in(node: Node) -> set[str]:
    """Every name written in a tree."""
    if isinstance(node, Number):
        return set()
    if isinstance(node, Name):
        return {node.name}
    own = {node.name} if isinstance(node, Call) else set()
    return own.union(*map(names_in, node.operands))


class Scope:
    """The names of one problem: `sections` says where each is declared."""

    def __init__(self, sections: Mapping[str, str], formulas: Mapping[str, Node]) -> None:
        self.sections = sections
        self.values = Evaluator(formulas)
        self._usages = dict.fromkeys(CONSTANTS, Usage())
        self._usages |= {name: Usage(frozenset([name])) for name in ("t", *sections)}
        needs = {name: names_in(node) & formulas.keys() for name, node in formulas.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"{self._key(circle[0])}: the definitions are circular "
                f"({' -> '.join(circle[:20])}). Write one of them without the others."
            ) from None
        for name in order:
            with located(self._key(name)):
                self._usages[name] = _combined([self.usage(formulas[name])])
                if sections.get(name) != "definitions":
                    self.constant(Name(name))

    def _key(self, name: str) -> str:
        return f"[{self.sections[name]}] {name}" if name in self.sections else name

    def constant(self, node: Node, infinite: bool = False) -> float:
        """The value of a tree that may depend on parameters only."""
        usage = self.pointwise(node)
        if usage.varying:
            raise InputError(
                f"this must be a constant, but it depends on '{min(usage.varying)}'. "
                "Use numbers and parameters; what varies in time goes in [definitions]."
            )
        value = float(self.values(node))
        if math.isinf(value) and not infinite:
            raise InputError("the value is infinite. Give a finite number.")
        return value

    def pointwise(self, node: Node) -> Usage:
        """Check a tree that is evaluated at one time."""
        usage = self.usage(node)
        if usage.functional:
            raise InputError("integral() and final() belong in [constraints] and [outcomes].")
        return usage

    def usage(self, node: Node) -> Usage:
        if isinstance(node, Number):
            return Usage()
        if isinstance(node, Name):
            return self._named(node.name)
        if not isinstance(node, Call):
            return _combined(map(self.usage, node.operands))
        if node.name not in (*FUNCTIONS, *SYNONYMS, *FUNCTIONALS):
            return self._lagged(node)
        if (len(node.operands) > 1) != (node.name in ("min", "max")):
            wanted = "two or more arguments" if node.name in ("min", "max") else "one argument"
            raise InputError(f"{node.name}() takes {wanted}. Numbers need a decimal point.")
        inner = _combined(map(self.usage, node.operands))
        if node.name not in FUNCTIONALS:
            return inner
        if inner.functional:
            raise InputError("integral() and final() cannot be nested. Add a state for the inner.")
        return Usage(frozenset(), inner.varying, True, inner.depth, inner.terms)

    def _named(self, name: str) -> Usage:
        if name in self._usages:
            return self._usages[name]
        if name in RESERVED:
            raise InputError(f"{name} is a function. Write {name}(...).")
        known = list(self.sections)
        splits = [n for n in known if name.startswith(n) and name[len(n) :] in self.sections]
        if name.lower() == "nan":
            remedy = "NaN is not a value: give a number."
        elif name == "e":
            remedy = "For the exponential, write exp(...)."
        elif splits:
            remedy = f"To multiply, write {splits[0]}*{name[len(splits[0]) :]}."
        else:
            remedy = suggestion(name, known)
        raise InputError(f"'{name}' is not defined. {remedy}")

    def _lagged(self, node: Call) -> Usage:
        name = node.name
        if name not in self._usages:
            raise InputError(
                f"'{name}' is neither a function nor a name of the problem. "
                + suggestion(name, [*FUNCTIONS, *FUNCTIONALS, *self.sections])
            )
        target = self._usages[name]
        lag = lag_of(node.operands[0]) if len(node.operands) == 1 else None
        if not target.varying or name == "t":
            raise InputError(f"'{name}(' has no operator. To multiply, write {name}*(...).")
        if lag is None or self.pointwise(lag).varying:
            raise InputError(
                f"to multiply, write {name}*(...). A delay is {name}(t - lag), with a constant lag."
            )
        length = self.constant(lag)
        if length < 0:
            raise InputError(
                f"{name}(t + {-length:g}) lies in the future. Write {name}(t - lag) with lag >= 0."
            )
        return _combined([target])
