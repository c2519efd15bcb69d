"""The values of a key with groups: one for all, nested lists with one for each, or a CSV file."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError
from tbopt._files.matrices import Axis, read_matrix, read_vector
from tbopt._language.fields import as_formula, as_pair, as_table, as_text, only_keys, shown
from tbopt._language.groups.keys import Key, Shape


def tidy_array(value: Any, key: Key, folder: Path) -> Any:
    """A formula, or nested lists of them. A file is read in, in the order of the groups."""
    if isinstance(value, Mapping) and key.free:
        return _from_file(as_table(value), key, folder)
    return _nested(value, len(key.free), as_formula)


def tidy_bounds(value: Any, key: Key) -> Any:
    """[lower, upper], or nested lists of such pairs."""
    value = _listed(value)
    depth = len(key.free) if _of_pairs(value) else 0
    return _nested(value, depth, lambda pair: as_pair(pair, "[lower, upper]"))


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _of_pairs(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value[:1])


def _nested(value: Any, depth: int, leaf: Callable[[Any], Any]) -> Any:
    value = _listed(value)
    if depth and isinstance(value, list | tuple):
        return [_nested(item, depth - 1, leaf) for item in value]
    return leaf(value)


def _from_file(given: dict[str, Any], key: Key, folder: Path) -> Any:
    axes = [Axis(group.name, group.labels) for group in key.free]
    if len(axes) > 2:
        raise InputError("a file holds one or two groups. Give a key for each member of the rest.")
    only_keys(given, ("file", "column") if len(axes) == 1 else ("file",), "key")
    if "file" not in given:
        raise InputError('give a list, or file = "values.csv".')
    path = folder / as_text(given["file"])
    if len(axes) == 2:
        return read_matrix(path, *axes).tolist()
    column = as_text(given["column"]) if "column" in given else None
    return read_vector(path, axes[0], column, key.name).tolist()


def check_shape(value: Any, shape: Shape, lists: bool = False) -> None:
    """With `lists`, each member's value is itself a list, such as a pair of bounds."""
    if _is_array(value, lists):
        _check_level(value, shape, lists, "the list")


def _is_array(value: Any, lists: bool) -> bool:
    return _of_pairs(value) if lists else isinstance(value, list)


def _check_level(value: Any, shape: Shape, lists: bool, what: str) -> None:
    if not shape:
        if _is_array(value, lists):
            raise InputError(f"{what} is nested more deeply than the key has groups.")
        return
    group, count = shape[0], len(shape[0].labels)
    if not _is_array(value, lists):
        raise InputError(
            f"{what} is {shown(value)}, not a list for the {count} members of {group.name}."
        )
    if len(value) != count:
        raise InputError(f"{what} has length {len(value)}, but {group.name} has {count} members.")
    for label, item in zip(group.labels, value, strict=True):
        _check_level(item, shape[1:], lists, f"the row for {group.name} {label}")


def picked(value: Any, key: Key, slots: Sequence[int | str], lists: bool = False) -> Any:
    """The part of a key's value that belongs to one member, or to a more specific key."""
    if not _is_array(value, lists):
        return value
    return _part(
        value, [s for s, own in zip(slots, key.slots, strict=True) if isinstance(own, str)]
    )


def _part(value: Any, slots: list[int | str]) -> Any:
    if not slots:
        return value
    if isinstance(slots[0], int):
        return _part(value[slots[0] - 1], slots[1:])
    return [_part(item, slots[1:]) for item in value]
