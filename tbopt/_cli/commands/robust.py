"""`robust`: one policy for many draws."""

from pathlib import Path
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
    Tolerance,
    chosen,
)
from tbopt._cli.output import finish, reporting
from tbopt._common.errors import located


def robust(
    problem: ProblemName,
    draws: Annotated[
        Path | None,
        Option(metavar="FILE", help="A column for each parameter, a row for each draw."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="LOW:HIGH with --samples, or else 1,2,3. Repeatable."),
    ] = None,
    samples: Annotated[int | None, Option(help="Draw this many Latin-hypercube samples.")] = None,
    seed: Annotated[int, Option(help="The seed of the samples.")] = 0,
    risk: Annotated[str, Option(help="Minimise the mean cost, or the worst.")] = "mean",
    tol: Tolerance = 1e-8,
    starts: Annotated[int | None, Option(help="How many starts.")] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Then stop, with the best policy so far.")
    ] = None,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find one policy that holds up over draws of uncertain values, and check it."""
    with reporting(as_json, out):
        base = chosen(problem, scenario, settings, controls)
        with located("--vary"):
            values = options.varied(vary or [], samples is not None)
        plan = tbopt.robust(
            base,
            values,
            draws=draws,
            samples=samples,
            seed=seed,
            risk=risk,
            tol=tol,
            starts=starts,
            time_limit=time_limit,
        )
        finish(plan, as_json, out, plan.status == "optimal")
