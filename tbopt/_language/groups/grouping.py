"""A problem's groups, the groups of each of its names, and which key speaks for each member."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from tbopt._common import limits
from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.cells import looks_numeric
from tbopt._files.text import plain
from tbopt._language.fields import Document, as_formula, shown
from tbopt._language.groups.constants import Constants
from tbopt._language.groups.keys import (
    Group,
    Key,
    Positions,
    Shape,
    general_key,
    index_and_group,
    member_name,
    split,
)
from tbopt._language.scope import RESERVED
from tbopt._language.syntax import Node
from tbopt._language.trees import tree_of

NAMING_SECTIONS = ("parameters", "states", "controls", "series", "definitions")
_LABEL = re.compile(r"""[^,=\[\]"']+""")  # these signs set a label off in keys and options


@dataclass(frozen=True)
class Member:
    name: str
    key: Key
    positions: Positions


@dataclass(frozen=True)
class Grouping:
    groups: Mapping[str, Group] = field(default_factory=dict)
    shapes: Mapping[str, Shape] = field(default_factory=dict)  # of every declared name
    counting: frozenset[str] = frozenset()  # the parameters that the counts depend on

    def key(self, text: str) -> Key:
        """A key that refers to a declared name. Others are left for their section to refuse."""
        name = split(text)[0]
        if name not in self.shapes:
            return Key(text, text, (), ())
        return Key.read(text, self.shapes[name])

    def select(self, text: str) -> list[str]:
        """The members that a name such as u, u[child, region] or u[child,2] stands for."""
        return self.key(text).members()

    def spelled(self, text: str) -> str:
        """S[child,2] for S[1, 2]. A name that is not of one member stays as it is."""
        key = self.key(plain(text).strip())
        return key.text if key.free else key.members()[0]

    def aliases(self, member: str) -> list[str]:
        """What else may head a member's column: its positions, or the name for all."""
        key = self.key(member)
        if not key.shape:
            return []
        numbered = f"{key.name}[{','.join(map(str, key.slots))}]"
        return [numbered, key.name, general_key(key.name, key.shape).replace(" ", "")]

    def own_keys(self, texts: Collection[str], place: str) -> list[Key]:
        """The keys of a section that makes up its own names, which may be total and by group."""
        shapes = _shapes(self.groups, texts, place) if self.groups else {}
        keys = []
        for text in texts:
            name, slots = split(text)
            with located(f"{place} {text}"):
                grouped = slots and self.groups
                keys.append(Key.read(text, shapes[name]) if grouped else Key(text, text, (), ()))
        return keys

    def members(self, texts: Collection[str], place: str, own: bool = False) -> Iterator[Member]:
        """Every member that some key covers, with the most specific such key."""
        keys = self.own_keys(texts, place) if own else []
        for text in () if own else texts:
            with located(f"{place} {text}"):
                keys.append(self.key(text))
        families: dict[tuple[str, int], list[Key]] = {}
        for key in keys:
            families.setdefault((key.name, len(key.shape)), []).append(key)
        for family in families.values():
            for positions, key in sorted(_winners(family, place).items()):
                yield Member(member_name(key.name, key.shape, positions), key, positions)


def _winners(keys: list[Key], place: str) -> dict[Positions, Key]:
    winners: dict[Positions, Key] = {}
    for key in sorted(keys, key=lambda key: len(key.free)):
        with located(f"{place} {key.text}"):
            for positions in key.covered():
                other = winners.setdefault(positions, key)
                if other is not key and len(other.free) == len(key.free):
                    member = member_name(key.name, key.shape, positions)
                    raise InputError(
                        f"{other.text} gives {member} too, and neither key is more specific. "
                        f"Give {member} one key of its own."
                    )
    return winners


