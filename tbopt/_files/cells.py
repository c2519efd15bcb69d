"""The cells of a table: numbers as people write them, and names with an index."""

import math
import re
from collections.abc import Callable, Iterable

from tbopt._common.errors import InputError


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[-+]?{digits}(?:[eEdD][-+]?[0-9]+)? ?%?")


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_FITS_BOTH = "'{0}' could be {1:g} or {2:g}. Save numbers with a decimal point and no digit groups."
COMMENT = re.compile("%|#(?![A-Z#])")  # but not #DIV/0!, #N/A or ###
_OPEN_INDEX = re.compile(r"\w\[[^\]]*$")
_INDEXED = re.compile(r"(?<=\w)\[[^\[\]]*\]")


def rejoined(cells: list[str], separator: str) -> list[str]:
    """A row in which an unquoted name such as u[child, 2] is one cell again."""
    if not any("[" in cell for cell in cells):
        return cells
    whole: list[str] = []
    for index, cell in enumerate(cells):
        if whole and _OPEN_INDEX.search(whole[-1]) and any("]" in c for c in cells[index:]):
            whole[-1] += separator + cell
        else:
            whole.append(cell)
    return whole


def tight(name: str) -> str:
    """u[child,2] for u[ child, 2 ]."""
    return _INDEXED.sub(lambda found: re.sub(r"\s*([][,])\s*", r"\1", found[0]), name)


def looks_numeric(cell: str) -> bool:
    return any(style.fullmatch(cell) for style in _STYLES.values())


def decimal_sign(cells: Iterable[str]) -> str | None:
    """That of the first cell that fits only one."""
    for cell in cells:
        fitting = [sign for sign, style in _STYLES.items() if style.fullmatch(cell)]
        if len(fitting) == 1:
            return fitting[0]
    return None


def number_reader(decimal: str | None) -> Callable[[str], float]:
    """Where the decimal sign is not known, a point is taken for it and a comma is refused."""

    def read(cell: str) -> float:
        if not looks_numeric(cell):
            raise InputError(f"{cell[:40]!r} is not a number. Correct or remove the row.")
        if decimal is None and "," in cell:
            raise InputError(_FITS_BOTH.format(cell, _value(cell, ","), _value(cell, ".")))
        if not _STYLES[decimal or "."].fullmatch(cell):
            raise InputError(f"'{cell}' has another decimal sign than the rows before. Use one.")
        return _value(cell, decimal or ".")

    return read


def _value(cell: str, decimal: str) -> float:
    kept = re.sub(rf"[^-+0-9eEdD{decimal}]", "", cell)
    value = float(kept.replace(",", ".").lower().replace("d", "e"))
    if not math.isfinite(value):
        raise InputError(f"the number {cell[:40]} is too large.")
    return value / 100 if cell.endswith("%") else value
