"""The commands. Each is a thin layer over the public function of the same name."""

from typing import Annotated

from typer import Exit, Option, Typer

from tbopt._cli.commands import (
    fit,
    methods,
    policies,
    problems,
    reproduce,
    robust,
    scan,
    solve,
    steady,
    strategies,
)

app = Typer(
    help="Optimal control of tuberculosis models, with an independent check of every optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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


# In the order of `tbopt --help`.
app.command("list")(problems.list_problems)
app.command()(problems.show)
app.command()(solve.solve)
app.command()(policies.simulate)
app.command()(fit.fit)
app.command()(policies.check)
app.command()(methods.compare)
app.command()(methods.derive)
app.command()(strategies.strategies)
app.command()(scan.scan)
app.command()(robust.robust)
app.command()(steady.r0)
app.command()(steady.equilibria)
app.command()(reproduce.reproduce)
