"""`fit`: estimate parameters from data."""

from typing import Annotated

from typer import Option

import tbopt
from tbopt._cli.options import Json, Out, ProblemName, Scenario, Settings, chosen
from tbopt._cli.output import finish, reporting


def fit(
    problem: ProblemName,
    starts: Annotated[
        int | None,
        Option(metavar="N", help="How many starts. By default, until new optima are unlikely."),
    ] = None,
    intervals: Annotated[bool, Option(help="Follow each parameter's profile.")] = True,
    samples: Annotated[int, Option(metavar="N", help="The rows of draws.csv, with --out.")] = 500,
    seed: Annotated[int, Option(help="Of the starts and the draws.")] = 0,
    scenario: Scenario = None,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate parameters from data, with intervals."""
    with reporting(as_json, out):
        base, draws = chosen(problem, scenario, settings, None), samples if out else 0
        result = tbopt.fit(base, starts=starts, intervals=intervals, draws=draws, seed=seed)
        finish(result, as_json, out, result.verified)
