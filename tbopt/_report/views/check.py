"""The check of someone's policy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._report import charts, classes, phrases
from tbopt._report.blocks import Block, Heading, Table, number, trusted
from tbopt._report.files import Rows
from tbopt._report.sampling import plotting_times, trajectory_rows
from tbopt._studies.check import PolicyCheck

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas


def blocks(check: PolicyCheck) -> Iterator[Block]:
    problem = check.problem
    yield Heading(problem.title)
    yield f"True {phrases.objective_word(problem)} of the policy: {number(check.objective, 9)}"
    yield f"Optimum: {trusted(check.optimum, check.solution.objective_error)}"
    yield f"Excess: {check.excess:.2e} (relative)"
    if decisions := check.simulation.decisions:
        best = check.solution.decisions
        rows = [
            [name, number(value, 7), number(best[name], 7)] for name, value in decisions.items()
        ]
        yield Table(["decision", "value", "at the optimum"], rows)
    if check.faults:
        yield Heading("Where it departs from the optimal policy")
    faults = [
        f"{f.control} is {f.direction} {phrases.stretch(problem, f.start, f.end, 3)}, "
        f"by up to {number(f.largest, 2)}."
        for f in check.faults
    ]
    yield from classes.at_most(faults, "departures")
    if "bound_violation" in check.certificate.failures and problem._model.stepped.any():
        yield "A control with a step changes within a period. To hold each row, use --hold."
    yield from phrases.outcome_blocks(check.simulation, check.solution, "at the optimum")
    yield from phrases.certificate_blocks(problem, check.certificate)
    yield from phrases.warning_lines(check.simulation.warnings)
    yield Heading(
        f"Verdict: {'verified' if check.verified else 'NOT verified'}",
        "green" if check.verified else "red",
    )


def figures(check: PolicyCheck) -> charts.Figures:
    if not check.problem.controls_in_use:
        return {}
    made: charts.Figures = {"check": partial(_comparison, check)}
    if check.problem.groups:
        made["departures"] = partial(_departures, check)
    return made


def _departures(check: PolicyCheck) -> Canvas:
    problem, runs = check.problem, (check.simulation, check.solution)
    times = np.union1d(*map(plotting_times, runs))
    given, best = (run._path.policy(times).T for run in runs)
    line = charts.Line("_", times, dict(zip(problem.controls, given - best, strict=True)))
    return charts.member_chart(problem, problem.controls_in_use, [line], "{}, less the optimal")


def _comparison(check: PolicyCheck) -> Canvas:
    problem, (times, gap) = check.problem, check._gap
    given, name = charts.run_line("the policy checked", check.simulation), "H above its minimum"
    lines = [
        given,
        charts.run_line("optimal policy", check.solution),
        charts.Line("_", times, {name: gap}),
    ]
    names = [*problem.controls_in_use, *([name] if len(gap) else [])]
    figure = charts.time_chart(problem, problem.title, names, lines)
    panels = [kind.name for kind in classes.classes(problem, problem.controls_in_use)]
    for fault in (fault for fault in check.faults if fault.control in panels):
        panel = figure.axes[panels.index(fault.control)]
        panel.axvspan(fault.start, fault.end, color="black", alpha=0.07, linewidth=0)
        place = (fault.start + fault.end) / 2, 1.0
        if fault.end - fault.start > 0.15 * problem._model.duration:
            panel.text(
                *place,
                fault.direction,
                transform=panel.get_xaxis_transform(),
                ha="center",
                va="bottom",
                fontsize=8,
            )
    figure.axes[-1].lines[0].set_linestyle("-")
    return figure


def tables(check: PolicyCheck) -> dict[str, Rows]:
    return {"trajectory.csv": trajectory_rows(check.simulation)}
