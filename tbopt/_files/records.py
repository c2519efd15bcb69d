"""Pick one place's numbers out of a published table, which holds many places and has gaps.

A long table has a column of times. A wide one, as the World Bank's, has a column for each year.
"""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.cells import COMMENT, looks_numeric
from tbopt._files.dates import ISO_DATE, Calendar
from tbopt._files.sheets import Row, is_number_or_date, read_rows, reader_for, warn_of_comments
from tbopt._files.tables import HEADER_WITHIN, TIME_NAMES, Header
from tbopt._files.text import plain

_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "..", "...", "-"}
_YEAR = re.compile(r"(?:X|YR)?([12]\d{3})(?:\.0)?(?: \[YR\d{4}\])?")


class MixedRowsError(InputError):
    """A column shows that the rows belong to several places or kinds."""


@dataclass(frozen=True)
class Query:
    columns: Sequence[Sequence[str]]  # for each, the names that it may have
    time: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    between: tuple[float, float] = (-math.inf, math.inf)
    sheet: str | None = None
    calendar: Calendar = field(default_factory=Calendar)


def read_records(path: Path, query: Query) -> Array:
    """(rows, time and the columns), in order of time, with NaN for a blank."""
    with located(str(path)):
        header, rows, columns = _layout(read_rows(path, query.sheet), query)
        rows = _without_comments(path, rows, query)
        for name, value in query.where.items():
            rows = _matching(header, rows, name, value)
        for line, cells in rows:
            if "".join(cells[len(header) :]).strip():
                raise InputError(
                    f"row {line}: there are more than the {len(header)} cells expected. "
                    "With decimal commas, separate the cells by semicolons."
                )
        if columns:
            picked = [(row, [_cell(row, column) for column in columns]) for row in rows]
        else:
            years = _years(header)
            rows = [row for row in rows if any(_cell(row, i) for i in years)]  # not a footnote
            picked = [(row, [year, _cell(row, i)]) for row in rows for i, year in years.items()]
        numbers, sources = _numbers(path, picked, query)
    for time in numbers[1:, 0][np.diff(numbers[:, 0]) == 0][:1]:
        same = [row for row, other in zip(sources, numbers[:, 0], strict=True) if other == time]
        opening = f"{path}: {len(same)} rows have the time {time:g}"
        raise _repeated(opening, header, same, columns or list(_years(header)))
    return numbers


def _without_comments(path: Path, rows: list[Row], query: Query) -> list[Row]:
    """A label that `where` asks for, such as "% of cases", is no comment."""
    asked = set(map(_key, query.where.values()))
    comments = {
        line: cells
        for line, cells in rows
        if COMMENT.match(cells[0]) and _key(cells[0]) not in asked
    }
    warn_of_comments(path, list(comments.items()), 2)
    return [row for row in rows if row[0] not in comments]


def _cell(row: Row, column: int) -> str:
    return plain(row[1][column]).strip() if column < len(row[1]) else ""


def _years(header: list[str]) -> dict[int, str]:
    """By column, if the header is labels and then years, in either order."""
    found = {i: year[1] for i, cell in enumerate(header) if (year := _YEAR.fullmatch(cell))}
    years = list(found.values())
    ordered = sorted(set(years)) in (years, years[::-1])
    numbers = any(is_number_or_date(cell) for i, cell in enumerate(header) if i not in found)
    return found if len(years) > 1 and ordered and not numbers else {}


def _layout(rows: list[Row], query: Query) -> tuple[list[str], list[Row], list[int]]:
    """The header, the rows below it, and the wanted columns: none if the table is wide."""
    wanted = [[query.time] if query.time else [*TIME_NAMES, "date"], *query.columns]
    nearest: tuple[tuple[int, int], InputError] | None = None
    for index, row in enumerate(rows[:HEADER_WITHIN]):
        header = [_cell(row, i).lstrip("#% ") for i in range(len(row[1]))]
        find = Header(header, [names[0] for names in query.columns]).column
        columns = [find(names[:1], names[1:]) for names in wanted]
        found = [column for column in columns if column is not None]
        if len(found) == len(wanted):
            return header, rows[index + 1 :], found
        named = nearest is not None and nearest[0][0] > 0
        if _years(header) and not named:
            if len(query.columns) > 1:
                raise InputError("a table with years as columns has no columns for an interval.")
            return header, rows[index + 1 :], []
        if all(map(is_number_or_date, header)):
            if nearest is None and len(header) == len(wanted):
                return [""] * len(header), rows[index:], list(range(len(header)))
            break
        missing = wanted[columns.index(None)]
        key = "time" if columns[0] is None else "column"
        error = InputError(
            f"row {row[0]}: there is no column '{' or '.join(missing)}'. "
            f'{suggestion(missing[0], filter(None, header))} Name it with {key} = "...".'
        )
        merit = (len(found), sum(bool(cell) and not is_number_or_date(cell) for cell in header))
        if nearest is None or merit > nearest[0]:
            nearest = merit, error
    raise nearest[1] if nearest else InputError("there is no row that names the columns. Add one.")


