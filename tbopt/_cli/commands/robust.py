"""`robust`: one policy for many draws."""

from typing import Annotated

from typer import Option

import tbopt
from tbopt._cli import options
from tbopt._cli.options import (
    Controls,
    Draws,
    Json,
    Out,
    ProblemName,
    Samples,
    Scenario,
    Seed,
    Settings,
    TimeLimit,
    Tolerance,
    Varied,
    chosen,
)
from tbopt._cli.output import finish, reporting
from tbopt._common.errors import located


def robust(
    problem: ProblemName,
    draws: Draws = None,
    vary: Varied = None,
    samples: Samples = None,
    seed: Seed = 0,
    risk: Annotated[str, Option(help="Minimise the mean cost, or the worst.")] = "mean",
    tol: Tolerance = 1e-8,
    starts: Annotated[int | None, Option(help="How many starts.")] = None,
    time_limit: TimeLimit = None,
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
