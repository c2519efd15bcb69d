"""Write an expression out for one member: indices become numbers, and sums become their terms.

A member past the end of its group is absent (None), and counts as 0. What is made of it by
products, quotients, powers and logarithms is absent too, so S[age - 1]/N[age - 1] is not 0/0.
"""

from collections.abc import Callable, Iterable

from tbopt._common import limits
from tbopt._common.errors import InputError, suggestion
from tbopt._language.evaluate import COMPARISONS
from tbopt._language.groups.constants import Constants, NotConstantError
from tbopt._language.groups.grouping import Grouping
from tbopt._language.groups.keys import Group, Indices, general_key, member_name
from tbopt._language.groups.syntax import ELSEWHEN, MEMBER, SUM, SUM_FORM
from tbopt._language.syntax import SWITCH, Call, Chain, Name, Node, Number, Total
from tbopt._language.trees import names_in

ZERO = Number(0.0)
_NONZERO_AT_ZERO = ("exp", "cos", "cosh", "acos", "arccos")


class Writer:
    """`parameter` gives the written-out tree of a parameter that has a fixed value."""

    def __init__(self, grouping: Grouping, parameter: Callable[[str], Node | None]) -> None:
        self.grouping, self.constants = grouping, Constants(parameter)
        self._written = 0

    def __call__(self, node: Node, indices: Indices) -> Node:
        return self._tree(node, indices) or ZERO

    def _tree(self, node: Node, indices: Indices) -> Node | None:
        self._written += 1
        if self._written > limits.GROUPED_TERMS:
            raise InputError(f"written out, the problem has over {limits.GROUPED_TERMS:,} terms.")
        if isinstance(node, Number):
            return node
        if isinstance(node, Name):
            return self._name(node, indices)
        if isinstance(node, Chain):
            return self._chain(node, indices)
        if node.name == MEMBER:
            return self._member(node, indices)
        if node.name == SUM:
            return self._sum(node, indices)
        if node.name == SWITCH:
            return self._switch(node, indices)
        return self._call(node, indices)

    def _name(self, node: Name, indices: Indices) -> Node:
        name = node.name
        if name in indices:
            return Number(float(_index(name, indices)[1]))
        if name in self.grouping.groups:
            raise InputError(
                f"the index '{name}' has no value here. Put [{name}] in the key, or add the "
                f"members up, as in {SUM_FORM}."
            )
        if shape := self.grouping.shapes.get(name):
            raise InputError(
                f"'{name}' has groups. Write {general_key(name, shape)}, name a member, or add "
                f"them up, as in {SUM_FORM}."
            )
        return node

    def _chain(self, node: Chain, indices: Indices) -> Node | None:
        operands = [self._tree(operand, indices) for operand in node.operands]
        present = tuple(filter(None, operands))
        if len(present) == len(operands):
            return Chain(node.operators, present)
        if node.operators[0] == "^" and operands[0]:
            return Number(1.0)
        if node.operators[0] not in "+-":
            return None
        signed = zip(("+", *node.operators), operands, strict=True)
        return _added((sign, term) for sign, term in signed if term and term != ZERO)

    def _call(self, node: Call, indices: Indices) -> Node | None:
        operands = [self._tree(operand, indices) for operand in node.operands]
        first = operands[0]
        if node.name == ELSEWHEN:
            return Call(first.name, (operands[1] or ZERO,)) if isinstance(first, Name) else None
        if self.grouping.shapes.get(node.name):
            self._name(Name(node.name), {})
        present = any(operands) if node.name in ("min", "max") else first
        if not present and node.name not in _NONZERO_AT_ZERO:
            return None
        return Call(node.name, tuple(operand or ZERO for operand in operands))

    def _sum(self, node: Call, indices: Indices) -> Node | None:
        term, index, over = node.operands
        assert isinstance(index, Name)
        assert isinstance(over, Name)
        groups = self.grouping.groups
        if over.name not in groups:
            raise InputError(f"'{over.name}' is not a group. {suggestion(over.name, groups)}")
        if index.name == "t":
            raise InputError("t is the time. Give the sum another index.")
        group = groups[over.name]
        bound = ({**indices, index.name: (group, i + 1)} for i in range(len(group.labels)))
        terms = tuple(filter(None, (self._tree(term, inner) for inner in bound)))
        if len(terms) > 1:
            return Total(("+",) * (len(terms) - 1), terms)
        return terms[0] if terms else None

    def _member(self, node: Call, indices: Indices) -> Node | None:
        target, *written = node.operands
        assert isinstance(target, Name)
        name, shapes = target.name, self.grouping.shapes
        if name not in shapes:
            raise InputError(f"'{name}' is not defined. {suggestion(name, shapes)}")
        shape = shapes[name]
        if not shape:
            raise InputError(f"'{name}' has no groups. To multiply, write {name}*[...].")
        if len(written) != len(shape):
            raise InputError(f"'{name}' is declared as {general_key(name, shape)}. Write it so.")
        positions = tuple(
            self._position(name, index, group, indices)
            for index, group in zip(written, shape, strict=True)
        )
        return Name(member_name(name, shape, positions)) if all(positions) else None

    def _position(self, name: str, index: Node, group: Group, indices: Indices) -> int:
        """0 if a running index has gone past either end."""
        if isinstance(index, Name) and index.name in indices:
            own, position = _index(index.name, indices)
            if own is not group and (own.counted or own.labels != group.labels):
                declared = general_key(name, self.grouping.shapes[name])
                raise InputError(
                    f"'{index.name}' runs over {own.name}, but {declared} has {group.name} there."
                )
            return position
        if isinstance(index, Name) and index.name not in self.grouping.groups:
            if index.name in group.positions:
                return group.positions[index.name]
            if index.name not in self.grouping.shapes:
                raise group.lacks(index.name)
        tree = self._tree(index, _with_labels(indices, index, [group]))
        position = self.constants.whole(tree, f"an index of {name}") if tree else 0
        if 1 <= position <= len(group.labels):
            return position
        if names_in(index).isdisjoint(indices):
            raise group.lacks(str(position))
        return 0

    def _switch(self, node: Call, indices: Indices) -> Node | None:
        """A condition on an index or a count is settled here, unless it needs what is not known."""
        condition, chosen, other = node.operands
        assert isinstance(condition, Chain)
        names = names_in(condition)
        shaping = names & indices.keys() or names <= self.grouping.counting
        bare = [side.name for side in condition.operands if isinstance(side, Name)]
        groups = [_index(name, indices)[0] for name in bare if name in indices]
        sides = tuple(
            self(side, _with_labels(indices, side, groups)) for side in condition.operands
        )
        holds = self.settled(sides, condition.operators) if shaping else None
        if holds is not None:
            return self._tree(chosen if holds else other, indices)
        values = [self._tree(value, indices) for value in (chosen, other)]
        operands = (Chain(condition.operators, sides), *(value or ZERO for value in values))
        return Call(SWITCH, operands) if any(values) else None

    def settled(self, sides: tuple[Node, ...], signs: tuple[str, ...]) -> bool | None:
        try:
            values = [self.constants(side) for side in sides]
        except NotConstantError:
            return None
        tests = zip(values, signs, values[1:], strict=False)
        return all(COMPARISONS[sign](left, right) for left, sign, right in tests)


def _index(name: str, indices: Indices) -> tuple[Group, int]:
    found = indices[name]
    if found is None:
        raise InputError(
            f"'{name}' could be either index. Name them in the key: C[a in {name}, b in {name}]."
        )
    return found


def _with_labels(indices: Indices, node: Node, groups: Iterable[Group]) -> Indices:
    """Beside an index of its group, a member's label is its position."""
    names = names_in(node)
    return {n: (g, g.positions[n]) for g in groups for n in names if n in g.positions} | indices


def _added(terms: Iterable[tuple[str, Node]]) -> Node | None:
    signed = list(terms)
    if not signed:
        return None
    if signed[0][0] == "-":
        signed.insert(0, ("+", ZERO))
    signs, operands = zip(*signed, strict=True)
    return Chain(signs[1:], operands) if len(operands) > 1 else signed[0][1]
