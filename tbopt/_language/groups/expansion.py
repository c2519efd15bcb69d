"""Write a tidy document out: one entry for each member, with trees in place of expressions."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from tbopt._common import limits
from tbopt._common.errors import InputError, located
from tbopt._language.fields import Document
from tbopt._language.groups.arrays import check_shape, picked
from tbopt._language.groups.expressions import ZERO, Writer
from tbopt._language.groups.grouping import NAMING_SECTIONS, Grouping, Member, grouping_of
from tbopt._language.groups.keys import Indices, split
from tbopt._language.groups.syntax import GroupParser
from tbopt._language.syntax import Node, Number, Relation
from tbopt._language.trees import names_in, resolved

Convert = Callable[[Any, Member], Any]  # from a key's entry to that of one of its members

_LISTS = ("bounds", "times", "values", "blank")  # the fields in which one member's value is a list
_AS_GIVEN = ("description", "times", "values", "blank")


class Expansion:
    """`section` expands the keys of any table of named entries, and `tree` any expression."""

    def __init__(self, document: Document, grouping: Grouping | None = None) -> None:
        self.document, self.grouping = document, grouping or grouping_of(document)
        groups = self.grouping.groups.values()
        self._labels = [label for group in groups for label in group.labels]
        self._parsed = cache(self._parse)
        self._relations = cache(lambda text: GroupParser(text, self._labels).relations())
        self._checked: set[int] = set()
        self._write = Writer(self.grouping, self._parameter)
        self._parameters = {m.name: m for m in self._members("parameters")}
        self._decisions = {member.name for member in self._members("decisions")}

    @property
    def structural(self) -> frozenset[str]:
        """The parameters whose values have gone into the form of what is written so far."""
        return self.grouping.counting | self._write.constants.used

    def written_out(self) -> Document:
        """Sections that are not known here are passed on as they are."""
        document = dict(self.document)
        if not self.grouping.groups:
            return document
        check_counts({name: len(self._members(name)) for name in ("states", "controls")})
        for name in NAMING_SECTIONS:
            self._check_complete(name)
        with located("horizon"):
            horizon = document["horizon"]
            pair = isinstance(horizon, list)
            document["horizon"] = list(map(self.tree, horizon)) if pair else self.tree(horizon)
        converters: dict[str, Convert] = dict.fromkeys(NAMING_SECTIONS[:-1], self._fields)
        converters |= dict.fromkeys(("definitions", "dynamics", "outcomes"), self.formula)
        converters |= {"constraints": self._constraint, "decisions": self.bounds}
        for name, convert in converters.items():
            own = name in ("constraints", "outcomes")
            document[name] = self.section(document.get(name, {}), f"[{name}]", convert, own)
        for name in self._decisions & self.grouping.counting:
            raise InputError(f"[decisions] {name}: it sets the size of a group, so it is fixed.")
        document["objective"] = dict(self._objective(document["objective"]))
        if "reproduction" in document:
            document["reproduction"] = self._reproduction(document["reproduction"])
        return document

    def section(self, table: Document, place: str, convert: Convert, own: bool = False) -> Document:
        """By member. The keys refer to declared names, unless the section has its `own`."""
        entries = {}
        for member in self.grouping.members(table, place, own):
            with located(f"{place} {member.key.text}"):
                entries[member.name] = convert(table[member.key.text], member)
        return entries

    def tree(self, value: str | float, member: Member | None = None) -> Node:
        """One expression, with the indices of the member that it belongs to."""
        if not isinstance(value, str):
            return Number(value)
        return self._write(self._parsed(value), _indices(member))

    def part(self, value: Any, member: Member, lists: bool = False) -> Any:
        """A member's share of a value for all, or of nested lists with one for each."""
        if id(value) not in self._checked:
            check_shape(value, member.key.free, lists)
            self._checked.add(id(value))
        return picked(value, member.key, member.positions, lists)

    def formula(self, value: Any, member: Member) -> Node:
        return self.tree(self.part(value, member), member)

    def bounds(self, value: Any, member: Member) -> list[Node]:
        return [self.tree(bound, member) for bound in self.part(value, member, lists=True)]

    def _parse(self, text: str) -> Node:
        return resolved(GroupParser(text, self._labels).expression(), self.grouping.shapes)

    def _members(self, section: str) -> list[Member]:
        return list(self.grouping.members(self.document.get(section, {}), f"[{section}]"))

    def _parameter(self, name: str) -> Node | None:
        member = self._parameters.get(name)
        if member is None or name in self._decisions:
            return None
        return self.formula(self.document["parameters"][member.key.text]["value"], member)

    def _check_complete(self, section: str) -> None:
        given = self._parameters if section == "parameters" else None
        names = given or {member.name for member in self._members(section)}
        for name in dict.fromkeys(split(text)[0] for text in self.document[section]):
            for member in self.grouping.select(name):
                if member not in names:
                    raise InputError(f"[{section}]: {member} is missing. Give it a key.")

    def _fields(self, entry: Document, member: Member) -> Document:
        fields = {}
        for name, value in entry.items():
            if name in _AS_GIVEN:
                fields[name] = self.part(value, member, name in _LISTS)
            else:
                fields[name] = (self.bounds if name in _LISTS else self.formula)(value, member)
        return fields

    def _constraint(self, value: Any, member: Member) -> list[Relation]:
        def side(node: Node) -> Node:
            return self._write(resolved(node, self.grouping.shapes), _indices(member))

        relations = self._relations(str(self.part(value, member)))
        written = [(side(left), sign, side(right)) for left, sign, right in relations]
        return [each for each in written if not (member.key.free and self._asks_nothing(each))]

    def _asks_nothing(self, relation: Relation) -> bool:
        """As x[age - 1] <= 5 does for the first age."""
        left, sign, right = relation
        constant = names_in(left) | names_in(right) <= self._parameters.keys()
        return (
            ZERO in (left, right) and constant and bool(self._write.settled((left, right), (sign,)))
        )

    def _objective(self, section: Document) -> Iterator[tuple[str, Any]]:
        for name, value in section.items():
            with located(f"[objective] {name}"):
                yield name, value if name == "maximize" else self.tree(value)

    def _reproduction(self, section: Document) -> Document:
        with located("[reproduction] infected"):
            infected = [name for text in section["infected"] for name in self.grouping.select(text)]
        tables = {
            name: self.section(section[name], f"[reproduction] {name}:", self.formula)
            for name in ("new_infections", "disease_free")
        }
        return section | tables | {"infected": infected}


def _indices(member: Member | None) -> Indices:
    return member.key.indices(member.positions) if member else {}


def check_counts(counts: dict[str, int]) -> None:
    if not counts["states"]:
        raise InputError("[states]: there are none. List each as name = initial value.")
    for section, limit in (("states", limits.STATES), ("controls", limits.CONTROLS)):
        if counts[section] > limit:
            raise InputError(f"[{section}]: there are more than the limit of {limit}.")
