"""Check that the names in a tree exist and are used as their kind allows."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from tbopt._common import limits
from tbopt._common.errors import InputError, located, suggestion
from tbopt._language.evaluate import (
    CONSTANTS,
    FUNCTIONALS,
    FUNCTIONS,
    PEAK_TIME,
    R0,
    SYNONYMS,
    Evaluator,
    lag_of,
)
from tbopt._language.spellings import remedy_for
from tbopt._language.syntax import SWITCH, Call, Name, Node, Number, Total
from tbopt._language.trees import names_in, tree_of

RESERVED = ("t", "horizon", "inf", *FUNCTIONALS, *FUNCTIONS, *SYNONYMS)
DATED = "@date"
_WORDS = [name.lstrip("@") for name in FUNCTIONALS]


class Usage(NamedTuple):
    """What a tree depends on once its definitions are expanded."""

    varying: frozenset[str] = frozenset()  # t, states, controls and series, outside functionals
    reduced: frozenset[str] = frozenset()  # the same, inside integral() or final()
    functionals: frozenset[str] = frozenset()  # their names, with DATED and R0
    depth: int = 1
    terms: int = 1


_CONSTANT = Usage()


def _union(sets: tuple[frozenset[str], ...]) -> frozenset[str]:
    """Shared rather than copied where it can be: a population's total reads every state."""
    largest = max(sets, key=len)
    others = [names for names in sets if names is not largest and not names <= largest]
    return largest.union(*others) if others else largest


def _combined(parts: Iterable[Usage], count: Callable[[Iterable[int]], int] = sum) -> Usage:
    varying, reduced, functionals, depths, terms = zip(*parts, strict=True)
    usage = Usage(
        _union(varying) if any(varying) else varying[0],
        _union(reduced) if any(reduced) else reduced[0],
        _union(functionals) if any(functionals) else functionals[0],
        1 + max(depths),
        1 + count(terms),
    )
    if usage.depth > 2 * limits.EXPRESSION_DEPTH:
        raise InputError(f"with its definitions it is over {2 * limits.EXPRESSION_DEPTH} deep.")
    if usage.terms > limits.EXPANDED_TERMS:
        raise InputError(f"with its definitions it has over {limits.EXPANDED_TERMS:,} terms.")
    return usage


def _reduced(inner: Usage, kind: str) -> Usage:
    if inner.functionals - {DATED}:
        raise InputError(
            "integral(), final() and peak() cannot be nested. Add a state for the inner."
        )
    return Usage(frozenset(), inner.varying, inner.functionals | {kind}, inner.depth, inner.terms)


def misplaced(functionals: Collection[str]) -> InputError:
    if R0 in functionals:
        return InputError("'R0' is not defined. With [reproduction], [outcomes] can use it.")
    if PEAK_TIME in functionals:
        return InputError("peak_time() belongs in [outcomes].")
    if set(functionals) == {DATED}:
        return InputError(
            "a value at a date, such as I(2030), belongs in the terminal cost, [constraints] and "
            "[outcomes]. To multiply, write I*(...). A delay is I(t - lag)."
        )
    return InputError("integral(), final() and peak() belong in [constraints] and [outcomes].")


def _check_arguments(node: Call) -> None:
    name, count = node.name.lstrip("@"), len(node.operands)
    if name in ("min", "max"):
        if count == 1:
            extreme = "peak(x)" if name == "max" else "-peak(-x)"
            raise InputError(
                f"{name}() takes two or more arguments. For the {name}imum over time, "
                f"write {extreme}."
            )
    elif count != 1 and (name, count) != ("integral", 3):
        wanted = "one argument" + ", or three as in integral(x, 2025, 2030)" * (name == "integral")
        raise InputError(f"{name}() takes {wanted}. Numbers need a decimal point.")


