"""The entries of [data] in their standard form, in which each carries its numbers.

`times`, `values` and both sides of `interval` are then lists of one length, without blanks.
`blank` has the times that were skipped, and `source` says which file they all came from.
"""

import math
from typing import Any

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located, suggestion
from tbopt._language.fields import Document, as_numbers, as_text, only_keys, shown
from tbopt._language.groups.arrays import check_shape, picked, tidy_array
from tbopt._language.groups.keys import Positions
from tbopt._language.sources import FILE_KEYS, Source

# Each kind of noise, and the keys that may give its size.
NOISES = {
    "normal": ("sd", "interval"),
    "lognormal": ("sd", "interval"),
    "poisson": (),
    "negative_binomial": ("dispersion",),
}
_FORMULAS = ("model", "period", "sd", "dispersion")
_TEXTS = ("noise", "source", "description")
_KEYS = (*_FORMULAS, *FILE_KEYS, "times", "values", "interval", "between", "blank", *_TEXTS)


def tidy_data(source: Source) -> Document:
    given, key = source.given, source.key
    only_keys(given, _KEYS, "key")
    if "model" not in given:
        raise InputError("'model' is missing. Say what the numbers measure: model = \"I\".")
    entry: Document = {}
    for name in (name for name in (*_FORMULAS, *_TEXTS) if name in given):
        with located(name):
            value = given[name]
            entry[name] = (
                as_text(value) if name in _TEXTS else tidy_array(value, key, source.folder)
            )
    _check_noise(given)
    interval = given.get("interval", ())
    if "interval" in given and not (isinstance(interval, list | tuple) and len(interval) == 2):
        raise InputError(f'expected interval = ["lo", "hi"], but got {shown(interval)}.')
    listed = given.keys() & {"times", "values"}
    if "file" in given and not listed:
        tables = [source.read(positions, interval) for positions in key.covered()]
        entry.setdefault("source", source.description)
    elif len(listed) == 2 and given.keys() & FILE_KEYS <= {"origin"}:
        tables = [_listed(source, positions) for positions in key.covered()]
    else:
        raise InputError('give file = "data.csv", or else both times = [...] and values = [...].')
    return entry | _columns(source, tables)


def _check_noise(given: Document) -> None:
    noise = given.get("noise", "normal")
    if noise not in NOISES:
        raise InputError(f"'{noise}' is not a kind of noise. {suggestion(noise, NOISES)}")
    sizes = [name for name in ("sd", "interval", "dispersion") if name in given]
    for name in sizes:
        if name not in NOISES[noise]:
            raise InputError(f"{noise} noise has no '{name}'. Remove it, or choose another noise.")
    if len(sizes) > 1:
        raise InputError("give either sd or interval.")


def _listed(source: Source, positions: Positions) -> Array:
    """One member's rows, from lists. NaN is a blank."""

    def own(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        check_shape(value, source.key.free, lists=True)
        return picked(value, source.key, positions, lists=True)

    given = source.given
    with located("times"):
        times = source.times(own(given["times"]))
    columns = [_with_blanks(own(side)) for side in (given["values"], *given.get("interval", ()))]
    for column in columns:
        if len(column) != len(times):
            raise InputError(f"there are {len(times)} times and {len(column)} numbers for them.")
    table = np.column_stack([times, *columns])[np.argsort(times, kind="stable")]
    first, last = source.between
    return np.asarray(table[(table[:, 0] >= first) & (table[:, 0] <= last)])


def _with_blanks(values: Any) -> list[float]:
    if isinstance(values, str) or not np.iterable(values):
        return as_numbers(values)
    items = list(values)
    blank = [item is None or (isinstance(item, float) and math.isnan(item)) for item in items]
    numbers = as_numbers([0 if gap else item for gap, item in zip(blank, items, strict=True)])
    return [math.nan if gap else number for gap, number in zip(blank, numbers, strict=True)]


def _columns(source: Source, tables: list[Array]) -> Document:
    whole = [np.isfinite(table).all(axis=1) for table in tables]
    if not all(rows.any() for rows in whole):
        raise InputError("there is no number in those rows. Check `column`, `where` and `between`.")
    pairs = list(zip(tables, whole, strict=True))
    times, values, *interval = (
        source.nested([table[rows, column].tolist() for table, rows in pairs])
        for column in range(tables[0].shape[1])
    )
    found = {"times": times, "values": values} | ({"interval": interval} if interval else {})
    if not all(rows.all() for rows in whole):
        found["blank"] = source.nested([table[~rows, 0].tolist() for table, rows in pairs])
    elif "blank" in source.given:
        found["blank"] = _times_or_none(source.given["blank"], len(source.key.free))
    return found


def _times_or_none(value: Any, depth: int) -> Any:
    if depth and isinstance(value, list) and any(isinstance(item, list) for item in value):
        return [_times_or_none(item, depth - 1) for item in value]
    return [] if value == [] else as_numbers(value)
