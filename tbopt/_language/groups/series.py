"""A series for each member of a group: shared times, and nested lists of values."""

from pathlib import Path
from typing import Any

import numpy as np

from tbopt._files.tables import read_table
from tbopt._language.fields import Document, as_numbers, as_text
from tbopt._language.groups.arrays import check_shape
from tbopt._language.groups.keys import Key, split


def listed_values(values: Any, depth: int) -> Any:
    """One list of numbers for all members, or one for each."""
    if depth and isinstance(values, list | tuple) and any(map(np.iterable, values[:1])):
        return [listed_values(item, depth - 1) for item in values]
    return as_numbers(values)


def filed_series(key: Key, given: Document, folder: Path) -> Document:
    """Columns are named like births[north] or north, unless `column` gives one or lists them."""
    path = folder / as_text(given["file"])
    time = as_text(given["time"]) if "time" in given else None
    if "column" in given:
        check_shape(given["column"], key.free)
        columns = np.array(given["column"], dtype=object)
        table = read_table(path, [as_text(name) for name in columns.flat], time=time)
        shape = columns.shape
    else:
        members, shape = key.members(), tuple(len(group.labels) for group in key.free)
        aliases = {member: [",".join(split(member)[1])] for member in members}
        table = read_table(path, members, time=time, aliases=aliases)
    return {"times": table.times.tolist(), "values": table.values.T.reshape(*shape, -1).tolist()}
