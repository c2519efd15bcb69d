"""The reproduction number."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tbopt._report import charts, classes, phrases
from tbopt._report.blocks import Block, Heading, number
from tbopt._report.files import Rows
from tbopt._studies.r0 import ReproductionNumber


def blocks(result: ReproductionNumber) -> Iterator[Block]:
    section = result.problem._spec.reproduction
    controls = classes.settings(result.problem, result.controls)
    state = classes.settings(result.problem, {k: v for k, v in result.disease_free.items() if v})
    yield Heading(result.problem.title)
    yield f"R0 = {number(result.value, 7)}" + (f" with {controls}" if controls else "")
    yield f"Disease-free {'proportions' if section and section.proportions else 'state'}: {state}"
    share = "the infected share" if section and section.proportions else "a small outbreak"
    yield f"Growth rate of {share}: {number(result.growth_rate, 4)} per unit of time"
    if result.values is not None:
        first, last, low, high = (
            number(float(v), 4)
            for v in (*result.values[[0, -1]], result.values.min(), result.values.max())
        )
        yield f"Along the optimum R0 goes from {first} to {last}, within {low} to {high}."
    yield from result.notes
    if result.value == 0:
        yield "No chain of infection closes. Look for a class that is empty without the disease."
    yield Heading("Sensitivity of R0")
    yield phrases.sensitivity_table(result.problem, result.sensitivities)
    if any(np.isnan(entry.derivative) for entry in result.sensitivities.values()):
        yield "With no derivative, R0 has a corner or a jump, as where two patches or strains tie."


def figures(result: ReproductionNumber) -> charts.Figures:
    problem, made = result.problem, {}
    if result.times is not None and result.values is not None:
        lines = [
            charts.Line("under the controls of each moment", result.times, {"R0": result.values}),
            charts.Line("threshold", result.times, {"R0": np.ones_like(result.times)}, muted=True),
        ]
        made["r0_along_optimum"] = partial(charts.time_chart, problem, problem.title, ["R0"], lines)
    if result.sensitivities:
        bars = phrases.largest_elasticities(result.sensitivities)
        made["elasticities"] = partial(charts.bar_chart, problem.title, "elasticity of R0", bars)
    return dict(made)


def tables(result: ReproductionNumber) -> dict[str, Rows]:
    found: dict[str, Rows] = {"sensitivities.csv": phrases.sensitivity_rows(result.sensitivities)}
    if result.times is not None and result.values is not None:
        found["r0.csv"] = [
            ["t", "r0"],
            *zip(result.times.tolist(), result.values.tolist(), strict=True),
        ]
    return found
