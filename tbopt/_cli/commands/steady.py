"""`r0` and `equilibria`: the model with its controls held still."""

from typing import Annotated

from typer import Option

import tbopt
from tbopt._cli import options
from tbopt._cli.options import Controls, Json, Out, ProblemName, Scenario, Settings, chosen
from tbopt._cli.output import finish, reporting
from tbopt._common.errors import located

_At = Annotated[
    list[str] | None, Option(metavar="CONTROL=VALUE", help="Hold a control here. Repeatable.")
]


def _levels(at: list[str] | None) -> dict[str, float]:
    with located("--at"):
        return {
            name: options.constant(text) for name, text in options.assignments(at or []).items()
        }


def r0(
    problem: ProblemName,
    at: _At = None,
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
        levels = _levels(at)
        solution = tbopt.solve(base) if along_optimum else None
        finish(
            tbopt.r0(base, at=levels, along=solution),
            as_json,
            out,
            solution is None or solution.verified,
        )


def equilibria(
    problem: ProblemName,
    at: _At = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Follow them along a parameter or a control."),
    ] = None,
    scenario: Scenario = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the disease-free and endemic states, and their stability."""
    with reporting(as_json, out):
        base = chosen(problem, scenario, settings, None)
        with located("--vary"):
            ranges = {
                name: [options.constant(end) for end in text.split(":")]
                for name, text in options.assignments(vary or []).items()
            }
        finish(tbopt.equilibria(base, at=_levels(at), vary=ranges), as_json, out)
