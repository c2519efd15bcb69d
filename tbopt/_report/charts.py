"""The charts that several views share. matplotlib loads only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.candidate import Progress
from tbopt._model.problem import Problem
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
    values = {name: run.state(name, times) for name in problem.states}
    values |= {name: run.control(name, times) for name in problem.controls_in_use}
    return Line(label, times, values, muted)


def line_chart(
    title: str, x_label: str, y_labels: Mapping[str, str], lines: Sequence[Line], log: str = ""
) -> Canvas:
    """A panel for each key of `y_labels`. `log` names the logarithmic axes, "x" and/or "y"."""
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
    canvas.legend(figure, axes)
    return figure


def _no_magnified_noise(panel: Axes) -> None:
    low, high = panel.get_ylim()
    if high - low < 1e-4 * abs(high):
        panel.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


def time_chart(problem: Problem, title: str, names: Sequence[str], lines: Sequence[Line]) -> Canvas:
    labels = {name: described(problem, name) for name in names}
    figure = line_chart(title, time_label(problem), labels, lines)
    for panel, name in zip(figure.axes, names, strict=True):
        for control in problem._spec.controls:
            low, high = panel.get_ylim()
            if control.name == name and 0 < control.upper - control.lower < 20 * max(high, -low):
                margin = 0.04 * (control.upper - control.lower)
                panel.set_ylim(min(low, control.lower - margin), max(high, control.upper + margin))
    return figure


def pages(stem: str, names: Sequence[str]) -> dict[str, Sequence[str]]:
    """Figure names with their panels; a long list takes several figures."""
    starts = range(0, len(names), PANELS_PER_PAGE)
    return {
        stem + (f"_{n}" if n > 1 else ""): names[i : i + PANELS_PER_PAGE]
        for n, i in enumerate(starts, 1)
    }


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
