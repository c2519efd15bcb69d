"""The papers' numbers beside ours, and our version of their figures."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._report import charts
from tbopt._report.blocks import Block, Heading, Table, number
from tbopt._report.files import Rows
from tbopt._steady.reproduction import NextGeneration
from tbopt._studies.r0 import r0_along
from tbopt._studies.reproduce import Reproduction, runs

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas


def blocks(result: Reproduction) -> Iterator[Block]:
    for paper in result.papers:
        yield Heading(f"{paper.name}: {paper.source}")
        causes = list(dict.fromkeys(finding.cause for finding in paper.findings if finding.cause))
        rows = [
            [
                f.claim,
                f.printed,
                number(round(f.ours, 6), 6),
                f.verdict + (f" [{causes.index(f.cause) + 1}]" if f.cause else ""),
            ]
            for f in paper.findings
        ]
        if rows:
            yield Table(["quantity", "published", "ours", "verdict"], rows)
        yield from (f"[{index}] {cause}" for index, cause in enumerate(causes, 1))
        yield from paper.notes


def figures(result: Reproduction) -> charts.Figures:
    return {
        f"{paper.name}_{figure['name']}": partial(_figure, paper.name, paper._runs, figure)
        for paper in result.papers
        for figure in paper._figures
    }


def _figure(paper: str, solved: runs.Runs, figure: runs.Table) -> Canvas:
    title = f"{paper}: {figure['title']}"
    if "r0_against" in figure:
        problem = solved.problem(figure)
        name = figure["r0_against"]
        levels = np.linspace(figure["range"][0], figure["range"][1], 41)
        values = [
            NextGeneration(problem.with_values({name: x})).r0(problem._model.off)
            for x in levels.tolist()
        ]
        lines = [
            charts.Line("R0", levels, {"R0": np.array(values)}),
            charts.Line("threshold", levels, {"R0": np.ones(41)}, True),
        ]
        return charts.line_chart(title, charts.described(problem, name), {"R0": "R0"}, lines)
    solutions = {
        run["label"]: solved.solution(
            {**figure, **run, "set": figure.get("set", {}) | run.get("set", {})}
        )
        for run in figure["runs"]
    }
    if figure["show"] == ["convergence"]:
        return charts.convergence_chart(title, {label: s.history for label, s in solutions.items()})
    lines = []
    for label, solution in solutions.items():
        line = charts.run_line(label, solution, label == "no control")
        if "R0" in figure["show"]:
            r0 = np.interp(line.x, *r0_along(solution))
            line = charts.Line(label, line.x, {**line.y, "R0": r0}, line.muted)
        lines.append(line)
    return charts.time_chart(solved.base, title, figure["show"], lines)


def tables(result: Reproduction) -> dict[str, Rows]:
    header = ["paper", "claim", "published", "ours", "tolerance", "verdict", "cause", "printed"]
    rows = [
        [paper.name, *vars(finding).values()]
        for paper in result.papers
        for finding in paper.findings
    ]
    return {"reproduce.csv": [header, *rows]}
