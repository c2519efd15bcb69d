"""Read a matrix or a vector over groups from CSV, with or without labels, in any order of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.cells import COMMENT, looks_numeric
from tbopt._files.sheets import plain_rows, read_lines, reader_for, split
from tbopt._files.text import plain

Cells = list[list[str]]

_SEPARATORS = "\t;|, "  # a comma may be a decimal sign, and a space part of a label


@dataclass(frozen=True)
class Axis:
    name: str
    labels: tuple[str, ...]

    def order(self, written: Sequence[str] | None, count: int, what: str) -> list[int]:
        """Where each member is among `count` rows or columns with these labels, or with none."""
        if count != len(self.labels):
            raise InputError(
                f"there are {count} {what}s of numbers, but {self.name} has "
                f"{len(self.labels)} members."
            )
        if written is None:
            return list(range(count))
        spelling = str if set(written) == set(self.labels) else str.casefold
        places = {spelling(label): place for place, label in enumerate(written)}
        if all(spelling(label) in places for label in self.labels):
            return [places[spelling(label)] for label in self.labels]
        # Labels that are not the group's say nothing of the order, unless they are its positions.
        numbers = [str(i + 1) for i in range(count)]
        if set(written) == set(numbers):
            return [places[number] for number in numbers]
        if _is_default(written):
            return list(range(count))
        if list(self.labels) == numbers and places.keys().isdisjoint(numbers):
            return list(range(count))
        if list(self.labels) == numbers and _rising(written):
            return list(range(count))
        missing = next(label for label in self.labels if spelling(label) not in places)
        raise InputError(
            f"no {what} is labelled '{missing}', a member of {self.name}. "
            + suggestion(missing, written)
        )


def read_matrix(path: Path, rows: Axis, columns: Axis) -> Array:
    """(rows, columns), in the order of the axes."""
    with located(str(path)):
        cells = _labels_first(_cells(path, columns), rows)
        header, labels, body = _parts(cells, len(rows.labels), len(columns.labels))
        named = rows == columns and _holds([*(header or ()), *(labels or ())], rows)
        header, labels = (
            None if named and own and _is_default(own) and not _holds(own, rows) else own
            for own in (header, labels)
        )
        _check_orientation(header, labels, rows, columns)
        down = rows.order(labels, len(body), "row")
        across = columns.order(header, len(body[0]), "column")
        if rows == columns and not (header and labels):  # the labels of one side serve both
            down = across = across if header else down
        elif rows == columns and header and labels and down == across and header != labels:
            _check_alike(header, labels)
        return _numbers(path, body)[np.ix_(down, across)]


def _is_default(written: Sequence[str]) -> bool:
    """Whether R or pandas may have made these labels up."""
    numbers = [str(i + 1) for i in range(len(written))]
    return list(written) in (numbers, ["0", *numbers[:-1]], [f"V{n}" for n in numbers])


def _check_orientation(
    header: list[str] | None, labels: list[str] | None, rows: Axis, columns: Axis
) -> None:
    for written, own, other in ((header, columns, rows), (labels, rows, columns)):
        if (
            written
            and not other.labels[0].isdigit()
            and _holds(written, other)
            and not _holds(written, own)
        ):
            raise InputError(
                f"the rows must be {rows.name} and the columns {columns.name}, but the labels of "
                f"{other.name} are on the other side. Transpose the table."
            )


def read_vector(path: Path, axis: Axis, column: str | None, default: str) -> Array:
    """One row, one column, or the column so named in a table with a row for each member."""
    with located(str(path)):
        cells, count = _cells(path, axis), len(axis.labels)
        name = plain(column or default)
        alike = [cell for cell in cells[0] if cell.casefold() == name.casefold()]
        name = alike[0] if len(alike) == 1 else name
        if column or (name in cells[0] and len(cells) == count + 1):
            if name not in cells[0]:
                raise InputError(f"there is no column '{name}'. {suggestion(name, cells[0])}")
            cells = _named_column(cells, cells[0].index(name), axis)
        lying = len(cells) < min(count, 3) or (len(cells) == 2 and _holds(cells[0], axis))
        if lying:
            header, _, body = _parts(cells, 1, count)
            if len(body) == 1 and len(body[0]) > 1:
                return _numbers(path, body)[0, axis.order(header, len(body[0]), "column")]
        _, labels, body = _parts(cells, count, 1)
        if len(body[0]) > 1:
            raise InputError('there are several columns of numbers. Choose one: column = "...".')
        return _numbers(path, body)[axis.order(labels, len(body), "row"), 0]


def _named_column(cells: Cells, place: int, axis: Axis) -> Cells:
    """That column, after the one that labels the rows if there is one."""
    _check_widths(cells, len(cells[0]))
    columns = [list(column) for column in zip(*cells[1:], strict=True)]
    if not columns:
        raise InputError("there are no rows of numbers below the header.")
    others = [i for i in range(len(columns)) if i != place]
    labelling = [i for i in others if cells[0][i] == axis.name or _holds(columns[i], axis)]
    labelling += [i for i in others if not all(map(looks_numeric, columns[i]))]
    return [[row[i] for i in (*labelling[:1], place)] for row in cells[1:]]


def _holds(cells: Sequence[str], axis: Axis) -> bool:
    return {cell.casefold() for cell in cells} >= {label.casefold() for label in axis.labels}


def _rising(labels: Sequence[str]) -> bool:
    """As 0, 1, 2 or the ages 0, 5, 15 are."""
    return all(map(str.isdigit, labels)) and bool((np.diff(list(map(int, labels))) > 0).all())


def _check_alike(header: list[str], labels: list[str]) -> None:
    if sorted(header) == sorted(labels):
        raise InputError(
            "the rows and the columns are in different orders. Name the members in [groups]."
        )


def _uncommented(line: str, axis: Axis) -> str:
    """NumPy writes its header as a comment, and without it the order would be lost."""
    if not COMMENT.match(line.lstrip()):
        return line
    text = line.lstrip("#% \t")
    headers = (text.split(sign) for sign in _SEPARATORS)
    names = (list(map(str.strip, cells)) for cells in headers if len(cells) == len(axis.labels))
    return text if not axis.labels[0].isdigit() and any(_holds(n, axis) for n in names) else ""


def _cells(path: Path, across: Axis) -> Cells:
    lines = [_uncommented(line.rstrip(), across) for line in read_lines(path)]
    lines = [line if line.strip(_SEPARATORS) else "" for line in lines]
    last = next(filter(None, reversed(lines)), "").strip()
    separator = next((sign for sign in _SEPARATORS if sign in last), ";")
    cells = [row for _, row in plain_rows(split(lines, separator))]
    if not cells:
        raise InputError("there are no rows of numbers.")
    for row in cells:
        while len(row) > 1 and not row[-1]:
            row.pop()
    while len(cells) > 1 and len(cells[0]) == 1 < len(cells[-1]) - 1:
        del cells[0]  # a title
    filled = {place for row in cells for place, cell in enumerate(row) if cell}
    return [[cell for place, cell in enumerate(row) if place in filled] or [""] for row in cells]


def _labels_first(cells: Cells, axis: Axis) -> Cells:
    """A column of the members' names may stand anywhere."""
    for place in range(1, min(map(len, cells))):
        if not axis.labels[0].isdigit() and _holds([row[place] for row in cells], axis):
            return [[row[place], *row[:place], *row[place + 1 :]] for row in cells]
    return cells


