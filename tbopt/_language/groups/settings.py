"""Give new values to members, and keep the document in its grouped form."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError, located, suggestion
from tbopt._language.fields import Document, as_formula, as_pair
from tbopt._language.groups.arrays import check_shape, picked, tidy_array
from tbopt._language.groups.grouping import Grouping, grouping_of
from tbopt._language.groups.keys import Key, general_key, member_name, split

_FIELDS = {"parameters": "value", "states": "initial"}


def check_settable(document: Document, name: str) -> None:
    """Refuse a name that --set or a scenario cannot give a value to."""
    settable = [*_names(document["parameters"]), *_names(document["states"]), "horizon"]
    base, slots = split(name)
    if base not in settable or (slots and base == "horizon"):
        raise InputError(
            f"'{name}' is not a parameter, a state or the horizon. {suggestion(base, settable)}"
        )
    if slots:
        with located(name):
            grouping_of(document).key(name)


def _names(table: Document) -> dict[str, None]:
    return dict.fromkeys(split(text)[0] for text in table)


def tidy_setting(key: Key, value: object, folder: Path) -> Any:
    """What a scenario or --set gives: formulas, and for the horizon also a pair of them."""
    if key.name == "horizon" and isinstance(value, list | tuple):
        return as_pair(value, "[start, end]")
    return tidy_array(value, key, folder) if key.shape else as_formula(value)


def set_values(document: Document, values: Mapping[str, Any], fixing: bool) -> None:
    """Counts go first, as they say which members exist; then the more specific keys go last."""
    plain = {*document["parameters"], *document["states"], "horizon"}
    alone = [text for text in values if text in plain and not split(text)[1]]
    for text in alone:
        with located(text):
            _set_plain(
                document, text, tidy_setting(Key.read(text, ()), values[text], Path()), fixing
            )
    rest = [text for text in values if text not in alone]
    for text in rest:
        check_settable(document, text)
    grouping = grouping_of(document) if rest else Grouping()
    for key in sorted(map(grouping.key, rest), key=lambda key: -len(key.free)):
        with located(key.text):
            value = tidy_setting(key, values[key.text], Path())
            check_shape(value, key.free)
            _set_members(document, grouping, key, value)
            _fix_members(document.get("decisions", {}), grouping, key, value, fixing)


def _set_plain(document: Document, name: str, value: Any, fixing: bool) -> None:
    if name in document["parameters"]:
        document["parameters"][name]["value"] = value
    elif name in document["states"]:
        document["states"][name]["initial"] = value
    elif isinstance(document["horizon"], list) and not isinstance(value, list):
        document["horizon"][1] = value
    else:
        document["horizon"] = value
    bounds = document.get("decisions", {}).get(name)
    if bounds and (fixing or bounds[0] == bounds[1]):
        bounds[:] = 2 * [value[1] if isinstance(value, list) else value]


def _set_members(document: Document, grouping: Grouping, key: Key, value: Any) -> None:
    section = next(name for name in _FIELDS if key.name in _names(document[name]))
    table, field = document[section], _FIELDS[section]
    own = [grouping.key(text) for text in table if split(text)[0] == key.name]
    if key.free != key.shape:
        for text, old, positions in list(_overridden(table, grouping, key)):
            entry = {name: picked(v, old, positions) for name, v in table[old.text].items()}
            table[text] = entry | {field: picked(value, key, positions)}
    elif section == "parameters":  # one key now serves, and follows a later change of the count
        text = key.text if split(key.text)[1] else general_key(key.name, key.shape)
        renamed = {other.text: text for other in own}
        document[section] = {renamed.get(name, name): entry for name, entry in table.items()}
        document[section][text] = table[own[0].text] | {field: value}
    else:
        for other in own:
            table[other.text][field] = picked(value, key, other.slots)


def _fix_members(table: Document, grouping: Grouping, key: Key, value: Any, fixing: bool) -> None:
    for text, old, positions in list(_overridden(table, grouping, key)):
        lower, upper = picked(table[old.text], old, positions, lists=True)
        if fixing or lower == upper:
            table[text] = 2 * [picked(value, key, positions)]


def _overridden(
    table: Document, grouping: Grouping, key: Key
) -> Iterator[tuple[str, Key, tuple[int, ...]]]:
    """For each member under `key`: a key for it alone, the one that it has now, and its place."""
    covered = set(key.covered())
    for member in grouping.members([text for text in table if split(text)[0] == key.name], ""):
        if member.positions in covered:
            name = member_name(key.name, key.shape, member.positions)
            yield name if member.key.free else member.key.text, member.key, member.positions
