"""`r0`: the model with its controls held still."""

from typing import Annotated

from typer import Option

import tbopt
from tbopt._cli import options
from tbopt._cli.options import (
    Controls,
    Json,
    Out,
    ProblemName,
    Scenario,
    Settings,
    chosen,
)
from tbopt._cli.output import finish, reporting
from tbopt._common.errors import located


def r0(
    problem: ProblemName,
    at: Annotated[
        list[str] | None, Option(metavar="CONTROL=VALUE", help="Hold a control here. Repeatable.")
    ] = None,
    along_optimum: Annotated[
        bool, Option("--along-optimum", help="Also solve, and follow R0 over time.")
    ] = False,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compute R0 and its elasticities."""
    with reporting(as_json, out):
        base = chosen(problem, scenario, settings, controls)
        with located("--at"):
            levels = {
                name: options.constant(text) for name, text in options.assignments(at or []).items()
            }
        solution = tbopt.solve(base) if along_optimum else None
        finish(
            tbopt.r0(base, at=levels, along=solution),
            as_json,
            out,
            solution is None or solution.verified,
        )
