"""`strategies`: every combination of controls."""

from typing import Annotated

from typer import Option

import tbopt
from tbopt._cli.options import Controls, Json, Out, ProblemName, Scenario, Settings, chosen
from tbopt._cli.output import finish, reporting


def strategies(
    problem: ProblemName,
    cost: Annotated[
        str | None, Option(metavar="OUTCOME", help="The outcome that is money spent.")
    ] = None,
    effect: Annotated[
        str | None, Option(metavar="OUTCOME", help="The outcome to be averted.")
    ] = None,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve for every combination of controls, and rank them."""
    with reporting(as_json, out):
        result = tbopt.strategies(
            chosen(problem, scenario, settings, controls), cost=cost, effect=effect
        )
        finish(result, as_json, out, any(row.solution for row in result.rows))
