"""The combinations of controls, and their cost-effectiveness."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from tbopt._report import charts, classes, phrases
from tbopt._report.blocks import Block, Heading, Table, number, percent
from tbopt._report.files import Rows
from tbopt._studies.strategies import Economics, Strategies

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

_MOST_LINES = 8


def _by_cost(study: Strategies) -> list[tuple[str, Economics]]:
    priced = [(row.name, row.economics) for row in study.rows if row.economics]
    return sorted(priced, key=lambda pair: pair[1].extra_cost)


def blocks(study: Strategies) -> Iterator[Block]:
    yield Heading(study.problem.title)
    baseline, rows = classes.summed(study.problem, dict(study.baseline)), []
    for row in study.rows:
        if row.solution:
            found = classes.summed(study.problem, row.solution.outcomes)
            outcomes = [
                number(found[name], 5)
                + (
                    f" ({percent((found[name] - base) / abs(base))})"
                    if base and row.controls
                    else ""
                )
                for name, base in baseline.items()
            ]
            made = [number(value, 7) for value in row.solution.decisions.values()]
            rows.append([row.name, number(row.solution.objective, 8), *outcomes, *made])
    decisions = [decision.name for decision in study.problem._spec.decisions]
    yield Table(["controls", phrases.objective_word(study.problem), *baseline, *decisions], rows)
    yield "Each row is a verified optimum. In brackets: the change from no control."
    free = any(decision.free for decision in study.problem._spec.decisions)
    if free and not any(row.solution for row in study.rows if not row.controls):
        yield "No control has no optimum, so there the decisions keep their first guesses."
    yield from (
        f"{row.name}: {row.status}: {row.message}" for row in study.rows if not row.solution
    )
    yield from phrases.warning_lines(
        [f"with {row.name}: {row.message}" for row in study.rows if row.solution and row.message]
    )
    if study.cost:
        yield Heading(f"Cost-effectiveness: {study.cost} for each unit of {study.effect} averted")
        rows = [
            [
                name,
                number(e.extra_cost, 5),
                number(e.averted, 5),
                number(e.acer, 4),
                number(e.icer, 4),
                e.dominance,
            ]
            for name, e in _by_cost(study)
        ]
        yield Table(["controls", "extra cost", "averted", "ACER", "ICER", ""], rows)


def figures(study: Strategies) -> charts.Figures:
    problem = study.problem
    made: charts.Figures = {"cost_effectiveness": partial(_plane, study)} if study.cost else {}
    shown = [row for row in study.rows if row.controls][: _MOST_LINES - 1] + [
        row for row in study.rows if not row.controls
    ]
    lines = [
        charts.run_line(row.name, row.solution, not row.controls) for row in shown if row.solution
    ]
    draw = partial(charts.time_chart, problem, problem.title, lines=lines)
    return made | charts.pages("strategies", [*problem.controls_in_use, *problem.states], draw)


def _plane(study: Strategies) -> Canvas:
    from tbopt._report import canvas

    figure, (panel,) = canvas.panels(study.problem.title, 1, 3.8)
    priced = _by_cost(study)
    for index, kind in enumerate(("efficient", "extendedly dominated", "dominated")):
        if own := [(e.averted, e.extra_cost) for _, e in priced if e.dominance == kind]:
            style: dict[str, Any] = {
                "color": canvas.COLOURS[index],
                "marker": "os^"[index],
                "linestyle": "" if index else "-",
            }
            panel.plot(*zip(*own, strict=True), label=kind, **style)
    panel.margins(0.14)
    to_axes = panel.transData + panel.transAxes.inverted()
    placed: list[tuple[float, float]] = []
    panel.autoscale_view()
    for name, economics in priced:
        x, y = to_axes.transform((economics.averted, economics.extra_cost))
        height = y + 0.02
        while any(abs(x - a) < 0.2 and abs(height - b) < 0.045 for a, b in placed):
            height += 0.045
        placed.append((x, height))
        panel.text(
            x - 0.015,
            height,
            canvas.literal(name),
            transform=panel.transAxes,
            ha="right",
            fontsize=8,
        )
    canvas.label(panel, f"{study.effect} averted", f"extra {study.cost}")
    canvas.legend(figure, [panel])
    return figure


def tables(study: Strategies) -> dict[str, Rows]:
    names = [name for name, _ in study.baseline]
    economics = list(Economics.__annotations__) if study.cost else []
    decisions = [decision.name for decision in study.problem._spec.decisions]
    reductions = [f"reduction_{name}" for name in names]
    rows = [["controls", "status", "objective", *names, *reductions, *economics, *decisions]]
    for row, record in zip(study.rows, study.to_dict()["strategies"], strict=True):
        values = [record[part].get(name) for part in ("outcomes", "reductions") for name in names]
        values += [*map(record.get, economics), *map(record["decisions"].get, decisions)]
        rows.append([row.name, row.status, record["objective"], *values])
    return {"strategies.csv": rows}
