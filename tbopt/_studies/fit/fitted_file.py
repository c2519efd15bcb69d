"""The user's own file with new values written in, and its comments and layout kept.

Numbers that came from other files are written out in it, so that it runs from any folder and
does not change when its sources are revised.
"""

import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tbopt._common import limits
from tbopt._common.errors import InputError
from tbopt._files.text import plain
from tbopt._files.toml_file import standard_text
from tbopt._language.document import tidy
from tbopt._language.fields import Document
from tbopt._problem import Problem, locate

_SHORT = ({"value"}, {"initial"}, {"bounds"})  # an entry with only such a field is just its value
_LINE = 8  # numbers


@dataclass(frozen=True)
class Original:
    text: str
    folder: Path


def original_of(problem: Problem) -> Original | None:
    with suppress(InputError):
        path = locate(problem._origin)
        return Original(standard_text(path), path.parent.resolve())
    return None


def fitted_text(problem: Problem, original: Original | None) -> str:
    """If there is no file, or it cannot be brought to state this problem, a new one is written."""
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    wanted = problem.to_dict()
    with suppress(InputError, TOMLKitError, tomllib.TOMLDecodeError):
        if original and tidy(tomllib.loads(text := _edited(original, wanted)), Path()) == wanted:
            return text
    return tomlkit.dumps({key: value for key, value in wanted.items() if value not in ("", {})})


def _edited(original: Original, wanted: Document) -> str:
    import tomlkit

    old = tidy(tomllib.loads(original.text), original.folder)
    for folder in (None, original.folder):  # tables too long for a problem file stay where they are
        file = tomlkit.parse(original.text)
        _update(file, old, wanted, folder)
        if len((text := tomlkit.dumps(file)).encode()) <= limits.PROBLEM_BYTES:
            break
    return text


def _update(table: MutableMapping[str, Any], old: Any, new: Document, folder: Path | None) -> None:
    """`old` is the standard form of what the table says now."""
    keys, filed = {plain(key).strip(): key for key in table}, "file" in table
    if filed and folder and old == new:
        table["file"] = (folder / table["file"]).as_posix()
        return
    old, lines = old if isinstance(old, Mapping) else {}, _lines(table)
    closing: list[Any] = []  # comments that end a table introduce the next one, so they stay last
    while lines and lines[-1][0] is None:
        closing.insert(0, lines.pop())
    for name, value in new.items():
        item = table[keys[name]] if name in keys else None
        if isinstance(item, MutableMapping) and isinstance(value, dict):
            _update(item, old.get(name), value, folder)
        elif value != old.get(name) or _names_file(item) or (filed and _from_file(name, item)):
            table[keys.get(name, name)] = _written(value)
    for name, key in keys.items():
        if name not in new and (filed or name in old):
            _comment_out(table, key)
    lines += closing


def _lines(table: Any) -> list[Any]:
    """The pairs of key and item in a [table]. A comment or a blank line has no key."""
    from tomlkit.items import Table

    return table.value.body if isinstance(table, Table) else []


def _comment_out(table: MutableMapping[str, Any], key: str) -> None:
    import tomlkit

    lines = _lines(table)
    own = [(i, name, item) for i, (name, item) in enumerate(lines) if name and name.key == key]
    del table[key]
    for index, name, item in own:
        if not name.is_dotted() and not isinstance(item, tomlkit.items.Table):
            text = f"{name.as_string()}{name.sep}{item.as_string()}"
            text += item.trivia.comment_ws + item.trivia.comment
            lines[index] = (None, tomlkit.comment(text.replace("\n", " ")))


def _names_file(item: Any) -> bool:
    return isinstance(item, Mapping) and "file" in item


def _from_file(name: str, item: Any) -> bool:
    return item is None or name == "interval"


def _written(value: Any) -> Any:
    import tomlkit

    if isinstance(value, dict):
        if value.keys() in _SHORT:
            return _written(*value.values())
        entry = tomlkit.inline_table()
        entry.update({name: _written(field) for name, field in value.items()})
        return entry
    return tomlkit.value(_listed(value, "")) if _is_numbers(value) else value


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(v, float) or _is_numbers(v) for v in value)


def _listed(value: Any, indent: str) -> str:
    """Whole numbers as such, and a few to a line."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    inner = indent + "    "
    items = [_listed(item, inner) for item in value]
    width = 1 if any(isinstance(item, list) for item in value) else _LINE
    if len(items) <= width:
        return f"[{', '.join(items)}]"
    lines = (", ".join(items[i : i + width]) for i in range(0, len(items), width))
    return "[\n" + "".join(f"{inner}{line},\n" for line in lines) + indent + "]"
