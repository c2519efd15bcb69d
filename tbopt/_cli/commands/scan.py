"""`scan`: many values of the parameters."""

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
    Tolerance,
    Varied,
    chosen,
)
from tbopt._cli.output import finish, reporting
from tbopt._common.errors import located
from tbopt._common.watch import listener


def scan(
    problem: ProblemName,
    vary: Varied = None,
    draws: Draws = None,
    samples: Samples = None,
    seed: Seed = 0,
    simulate: Annotated[
        bool, Option("--simulate", help="Do not optimise: run each point with the controls off.")
    ] = False,
    tol: Tolerance = 1e-8,
    jobs: Annotated[
        int | None, Option(help="How many processes; one for each core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    scenario: Scenario = None,
    settings: Settings = None,
    controls: Controls = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve or simulate over a grid of values, or over samples of uncertain ones."""
    with reporting(as_json, out):
        base = chosen(problem, scenario, settings, controls)
        with located("--vary"):
            values = options.varied(vary or [], samples is not None)
        result = tbopt.scan(
            base,
            values,
            draws=draws,
            samples=samples,
            seed=seed,
            simulate=simulate,
            tol=tol,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            progress=listener().counting,
        )
        finish(result, as_json, out, bool(result.solved))
