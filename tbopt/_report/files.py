"""Write a folder of results so that a failure leaves what was there whole."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError

Rows = Iterable[Sequence[Any]]


def json_text(document: object, indent: int | None = 2) -> str:
    """Strict JSON, with null for what is not finite."""
    return json.dumps(_finite(document), indent=indent, allow_nan=False)


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv_text(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write every file aside first, then move each into place."""
    drafts = {name: folder / f".{name}.{os.getpid()}.part" for name in contents}
    started = False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        started = True
        for name, draft in drafts.items():
            if (folder / name).is_dir():
                raise InputError(f"{folder / name} is a folder. Move it, or choose another --out.")
            draft.write_bytes(contents[name])
        for name, draft in drafts.items():
            draft.replace(folder / name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Choose another folder."
        ) from None
    finally:
        for draft in drafts.values() if started else ():
            draft.unlink(missing_ok=True)


def remove_files(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        with suppress(OSError):  # writing under that name will then say why
            (folder / name).unlink()
