"""`simulate` and `check`: a given policy."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import tbopt
from tbopt._cli.options import Controls, Hold, Json, Out, ProblemName, Scenario, Settings, chosen
from tbopt._cli.output import finish, reporting

_POLICY = "A table of time and controls, or the folder of a saved solution."


def simulate(
    problem: ProblemName,
    policy: Annotated[Path | None, Argument(metavar="[POLICY]", help=_POLICY)] = None,
    hold: Hold = False,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the model under a policy, or with every control off."""
    with reporting(as_json, out):
        finish(
            tbopt.simulate(chosen(problem, scenario, settings, controls), policy, hold=hold),
            as_json,
            out,
        )


def check(
    problem: ProblemName,
    policy: Annotated[Path, Argument(metavar="POLICY", help=_POLICY)],
    hold: Hold = False,
    threshold: Annotated[float, Option(help="The relative shortfall that still passes.")] = 1e-4,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Say how far a policy is from optimal, and where."""
    with reporting(as_json, out):
        result = tbopt.check(
            chosen(problem, scenario, settings, controls), policy, hold=hold, threshold=threshold
        )
        finish(result, as_json, out, result.verified)
