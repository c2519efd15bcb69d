"""The comparison of methods."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tbopt._report import charts, phrases
from tbopt._report.blocks import Block, Heading, Table, number, small, trusted
from tbopt._report.files import Rows
from tbopt._studies.compare import Comparison

_FLOOR = 1e-12  # errors are drawn down to this


def blocks(comparison: Comparison) -> Iterator[Block]:
    reference = comparison.reference
    yield Heading(comparison.problem.title)
    yield f"Reference optimum: {trusted(reference.objective, reference.objective_error)}"
    word = phrases.objective_word(comparison.problem)
    rows = [
        [
            row.method,
            number(row.objective, 10),
            small(row.excess),
            small(row.distance),
            number(row.iterations),
            f"{row.seconds:.2f}",
            row.verdict,
        ]
        for row in comparison.rows
    ]
    yield Table(
        ["method", f"true {word}", "excess", "distance", "iter.", "seconds", "verdict"], rows
    )
    for message in dict.fromkeys(row.message for row in comparison.rows if row.message):
        methods = "; ".join(row.method for row in comparison.rows if row.message == message)
        yield f"{methods}: {message}"


def figures(comparison: Comparison) -> charts.Figures:
    problem, optimum = comparison.problem, comparison.reference.objective
    solutions = {row.method: row.solution for row in comparison.rows if row.solution}
    made: charts.Figures = {}
    if problem.controls_in_use:
        lines = [charts.run_line(name, solution) for name, solution in solutions.items()]
        made["controls"] = partial(
            charts.time_chart, problem, problem.title, problem.controls_in_use, lines
        )
    # Other methods keep their place, with no history, so that each has one style in all figures.
    sweeps = {name: s.history if s.method == "sweep" else () for name, s in solutions.items()}
    if any(sweeps.values()):
        made["convergence"] = partial(charts.convergence_chart, problem.title, sweeps)
    progress = []
    for name, solution in solutions.items():
        seconds, costs = np.array([(step.seconds, step.objective) for step in solution.history]).T
        errors = np.maximum(np.abs(costs - optimum) / (abs(optimum) or 1.0), _FLOOR)
        # The history's clock leaves out what came before the first step, such as a direct solve.
        before = (
            solution.seconds["solve"] - seconds[-1]
            if name.endswith("direct") and solution.method != "direct"
            else 0
        )
        progress.append(charts.Line(name, seconds + before, {"error": errors}))
    labels = {"error": f"relative error in the {phrases.objective_word(problem)}"}
    made["error_against_time"] = partial(
        charts.line_chart, problem.title, "time (seconds)", labels, progress, "xy"
    )
    return made


def tables(comparison: Comparison) -> dict[str, Rows]:
    rows = comparison.to_dict()["methods"]
    return {"compare.csv": [list(rows[0]), *(list(row.values()) for row in rows)]}
