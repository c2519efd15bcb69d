"""`reproduce`: the bundled papers."""

from typing import Annotated

from typer import Argument

import tbopt
from tbopt._cli.options import Json, Out
from tbopt._cli.output import finish, reporting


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
