"""`compare` and `derive`: the indirect methods and their equations."""

from pathlib import Path
from typing import Annotated

from typer import Option

import tbopt
from tbopt._cli.options import (
    Controls,
    Json,
    Out,
    ProblemName,
    Scenario,
    Settings,
    Tolerance,
    chosen,
)
from tbopt._cli.output import finish, print_as_file, reporting


def compare(
    problem: ProblemName,
    tol: Tolerance = 1e-8,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the direct and indirect methods side by side."""
    with reporting(as_json, out):
        finish(tbopt.compare(chosen(problem, scenario, settings, controls), tol=tol), as_json, out)


def derive(
    problem: ProblemName,
    latex: Annotated[bool, Option("--latex", help="Print a LaTeX document.")] = False,
    against: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Test your own formulas.")
    ] = None,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Print the Hamiltonian, adjoints, transversality and control laws."""
    with reporting(as_json, out):
        result = tbopt.derive(chosen(problem, scenario, settings, controls), against=against)
        print_as_file()
        finish(
            result, as_json, out, result.passed, text=result.latex if latex and not against else ""
        )