class Scope:
    """The names of one problem: `sections` says where each is declared."""

    def __init__(self, sections: Mapping[str, str], formulas: Mapping[str, Node]) -> None:
        self.sections, self.formulas = sections, formulas
        self.values = Evaluator(formulas)
        self._usages = dict.fromkeys(CONSTANTS, Usage())
        self._usages[R0] = Usage(functionals=frozenset([R0]))
        self._usages |= {name: Usage(frozenset([name])) for name in ("t", *sections)}
        # Most entries of a matrix are plain numbers, which need no ordering and no checks.
        numbers = {name for name, node in formulas.items() if isinstance(node, Number)}
        self._usages |= dict.fromkeys(numbers, _CONSTANT)
        rest = formulas.keys() - numbers
        needs = {name: names_in(node) & rest for name, node in formulas.items() if name in rest}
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

    def tree(self, value: str | float | Node) -> Node:
        return tree_of(value, self.sections)

    def behind(self, node: Node) -> set[str]:
        """Every name in a tree, or in the formulas that it leads to."""
        found, waiting = set[str](), names_in(node)
        while waiting:
            found |= waiting
            known = [self.formulas[name] for name in waiting & self.formulas.keys()]
            waiting = set().union(*map(names_in, known)) - found
        return found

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

    def bounds(self, trees: Iterable[Node]) -> tuple[float, float]:
        """A lower and an upper one, which may be infinite."""
        lower, upper = (self.constant(tree, infinite=True) for tree in trees)
        if lower > upper:
            raise InputError(f"the bounds are the wrong way round. Write [{upper:g}, {lower:g}].")
        return lower, upper

    def pointwise(self, node: Node) -> Usage:
        """Check a tree that is evaluated at one time."""
        usage = self.usage(node)
        if usage.functionals:
            raise misplaced(usage.functionals)
        return usage

    def usage(self, node: Node) -> Usage:
        if isinstance(node, Number):
            return _CONSTANT
        if isinstance(node, Name):
            return self._named(node.name)
        if not isinstance(node, Call):
            # A sum over a group counts as one term, as it is written. Its size has another limit.
            return _combined(
                map(self.usage, node.operands), max if isinstance(node, Total) else sum
            )
        if node.name == SWITCH:
            self._check_condition(node.operands[0])
            return _combined(map(self.usage, node.operands))
        if node.name not in (*FUNCTIONS, *SYNONYMS, *FUNCTIONALS):
            return self._elsewhen(node)
        _check_arguments(node)
        inner = _combined(map(self.usage, node.operands))
        if node.name not in FUNCTIONALS:
            return inner
        for limit in node.operands[1:]:
            self.constant(limit, infinite=True)
        return _reduced(inner, node.name)

    def _check_condition(self, condition: Node) -> None:
        for name in sorted(self.pointwise(condition).varying):
            if self.sections.get(name) in ("states", "controls"):
                raise InputError(
                    f"if() switches on time and parameters, not on '{name}'. Write a kink with "
                    f"min() or max(), or a smooth step: (1 + tanh(({name} - level)/width))/2."
                )

    def _named(self, name: str) -> Usage:
        if name in self._usages:
            return self._usages[name]
        if name in RESERVED or f"@{name}" in RESERVED:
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

    def _elsewhen(self, node: Call) -> Usage:
        """A lagged value, or one at a date."""
        name = node.name
        if name not in self._usages:
            raise InputError(
                f"'{name}' is neither a function nor a name of the problem. "
                + (remedy_for(name) or suggestion(name, [*FUNCTIONS, *_WORDS, *self.sections]))
            )
        target = self._usages[name]
        lag = lag_of(node.operands[0]) if len(node.operands) == 1 else None
        if not target.varying or name == "t":
            raise InputError(f"'{name}(' has no operator. To multiply, write {name}*(...).")
        argument = self.usage(node.operands[0])
        if len(node.operands) == 1 and not argument.varying and not argument.functionals:
            return _reduced(_combined([target]), DATED)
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
