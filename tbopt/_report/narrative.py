"""What the controls and constraints of a solution do, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from tbopt._common.arrays import Array
from tbopt._report import charts, classes, phrases
from tbopt._report.blocks import number
from tbopt._report.sampling import plotting_times
from tbopt._solve.solution import Solution
from tbopt._trajectories.trajectory import Arc

_MOST_ARCS = 12
_LEADING = 3  # the members of a large class that are named


def control_rows(solution: Solution) -> Iterator[list[str]]:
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


def constraint_lines(solution: Solution) -> Iterator[str]:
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
            # A policy that fell short may have no prices, and may even break it.
            yield f"{name} {'is slack' if solution.verified else 'has no price in this result'}."
            continue
        when = " and ".join(
            phrases.stretch(problem, a, b) if b > a else f"at t = {phrases.moment(problem, a)}"
            for a, b in report.intervals[:_MOST_ARCS]
        )
        verbs = ("loses", "gains") if problem._spec.maximize else ("saves", "costs")
        ranged = sum(c.name == name for c in problem._spec.constraints) > 1
        yield (
            f"{name} is active{' ' * bool(when)}{when}: one more unit on "
            f"{'both its limits' if ranged else 'its right-hand side'} "
            f"{verbs[report.shadow_price > 0]} {number(abs(report.shadow_price), 5)}."
        )
