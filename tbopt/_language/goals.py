"""What a problem asks for: its objective, decisions, constraints and outcomes."""

import math
from collections.abc import Iterator

from tbopt._common.errors import InputError, located, suggestion
from tbopt._language.evaluate import PEAK, PEAK_TIME, R0
from tbopt._language.fields import Document
from tbopt._language.scope import DATED, Scope, misplaced
from tbopt._language.spec import Constraint, Decision
from tbopt._language.syntax import Call, Chain, Name, Node, Number, Relation, parse_relations
from tbopt._language.trees import resolved

_REPORTED_ONLY = {PEAK_TIME, R0}


def objective(section: Document, scope: Scope) -> tuple[Node, Node]:
    """The running and the terminal cost."""
    with located("[objective] running"):
        running = scope.tree(section.get("running", 0.0))
        scope.pointwise(running)
    with located("[objective] terminal"):
        terminal = scope.tree(section.get("terminal", 0.0))
        functionals = scope.usage(terminal).functionals
        if "integral" in functionals:
            raise InputError("integral() does not belong here. Put the integrand in `running`.")
        if functionals & _REPORTED_ONLY:
            raise misplaced(functionals)
    return running, terminal


def decisions(document: Document, scope: Scope, start: float) -> Iterator[Decision]:
    section, known = document.get("decisions", {}), [*document["parameters"], "horizon"]
    for name, bounds in section.items():
        with located(f"[decisions] {name}"):
            if name in document["states"]:
                raise InputError(
                    f'a decision is a parameter. Write {name} = "{name}0" in [states], give '
                    f"{name}0 a first guess in [parameters], and choose that."
                )
            if name not in known:
                raise InputError(
                    "a decision is `horizon`, or a parameter with its first guess in [parameters]. "
                    + suggestion(name, known)
                )
            trees = [scope.tree(bound) for bound in bounds]
            lower, upper = scope.bounds(trees)
            behind = frozenset[str]().union(*map(scope.behind, trees))
            if others := behind & section.keys():
                raise InputError(
                    f"its bounds depend on the decision '{min(others)}'. Give fixed bounds, and "
                    "relate the two in [constraints]."
                )
            if name == "horizon" and not (start <= lower and start < upper < math.inf):
                raise InputError(f"these bound the end time. Give finite ones after {start:g}.")
        yield Decision(name, float(scope.values(Name(name))), lower, upper, behind)


def constraints(document: Document, scope: Scope) -> Iterator[Constraint]:
    """A range gives two of the same name."""
    for name, text in document["constraints"].items():
        with located(f"[constraints] {name}"):
            for one, relation, other in _relations(text, scope):
                left, right = _without_lone_peak(scope, relation, one, other)
                yield Constraint(
                    name, left, relation, right, _on_path(document, scope, left, right)
                )


def _relations(given: str | float | list[Relation], scope: Scope) -> list[Relation]:
    if isinstance(given, list):  # written out from groups
        return given
    return [
        (resolved(left, scope.sections), sign, resolved(right, scope.sections))
        for left, sign, right in parse_relations(str(given))
    ]


def _without_lone_peak(scope: Scope, relation: str, left: Node, right: Node) -> tuple[Node, Node]:
    """peak(x) <= c says that x <= c at all times, and -peak(-x) >= c that x >= c."""

    def fixed(node: Node) -> bool:
        usage = scope.usage(node)
        return not (usage.varying or usage.functionals)

    match (left, right) if relation == "<=" else (right, left):
        case _ if relation == "==" or scope.usage(left).varying or scope.usage(right).varying:
            return left, right
        case Call(name, (operand,)), cap if name == PEAK and fixed(cap):
            sides = operand, cap
        case floor, Chain(("-",), (Number() as level, Call(name, (operand,)))) if (
            name == PEAK and fixed(floor)
        ):
            sides = floor, Chain(("-",), (level, operand))
        case _:
            return left, right
    return sides if relation == "<=" else sides[::-1]


def _on_path(document: Document, scope: Scope, left: Node, right: Node) -> bool:
    first, second = scope.usage(left), scope.usage(right)
    varying, functionals = first.varying | second.varying, first.functionals | second.functionals
    if functionals & _REPORTED_ONLY:
        raise misplaced(functionals)
    if varying and functionals - {DATED}:
        raise InputError(_outside_functional(min(varying)))
    if functionals or varying - {"t"}:
        return bool(varying)
    if not (scope.behind(left) | scope.behind(right)) & {*document.get("decisions", ())}:
        raise InputError("it involves no state or control. Remove it.")
    if varying:
        raise InputError(
            "it involves only decisions and the time. Impose it on a date, as in coverage(2030) "
            ">= 0.9 for a definition named coverage."
        )
    return False


def outcomes(document: Document, scope: Scope) -> Iterator[tuple[str, Node]]:
    for name, text in document["outcomes"].items():
        with located(f"[outcomes] {name}"):
            node = scope.tree(text)
            usage = scope.usage(node)
            if usage.varying:
                raise InputError(_outside_functional(min(usage.varying)))
            if R0 in usage.functionals and "reproduction" not in document:
                raise misplaced([R0])
        yield name, node


def _outside_functional(name: str) -> str:
    return f"'{name}' varies in time. Put it inside integral(...) or final(...)."
