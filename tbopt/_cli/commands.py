"""The commands. Each is a thin layer over the public function of the same name."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

import tbopt
from tbopt._cli import options
from tbopt._cli.options import (
    Controls,
    Hold,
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
from tbopt._common.watch import listener
from tbopt._report.blocks import printable
from tbopt._report.files import json_text

app = Typer(
    help="Optimal control of tuberculosis models, with an independent check of every optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_POLICY = "A table of time and controls, or the folder of a saved solution."


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tbopt {version('tbopt')}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command("list")
def list_problems(as_json: Json = False) -> None:
    """List the bundled problems."""
    problems = {name: tbopt.load(name) for name in tbopt.bundled()}
    records = [
        {
            "name": name,
            "title": p.title,
            "states": p.states,
            "controls": p.controls,
            "scenarios": p.scenarios,
        }
        for name, p in problems.items()
    ]
    if as_json:
        print(json_text({"problems": records}))
        return
    for name, problem in problems.items():
        scenarios = f"; scenarios {', '.join(problem.scenarios)}" if problem.scenarios else ""
        print(f"{name:<12} {problem.title} (controls {', '.join(problem.controls)}{scenarios})")


@app.command()
def show(problem: ProblemName, as_json: Json = False) -> None:
    """Print a problem's file, to start a model from."""
    with reporting(as_json):
        if as_json:
            print(json_text(tbopt.load(problem).to_dict()))
        else:
            print(printable(tbopt.show(problem)), end="")


@app.command()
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
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Then stop, with the best policy so far.")
    ] = None,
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


@app.command()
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


@app.command()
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


@app.command()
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


@app.command()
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
        finish(
            result, as_json, out, result.passed, text=result.latex if latex and not against else ""
        )


@app.command()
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


@app.command()
def scan(
    problem: ProblemName,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="1,2,3 or LOW:HIGH:COUNT; LOW:HIGH with --samples. Repeatable.",
        ),
    ],
    samples: Annotated[int | None, Option(help="Draw this many Latin-hypercube samples.")] = None,
    seed: Annotated[int, Option(help="The seed of the samples.")] = 0,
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
    """Solve over a grid of values, or over samples of uncertain ones."""
    with reporting(as_json, out):
        base = chosen(problem, scenario, settings, controls)
        with located("--vary"):
            values = options.varied(vary, samples is not None)
        result = tbopt.scan(
            base,
            values,
            samples=samples,
            seed=seed,
            tol=tol,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            progress=listener().counting,
        )
        finish(result, as_json, out, bool(result.solved))


@app.command()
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


@app.command()
def reproduce(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A bundled paper; all by default.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Set a paper's published numbers beside ours."""
    with reporting(as_json, out):
        finish(tbopt.reproduce(name), as_json, out)
