"""`solve`: the optimum."""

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
    TimeLimit,
    Tolerance,
    chosen,
)
from tbopt._cli.output import finish, reporting


def solve(
    problem: ProblemName,
    method: Annotated[str, Option(help="direct, sweep or bvp.")] = "direct",
    tol: Tolerance = 1e-8,
    starts: Annotated[
        int | None, Option(help="Direct: how many starts. Past the default 3 they are random.")
    ] = None,
    guess: Annotated[str | None, Option(help="Start from: off, middle, full or direct.")] = None,
    update: Annotated[
        str | None, Option(help="Sweep: anderson, undamped, convex or time-weighted.")
    ] = None,
    integrator: Annotated[str | None, Option(help="Sweep: rk4, dopri5 or semi-implicit.")] = None,
    steps: Annotated[int | None, Option(help="Sweep: a fixed number of steps.")] = None,
    sensitivities: Annotated[
        bool, Option("--sensitivities", help="Rank the parameters by their effect.")
    ] = False,
    time_limit: TimeLimit = None,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the optimum, and check it."""
    with reporting(as_json, out):
        solution = tbopt.solve(
            chosen(problem, scenario, settings, controls),
            method,
            tol=tol,
            starts=starts,
            guess=guess,
            update=update,
            integrator=integrator,
            steps=steps,
            sensitivities=sensitivities,
            time_limit=time_limit,
        )
        finish(solution, as_json, out, solution.status == "optimal")
