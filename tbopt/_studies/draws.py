"""Read a table of draws: one named column for each parameter, and one row for each draw."""

import math
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from tbopt._common import limits
from tbopt._common.errors import InputError, located
from tbopt._files.cells import COMMENT, looks_numeric
from tbopt._files.sheets import (
    SEPARATORS,
    Row,
    plain_rows,
    read_lines,
    reader_for,
    split,
    warn_of_comments,
)
from tbopt._language.document import named_entries
from tbopt._language.groups.settings import check_settable
from tbopt._problem import Problem

DrawSource = str | PathLike[str] | Iterable[Mapping[str, float]]

_SKIPPED = re.compile(rf"\W*$|\s*({COMMENT.pattern}|sep=)")
_INDEX = re.compile(r"\[.*?\]")  # whose comma, as in C[1,2], separates nothing


def read_draws(problem: Problem, source: DrawSource) -> list[dict[str, float]]:
    """Each draw as values for `problem.with_values`."""
    if isinstance(source, str | PathLike):
        return _filed(problem, source)
    with located("draws"):
        try:
            draws = [{name: float(v) for name, v in named_entries(row).items()} for row in source]
        except (TypeError, ValueError):
            draws = []
        if not 0 < len(draws) <= limits.SCAN_POINTS or not draws[0]:
            raise InputError("give a table's path, or a list with a dictionary for each draw.")
        _check_names(problem, list(draws[0]))
        for number, draw in enumerate(draws, 1):
            if draw.keys() != draws[0].keys() or not all(map(math.isfinite, draw.values())):
                raise InputError(f"draw {number} needs a number for each name of the first.")
        return [{name: draw[name] for name in draws[0]} for draw in draws]


def _filed(problem: Problem, path: str | PathLike[str]) -> list[dict[str, float]]:
    with located(str(path)):
        (line, names), *rows = _rows(Path(path))
        with located(f"row {line}"):
            _check_names(problem, names)
        if not 0 < len(rows) <= limits.SCAN_POINTS:
            raise InputError(
                f"there are {len(rows):,} draws below the names. Give 1 to {limits.SCAN_POINTS:,}."
            )
        # A column with no name, such as the row numbers of R and pandas, is not a parameter.
        columns = {name: i for i, name in enumerate(names) if name}
        for row in rows:
            _check_cells(row, columns)
        read = reader_for(Path(path), [cells[i] for _, cells in rows for i in columns.values()])
        draws = []
        for line, cells in rows:
            with located(f"row {line}"):
                draws.append({name: read(cells[i]) for name, i in columns.items()})
        return draws


def _rows(path: Path) -> list[Row]:
    """The header tells the separator, as a single column has no other sign of it."""
    every = [line.strip(" ") for line in read_lines(path)]
    lines = ["" if _SKIPPED.match(line) else line for line in every]
    header = _INDEX.sub("", next(filter(None, lines), ""))
    separator = next((sign for sign in SEPARATORS if sign in header), ",")
    rows = plain_rows(split(lines, separator))
    if not rows:
        raise InputError("there are no rows. Give the parameters' names, then a row for each draw.")
    comments = split([line if COMMENT.match(line) else "" for line in every], separator)
    top, names = rows[0]
    warn_of_comments(path, [row for row in comments if row[0] > top], sum(map(bool, names)))
    return rows


def _check_names(problem: Problem, names: list[str]) -> None:
    for i, name in enumerate(names):
        if looks_numeric(name):
            raise InputError("the first row must name the parameter of each column.")
        if not name and i and any(names[i:]):
            raise InputError(f"column {i + 1} has no name. Name it, or remove it.")
        if name and name in names[:i]:
            raise InputError(f"two columns are called '{name}'. Remove one.")
        if name:
            check_settable(problem._document, name)


def _check_cells(row: Row, columns: dict[str, int]) -> None:
    line, cells = row
    if any(cells[max(columns.values()) + 1 :]):
        raise InputError(
            f"row {line}: there are more cells than names. "
            "With decimal commas, separate the cells by semicolons."
        )
    for name, i in columns.items():
        if i >= len(cells) or not cells[i]:
            raise InputError(f"row {line}: the cell for '{name}' is missing. Fill it in.")
