"""The shape of a problem document: known keys, value types and one spelling of each name.

`tidy` returns plain JSON data in which every parameter, state and control is a table and
every series, matrix and entry of [data] carries its rows, so that the result stands without any
other file. Keys keep their groups.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError, located
from tbopt._files.text import plain
from tbopt._language.data import tidy_data
from tbopt._language.fields import (
    Document,
    as_flag,
    as_formula,
    as_table,
    as_text,
    only_keys,
)
from tbopt._language.groups.arrays import tidy_array, tidy_bounds
from tbopt._language.groups.grouping import NAMING_SECTIONS, Grouping, grouping_of, tidy_group
from tbopt._language.groups.keys import Key, split
from tbopt._language.groups.series import tidy_series
from tbopt._language.groups.settings import tidy_setting
from tbopt._language.sources import FILE_KEYS, Source
from tbopt._language.syntax import NAME

FORMAT = 1
_TEXTS = ("title", "source", "time_unit")
_ENTRY_KEYS = {  # the first key is the one that the short form gives
    "parameters": ("value", "description"),
    "states": ("initial", "history", "description"),
    "controls": ("bounds", "off", "history", "step", "rate", "description"),
    "series": (*FILE_KEYS, "times", "values", "blank", "description"),
}
_FORMULA_SECTIONS = ("definitions", "dynamics", "constraints", "outcomes")
_TOP_KEYS = (
    "format",
    *_TEXTS,
    "horizon",
    "initial_time",
    "groups",
    *_ENTRY_KEYS,
    *_FORMULA_SECTIONS,
    "objective",
    "decisions",
    "estimate",
    "data",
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
        document["horizon"] = tidy_setting(Key.read("horizon", ()), given["horizon"], folder)
    if "initial_time" in given:
        with located("initial_time"):
            document["initial_time"] = as_formula(given["initial_time"])
    if "groups" in given:
        document["groups"] = _groups(given["groups"])
    sections = (*_ENTRY_KEYS, *_FORMULA_SECTIONS, "scenarios")
    for section in sections:
        with located(f"[{section}]"):
            document[section] = named_entries(given.get(section, {}), section in NAMING_SECTIONS)
    grouping = grouping_of(document)
    for section in sections:
        document[section] = dict(_entries(section, document, grouping, folder))
    with located("[objective]"):
        document["objective"] = _objective(as_table(given.get("objective", {})))
    for section in ("decisions", "estimate"):
        with located(f"[{section}]"):
            ranges = named_entries(given.get(section, {}))
        for name, bounds in ranges.items():
            with located(f"[{section}] {name}"):
                document.setdefault(section, {})[name] = tidy_bounds(bounds, grouping.key(name))
    with located("[data]"):
        data = named_entries(given.get("data", {}))
    for own in grouping.own_keys(data, "[data]"):
        with located(f"[data] {own.text}"):
            source = Source(own, as_table(data[own.text]), folder, document["time_unit"])
            document.setdefault("data", {})[own.text] = tidy_data(source)
    if "reproduction" in given:
        with located("[reproduction]"):
            document["reproduction"] = _reproduction(
                as_table(given["reproduction"]), grouping, folder
            )
    return document


def named_entries(raw: object, symbols: bool = False) -> dict[str, Any]:
    """A table with its keys in their one spelling (µ and μ are the same name)."""
    entries: dict[str, Any] = {}
    for key, value in as_table(raw).items():
        name = plain(key).strip()
        if name in entries:
            raise InputError(f"'{name}' is given twice. Remove or rename one.")
        if symbols and not NAME.fullmatch(split(name)[0]):
            raise InputError(
                f"{key!r} cannot be a name. Use letters, digits and _, starting with a letter."
            )
        entries[name] = value
    return entries


def _groups(raw: object) -> Document:
    with located("[groups]"):
        groups = named_entries(raw)
    for name, members in groups.items():
        with located(f"[groups] {name}"):
            if not NAME.fullmatch(name):
                raise InputError("use letters, digits and _ in the name, starting with a letter.")
            groups[name] = tidy_group(members)
    return groups


def _entries(
    section: str, document: Document, grouping: Grouping, folder: Path
) -> Iterator[tuple[str, Any]]:
    entries, own = document[section], section in ("constraints", "outcomes")
    keys = {key.text: key for key in grouping.own_keys(entries, f"[{section}]")} if own else {}
    for name, entry in entries.items():
        with located(f"[{section}] {name}"):
            if section == "scenarios":
                value = _scenario(entry, grouping, folder)
            else:
                key = keys.get(name) or grouping.key(name)
                value = _entry(section, key, entry, folder, document["time_unit"])
        yield name, value


def _scenario(entry: object, grouping: Grouping, folder: Path) -> Document:
    """A single member is not looked up yet, as the scenario may be what makes it exist."""
    values = named_entries(entry)
    for name, value in values.items():
        single = isinstance(value, str | float | int)
        key = Key(name, name, (), ()) if single else grouping.key(name)
        values[name] = tidy_setting(key, value, folder)
    return values


def _entry(section: str, key: Key, entry: object, folder: Path, time_unit: str) -> Any:
    if section in _FORMULA_SECTIONS:
        return tidy_array(entry, key, folder)
    fields = _ENTRY_KEYS[section]
    given = as_table(entry) if isinstance(entry, Mapping) else {fields[0]: entry}
    if key.free and section in ("parameters", "states") and "file" in given:
        source = {name: given.pop(name) for name in ("file", "column") if name in given}
        if given.setdefault(fields[0], source) is not source:
            raise InputError(f"give either '{fields[0]}' or 'file'.")
    only_keys(given, fields, "key")
    described = {"description": as_text(given.pop("description"))} if "description" in given else {}
    if section == "series":
        return tidy_series(Source(key, given, folder, time_unit)) | described
    if fields[0] not in given:
        raise InputError(f"'{fields[0]}' is missing. Add {fields[0]} = ...")
    return {
        name: tidy_bounds(value, key) if name == "bounds" else tidy_array(value, key, folder)
        for name, value in given.items()
    } | described


def _objective(given: Document) -> Document:
    only_keys(given, ("running", "terminal", "maximize"), "key")
    maximize = as_flag(given, "maximize")
    return {key: as_formula(value) for key, value in given.items()} | {"maximize": maximize}


def _reproduction(given: Document, grouping: Grouping, folder: Path) -> Document:
    keys = ("infected", "new_infections", "disease_free")
    only_keys(given, (*keys, "proportions"), "key")
    infected = given.get("infected")
    if not isinstance(infected, list | tuple) or not infected or not given.get("new_infections"):
        raise InputError('give infected = ["E", "I"] and new_infections = { E = "..." }.')
    names = [plain(as_text(name)).strip() for name in infected]
    return {"infected": names, "proportions": as_flag(given, "proportions")} | {
        key: {
            name: tidy_array(value, grouping.key(name), folder)
            for name, value in named_entries(given.get(key, {})).items()
        }
        for key in keys[1:]
    }
