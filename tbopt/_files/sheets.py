"""The cells of a text table or of an Excel workbook, as rows of text."""

import csv
import logging
import warnings
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from tbopt._common import limits
from tbopt._common.errors import InputError, suggestion
from tbopt._files.cells import COMMENT, decimal_sign, looks_numeric, number_reader, rejoined
from tbopt._files.dates import ISO_DATE
from tbopt._files.text import plain, read_text

Row = tuple[int, list[str]]  # the line number and the cells

WORKBOOKS = (".xlsx", ".xlsm")
SEPARATORS = "\t;,| "
_SAMPLE = 100  # lines that show which separator is in use
_MARK = "end"
_PACKING = 10  # a workbook's XML is about this much longer than the same table as text


def read_rows(path: Path, sheet: str | None = None) -> list[Row]:
    """The rows that are not empty; of a workbook, those of the first sheet unless one is named."""
    if path.suffix.lower() in WORKBOOKS:
        try:
            return _workbook(path.resolve(), path.stat().st_mtime_ns, sheet)
        except OSError as error:
            raise InputError(f"cannot read the file ({error.strerror}). Check the path.") from None
    if sheet is not None:
        raise InputError("only a workbook (.xlsx) has sheets. Remove `sheet`.")
    lines = read_lines(path)
    return split(lines, _separator(lines))


def read_lines(path: Path) -> list[str]:
    try:
        lines = read_text(path, limits.TABLE_BYTES).rstrip().split("\n")
    except InputError:
        if path.suffix.lower() == ".xls" and path.is_file():  # some programs call text so too
            raise InputError("this is Excel's old format. Save it as .xlsx or CSV.") from None
        raise
    _check_length(len(lines))
    return lines


def _check_length(rows: int) -> None:
    if rows > limits.TABLE_ROWS:
        raise InputError(f"the table has more than the limit of {limits.TABLE_ROWS:,} rows.")


def split(lines: list[str], separator: str) -> list[Row]:
    """A quote that is never closed would take the rest of the file, and so the mark after it."""
    *rows, (_, last) = _split([*lines, _MARK], separator)
    if last != [_MARK]:
        raise InputError(
            f"row {rows[-1][0] + 1 if rows else 1}: a quote is never closed. Close it."
        )
    return rows


def _split(lines: list[str], separator: str) -> list[Row]:
    lines = [
        line.replace('"', "") if COMMENT.match(line) and line.count('"') % 2 else line
        for line in lines
    ]
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [
            (reader.line_num, rejoined(cells, separator) if "[" in text else cells)
            for cells in reader
            if (text := "".join(cells).strip())
        ]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Check the quotes.") from None


def plain_rows(rows: list[Row]) -> list[Row]:
    """With plain signs and no padding. A large table is better left until its rows are picked."""
    cleaned = [(line, [plain(cell).strip() for cell in cells]) for line, cells in rows]
    return [row for row in cleaned if any(row[1])]


def warn_of_comments(path: Path, comments: list[Row], numbers: int) -> None:
    """A comment with as many `numbers` as a row needs may be one, whose first cell starts so."""
    lines = [
        line
        for line, cells in plain_rows(comments)
        if sum(is_number_or_date(cell.lstrip("#% ")) for cell in cells) >= numbers
    ]
    if lines:
        rows = f"row {lines[0]}" + f" and {len(lines) - 1} more" * (len(lines) > 1)
        remedy = "To use such a row, remove the # or % that starts it."
        _warn(path, f"skipped {rows}, with numbers, as a comment. {remedy}")


def reader_for(path: Path, cells: list[str]) -> Callable[[str], float]:
    """Spreadsheets that separate by semicolons are mostly those that write 10900 as 10.900."""
    decimal = decimal_sign(cells)
    doubtful = [] if decimal else [cell for cell in cells if "." in cell and looks_numeric(cell)]
    if doubtful and path.suffix.lower() not in WORKBOOKS and _separator(read_lines(path)) == ";":
        remedy = "If it groups thousands, save the numbers without."
        _warn(path, f"the point in {doubtful[0]} was read as a decimal point. {remedy}")
    return number_reader(decimal)


def _warn(path: Path, message: str) -> None:
    """Once, though each entry and each member of a group reads the file again."""
    _warn_once(path.resolve(), path.stat().st_mtime_ns, message)


@lru_cache(maxsize=16)
def _warn_once(path: Path, changed: int, message: str) -> None:
    logging.getLogger("tbopt").warning("Warning: %r: %s", path.name, message)


def is_number_or_date(cell: str) -> bool:
    return looks_numeric(cell) or bool(ISO_DATE.fullmatch(cell))


def _separator(lines: list[str]) -> str:
    return max(SEPARATORS, key=lambda sign: _fit(lines[:_SAMPLE], sign))


def _fit(lines: list[str], separator: str) -> tuple[int, int, int]:
    """How well a separator splits: rows with two numbers or dates, or else one; little text."""
    rows = [
        [is_number_or_date(cell) for cell in cells if cell]
        for _, cells in plain_rows(_split(lines, separator))
    ]
    full = [marks for marks in rows if sum(marks) > 1]
    telling = full or [marks for marks in rows if any(marks) and len(marks) > 1]
    return len(full), len(telling), -sum(marks.count(False) for marks in telling)


@lru_cache(maxsize=2)  # several entries of a problem read one workbook, which is slow
def _workbook(path: Path, changed: int, sheet: str | None) -> list[Row]:
    from zipfile import BadZipFile, ZipFile

    from openpyxl import load_workbook

    try:
        with ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > _PACKING * limits.TABLE_BYTES:
                raise InputError("the workbook is too large. Save the one sheet as CSV.")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            book = load_workbook(file, read_only=True, data_only=True)
            pages: dict[str, Any] = {page.title: page for page in book.worksheets}
            if sheet is not None and sheet not in pages:
                raise InputError(f"there is no sheet '{sheet}'. {suggestion(sheet, pages)}")
            page = pages[sheet or next(iter(pages))]
            page.reset_dimensions()  # some programs record them wrongly
            rows = islice(page.iter_rows(values_only=True), limits.TABLE_ROWS + 1)
            texts = ([_text(value) for value in values] for values in rows)
            filled = [(line, cells) for line, cells in enumerate(texts, 1) if any(cells)]
            _check_length(filled[-1][0] if filled else 0)
            return filled
    except (BadZipFile, KeyError, ValueError, SyntaxError, StopIteration):
        raise InputError("this is not an Excel workbook. Save it again as .xlsx or CSV.") from None


def _text(value: object) -> str:
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)
