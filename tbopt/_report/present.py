"""Show, plot or save any result, through the view of its kind."""

from __future__ import annotations

import io
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from rich.console import Console

from tbopt._common.errors import InputError, suggestion
from tbopt._common.result import Result
from tbopt._report.blocks import as_html, print_blocks
from tbopt._report.files import csv_text, json_text, write_files
from tbopt._solve.solution import Solution
from tbopt._solve.storage import RESULT_FILE, curves, provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VIEWS = {
    "Solution": "solve",
    "Simulation": "simulate",
    "PolicyCheck": "check",
    "Comparison": "compare",
    "Derivation": "derive",
    "Strategies": "strategies",
    "ReproductionNumber": "r0",
    "Equilibria": "equilibria",
    "Fit": "fit",
    "Scan": "scan",
    "RobustPlan": "robust",
    "Reproduction": "reproduce",
}
_PLAIN_WIDTH = 140  # when the output is not a terminal


def command_of(result: Result) -> str:
    return _VIEWS[type(result).__name__]


def _view(result: Result) -> ModuleType:
    return import_module(f"tbopt._report.views.{command_of(result)}")


def show(result: Result) -> None:
    console = Console(highlight=False, force_jupyter=False)
    if not console.is_terminal:
        console.width = _PLAIN_WIDTH
    print_blocks(_view(result).blocks(result), console)


def text(result: Result) -> str:
    buffer = io.StringIO()
    # Left to itself rich obeys FORCE_COLOR, which Jupyter sets, even when it writes to a string.
    console = Console(
        file=buffer,
        width=_PLAIN_WIDTH,
        force_terminal=False,
        force_jupyter=False,
        color_system=None,
    )
    print_blocks(_view(result).blocks(result), console)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def html(result: Result) -> str:
    return as_html(_view(result).blocks(result))


def figure(result: Result, name: str | None) -> Figure:
    makers = _view(result).figures(result)
    chosen = name or next(iter(makers), "")
    if chosen not in makers:
        raise InputError(f"this result has no such figure. {suggestion(chosen, makers)}")
    made: Figure = makers[chosen]()
    return made


def save(result: Result, folder: str | PathLike[str]) -> None:
    view, contents = _view(result), {}
    for name, table in view.tables(result).items():
        contents[name] = (table if isinstance(table, str) else csv_text(table)).encode()
    for name, make in view.figures(result).items():
        made = make()
        contents |= {f"{name}.{kind}": made.rendered(kind) for kind in ("png", "pdf")}
    record = provenance(getattr(result, "problem", None)) | {"command": command_of(result)}
    record |= result.to_dict()
    if isinstance(result, Solution):
        record["curves"] = curves(result)
    write_files(Path(folder), contents | {RESULT_FILE: json_text(record, None).encode()})
