"""The charts that several views share. matplotlib loads only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.candidate import Progress
from tbopt._problem import Problem
from tbopt._report import classes
from tbopt._report.sampling import plotting_times
from tbopt._solve.runs import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from tbopt._report.canvas import Canvas

Figures = dict[str, Callable[[], "Canvas"]]
PANELS_PER_PAGE = 24


@dataclass(frozen=True, eq=False)
class Line:
    label: str
    x: Array
    y: Mapping[str, Array]  # by panel
    muted: bool = False


def time_label(problem: Problem) -> str:
    unit = problem._spec.time_unit
    return f"time ({unit})" if unit else "time"


def described(problem: Problem, name: str) -> str:
    description = problem._spec.descriptions.get(name)
    return f"{name}: {description}" if description else name


def run_line(label: str, run: Run, muted: bool = False) -> Line:
    """A run's states and the controls that it uses."""
    times, problem = plotting_times(run), run.problem
    table = np.hstack([run._path.states(times), run._path.policy(times)]).T
    values = dict(zip((*problem.states, *problem.controls), table, strict=True))
    values = {name: values[name] for name in (*problem.states, *problem.controls_in_use)}
    return Line(label, times, values, muted)


def line_chart(
    title: str, x_label: str, y_labels: Mapping[str, str], lines: Sequence[Line], log: str = ""
) -> Canvas:
    """A panel for each key of `y_labels`. `log` names the logarithmic axes, "x" and/or "y"."""
    from tbopt._report import canvas

    figure, axes = _line_panels(title, x_label, y_labels, lines, log)
    canvas.legend(figure, axes)
    return figure


def _line_panels(
    title: str, x_label: str, y_labels: Mapping[str, str], lines: Sequence[Line], log: str = ""
) -> tuple[Canvas, list[Axes]]:
    from tbopt._report import canvas

    figure, axes = canvas.panels(title, len(y_labels), 3.0 if len(y_labels) == 1 else 2.4)
    for panel, (name, y_label) in zip(axes, y_labels.items(), strict=True):
        for index, line in enumerate(lines):
            if name in line.y and len(line.x):
                style = canvas.MUTED if line.muted else canvas.line_style(index)
                marker = "o" if len(line.x) < 15 else ""
                panel.plot(
                    line.x,
                    line.y[name],
                    label=canvas.literal(line.label),
                    marker=marker,
                    markersize=3.5,
                    **style,
                )
        if "x" in log:
            panel.set_xscale("log")
        if "y" in log:
            panel.set_yscale("log")
        else:
            _no_magnified_noise(panel)
        canvas.label(panel, x_label, y_label)
    return figure, axes


def _no_magnified_noise(panel: Axes) -> None:
    low, high = panel.get_ylim()
    if high - low < 1e-4 * abs(high):
        panel.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


def time_chart(problem: Problem, title: str, names: Sequence[str], lines: Sequence[Line]) -> Canvas:
    """A panel for each class among `names`, in which the lines are compared by their totals."""
    kinds = classes.classes(problem, names)
    labels = {kind.name: classes.pooled_title(problem, kind) for kind in kinds}
    totals = []
    for line in lines:
        found = {kind.name: classes.pooled(problem, kind, line.y) for kind in kinds}
        totals.append(replace(line, y={name: y for name, y in found.items() if y is not None}))
    figure = line_chart(title, time_label(problem), labels, totals)
    for panel, kind in zip(figure.axes, kinds, strict=True):
        _show_bounds(panel, problem, kind.members)
    return figure


def member_chart(
    problem: Problem, names: Sequence[str], lines: Sequence[Line], label: str = ""
) -> Canvas:
    """A panel for each class, with its members in the first line. `label` has {} for the name.

    The other lines appear only where there are no groups. A label says that the values are not
    those of the variables themselves.
    """
    from tbopt._report import canvas, members

    kinds, main = classes.classes(problem, names), lines[0]
    labels = {k.name: label.format(k.name) or classes.title(problem, k) for k in kinds}
    figure, axes = _line_panels(problem.title, time_label(problem), labels, lines)
    styles = [main.label] * any(kind.name in main.y for kind in kinds)
    for panel, kind in zip(axes, kinds, strict=True):
        if kind.grouped and kind.members[0] in main.y:
            rows = np.array([main.y[name] for name in kind.members])
            shape = problem._spec.grouping.shapes[kind.name]
            if len(rows) > members.MOST_LINES:
                members.draw_map(panel, main.x, rows, kind.members, shape)
                panel.set_title(canvas.literal(labels[kind.name], 36), fontsize=9)
                continue
            members.draw_lines(panel, main.x, rows, kind.members, shape, styles)
            _no_magnified_noise(panel)
        _show_bounds(panel, problem, () if label else kind.members)
    canvas.legend(figure, axes)
    return figure


def _show_bounds(panel: Axes, problem: Problem, names: Sequence[str]) -> None:
    for control in problem._spec.controls:
        low, high = panel.get_ylim()
        if control.name in names and 0 < control.upper - control.lower < 20 * max(high, -low):
            margin = 0.04 * (control.upper - control.lower)
            panel.set_ylim(min(low, control.lower - margin), max(high, control.upper + margin))


def pages(stem: str, names: Iterable[str], draw: Callable[[list[str]], Canvas]) -> Figures:
    """The figures that `draw` makes of these names. A long list of classes takes several."""
    places: dict[str, int] = {}
    found: dict[str, list[str]] = {}
    for name in names:
        page = places.setdefault(name.partition("[")[0], len(places)) // PANELS_PER_PAGE
        found.setdefault(f"{stem}_{page + 1}" if page else stem, []).append(name)
    return {page: partial(draw, own) for page, own in found.items()}


def convergence_chart(title: str, histories: Mapping[str, Sequence[Progress]]) -> Canvas:
    labels = {
        "gradient_norm": "‖∂H/∂u‖, projected on the bounds",
        "control_change": "relative change of the controls",
    }
    lines = [
        Line(
            name,
            np.arange(len(history), dtype=float),
            {key: np.array([getattr(step, key) or np.nan for step in history]) for key in labels},
        )
        for name, history in histories.items()
    ]
    return line_chart(title, "iteration", labels, lines, log="y")


def bar_chart(title: str, x_label: str, groups: Mapping[str, Mapping[str, float]]) -> Canvas:
    """A panel of signed horizontal bars for each group."""
    from tbopt._report import canvas

    figure, axes = canvas.panels(title, len(groups), 0.9 + 0.24 * max(map(len, groups.values())))
    for panel, (name, bars) in zip(axes, groups.items(), strict=True):
        values = np.nan_to_num(list(bars.values()))
        panel.barh(
            range(len(bars)), values, color=[canvas.COLOURS[int(value > 0)] for value in values]
        )
        panel.set_yticks(range(len(bars)), [canvas.literal(key) for key in bars])
        panel.invert_yaxis()
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set_title(canvas.literal(name, 36), fontsize=9)
        canvas.label(panel, x_label, "")
    return figure
