"""The members of a name with groups make one class: one panel of a figure, or a few rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbopt._language.groups.keys import split
from tbopt._problem import Problem

MOST_MEMBERS = 12  # of a class that a report lists in full


@dataclass(frozen=True)
class Class:
    """Without groups, a name is a class of its own."""

    name: str
    members: tuple[str, ...]

    @property
    def grouped(self) -> bool:
        return self.members != (self.name,)

    @property
    def large(self) -> bool:
        return len(self.members) > MOST_MEMBERS


def classes(problem: Problem, names: Iterable[str]) -> list[Class]:
    found: dict[tuple[str, bool], list[str]] = {}
    for name in names:
        stem = split(name)[0] if problem.groups else name
        found.setdefault((stem, stem == name), []).append(name)
    return [Class(stem, tuple(members)) for (stem, _), members in found.items()]


def description(problem: Problem, members: Sequence[str]) -> str:
    """The one that the members share, if they do."""
    texts = {problem._spec.descriptions.get(name, "") for name in members}
    return texts.pop() if len(texts) == 1 else ""


def title(problem: Problem, kind: Class) -> str:
    text = description(problem, kind.members)
    return f"{kind.name}: {text}" if text else kind.name


def _is_control(problem: Problem, kind: Class) -> bool:
    return kind.members[0] in problem.controls


def pooled_title(problem: Problem, kind: Class) -> str:
    word = "mean" if _is_control(problem, kind) else "total"
    return title(problem, kind) + f" ({word})" * kind.grouped


def pooled(problem: Problem, kind: Class, values: Mapping[str, Any]) -> Any:
    """A state's total, or a control's mean, over such members as `values` has. None if none."""
    own = [value for name, value in values.items() if name.partition("[")[0] == kind.name]
    if not own:
        return None
    return np.mean(own, axis=0) if _is_control(problem, kind) else np.sum(own, axis=0)


def digest(
    problem: Problem, columns: Sequence[Mapping[str, float]]
) -> Iterator[tuple[str, list[float]]]:
    """Rows of a table. A large class gives its sum, and its extremes in the last column."""
    for kind in classes(problem, columns[-1]):
        if not kind.large:
            yield from ((name, [column[name] for column in columns]) for name in kind.members)
            continue
        sums = [sum(column[name] for name in kind.members) for column in columns]
        yield f"{kind.name}, sum of {len(kind.members)}", sums
        for word, choose in (("least", min), ("largest", max)):
            name = choose(kind.members, key=columns[-1].__getitem__)
            yield f"  {word}: {name}", [column[name] for column in columns]


def summed(problem: Problem, values: Mapping[str, Any]) -> dict[str, Any]:
    """For where each name takes a column or a panel: a class is replaced by its sum."""
    return {
        f"{kind.name} (sum)" if kind.grouped else kind.name: np.sum(
            [values[name] for name in kind.members], axis=0
        ).tolist()
        for kind in classes(problem, values)
    }


def settings(problem: Problem, values: Mapping[str, float], form: str = "g") -> str:
    """u = 0, S[child] = 5, I from 1 to 3: members that are equal, or many, go together."""
    parts = []
    for kind in classes(problem, values):
        levels = [values[name] for name in kind.members]
        whole = len(levels) == len(problem._spec.grouping.select(kind.name))
        if whole and min(levels) == max(levels):
            parts.append(f"{kind.name} = {levels[0]:{form}}")
        elif kind.large:
            parts.append(f"{kind.name} from {min(levels):{form}} to {max(levels):{form}}")
        else:
            parts += [f"{name} = {values[name]:{form}}" for name in kind.members]
    return ", ".join(parts)


def at_most(lines: Sequence[str], what: str) -> Iterator[str]:
    """The first lines of a list that may have one for every member."""
    yield from lines[: 2 * MOST_MEMBERS]
    if lines[2 * MOST_MEMBERS :]:
        yield f"And {len(lines) - 2 * MOST_MEMBERS} more {what} (see --json)."
