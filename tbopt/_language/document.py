"""The shape of a problem document: known keys, value types and one spelling of each name.

`tidy` returns plain JSON data in which every parameter, state and control is a table and
every series carries its rows, so that the result stands without any other file.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError, located
from tbopt._files.tables import read_table
from tbopt._files.text import plain
from tbopt._language.fields import Document as Document
from tbopt._language.fields import as_flag, as_formula, as_numbers, as_pair, as_table, as_text
from tbopt._language.fields import only_keys as only_keys
from tbopt._language.syntax import NAME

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
    given = as_table(raw)
    if given.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"the problem has format {given['format']}; this tbopt reads format {FORMAT}. "
            "Upgrade tbopt."
        )
    only_keys(given, _TOP_KEYS, "key or section")
    document: Document = {}
    for key in _TEXTS:
        with located(key):
            document[key] = as_text(given.get(key, ""))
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
        document["objective"] = _objective(as_table(given.get("objective", {})))
    with located("[decisions]"):
        decisions = named_entries(given.get("decisions", {}))
    for name, bounds in decisions.items():
        with located(f"[decisions] {name}"):
            document.setdefault("decisions", {})[name] = as_pair(bounds, "[lower, upper]")
    if "reproduction" in given:
        with located("[reproduction]"):
            document["reproduction"] = _reproduction(as_table(given["reproduction"]))
    return document


def tidy_value(name: str, value: object) -> Any:
    """A number or an expression; for the horizon also a pair of them."""
    if name == "horizon" and isinstance(value, list | tuple):
        return as_pair(value, "[start, end]")
    return as_formula(value)


def named_entries(raw: object, symbols: bool = False) -> dict[str, Any]:
    """A table with its keys in their one spelling (µ and μ are the same name)."""
    entries: dict[str, Any] = {}
    for key, value in as_table(raw).items():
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
        return as_formula(entry)
    if section == "scenarios":
        return {key: tidy_value(key, value) for key, value in named_entries(entry).items()}
    keys = _ENTRY_KEYS[section]
    given = as_table(entry) if isinstance(entry, Mapping) else {keys[0]: entry}
    only_keys(given, keys, "key")
    described = {"description": as_text(given.pop("description"))} if "description" in given else {}
    if section == "series":
        return _series(name, given, folder) | described
    if keys[0] not in given:
        raise InputError(f"'{keys[0]}' is missing. Add {keys[0]} = ...")
    return {
        key: as_pair(value, "[lower, upper]") if key == "bounds" else as_formula(value)
        for key, value in given.items()
    } | described


def _series(name: str, given: Document, folder: Path) -> Document:
    if given.keys() == {"times", "values"}:
        return {key: as_numbers(value) for key, value in given.items()}
    if "file" not in given or given.keys() & {"times", "values"}:
        raise InputError('give file = "data.csv", or else both times = [...] and values = [...].')
    column = as_text(given.get("column", name))
    time = as_text(given["time"]) if "time" in given else None
    table = read_table(folder / as_text(given["file"]), [column], time=time)
    return {"times": table.times.tolist(), "values": table.values[:, 0].tolist()}


def _objective(given: Document) -> Document:
    only_keys(given, ("running", "terminal", "maximize"), "key")
    maximize = as_flag(given, "maximize")
    return {key: as_formula(value) for key, value in given.items()} | {"maximize": maximize}


def _reproduction(given: Document) -> Document:
    keys = ("infected", "new_infections", "disease_free")
    only_keys(given, (*keys, "proportions"), "key")
    infected = given.get("infected")
    if not isinstance(infected, list | tuple) or not infected or not given.get("new_infections"):
        raise InputError('give infected = ["E", "I"] and new_infections = { E = "..." }.')
    names = [plain(as_text(name)).strip() for name in infected]
    return {"infected": names, "proportions": as_flag(given, "proportions")} | {
        key: {name: as_formula(value) for name, value in named_entries(given.get(key, {})).items()}
        for key in keys[1:]
    }