def _key(text: str) -> str | float:
    """Letter case, the kind of apostrophe and a code's leading zeros do not matter."""
    text = plain(text).strip().casefold().replace("’", "'")
    return float(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else text


def _matching(header: list[str], rows: list[Row], name: str, value: str) -> list[Row]:
    column = Header(header, ()).column([name])
    if column is None:
        raise InputError(f"where: there is no column '{name}'. {suggestion(name, header)}")
    present, key = dict.fromkeys(_cell(row, column) for row in rows), _key(value)
    equal = {cell for cell in present if _key(cell) == key}
    if isinstance(key, float) and value in present:  # the codes 1.1 and 1.10 may both be there
        equal = {value}
    if equal:
        return [row for row in rows if _cell(row, column) in equal]
    folded = {cell.casefold(): cell for cell in present}
    near = [cell for cell in folded if value.casefold() in cell][:3]
    near += difflib.get_close_matches(value.casefold()[:80], folded, n=3)
    advice = " or ".join(f"'{folded[cell]}'" for cell in list(dict.fromkeys(near))[:3])
    advice = f"Did you mean {advice}?" if near else suggestion(value, present)
    for cells in (cells for _, cells in rows if value in cells[: len(header)]):
        advice = f"That value is in the column '{header[cells.index(value)]}'."
    raise InputError(f"where: no row has {name} = '{value}'. {advice}")


def _numbers(
    path: Path, picked: list[tuple[Row, list[str]]], query: Query
) -> tuple[Array, list[Row]]:
    """Sorted by time, with the row that each came from. A footnote has no time and no values."""
    picked = [
        (row, cells) for row, cells in picked if is_number_or_date(cells[0]) or any(cells[1:])
    ]
    read = reader_for(path, [cell for _, cells in picked for cell in cells])
    numbers, sources = [], []
    for row, (moment, *cells) in picked:
        with located(f"row {row[0]}"):
            if not is_number_or_date(moment):
                raise InputError(f"{moment[:40]!r} is not a time. Give a number, or 2024-01-31.")
            time = query.calendar.time(moment) if ISO_DATE.fullmatch(moment) else read(moment)
            if query.between[0] <= time <= query.between[1]:
                values = [math.nan if cell.casefold() in _BLANK else read(cell) for cell in cells]
                numbers.append([time, *values])
                sources.append(row)
    if not numbers:
        raise InputError("no row lies `between` those times." if picked else "there are no rows.")
    order = np.argsort([row[0] for row in numbers], kind="stable")
    return np.array(numbers)[order], [sources[i] for i in order]


def _repeated(opening: str, header: list[str], rows: list[Row], used: list[int]) -> InputError:
    """Labels are preferred to numbers, and then the column that tells most rows apart."""
    values = {
        name: list(dict.fromkeys(_cell(row, i) for row in rows))
        for i, name in enumerate(header)
        if name and i not in used
    }
    telling = {name: cells for name, cells in values.items() if len(cells) > 1}
    if not telling:
        return InputError(
            f"{opening} (rows {rows[0][0]} and {rows[1][0]}), and no other column tells them "
            "apart. Remove one, or give repeated measurements as the lists `times` and `values`."
        )
    name = max(telling, key=lambda n: (not all(map(looks_numeric, telling[n])), len(telling[n])))
    cells, key = telling[name], name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    return MixedRowsError(
        f"{opening}. The column '{name}' tells them apart ({', '.join(cells[:4])}"
        f'{", ..." * (len(cells) > 4)}). Choose with where = {{ {key} = "{cells[0]}" }}.'
    )
