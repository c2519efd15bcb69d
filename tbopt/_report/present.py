"""Show, plot or save any result, through the view of its kind."""

from __future__ import annotations

import io
import logging
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from rich.console import Console

from tbopt._common.errors import InputError, suggestion
from tbopt._common.result import Result
from tbopt._common.signals import interruptible, raise_if_interrupted
from tbopt._report import drawing
from tbopt._report.blocks import as_html, print_blocks, printable
from tbopt._report.files import csv_text, json_text, remove_files, write_files
from tbopt._report.latex import tables_document
from tbopt._report.page import page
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
_PAGE, _LATEX = "report.html", "tables.tex"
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
    return drawing.made(makers[chosen])


@interruptible()
def save(result: Result, folder: str | PathLike[str]) -> None:
    """The numbers are in place before anything is drawn, so that no figure can lose them."""
    view, path, problem = _view(result), Path(folder), getattr(result, "problem", None)
    tables = {
        name: (table if isinstance(table, str) else csv_text(table)).encode()
        for name, table in view.tables(result).items()
    }
    record = provenance(problem) | {"command": command_of(result)} | result.to_dict()
    if isinstance(result, Solution):
        record["curves"] = curves(result)
    write_files(path, tables | {RESULT_FILE: json_text(record, None).encode()})

    blocks, makers = list(view.blocks(result)), view.figures(result)
    # What an earlier run left under these names would pass for this one's, if drawing stops.
    remove_files(path, [_PAGE, _LATEX, *(f"{n}.{kind}" for n in makers for kind in drawing.KINDS)])
    contents: dict[str, bytes] = {}
    pictures: dict[str, bytes | str] = {}
    for name, make in makers.items():
        try:
            drawn = drawing.files(make)
        except Exception as error:
            raise_if_interrupted()
            pictures[name] = (
                f"The figure '{name}' could not be drawn ({type(error).__name__}: {error})."
            )
            logging.getLogger("tbopt").warning("Warning: %s", printable(str(pictures[name])))
        else:
            pictures[name] = drawn["png"]
            contents |= {f"{name}.{kind}": content for kind, content in drawn.items()}
    latex = {_LATEX: source.encode()} if (source := tables_document(blocks)) else {}
    contents[_PAGE] = page(command_of(result), problem, blocks, pictures, tables | latex).encode()
    write_files(path, contents | latex)
