"""A solution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from tbopt._certificate.feasibility import violation_of
from tbopt._certificate.verdict import THRESHOLDS
from tbopt._report import charts, narrative, phrases
from tbopt._report.blocks import Block, Heading, Table, number, percent, trusted
from tbopt._report.files import Rows
from tbopt._report.sampling import plotting_times, trajectory_rows
from tbopt._solve.simulation import Simulation
from tbopt._solve.solution import Solution

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

_ON_BOUND = 1e-7  # relative: an interior-point method ends this near
_VAGUE = 0.1  # a relative error that leaves no digit


def blocks(solution: Solution) -> Iterator[Block]:
    problem, word = solution.problem, phrases.objective_word(solution.problem)
    yield Heading(problem.title)
    yield headline(solution, word)
    if solution._draws:
        yield f"This is one plan for {solution._draws} draws. States and outcomes are their means."
    idle = solution.decisions and not problem.controls_in_use
    baseline = None if idle else solution.uncontrolled
    if baseline and baseline.objective:
        yield _against_no_control(solution, baseline)
    yield from policy_blocks(solution)
    yield from phrases.outcome_blocks(solution, baseline)
    if solution.sensitivities:
        yield Heading(f"Sensitivity of the optimal {word}")
        yield phrases.sensitivity_table(problem, solution.sensitivities)
    yield from verdict_blocks(solution)


def _against_no_control(solution: Solution, baseline: Simulation) -> str:
    problem, base = baseline.problem, baseline.objective
    change = (solution.objective - base) / abs(base)
    chosen = any(decision.free for decision in problem._spec.decisions)
    broken = violation_of(problem._model, baseline._path) > THRESHOLDS["constraint_violation"]
    return (
        f"With no control{', at the same decisions' * chosen}: {number(base, 8)}"
        f"{', which breaks a constraint' * broken}. "
        f"This policy {'raises' if change > 0 else 'lowers'} it by {percent(abs(change))}."
    )


def policy_blocks(solution: Solution) -> Iterator[Block]:
    problem = solution.problem
    if solution.other_minima:
        others = ", ".join(number(value, 8) for value in solution.other_minima)
        yield f"Other local {'maxima' if problem._spec.maximize else 'minima'} found: {others}."
    if solution.decisions:
        yield Heading("Decisions")
        yield Table(["decision", "value", ""], list(_decision_rows(solution)))
    if problem.controls:
        yield Heading("Controls")
        yield Table(["control", "what it does", "when"], list(narrative.control_rows(solution)))
    if solution.constraints:
        yield Heading("Constraints")
        yield from narrative.constraint_lines(solution)


def verdict_blocks(solution: Solution) -> Iterator[Block]:
    yield from phrases.certificate_blocks(solution.problem, solution.certificate)
    yield from phrases.warning_lines(solution.warnings)
    checked = "verified" if solution.verified else "NOT verified"
    verdict = f"{solution.status.replace('_', ' ')}, {checked}"
    yield Heading(f"Verdict: {verdict}", "green" if solution.status == "optimal" else "red")
    yield (
        f"Method {solution.method}: {solution.nodes} nodes, {solution.iterations} iterations, "
        f"{solution.seconds['solve']:.2f} s; checked in {solution.seconds['check']:.2f} s."
    )


def headline(solution: Solution, word: str) -> str:
    value, error = solution.objective, solution.objective_error
    if solution.status == "optimal":
        return f"Optimal {word}: {trusted(value, error)} (estimated relative error {error:.0e})"
    reached = f"Simulated {word} of the best policy found: {number(value, 8)}."
    if not error < _VAGUE:
        return f"{reached} How far that is from the optimum is not known."
    return f"{reached} The optimum is about {trusted(value, error)} (relative error {error:.0e})."


def _decision_rows(solution: Solution) -> Iterator[list[str]]:
    for decision in solution.problem._spec.decisions:
        play = _ON_BOUND * min(decision.upper - decision.lower, abs(decision.value) + 1)
        sides = {"lower": decision.value - decision.lower, "upper": decision.upper - decision.value}
        place = next((f"at its {side} bound" for side, gap in sides.items() if gap <= play), "")
        value = number(round(decision.value, 9) if place else decision.value, 7)
        yield [
            charts.described(solution.problem, decision.name),
            value,
            place if decision.free else "fixed",
        ]


def figures(solution: Solution) -> charts.Figures:
    problem = solution.problem
    draw = partial(_with_baseline, solution)
    overview = charts.pages("overview", [*problem.controls_in_use, *problem.states], draw)
    made = overview if len(overview) == 1 else {}
    if problem.groups:
        made |= charts.pages("totals", problem.states, partial(draw, totals=True))
    made |= charts.pages("controls", problem.controls_in_use, draw)
    made |= charts.pages("states", problem.states, draw)
    made |= charts.pages("costates", problem.states, partial(_costates, solution))
    if solution.method == "sweep":
        made["convergence"] = partial(
            charts.convergence_chart, problem.title, {"sweep": solution.history}
        )
    if solution.sensitivities:
        label = f"elasticity of the optimal {phrases.objective_word(problem)}"
        bars = phrases.largest_elasticities(solution.sensitivities)
        made["sensitivities"] = partial(charts.bar_chart, problem.title, label, bars)
    return made


def _with_baseline(solution: Solution, names: Sequence[str], totals: bool = False) -> Canvas:
    lines = [
        charts.run_line("optimal control" if solution.verified else "policy reached", solution)
    ]
    if solution.uncontrolled:
        lines.append(charts.run_line("no control", solution.uncontrolled, muted=True))
    if totals:
        return charts.time_chart(solution.problem, solution.problem.title, names, lines)
    return charts.member_chart(solution.problem, names, lines)


def _costates(solution: Solution, names: Sequence[str]) -> Canvas:
    problem, times = solution.problem, plotting_times(solution)
    values = problem._model.sign * solution._path.costates(times).T
    line = charts.Line("costate", times, dict(zip(problem.states, values, strict=True)))
    label = f"costate of {{}} ({phrases.objective_word(problem)} per unit)"
    return charts.member_chart(problem, names, [line], label)


def tables(solution: Solution) -> dict[str, Rows]:
    found = {"trajectory.csv": trajectory_rows(solution)}
    if solution.sensitivities:
        found["sensitivities.csv"] = phrases.sensitivity_rows(solution.sensitivities)
    return found
