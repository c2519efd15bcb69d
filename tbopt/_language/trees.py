"""The names in a syntax tree."""

from collections.abc import Collection, Iterator

from tbopt._language.evaluate import PEAK, PEAK_TIME, R0
from tbopt._language.syntax import Call, Chain, Name, Node, Number, parse

_NAMED, _BRANCHING = (Name, Call), (Chain, Call)


def tree_of(value: str | float | Node, declared: Collection[str]) -> Node:
    """Where groups have been written out, the value is a tree already."""
    if isinstance(value, Node):
        return value
    return resolved(parse(value), declared) if isinstance(value, str) else Number(value)


def names_in(node: Node) -> set[str]:
    """Every name written in a tree."""
    names, waiting = set(), [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, _NAMED):
            names.add(node.name)
        if isinstance(node, _BRANCHING):
            waiting += node.operands
    return names


def calls_in(node: Node) -> Iterator[Call]:
    if isinstance(node, Call):
        yield node
    if isinstance(node, Call | Chain):
        for operand in node.operands:
            yield from calls_in(operand)


def resolved(node: Node, declared: Collection[str]) -> Node:
    """The tree with its peaks and R0 told apart from names that the problem declares."""
    if isinstance(node, Name):
        return Name(R0) if node.name == R0[1:] and node.name not in declared else node
    if isinstance(node, Number):
        return node
    operands = tuple(resolved(operand, declared) for operand in node.operands)
    if isinstance(node, Chain):
        return Chain(node.operators, operands)
    is_peak = f"@{node.name}" in (PEAK, PEAK_TIME) and node.name not in declared
    return Call("@" * is_peak + node.name, operands)