def _parts(
    cells: Cells, height: int, width: int
) -> tuple[list[str] | None, list[str] | None, Cells]:
    """The labels of the columns and of the rows, where there are any, and the numbers."""
    first = cells[0]
    worded = not any(map(looks_numeric, first)) or not any(map(looks_numeric, first[1:] or ["0"]))
    cornered = not looks_numeric(first[0]) and (
        len(cells) == height + 1 or (not first[0] and len(first) > width)
    )
    numbered = len(cells) == height + 1 and width > 1 and _counts(first[-width:])
    headed = worded or cornered or numbered
    body = cells[headed:]
    if not body:
        raise InputError("there are no rows of numbers below the header.")
    _check_widths(body, len(body[0]))
    side = [row[0] for row in body]
    labelled = not any(map(looks_numeric, side)) or (
        len(body[0]) == width + 1 and (_counts(side) or (headed and cornered))
    )
    body = [row[labelled:] for row in body]
    if not body[0]:
        raise InputError("there are no numbers beside the labels.")
    if headed and len(first) - len(body[0]) not in (0, labelled):
        raise InputError(f"the header has {len(first)} cells, above {len(body[0])} numbers.")
    return first[-len(body[0]) :] if headed else None, side if labelled else None, body


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells number the members, from 1 in any order or from 0 as pandas does."""
    numbers = [str(i) for i in range(len(cells) + 1)]
    return set(cells) == set(numbers[1:]) or list(cells) == numbers[:-1]


def _check_widths(rows: Cells, width: int) -> None:
    for row in rows:
        if len(row) != width:
            raise InputError(
                f"the row that starts with '{row[0]}' has {len(row)} cells, and the first {width}."
            )


def _numbers(path: Path, body: Cells) -> Array:
    read, numbers = reader_for(path, [cell for row in body for cell in row]), []
    for place, row in enumerate(body, 1):
        with located(f"row {place} of the numbers"):
            numbers.append(list(map(read, row)))
    return np.array(numbers)
