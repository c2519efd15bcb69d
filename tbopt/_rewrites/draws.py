"""Several draws of a problem side by side, as one problem with shared controls and decisions.

    mean:   minimise Σ wₖ Jₖ          worst:   minimise z  with  Jₖ ≤ z  for each draw k

Each draw has its own states, and its own copy of every formula that they or the drawn values reach.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf

from tbopt._language.evaluate import R0
from tbopt._language.spec import WHOLE, Constraint, Control, Spec
from tbopt._language.syntax import Call, Chain, Name, Node, Number, Total
from tbopt._language.trees import names_in

WORST = "the worst cost"  # the name of z, and of the constraints under it
_ZERO = Number(0.0)
_FREE = {"lower": Number(-inf), "upper": Number(inf), "off": Number(1.0)}


@dataclass(frozen=True)
class Part:
    """What a draw contributes. Constraints are given by their places in the problem's."""

    weight: float = 0.0  # in the mean
    constraints: tuple[int, ...] = ()
    bounded: bool = False  # its cost is a constraint: under z if there is one, or else under 0


def of_draw(name: str, draw: int) -> str:
    return f"{name} (draw {draw + 1})"


def reached(spec: Spec, drawn: Iterable[str]) -> frozenset[str]:
    """The names whose values differ from draw to draw."""
    own = {*drawn, *(state.name for state in spec.states)}
    needs = {name: names_in(formula) for name, formula in spec.formulas.items()}
    while more := {name for name, used in needs.items() if name not in own and used & own}:
        own |= more
    return frozenset(own)


def is_own(constraint: Constraint, own: Collection[str]) -> bool:
    """Any other is the same for all draws."""
    return not (names_in(constraint.left) | names_in(constraint.right)).isdisjoint(own)


def _renamed(node: Node, names: Mapping[str, str]) -> Node:
    if isinstance(node, Number):
        return node
    if isinstance(node, Name):
        return Name(names[node.name]) if node.name in names else node
    operands = tuple(_renamed(operand, names) for operand in node.operands)
    if isinstance(node, Call):
        return Call(names.get(node.name, node.name), operands)
    return type(node)(node.operators, operands)


def _copy(spec: Spec, own: Collection[str], draw: int) -> Spec:
    """With the draw's number on its own names."""
    names = {name: of_draw(name, draw) for name in own}

    def tree(node: Node) -> Node:
        return _renamed(node, names)

    return replace(
        spec,
        formulas={names[n]: tree(node) for n, node in spec.formulas.items() if n in names},
        states=tuple(
            replace(
                state,
                name=names[state.name],
                history=tree(state.history),
                derivative=tree(state.derivative),
                formula=state.formula and tree(state.formula),
            )
            for state in spec.states
        ),
        running=tree(spec.running),
        terminal=tree(spec.terminal),
        constraints=tuple(
            replace(c, name=of_draw(c.name, draw), left=tree(c.left), right=tree(c.right))
            for c in spec.constraints
        ),
        outcomes={of_draw(name, draw): tree(spec.outcomes[name]) for name in policy_outcomes(spec)},
    )


def policy_outcomes(spec: Spec) -> list[str]:
    """Those without R0, which no policy changes."""
    fixed = reached(replace(spec, states=()), [R0])
    return [name for name, node in spec.outcomes.items() if names_in(node).isdisjoint(fixed)]


def _weighted(terms: list[tuple[float, Node]]) -> Node:
    products = tuple(Chain(("*",), (Number(weight), term)) for weight, term in terms if weight)
    return Total(("+",) * (len(products) - 1), products) if products else _ZERO


def stacked(
    spec: Spec,
    own: Collection[str],
    drawn: Mapping[int, tuple[Spec, Part]],
    level: float | None = None,
) -> Spec:
    """`spec` is at the file's values. With a `level`, z = ∫ level · c dt for a constant c."""
    copies = {draw: (_copy(one, own, draw), part) for draw, (one, part) in drawn.items()}
    ceiling = Chain(("*",), (Number(level), Name(WORST))) if level else _ZERO
    constraints = [c for c in spec.constraints if not is_own(c, own)]
    for draw, (one, part) in copies.items():
        constraints += [one.constraints[k] for k in part.constraints]
        if part.bounded:
            excess = Call("integral", (Chain(("-",), (one.running, ceiling)),))
            relation = ">=" if spec.maximize else "<="
            total = Chain(("+",), (excess, one.terminal))
            constraints.append(Constraint(of_draw(WORST, draw), total, relation, _ZERO, False))
    running = _weighted([(part.weight, one.running) for one, part in copies.values()])
    added = [Control(WORST, -inf, inf, 1.0, _ZERO, WHOLE, formulas=_FREE)] if level else []
    return replace(
        spec,
        formulas={
            **spec.formulas,
            **{n: f for one, _ in copies.values() for n, f in one.formulas.items()},
        },
        states=tuple(state for one, _ in copies.values() for state in one.states),
        controls=(*spec.controls, *added),
        running=ceiling if level else running,
        terminal=_weighted([(part.weight, one.terminal) for one, part in copies.values()]),
        constraints=tuple(constraints),
        outcomes={n: node for one, _ in copies.values() for n, node in one.outcomes.items()},
        reproduction=None,
    )
