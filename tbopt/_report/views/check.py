"""The check of someone's policy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from tbopt._report import charts, phrases
from tbopt._report.blocks import Block, Heading, Table, number, trusted
from tbopt._report.files import Rows
from tbopt._report.sampling import trajectory_rows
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
        rows = [[name, number(value, 7), number(best[name], 7)] for name, value in decisions.items()]
        yield Table(["decision", "value", "at the optimum"], rows)
    if check.faults:
        yield Heading("Where it departs from the optimal policy")
    for fault in check.faults:
        when = phrases.stretch(problem, fault.start, fault.end, 3)
        yield f"{fault.control} is {fault.direction} {when}, by up to {number(fault.largest, 2)}."
    if "bound_violation" in check.certificate.failures and problem._model.stepped.any():
        yield "A control with a step changes within a period. To hold each row, use --hold."
    yield from phrases.outcome_blocks(check.simulation, check.solution, "at the optimum")
    yield from phrases.certificate_blocks(problem, check.certificate)
    yield from (f"Warning: {warning}" for warning in check.simulation.warnings)
    yield Heading(
        f"Verdict: {'verified' if check.verified else 'NOT verified'}",
        "green" if check.verified else "red",
    )


def figures(check: PolicyCheck) -> charts.Figures:
    return {"check": partial(_comparison, check)} if check.problem.controls_in_use else {}


def _comparison(check: PolicyCheck) -> Canvas:
    problem, (times, gap) = check.problem, check._gap
    given, name = charts.run_line("the policy checked", check.simulation), "H above its minimum"
    lines = [
        given,
        charts.run_line("optimal policy", check.solution),
        charts.Line("_", times, {name: gap}),
    ]
    panels = [*problem.controls_in_use, *([name] if len(gap) else [])]
    figure = charts.time_chart(problem, problem.title, panels, lines)
    for fault in check.faults:
        panel = figure.axes[problem.controls_in_use.index(fault.control)]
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
