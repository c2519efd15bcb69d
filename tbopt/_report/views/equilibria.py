"""Equilibria, and the bifurcation diagram."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

from tbopt._problem import Problem
from tbopt._report import charts, classes
from tbopt._report.blocks import Block, Heading, Table, number
from tbopt._report.files import Rows
from tbopt._studies.equilibria import Equilibria
from tbopt._studies.equilibria.results import Bifurcation, Branch, Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from tbopt._report.canvas import Canvas

_WORDS = {True: "stable", False: "unstable", None: "not judged"}
_STYLES = {True: 0, False: 1, None: 2}
_MARKERS = {"fold": "o", "branch point": "s", "Hopf": "^", "change of stability": "D"}
_MOST_COLUMNS = 8  # of equilibria side by side


@dataclass(frozen=True)
class _Stretch:
    """A part of a branch that has one stability."""

    stable: bool | None
    values: Sequence[float]
    points: Sequence[Equilibrium]


def _stretches(branch: Branch) -> Iterator[_Stretch]:
    """A step to a bifurcation, which is not judged, has the stability of its other end."""
    verdicts = [b.stable if a.stable is None else a.stable for a, b in pairwise(branch.equilibria)]
    first = 0
    for stable, steps in groupby(verdicts):
        last = first + len(list(steps))
        yield _Stretch(stable, branch.values[first : last + 1], branch.equilibria[first : last + 1])
        first = last


def blocks(result: Equilibria) -> Iterator[Block]:
    points, count = result.equilibria, len(result.equilibria)
    controls = classes.settings(result.problem, result.controls)
    yield Heading(result.problem.title)
    yield f"{count} equilibri{'um' if count == 1 else 'a'}" + f" with {controls}" * bool(controls)
    for first in range(0, count, _MOST_COLUMNS):
        yield _side_by_side(result.problem, points[first : first + _MOST_COLUMNS])
    if result.infected and not result.problem._spec.reproduction:
        names = ", ".join(kind.name for kind in classes.classes(result.problem, result.infected))
        yield f"Taken to be infected, as there is no [reproduction]: {names}."
    yield from result.notes
    if result.branches:
        yield from _diagram_blocks(result)
    yield result.searched
    yield from (f"Warning: {warning}" for warning in result.warnings)


def _side_by_side(problem: Problem, points: Sequence[Equilibrium]) -> Table:
    listed = classes.digest(problem, [point.state for point in points])
    rows = [[name, *(number(value, 8) for value in values)] for name, values in listed]
    rows.append(["stability", *(_WORDS[p.stable] for p in points)])
    for title, values in (
        ("growth rate of a departure", [p.growth_rate for p in points]),
        ("its period", [p.period for p in points]),
        ("growth rate of the population", [p.population_growth for p in points]),
    ):
        if any(value is not None for value in values):
            rows.append([title, *(number(value, 4) for value in values)])
    kinds = [(p.kind or "equilibrium") + " (continuum)" * (not p.isolated) for p in points]
    return Table(["", *kinds], rows)


def _diagram_blocks(result: Equilibria) -> Iterator[Block]:
    yield Heading(f"Along {result.varied}")
    rows = [
        [
            f"{i} {branch.kind or ''}",
            *(number(part.values[k], 5) for k in (0, -1)),
            _WORDS[part.stable],
        ]
        for i, branch in enumerate(result.branches, 1)
        for part in _stretches(branch)
    ]
    yield Table(["branch", "from", "to", "stability"], rows)
    yield from (_described(result, event) for event in result.bifurcations)
    if not result.bifurcations:
        yield "No fold or change of stability was met."


def _described(result: Equilibria, event: Bifurcation) -> str:
    shown = [name for name in result.infected if name in event.state] or list(event.state)
    sums = list(classes.summed(result.problem, {name: event.state[name] for name in shown}).items())
    state = ", ".join(f"{name} = {number(value)}" for name, value in sums[:_MOST_COLUMNS])
    text = f"{event.kind[0].upper()}{event.kind[1:]} at {result.varied} = {number(event.value, 8)}"
    text += f" on branch {event.branch + 1} ({state})"
    text += ": the stability changes" * event.changes_stability
    return text + (
        f", with oscillations of period {number(event.period)}." if event.period else "."
    )


def figures(result: Equilibria) -> charts.Figures:
    points = [p for branch in result.branches for p in branch.equilibria] or result.equilibria
    if not points:
        return {}
    stem, draw = ("bifurcation", _diagram) if result.branches else ("equilibria", _levels)
    return charts.pages(stem, points[0].state, partial(draw, result))


def _diagram(result: Equilibria, names: Sequence[str]) -> Canvas:
    from tbopt._report import canvas

    problem, kinds = result.problem, classes.classes(result.problem, names)
    figure, axes = canvas.panels(problem.title, len(kinds), 3.2 if len(kinds) == 1 else 2.4)
    parts = [part for branch in result.branches for part in _stretches(branch)]
    for panel, kind in zip(axes, kinds, strict=True):
        total = partial(classes.pooled, problem, kind)
        for part in sorted(parts, key=lambda part: -_STYLES[part.stable]):
            style = canvas.line_style(_STYLES[part.stable])
            heights = [total(point.state) for point in part.points]
            panel.plot(part.values, heights, label=_WORDS[part.stable], **style)
        for event in result.bifurcations:
            _mark(panel, event.value, total(event.state), event.kind, _MARKERS[event.kind], "black")
        along = charts.described(problem, result.varied or "")
        canvas.label(panel, along, classes.pooled_title(problem, kind))
    canvas.legend(figure, axes)
    return figure


def _levels(result: Equilibria, names: Sequence[str]) -> Canvas:
    from tbopt._report import canvas, members

    problem, kinds = result.problem, classes.classes(result.problem, names)
    figure, axes = canvas.panels(problem.title, len(kinds))
    for panel, kind in zip(axes, kinds, strict=True):
        canvas.label(panel, "equilibrium", classes.title(problem, kind))
        shape = problem._spec.grouping.shapes[kind.name]
        order = members.arranged(kind.members, shape) if shape else [0]
        for i, point in enumerate(result.equilibria, 1):
            levels = [point.state[kind.members[k]] for k in order]
            word, style = _WORDS[point.stable], _STYLES[point.stable]
            if kind.grouped:
                panel.plot(levels, marker=".", label=f"{i}: {word}", **canvas.line_style(i - 1))
            else:
                _mark(panel, i, levels[0], word, "ox+"[style], canvas.COLOURS[style])
        if kind.grouped:
            members.name_axis(panel.xaxis, kind.members, shape)
        else:
            panel.set_xticks(range(1, len(result.equilibria) + 1))
            panel.set_xlim(0.5, len(result.equilibria) + 0.5)
    canvas.legend(figure, axes)
    return figure


def _mark(panel: Axes, x: float, y: float, label: str, marker: str, colour: str) -> None:
    panel.plot(x, y, marker=marker, markersize=5, color=colour, linestyle="", label=label)


def tables(result: Equilibria) -> dict[str, Rows]:
    found: dict[str, Rows] = {"equilibria.csv": _rows([], [([], p) for p in result.equilibria])}
    if result.branches:
        along = [
            ([i, value], point)
            for i, branch in enumerate(result.branches, 1)
            for value, point in zip(branch.values, branch.equilibria, strict=True)
        ]
        found["branches.csv"] = _rows(["branch", result.varied], along)
        found["bifurcations.csv"] = [
            ["branch", result.varied, *along[0][1].state, "kind", "changes_stability", "period"],
            *(
                [e.branch + 1, e.value, *e.state.values(), e.kind, e.changes_stability, e.period]
                for e in result.bifurcations
            ),
        ]
    return found


def _rows(leading: list[Any], points: Sequence[tuple[Sequence[Any], Equilibrium]]) -> Rows:
    names = points[0][1].state if points else ()
    yield [*leading, *names, "kind", "stable", "growth_rate", "period"]
    for cells, p in points:
        yield [*cells, *p.state.values(), p.kind, p.stable, p.growth_rate, p.period]