def tidy_group(given: object) -> list[str] | str | float:
    """The names of a group's members, or their count."""
    if not isinstance(given, list | tuple):
        return as_formula(given)
    if given and list(map(str, given)) == [str(i + 1) for i in range(len(given))]:
        return float(len(given))
    labels = [plain(label).strip() if isinstance(label, str) else "" for label in given]
    for label, written in zip(labels, given, strict=True):
        if not _LABEL.fullmatch(label) or looks_numeric(label):
            raise InputError(
                f'{shown(written)} cannot name a member. Give text such as "child" or "0-4", with '
                "no comma, bracket or =; a number alone is a position. Or give just the count."
            )
    if not labels or len(set(labels)) < len(labels):
        raise InputError("give one or more members, each once.")
    return labels


def grouping_of(document: Document) -> Grouping:
    """Of a tidy document, or of one with only its groups and the keys of its sections tidy."""

    def formula(name: str) -> Node | None:
        entry = document["parameters"].get(name)
        value = entry.get("value") if isinstance(entry, Mapping) else entry
        return None if entry is None else tree_of(as_formula(value), ())

    constants, groups = Constants(formula), {}
    for name, given in document.get("groups", {}).items():
        with located(f"[groups] {name}"):
            groups[name] = Group(name, _labels(given, constants))
    shapes: dict[str, Shape] = {}
    for section in NAMING_SECTIONS:
        found = _shapes(groups, document[section], f"[{section}]")
        for text in document[section]:
            name, slots = split(text)
            shape = found[name] if slots else ()
            if shapes.setdefault(name, shape) != shape:
                raise InputError(
                    f"[{section}] {text}: the name is also declared as "
                    f"{general_key(name, shapes[name])}. Rename one."
                )
    _check_names(groups.values(), shapes)
    return Grouping(groups, shapes, frozenset(constants.used))


def _labels(given: Any, constants: Constants) -> tuple[str, ...]:
    if isinstance(given, list):
        return tuple(given)
    count = constants.whole(tree_of(given, ()), "the count")
    if not 1 <= count <= limits.STATES:
        raise InputError(f"the count is {count}. Give one from 1 to {limits.STATES:,}.")
    return tuple(str(position) for position in range(1, count + 1))


def _check_names(groups: Collection[Group], declared: Collection[str]) -> None:
    for group in groups:
        if group.name in declared or group.name in RESERVED or group.name in group.labels:
            raise InputError(f"[groups] {group.name}: the name is already in use. Choose another.")


def _shapes(groups: Mapping[str, Group], texts: Iterable[str], place: str) -> dict[str, Shape]:
    """The groups of each name that has brackets, from all its keys together."""
    written: dict[str, list[tuple[str, ...]]] = {}
    for name, slots in map(split, texts):
        if slots:
            written.setdefault(name, []).append(slots)
    shapes = {}
    for name, rows in written.items():
        with located(f"{place} {name}[{', '.join(rows[0])}]"):
            if len(set(map(len, rows))) > 1:
                raise InputError(f"the keys of '{name}' differ in their number of groups.")
            shapes[name] = tuple(_group_of(groups, slots) for slots in zip(*rows, strict=True))
    return shapes


def _group_of(groups: Mapping[str, Group], slots: tuple[str, ...]) -> Group:
    """The group that some key names in this place, or else the only one with these members."""
    if not groups:
        raise InputError('brackets need groups. Add [groups] with a line like age = ["a", "b"].')
    for _, name in map(index_and_group, slots):
        if name in groups:
            return groups[name]
    fitting = [group for group in groups.values() if group.positions.keys() >= set(slots)]
    fitting = [group for group in fitting if set(group.labels) >= set(slots)] or fitting
    if len(fitting) == 1:
        return fitting[0]
    known = [*groups, *(label for group in groups.values() for label in group.labels)]
    for slot in slots:
        if slot not in known:
            raise InputError(f"'{slot}' is neither a group nor a member. {suggestion(slot, known)}")
    raise InputError("its members do not tell which group is meant. Name the group in one key.")
