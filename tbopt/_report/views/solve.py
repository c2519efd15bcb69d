"""A solution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._common.arrays import Array
from tbopt._report import charts, classes, phrases
from tbopt._report.blocks import Block, Heading, Table, number, percent, trusted
from tbopt._report.files import Rows
from tbopt._report.sampling import plotting_times, trajectory_rows
from tbopt._solve.solution import Solution
from tbopt._trajectories.trajectory import Arc

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

_MOST_ARCS = 12
_ON_BOUND = 1e-7  # relative: an interior-point method ends this near
_LEADING = 3  # the members of a large class that are named
_VAGUE = 0.1  # a relative error that leaves no digit


def blocks(solution: Solution) -> Iterator[Block]:
    problem, word = solution.problem, phrases.objective_word(solution.problem)
    yield Heading(problem.title)
    yield _headline(solution, word)
    idle = solution.decisions and not problem.controls_in_use
    baseline = None if idle else solution.uncontrolled
    if baseline and baseline.objective:
        change = (solution.objective - baseline.objective) / abs(baseline.objective)
        yield (
            f"With no control: {number(baseline.objective, 8)}. "
            f"This policy {'raises' if change > 0 else 'lowers'} it by {percent(abs(change))}."
        )
    if solution.other_minima:
        others = ", ".join(number(value, 8) for value in solution.other_minima)
        yield f"Other local {'maxima' if problem._spec.maximize else 'minima'} found: {others}."
    if solution.decisions:
        yield Heading("Decisions")
        yield Table(["decision", "value", ""], list(_decision_rows(solution)))
    if problem.controls:
        yield Heading("Controls")
        yield Table(["control", "what it does", "when"], list(_control_rows(solution)))
    if solution.constraints:
        yield Heading("Constraints")
        yield from _constraint_lines(solution)
    yield from phrases.outcome_blocks(solution, baseline)
    if solution.sensitivities:
        yield Heading(f"Sensitivity of the optimal {word}")
        yield phrases.sensitivity_table(problem, solution.sensitivities)
    yield from phrases.certificate_blocks(problem, solution.certificate)
    yield from phrases.warning_lines(solution.warnings)
    checked = "verified" if solution.verified else "NOT verified"
    verdict = f"{solution.status.replace('_', ' ')}, {checked}"
    yield Heading(f"Verdict: {verdict}", "green" if solution.status == "optimal" else "red")
    yield (
        f"Method {solution.method}: {solution.nodes} nodes, {solution.iterations} iterations, "
        f"{solution.seconds['solve']:.2f} s; checked in {solution.seconds['check']:.2f} s."
    )


def _headline(solution: Solution, word: str) -> str:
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


def _control_rows(solution: Solution) -> Iterator[list[str]]:
    problem = solution.problem
    for kind in classes.classes(problem, solution.arcs):
        yield from _class_rows(solution, kind) if kind.large else _arc_rows(solution, kind.members)


def _class_rows(solution: Solution, kind: classes.Class) -> Iterator[list[str]]:
    """Too many members to describe: which are used most, and how many rest on a bound."""
    problem, title = solution.problem, classes.title(solution.problem, kind)
    free = [name for name in kind.members if name in problem.controls_in_use]
    times = plotting_times(solution)
    table = solution._path.policy(times)
    averages = np.diff(times) @ (table[1:] + table[:-1]) / (2 * np.ptp(times))
    means = dict(zip(problem.controls, averages.tolist(), strict=True))
    free.sort(key=lambda name: -means[name])
    yield [title, f"{len(free)} of {len(kind.members)} members are in use", ""]
    for place, name in enumerate(free):
        if place < _LEADING or place == len(free) - 1:
            word = "highest: " if not place else "lowest: " * (place == len(free) - 1)
            yield ["", f"{word}{name} at {number(means[name], 3)}", "on average"]
    for bound in ("lower", "upper"):
        if count := sum({arc.kind for arc in solution.arcs[name]} == {bound} for name in free):
            yield ["", f"{count} at the {bound} bound", "throughout"]


def _arc_rows(solution: Solution, names: Sequence[str]) -> Iterator[list[str]]:
    problem = solution.problem
    for name in names:
        arcs, title = solution.arcs[name], charts.described(problem, name)
        if name not in problem.controls_in_use:
            yield [
                title,
                f"not in use, at {number(solution.control(name, problem.horizon[0]))}",
                "",
            ]
            continue
        for index, arc in enumerate(arcs[:_MOST_ARCS]):
            yield [
                "" if index else title,
                _behaviour(solution, name, arc),
                phrases.stretch(problem, arc.start, arc.end),
            ]
        if len(arcs) > _MOST_ARCS:
            yield ["", f"and {len(arcs) - _MOST_ARCS} more arcs (see --json)", ""]


def _behaviour(solution: Solution, name: str, arc: Arc) -> str:
    values = solution.control(
        name, arc.start + (arc.end - arc.start) * np.linspace(1e-7, 1 - 1e-7, 201)
    )
    if arc.kind in ("lower", "upper"):
        return f"at its {arc.kind} bound, {number(float(np.median(values)), 4)}"
    size = np.abs(solution.control(name, np.linspace(*solution.problem.horizon, 201))).max()
    digits = 3 - int(np.floor(np.log10(size or 1.0) + 1))
    turns = [f"{round(value, digits) + 0.0:g}" for value in _turning_values(values, 0.02 * size)]
    if len(set(turns)) == 1:
        course = f"stays at {turns[0]}"
    elif len(turns) == 2:
        course = f"{'rises' if values[-1] > values[0] else 'falls'} from {turns[0]} to {turns[1]}"
    elif len(turns) <= 5:
        course = f"goes from {turns[0]} to {', then '.join(turns[1:])}"
    else:
        course = f"swings between {min(turns, key=float)} and {max(turns, key=float)}"
    return {"interior": "", "singular": "singular: ", "constrained": "held by a constraint: "}[
        arc.kind
    ] + course


def _turning_values(values: Array, swing: float) -> list[float]:
    """Both ends, and each peak or trough from which the values then move by more than `swing`."""
    turns, extreme = [float(values[0])], float(values[0])
    for value in values.tolist():
        if (
            abs(value - turns[-1]) >= abs(extreme - turns[-1])
            and (value - turns[-1]) * (extreme - turns[-1]) >= 0
        ):
            extreme = value
        elif abs(value - extreme) > swing:
            turns += [extreme] if abs(extreme - turns[-1]) > swing else []
            extreme = value
    return [*turns, float(values[-1])]


def _constraint_lines(solution: Solution) -> Iterator[str]:
    reports = solution.constraints
    for kind in classes.classes(solution.problem, reports):
        names = list(kind.members)
        if kind.large:
            names = [name for name in names if reports[name].active]
            yield f"{kind.name} is active for {len(names)} of its {len(kind.members)} members."
            names = sorted(names, key=lambda name: -abs(reports[name].shadow_price))[:_LEADING]
        yield from _price_lines(solution, names)


def _price_lines(solution: Solution, names: Sequence[str]) -> Iterator[str]:
    problem = solution.problem
    for name in names:
        report = solution.constraints[name]
        if not report.active:
            yield f"{name} is slack."
            continue
        when = " and ".join(
            phrases.stretch(problem, a, b) if b > a else f"at t = {phrases.moment(problem, a)}"
            for a, b in report.intervals[:_MOST_ARCS]
        )
        verbs = ("loses", "gains") if problem._spec.maximize else ("saves", "costs")
        yield (
            f"{name} is active{' ' * bool(when)}{when}: one more unit on its right-hand side "
            f"{verbs[report.shadow_price > 0]} {number(abs(report.shadow_price), 5)}."
        )


def figures(solution: Solution) -> charts.Figures:
    problem = solution.problem
    made: charts.Figures = {}
    variables = [*problem.controls_in_use, *problem.states]
    if len(charts.pages("overview", variables)) == 1:
        made["overview"] = partial(_with_baseline, solution, variables)
    if problem.groups:
        made |= {
            k: partial(_with_baseline, solution, page, totals=True)
            for k, page in charts.pages("totals", problem.states).items()
        }
    for stem, names in (("controls", problem.controls_in_use), ("states", problem.states)):
        made |= {
            k: partial(_with_baseline, solution, page)
            for k, page in charts.pages(stem, names).items()
        }
    made |= {
        k: partial(_costates, solution, page)
        for k, page in charts.pages("costates", problem.states).items()
    }
    if solution.method == "sweep":
        made["convergence"] = partial(
            charts.convergence_chart, problem.title, {"sweep": solution.history}
        )
    if solution.sensitivities:
        label = f"elasticity of the optimal {phrases.objective_word(problem)}"
        made["sensitivities"] = partial(
            charts.bar_chart,
            problem.title,
            label,
            phrases.largest_elasticities(solution.sensitivities),
        )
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
