"""Groups, and the keys that cover their members: S[age], S[child,2], C[a in age, b in age].

Positions in a group count from 1.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from tbopt._common import limits
from tbopt._common.caching import cached_property
from tbopt._common.errors import InputError, suggestion
from tbopt._language.syntax import NAME

Positions = tuple[int, ...]

_KEY = re.compile(r"([^\[\]]*?[^\[\]\s])\s*\[([^\[\]]*)\]")
_NAMED_INDEX = re.compile(rf"({NAME.pattern})\s+in\s+({NAME.pattern})")


@dataclass(frozen=True)
class Group:
    name: str
    labels: tuple[str, ...]  # "1", "2", ... if the file gives only a count

    @cached_property
    def positions(self) -> dict[str, int]:
        """By label, and by number."""
        numbered = enumerate(self.labels, 1)
        return {text: position for position, label in numbered for text in (label, str(position))}

    @property
    def counted(self) -> bool:
        return self.labels[0] == "1"

    def lacks(self, label: str) -> InputError:
        count = f"They run from 1 to {len(self.labels)}."
        remedy = count if self.counted else suggestion(label, self.labels)
        return InputError(f"'{label}' is not a member of {self.name}. {remedy}")


Shape = tuple[Group, ...]
Indices = dict[str, tuple[Group, int] | None]  # None where a name could mean two indices


def split(text: str) -> tuple[str, tuple[str, ...]]:
    """The name in a key, and what stands in its brackets."""
    found = _KEY.fullmatch(text)
    if not found:
        return text, ()
    return found[1], tuple(slot.strip().strip("'\"") for slot in found[2].split(","))


def index_and_group(slot: str) -> tuple[str, str]:
    """The two names in `a in age`. In `age` alone they are the same."""
    found = _NAMED_INDEX.fullmatch(slot)
    return (found[1], found[2]) if found else (slot, slot)


def member_name(name: str, shape: Shape, positions: Positions) -> str:
    labels = [group.labels[position - 1] for group, position in zip(shape, positions, strict=True)]
    return f"{name}[{','.join(labels)}]" if shape else name


def general_key(name: str, shape: Shape) -> str:
    return f"{name}[{', '.join(group.name for group in shape)}]" if shape else name


@dataclass(frozen=True)
class Key:
    """Each slot is a position, or the name of an index that runs over the whole group."""

    text: str
    name: str
    shape: Shape
    slots: tuple[int | str, ...]

    @classmethod
    def read(cls, text: str, shape: Shape) -> Key:
        """A name without brackets covers all its members."""
        name, written = split(text)
        written = written or tuple(group.name for group in shape)
        if written and not shape:
            raise InputError(f"'{name}' has no groups. Leave the brackets out.")
        if len(written) != len(shape):
            raise InputError(f"'{name}' is declared as {general_key(name, shape)}. Write it so.")
        return cls(text, name, shape, tuple(map(_slot, written, shape)))

    @cached_property
    def free(self) -> Shape:
        """The groups that it runs over, and so the shape of a list of its values."""
        pairs = zip(self.shape, self.slots, strict=True)
        return tuple(group for group, slot in pairs if isinstance(slot, str))

    def covered(self) -> Iterator[Positions]:
        if math.prod(len(group.labels) for group in self.free) > limits.MEMBERS:
            raise InputError(f"it has more than the limit of {limits.MEMBERS:,} members.")
        ranges = [
            [slot] if isinstance(slot, int) else range(1, len(group.labels) + 1)
            for group, slot in zip(self.shape, self.slots, strict=True)
        ]
        return product(*ranges)

    def members(self) -> list[str]:
        return [member_name(self.name, self.shape, positions) for positions in self.covered()]

    def indices(self, positions: Positions) -> Indices:
        """What the names of indices mean in one member's expression. Those written come first."""
        implied: Indices = {}
        written: Indices = {}
        for group, slot, position in zip(self.shape, self.slots, positions, strict=True):
            implied[group.name] = None if group.name in implied else (group, position)
            if isinstance(slot, str):
                written[slot] = None if slot in written else (group, position)
        return implied | written


def _slot(text: str, group: Group) -> int | str:
    index, over = index_and_group(text)
    if over == group.name:
        return index
    if text not in group.positions:
        raise group.lacks(text)
    return group.positions[text]
