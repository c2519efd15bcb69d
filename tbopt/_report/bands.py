"""The spread of many runs over time, a panel for each class."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from tbopt._common.arrays import Array
from tbopt._problem import Problem
from tbopt._report import charts, classes
from tbopt._studies.scan.statistics import PERCENTILES

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas


def band_chart(
    problem: Problem,
    percentiles: Callable[[classes.Class], tuple[Array, Array]],
    names: Sequence[str],
) -> Canvas:
    """`percentiles` gives the times, and a row for each of `PERCENTILES`."""
    from tbopt._report import canvas

    kinds = classes.classes(problem, names)
    figure, axes = canvas.panels(problem.title, len(kinds))
    for panel, kind in zip(axes, kinds, strict=True):
        times, bands = percentiles(kind)
        for low, alpha in ((0, 0.15), (1, 0.3)):
            label = f"{PERCENTILES[low]}% to {PERCENTILES[-1 - low]}%"
            panel.fill_between(
                times,
                bands[low],
                bands[-1 - low],
                color=canvas.COLOURS[0],
                alpha=alpha,
                linewidth=0,
                label=label,
            )
        panel.plot(times, bands[2], label="median", **canvas.line_style(0))
        canvas.label(panel, charts.time_label(problem), classes.pooled_title(problem, kind))
    canvas.legend(figure, axes)
    return figure
