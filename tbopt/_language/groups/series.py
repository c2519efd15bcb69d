"""The rows of a series. With groups they are nested lists, with one for each member."""

from pathlib import Path
from typing import Any

import numpy as np

from tbopt._common.errors import InputError
from tbopt._files.records import MixedRowsError
from tbopt._files.sheets import WORKBOOKS
from tbopt._files.tables import read_table
from tbopt._language.fields import Document, as_numbers, as_text
from tbopt._language.groups.arrays import check_shape
from tbopt._language.groups.keys import Key, split
from tbopt._language.sources import Source


def tidy_series(source: Source) -> Document:
    """A plain table may have jumps. Any other is read as data is, with one row for each time."""
    key, given = source.key, source.given
    if given.keys() - {"blank"} == {"times", "values"}:
        return {name: _listed(value, len(key.free)) for name, value in given.items()}
    if "file" not in given or given.keys() & {"times", "values"}:
        raise InputError('give file = "data.csv", or else both times = [...] and values = [...].')
    path = source.folder / as_text(given["file"])
    if given.keys() & {"where", "sheet", "origin"} or path.suffix.lower() in WORKBOOKS:
        return _published(source)
    try:
        return _plain(key, given, path)
    except InputError as refusal:
        try:
            return _published(source)
        except InputError as error:
            raise error if isinstance(error, MixedRowsError) else refusal from None


def _published(source: Source) -> Document:
    """A series runs straight across a gap. `blank` has the times of those."""
    tables = [source.read(positions) for positions in source.key.covered()]
    kept = [table[np.isfinite(table[:, 1])] for table in tables]
    if not all(map(len, kept)):
        raise InputError("every value in those rows is blank.")
    gaps = {
        time
        for table, rows in zip(tables, kept, strict=True)
        for time in np.setdiff1d(table[:, 0], rows[:, 0]).tolist()
        if rows[0, 0] < time < rows[-1, 0]
    }
    return {
        name: source.nested([table[:, column].tolist() for table in kept])
        for column, name in enumerate(("times", "values"))
    } | ({"blank": sorted(gaps)} if gaps else {})


def _listed(values: Any, depth: int) -> Any:
    """One list of numbers for all members, or one for each."""
    if depth and isinstance(values, list | tuple) and any(map(np.iterable, values[:1])):
        return [_listed(item, depth - 1) for item in values]
    return as_numbers(values)


def _plain(key: Key, given: Document, path: Path) -> Document:
    """Columns are named like births[north] or north, unless `column` gives one or lists them."""
    time = as_text(given["time"]) if "time" in given else None
    if "column" in given or not key.shape:
        check_shape(given.get("column"), key.free)
        columns = np.array(given.get("column", key.name), dtype=object)
        table = read_table(path, [as_text(name) for name in columns.flat], time=time)
        shape = columns.shape
    else:
        members, shape = key.members(), tuple(len(group.labels) for group in key.free)
        aliases = {member: [",".join(split(member)[1])] for member in members}
        table = read_table(path, members, time=time, aliases=aliases)
    return {"times": table.times.tolist(), "values": table.values.T.reshape(*shape, -1).tolist()}
