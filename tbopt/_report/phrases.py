"""Parts of reports that several views share."""

import math
from collections.abc import Iterator, Mapping, Sequence

from tbopt._certificate.verdict import Certificate
from tbopt._problem import Problem
from tbopt._report import classes
from tbopt._report.blocks import Block, Heading, Table, number, percent, small
from tbopt._solve.runs import Run
from tbopt._solve.solution import Sensitivity

_MOST_SENSITIVITIES = 30


def moment(problem: Problem, time: float, digits: int = 4) -> str:
    """A time, to `digits` places of the horizon's length."""
    start, end = problem.horizon
    return f"{round(time, digits - math.ceil(math.log10(end - start))) + 0.0:.12g}"


def stretch(problem: Problem, start: float, end: float, digits: int = 4) -> str:
    unit = problem._spec.time_unit.removesuffix("s")
    while digits < 9 and moment(problem, start, digits) == moment(problem, end, digits):
        digits += 1
    word = f"{unit} " if unit.lower() in ("year", "month", "week", "day", "hour") else "t = "
    return f"from {word}{moment(problem, start, digits)} to {moment(problem, end, digits)}"


def objective_word(problem: Problem) -> str:
    """Not "cost" where the problem has its own thing of that name."""
    spec = problem._spec
    names = (*spec.outcomes, *spec.formulas, *problem.states, *(c.name for c in spec.constraints))
    taken = any(name.partition("[")[0].casefold() == "cost" for name in names)
    return "objective" if spec.maximize or taken else "cost"


def outcome_blocks(
    run: Run, baseline: Run | None, baseline_name: str = "no control"
) -> Iterator[Block]:
    if not run.outcomes:
        return
    yield Heading("Outcomes")
    if baseline is None:
        listed = classes.digest(run.problem, [run.outcomes])
        yield Table(["outcome", "value"], [[name, number(value)] for name, (value,) in listed])
        return
    rows = [
        [name, number(value), number(base), percent((value - base) / abs(base) if base else None)]
        for name, (base, value) in classes.digest(run.problem, [baseline.outcomes, run.outcomes])
    ]
    yield Table(["outcome", "value", baseline_name, "change"], rows)


def warning_lines(warnings: Sequence[str]) -> Iterator[str]:
    return classes.at_most([f"Warning: {warning}" for warning in warnings], "warnings")


def certificate_blocks(problem: Problem, certificate: Certificate) -> Iterator[Block]:
    yield Heading("Pontryagin check")
    rows = [
        [
            c.name.replace("_", " "),
            small(c.value),
            f"{c.threshold:g}",
            "passed" if c.passed else "FAILED",
        ]
        for c in certificate.conditions
    ]
    yield Table(["condition", "measured", "threshold", ""], rows)
    if finding := _finding(problem, certificate):
        yield finding
    yield certificate.note


def _finding(problem: Problem, certificate: Certificate) -> str:
    optimum = "maximum" if problem._spec.maximize else "minimum"
    return {
        "strict_local_optimum": f"Shown: a strict local {optimum}.",
        "first_order": (
            f"Shown: first-order conditions only, not a strict local {optimum}. "
            "Flat directions, singular arcs and kinks allow no more."
        ),
        "saddle": (
            f"Shown: a saddle, not a {optimum}. "
            f"A small change of the policy improves the {objective_word(problem)}."
        ),
        "nothing": "",
    }[certificate.shown]


def sensitivity_table(problem: Problem, found: Mapping[str, Sensitivity]) -> Table:
    grouping, rows = problem._spec.grouping, []
    for name, entry in list(found.items())[: _MOST_SENSITIVITIES if grouping.groups else None]:
        members = grouping.select(name)
        whole = "a factor on all its entries" * (len(members) > 1)
        text = "; ".join(filter(None, [whole, classes.description(problem, members)]))
        rows.append([name, number(entry.elasticity, 4), number(entry.derivative, 4), text])
    if len(rows) < len(found):
        rows.append([f"and {len(found) - len(rows)} smaller", "", "", "see --json"])
    return Table(["name", "elasticity", "derivative", ""], rows)


def largest_elasticities(found: Mapping[str, Sensitivity]) -> dict[str, dict[str, float]]:
    return {"": {name: entry.elasticity for name, entry in list(found.items())[:20]}}


def sensitivity_rows(found: Mapping[str, Sensitivity]) -> list[list[object]]:
    return [
        ["name", "derivative", "elasticity"],
        *([k, e.derivative, e.elasticity] for k, e in found.items()),
    ]
