"""The shape of a problem document: known keys, value types and one spelling of each name.

`tidy` returns plain JSON data in which every parameter, state and control is a table and
every series carries its rows, so that the result stands without any other file.
"""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.tables import read_table
from tbopt._files.text import plain
from tbopt._language.syntax import NAME

Document = dict[str, Any]

FORMAT = 1
_TEXTS = ("title", "source", "time_unit")
_ENTRY_KEYS = {  # the first key is the one that the short form gives
    "parameters": ("value", "description"),
    "states": ("initial", "history", "description"),
    "controls": ("bounds", "off", "history", "step", "rate", "description"),
    "series": ("file", "time", "column", "times", "values", "description"),
}
_FORMULA_SECTIONS = ("definitions", "dynamics", "constraints", "outcomes")
_TOP_KEYS = (
    "format",
    *_TEXTS,
    "horizon",
    *_ENTRY_KEYS,
    *_FORMULA_SECTIONS,
    "objective",
    "decisions",
    "reproduction",
    "scenarios",
)


def tidy(raw: object, folder: Path) -> Document:
    """The standard form of a document. Series files are looked for from `folder`."""
    given = _table(raw)
    if given.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"the problem has format {given['format']}; this tbopt reads format {FORMAT}. "
            "Upgrade tbopt."
        )
    only_keys(given, _TOP_KEYS, "key or section")
    document: Document = {}
    for key in _TEXTS:
        with located(key):
            document[key] = _text(given.get(key, ""))
    if "horizon" not in given:
        raise InputError("there is no horizon. Write horizon = 5 above the first [section].")
    with located("horizon"):
        document["horizon"] = tidy_value("horizon", given["horizon"])
    for section in (*_ENTRY_KEYS, *_FORMULA_SECTIONS, "scenarios"):
        document[section] = {}
        with located(f"[{section}]"):
            entries = named_entries(
                given.get(section, {}), section in (*_ENTRY_KEYS, "definitions")
            )
        for name, entry in entries.items():
            with located(f"[{section}] {name}"):
                document[section][name] = _entry(section, name, entry, folder)
    with located("[objective]"):
        document["objective"] = _objective(_table(given.get("objective", {})))
    with located("[decisions]"):
        decisions = named_entries(given.get("decisions", {}))
    for name, bounds in decisions.items():
        with located(f"[decisions] {name}"):
            document.setdefault("decisions", {})[name] = _pair(bounds, "[lower, upper]")
    if "reproduction" in given:
        with located("[reproduction]"):
            document["reproduction"] = _reproduction(_table(given["reproduction"]))
    return document


def tidy_value(name: str, value: object) -> Any:
    """A number or an expression; for the horizon also a pair of them."""
    if name == "horizon" and isinstance(value, list | tuple):
        return _pair(value, "[start, end]")
    return _formula(value)


def named_entries(raw: object, symbols: bool = False) -> dict[str, Any]:
    """A table with its keys in their one spelling (µ and μ are the same name)."""
    entries: dict[str, Any] = {}
    for key, value in _table(raw).items():
        name = plain(key).strip()
        if name in entries:
            raise InputError(f"'{name}' is given twice. Remove or rename one.")
        if symbols and not NAME.fullmatch(name):
            raise InputError(
                f"{key!r} cannot be a name. Use letters, digits and _, starting with a letter."
            )
        entries[name] = value
    return entries


def _entry(section: str, name: str, entry: object, folder: Path) -> Any:
    if section in _FORMULA_SECTIONS:
        return _formula(entry)
    if section == "scenarios":
        return {key: tidy_value(key, value) for key, value in named_entries(entry).items()}
    keys = _ENTRY_KEYS[section]
    given = _table(entry) if isinstance(entry, Mapping) else {keys[0]: entry}
    only_keys(given, keys, "key")
    described = {"description": _text(given.pop("description"))} if "description" in given else {}
    if section == "series":
        return _series(name, given, folder) | described
    if keys[0] not in given:
        raise InputError(f"'{keys[0]}' is missing. Add {keys[0]} = ...")
    return {
        key: _pair(value, "[lower, upper]") if key == "bounds" else _formula(value)
        for key, value in given.items()
    } | described


def _series(name: str, given: Document, folder: Path) -> Document:
    if given.keys() == {"times", "values"}:
        return {key: _numbers(value) for key, value in given.items()}
    if "file" not in given or given.keys() & {"times", "values"}:
        raise InputError('give file = "data.csv", or else both times = [...] and values = [...].')
    column = _text(given.get("column", name))
    time = _text(given["time"]) if "time" in given else None
    table = read_table(folder / _text(given["file"]), [column], time=time)
    return {"times": table.times.tolist(), "values": table.values[:, 0].tolist()}


def _objective(given: Document) -> Document:
    only_keys(given, ("running", "terminal", "maximize"), "key")
    maximize = _flag(given, "maximize")
    return {key: _formula(value) for key, value in given.items()} | {"maximize": maximize}


def _reproduction(given: Document) -> Document:
    keys = ("infected", "new_infections", "disease_free")
    only_keys(given, (*keys, "proportions"), "key")
    infected = given.get("infected")
    if not isinstance(infected, list | tuple) or not infected or not given.get("new_infections"):
        raise InputError('give infected = ["E", "I"] and new_infections = { E = "..." }.')
    names = [plain(_text(name)).strip() for name in infected]
    return {"infected": names, "proportions": _flag(given, "proportions")} | {
        key: {name: _formula(value) for name, value in named_entries(given.get(key, {})).items()}
        for key in keys[1:]
    }


def only_keys(given: Document, keys: Collection[str], what: str) -> None:
    for key in given:
        if key not in keys:
            raise InputError(f"'{key}' is not a known {what}. {suggestion(key, keys)}")


def _table(value: object) -> Document:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"expected a table of name = value, but got {_shown(value)}.")
    return dict(value)


def _flag(given: Document, key: str) -> bool:
    value = given.pop(key, False)
    if not isinstance(value, bool):
        raise InputError(f"{key} is true or false, without quotes.")
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, but got {_shown(value)}.")
    return value


def _formula(value: object) -> str | float:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number or a quoted expression, but got {_shown(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise InputError("the number is too large.") from None
    if math.isnan(number):
        raise InputError("NaN is not a value. Give a number.")
    return number if math.isfinite(number) else str(number)  # JSON has no infinity


def _pair(value: object, form: str) -> list[str | float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(
            f"expected {form}, but got {_shown(value)}. Numbers need a decimal point, not a comma."
        )
    return [_formula(item) for item in value]


def _numbers(value: Any) -> list[float]:
    try:
        numbers = [] if isinstance(value, str) else [float(item) for item in value]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"expected a list of finite numbers, but got {_shown(value)}.")
    return numbers


def _shown(value: object) -> str:
    return repr(value)[:60]
