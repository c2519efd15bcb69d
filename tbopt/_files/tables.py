"""Read a table of values against time, as spreadsheets, MATLAB and people save it."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.cells import COMMENT, looks_numeric, tight
from tbopt._files.sheets import Row, plain_rows, read_rows, reader_for, warn_of_comments
from tbopt._files.text import plain

TIME_NAMES = ("t", "time", "year", "years")
HEADER_WITHIN = 100  # rows
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


@dataclass(frozen=True)
class Table:
    times: Array  # (rows,), never decreasing
    values: Array  # (rows, columns asked for)
    lines: tuple[int, ...]


def read_table(
    path: Path,
    names: Sequence[str],
    time: str | None = None,
    others: Collection[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """The time and the named columns. `others` are names that must not be taken for these.

    A name's `aliases` are tried in order when no column has the name itself.
    """
    with located(str(path)):
        rows = plain_rows(read_rows(path))
        first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
        if first is None:
            raise InputError("there are no rows of numbers. Give a time and its values on each.")
        columns, width, first = _layout(rows, first, names, time, others, aliases or {})
        data = [row for row in rows[first:] if not COMMENT.match(row[1][0])]
        comments = [row for row in rows[first:] if COMMENT.match(row[1][0])]
        warn_of_comments(path, comments, len(columns))
        numbers = _numbers(path, data, columns, ["time", *names], width)
        table = Table(numbers[:, 0], numbers[:, 1:], tuple(line for line, _ in data))
        _check_order(table)
        return table


def _is_data(cells: list[str]) -> bool:
    numeric = sum(map(looks_numeric, cells))
    return numeric >= 2 or numeric == sum(map(bool, cells))


def _layout(
    rows: list[Row],
    first: int,
    names: Sequence[str],
    time: str | None,
    others: Collection[str],
    aliases: Mapping[str, Sequence[str]],
) -> tuple[list[int], int, int]:
    """The wanted columns, the table's width, and the index of its first row of data."""
    times = (time,) if time else TIME_NAMES
    taken = {*others, *names}
    partial: InputError | None = None
    for index, (line, cells) in enumerate(rows[:HEADER_WITHIN]):
        if all(looks_numeric(cell) for cell in cells if cell) and len(cells) > 1:
            break
        header = [cell.lstrip("#% ") for cell in cells]
        if cells[0] in ("#", "%") and len(cells) > len(rows[-1][1]):
            header = header[1:]  # a comment sign set off by the separator
        find = Header(header, taken).column
        columns = [find(times), *(find([name], aliases.get(name, ())) for name in names)]
        if columns[0] is None:
            columns[0] = _time_named_like_a_state(header, columns, times, taken)
        found = [column for column in columns if column is not None]
        if len(found) == len(columns):
            below = (i for i in range(index + 1, len(rows)) if any(map(looks_numeric, rows[i][1])))
            return found, len(header), next(below, len(rows))
        if found or (index == first - 1 and len(header) == len(rows[first][1])):
            missing = [" or ".join(times), *names][columns.index(None)]
            partial = InputError(
                f"row {line}: there is no column '{missing}'. {suggestion(missing, header)}"
            )
    if partial:
        raise partial
    line, cells = rows[first]
    filled = [index for index, cell in enumerate(cells) if cell]
    if len(filled) != len(names) + 1:
        raise InputError(
            f"row {line}: there are {len(filled)} columns and no header. "
            f"Add a first row that names them, with {', '.join([times[0], *names])} among them."
        )
    return filled, filled[-1] + 1, first


def _time_named_like_a_state(
    header: list[str], used: list[int | None], times: Sequence[str], taken: Collection[str]
) -> int | None:
    """T is the time, though a state has that name, if no other column can be."""
    spare = ["" if index in used else cell for index, cell in enumerate(header)]
    known = {"", *(name.casefold() for name in taken)}
    if any(known.isdisjoint({cell.casefold(), _UNIT.sub("", cell).casefold()}) for cell in spare):
        return None
    return Header(spare, ()).column(times)


class Header:
    """Exact spellings come first; then a unit in brackets is dropped; then letter case."""

    def __init__(self, cells: list[str], taken: Collection[str]) -> None:
        grouped = {name.partition("[")[0].casefold() for name in taken if "[" in name}
        bare = [_without_unit(cell, grouped) for cell in cells]
        self._exact, self._bare = _places(cells), _places(bare)
        self._folded = _places(["" if cell in taken else cell.casefold() for cell in bare])
        self._alike = Counter(name.casefold() for name in taken)

    def column(self, wanted: Sequence[str], aliases: Sequence[str] = ()) -> int | None:
        for places in (self._exact, self._bare, self._folded):
            for name in wanted:
                key = plain(name).casefold() if places is self._folded else plain(name)
                if key not in places or (places is self._folded and self._alike[key] > 1):
                    continue
                if len(places[key]) > 1:
                    raise InputError(f"two columns are called '{name}'. Remove or rename one.")
                return places[key][0]
        return self.column(aliases[:1], aliases[1:]) if aliases else None


def _without_unit(cell: str, grouped: Collection[str]) -> str:
    """The first brackets of a name that has groups hold its index."""
    name, bracket, _ = cell.partition("[")
    if not bracket or name.strip().casefold() not in grouped:
        return _UNIT.sub("", cell)
    index, bracket, rest = cell[len(name) :].partition("]")
    return tight(name.strip() + index + bracket) + _UNIT.sub("", rest)


def _places(cells: list[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        places.setdefault(cell, []).append(index)
    return places


def _numbers(
    path: Path, data: list[Row], columns: list[int], names: list[str], width: int
) -> Array:
    if not data:
        raise InputError("there are no rows of numbers below the header.")
    for line, cells in data:
        if any(cells[width:]):
            raise InputError(
                f"row {line}: there are more than the {width} cells expected. "
                "With decimal commas, separate the cells by semicolons."
            )
        for column, name in zip(columns, names, strict=True):
            if column >= len(cells) or not cells[column]:
                raise InputError(f"row {line}: the cell for '{name}' is missing. Fill it in.")
    read = reader_for(path, [cells[column] for _, cells in data for column in columns])
    numbers = np.empty((len(data), len(columns)))
    for index, (line, cells) in enumerate(data):
        with located(f"row {line}"):
            numbers[index] = [read(cells[column]) for column in columns]
    return numbers


def _check_order(table: Table) -> None:
    times = table.times
    for index in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(
            f"row {table.lines[index + 1]}: time {times[index + 1]:g} comes after "
            f"{times[index]:g}. Sort the rows by time."
        )
    for index in np.flatnonzero(times[2:] == times[:-2])[:1]:
        raise InputError(
            f"row {table.lines[index + 2]}: time {times[index]:g} appears three times. "
            "A jump takes two rows; save the times with more digits."
        )
