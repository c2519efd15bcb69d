"""The options that the commands share, and how their text becomes values."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tbopt
from tbopt._common.errors import InputError, located

if TYPE_CHECKING:
    from tbopt._problem import Problem

ProblemName = Annotated[str, Argument(metavar="PROBLEM", help="A bundled name, or a problem file.")]
Scenario = Annotated[str | None, Option(metavar="NAME", help="Use a scenario of the problem.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, an initial value or the horizon. Repeatable.",
    ),
]
Controls = Annotated[
    str | None,
    Option(metavar="U1,U2", help="Use only these controls (or 'none'); the others are off."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write the result, tables and figures here.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Hold = Annotated[
    bool, Option("--hold", help="Hold each row until the next, instead of joining them by lines.")
]
Draws = Annotated[
    Path | None, Option(metavar="FILE", help="A column for each parameter, a row for each draw.")
]
Varied = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUES", help="1,2,3 or LOW:HIGH:COUNT; LOW:HIGH with --samples. Repeatable."
    ),
]
Samples = Annotated[int | None, Option(help="Draw this many Latin-hypercube samples.")]
Seed = Annotated[int, Option(help="The seed of the samples.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Then stop, with the best policy so far.")
]
Tolerance = Annotated[float, Option(help="The relative error allowed in the objective.")]


def chosen(
    name: str, scenario: str | None, settings: list[str] | None, controls: str | None
) -> "Problem":
    """The problem with the common options applied."""
    problem = tbopt.load(name)
    if scenario is not None:
        with located("--scenario"):
            problem = problem.with_scenario(scenario)
    if settings:
        with located("--set"):
            values = assignments(settings)
            problem = problem.with_values({key: _setting(text) for key, text in values.items()})
    if controls is not None:
        names = names_in(controls)
        with located("--controls"):
            none = names == ["none"] and "none" not in problem.controls
            problem = problem.with_controls(*([] if none else names))
    return problem


def names_in(text: str) -> list[str]:
    """Names between commas or spaces. Those in the brackets of u[child, 2] do not separate."""
    return re.findall(r"(?:\[[^\]]*\]|[^,\s])+", text)


def _setting(text: str) -> str | list[Any]:
    """An expression, or a list of them, which may be nested. Brackets with no comma only group."""
    text = text.strip()
    if not (text.startswith("[") and text.endswith("]")):
        return text
    depth, cuts = 0, [0]
    for place, sign in enumerate(text[:-1]):
        depth += (sign in "([{") - (sign in ")]}")
        if depth == 0:
            return text
        if depth == 1 and sign == ",":
            cuts.append(place)
    if len(cuts) == 1:
        return text
    return [_setting(text[a + 1 : b]) for a, b in zip(cuts, [*cuts[1:], -1], strict=True)]


def assignments(texts: list[str]) -> dict[str, str]:
    found = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"'{text}' is not of the form NAME=VALUE.")
        if name in found:
            raise InputError(f"'{name}' is given twice. Give it once.")
        found[name] = value
    return found


def constant(text: str) -> float:
    """A number, or arithmetic such as 1/70."""
    from tbopt._language.scope import Scope
    from tbopt._language.syntax import parse

    return Scope({}, {}).constant(parse(text))


def varied(texts: list[str], sampled: bool) -> dict[str, list[float]]:
    """--vary NAME=1,2,3 or NAME=LOW:HIGH:COUNT for a grid; NAME=LOW:HIGH for samples."""
    from tbopt._common import limits

    found = {}
    for name, text in assignments(texts).items():
        with located(name):
            numbers = [constant(part) for part in text.split(":" if ":" in text else ",")]
            if sampled != (":" in text and len(numbers) == 2):
                raise InputError(
                    "a range LOW:HIGH goes with --samples N; a grid is 1,2,3 or LOW:HIGH:COUNT."
                )
            if ":" in text and not sampled:
                low, high, count = numbers[:3]
                if (
                    len(numbers) > 3
                    or count != math.floor(count)
                    or not 2 <= count <= limits.SCAN_POINTS
                ):
                    raise InputError(
                        f"COUNT must be a whole number from 2 to {limits.SCAN_POINTS:,}."
                    )
                numbers = [low + (high - low) * i / (count - 1) for i in range(int(count))]
            found[name] = numbers
    return found
