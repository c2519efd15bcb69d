"""Where measured numbers come from: the keys that a series and an entry of [data] share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located
from tbopt._files.dates import ISO_DATE, Calendar
from tbopt._files.records import Query, read_records
from tbopt._language.fields import Document, as_numbers, as_table, as_text, shown
from tbopt._language.groups.arrays import check_shape, picked
from tbopt._language.groups.keys import Key, Positions, member_name, split

FILE_KEYS = ("file", "sheet", "time", "column", "where", "origin")


@dataclass(frozen=True)
class Source:
    """An entry as it is written. With groups, a list gives each member its column or its rows."""

    key: Key
    given: Document
    folder: Path
    time_unit: str

    def times(self, values: Any) -> list[float]:
        """Numbers or dates."""
        if isinstance(values, str) or not np.iterable(values):
            return as_numbers(values)
        texts = (value.isoformat() if isinstance(value, date) else value for value in values)
        return as_numbers(
            [self._calendar.time(text) if ISO_DATE.fullmatch(str(text)) else text for text in texts]
        )

    @property
    def between(self) -> tuple[float, float]:
        if "between" not in self.given:
            return -math.inf, math.inf
        with located("between"):
            ends = self.times(self.given["between"])
            if len(ends) != 2 or ends[0] > ends[1]:
                raise InputError(f"expected [first, last], but got {shown(ends)}.")
        return ends[0], ends[1]

    def read(self, positions: Positions, others: Sequence[Any] = ()) -> Array:
        """One member's rows: the time, its value, and the `others` columns."""
        given = self.given
        with located("where"):
            filters = as_table(given.get("where", {}))
            where = {name: _label(self._own(value, positions)) for name, value in filters.items()}
        member = member_name(self.key.name, self.key.shape, positions)
        if "column" in given:
            names = [as_text(self._own(given["column"], positions))]
            if not names[0]:
                raise InputError("`column` is empty. Give the heading of the numbers.")
        else:
            by_rows = any(isinstance(value, list | tuple) for value in filters.values())
            names = [member, ",".join(split(member)[1]), self.key.name * by_rows]
        query = Query(
            [list(filter(None, names)), *([as_text(self._own(c, positions))] for c in others)],
            as_text(given["time"]) if "time" in given else None,
            where,
            self.between,
            as_text(given["sheet"]) if "sheet" in given else None,
            self._calendar,
        )
        return read_records(self.folder / as_text(given["file"]), query)

    def nested(self, lists: Sequence[list[float]]) -> Any:
        """A list for each member, in the shape of the key's groups."""
        items: list[Any] = list(lists)
        for size in reversed([len(group.labels) for group in self.key.free]):
            items = [items[i : i + size] for i in range(0, len(items), size)]
        return items[0]

    @property
    def description(self) -> str:
        where = ", ".join(f"{k} = {v}" for k, v in self.given.get("where", {}).items())
        parts = [Path(self.given["file"]).name, self.given.get("column"), where]
        return ", ".join(str(part) for part in parts if part)

    @property
    def _calendar(self) -> Calendar:
        origin = self.given.get("origin")
        return Calendar(self.time_unit, None if origin is None else _label(origin))

    def _own(self, value: Any, positions: Positions) -> Any:
        if self.key.free:
            check_shape(value, self.key.free)
            return picked(value, self.key, positions)
        return value


def _label(value: object) -> str:
    if not isinstance(value, str | int | float | date):
        raise InputError(f"expected one text, number or date, but got {shown(value)}.")
    return value.isoformat() if isinstance(value, date) else str(value)
