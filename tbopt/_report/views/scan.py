"""A scan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._common.arrays import Array
from tbopt._report import charts, classes
from tbopt._report.bands import band_chart
from tbopt._report.blocks import Block, Heading, Table, number
from tbopt._report.files import Rows
from tbopt._studies.scan import Scan
from tbopt._studies.scan.point import ScanPoint
from tbopt._studies.scan.statistics import PERCENTILES, Correlation, percentile_bands

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

_MOST_ROWS = 30
_MOST_LINES = 8


def _setting(point: ScanPoint, skipped: str = "") -> str:
    return ", ".join(
        f"{name} = {value:.4g}" for name, value in point.values.items() if name != skipped
    )


def _outputs(scan: Scan) -> dict[str, list[float]]:
    """Outcomes with groups are summed at each point, whose members a varied count may change."""
    every = scan._outputs()
    sums = [classes.summed(scan.problem, point.outcomes) for point in scan.solved]
    names = classes.summed(scan.problem, dict.fromkeys(scan._outcomes, 0.0))
    found = {name: [point[name] for point in sums] for name in names}
    return {"objective": every["objective"]} | found if "objective" in every else found


def _correlated(scan: Scan) -> dict[str, dict[str, Correlation]]:
    """Those of a large class are left to prcc.csv."""
    kinds = classes.classes(scan.problem, scan.prcc)
    return {name: scan.prcc[name] for kind in kinds if not kind.large for name in kind.members}


def _pooled_bands(scan: Scan, kind: classes.Class) -> tuple[Array, Array]:
    points = [
        replace(p, curves={"t": p.curves["t"], "": classes.pooled(scan.problem, kind, p.curves)})
        for p in scan.solved
    ]
    return percentile_bands(points, "")


def blocks(scan: Scan) -> Iterator[Block]:
    solved, outputs = scan.solved, _outputs(scan)
    yield Heading(scan.problem.title)
    resumed = f" {scan.resumed} were kept from an earlier run." if scan.resumed else ""
    done = "are optimal and verified"
    if scan.simulated:
        done = "were simulated" + " with the controls off" * bool(scan.problem.controls)
    yield f"{len(solved)} of {len(scan.points)} points {done}.{resumed}"
    if warned := [point for point in solved if point.message]:
        yield f"Warnings at {len(warned)} of them, as at {_setting(warned[0])}: {warned[0].message}"
    if not outputs:
        yield "There is nothing to tabulate. Add [outcomes] to the problem."
    elif solved and not scan.sampled and len(solved) <= _MOST_ROWS:
        rows = [
            [
                *map(number, point.values.values()),
                *(number(values[i], 8) for values in outputs.values()),
            ]
            for i, point in enumerate(solved)
        ]
        yield Table([*scan.varied, *outputs], rows)
    elif solved:
        with np.errstate(invalid="ignore"):
            rows = [
                [k, *map(number, np.percentile(v, PERCENTILES).tolist())]
                for k, v in outputs.items()
            ]
        yield Table(["percentile", *map(str, PERCENTILES)], rows)
    if scan.prcc:
        yield Heading("Partial rank correlations (* p < 0.05, - undefined)")
        rows = [
            [output, *(number(round(c.prcc, 2)) + " *" * (c.p_value < 0.05) for c in row.values())]
            for output, row in _correlated(scan).items()
        ]
        yield Table(["", *scan.varied], rows)
    if failed := [point for point in scan.points if not point.succeeded]:
        yield Heading("Failed points", "red")
        yield from (
            f"{_setting(point)}: {point.status}: {point.message}" for point in failed[:_MOST_ROWS]
        )


def figures(scan: Scan) -> charts.Figures:
    if not scan.solved:
        return {}
    draw = partial(_bands if scan.sampled or len(scan.solved) > _MOST_LINES else _lines, scan)
    made = charts.pages("controls", scan.problem.controls_in_use, draw)
    made |= charts.pages("states", scan.problem.states, draw)
    if _correlated(scan):
        made["prcc"] = partial(_correlations, scan)
    elif not scan.sampled and scan._outputs():
        made["outcomes"] = partial(_outcomes, scan)
    return made


def _correlations(scan: Scan) -> Canvas:
    groups = {k: {name: c.prcc for name, c in row.items()} for k, row in _correlated(scan).items()}
    figure = charts.bar_chart(scan.problem.title, "partial rank correlation", groups)
    for panel, bars in zip(figure.axes, groups.values(), strict=True):
        panel.set_xlim(-1.05, 1.05)
        for row in np.flatnonzero(np.isnan(list(bars.values()))).tolist():
            blank = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            panel.text(0, row, "undefined", ha="center", va="center", fontsize=8, bbox=blank)
    return figure


def _bands(scan: Scan, names: Sequence[str]) -> Canvas:
    return band_chart(scan.problem, partial(_pooled_bands, scan), names)


def _lines(scan: Scan, names: Sequence[str]) -> Canvas:
    lines = [
        charts.Line(
            _setting(point),
            np.array(point.curves["t"]),
            {name: np.array(curve) for name, curve in point.curves.items()},
        )
        for point in scan.solved
    ]
    return charts.time_chart(scan.problem, scan.problem.title, names, lines)


def _outcomes(scan: Scan) -> Canvas:
    """Each output against the first varied name, with a line for each setting of the others."""
    first, outputs, solved = scan.varied[0], _outputs(scan), scan.solved
    groups: dict[str, list[int]] = {}
    for index in sorted(range(len(solved)), key=lambda i: solved[i].values[first]):
        groups.setdefault(_setting(solved[index], first), []).append(index)
    lines = [
        charts.Line(
            setting if len(groups) <= 2 * _MOST_LINES else "",
            np.array([solved[i].values[first] for i in own]),
            {name: np.array(values)[own] for name, values in outputs.items()},
        )
        for setting, own in groups.items()
    ]
    return charts.line_chart(
        scan.problem.title, charts.described(scan.problem, first), {k: k for k in outputs}, lines
    )


def _every_band(scan: Scan) -> Iterator[tuple[str, tuple[Array, Array]]]:
    """Of each class as a whole, and of its members if every point has the same ones."""
    problem, solved = scan.problem, scan.solved
    variables = {"t", *problem.states, *problem.controls}
    alike = all(point.curves.keys() == variables for point in solved)
    for kind in classes.classes(problem, (*problem.states, *problem.controls_in_use)):
        yield kind.name, _pooled_bands(scan, kind)
        if kind.grouped and alike:
            yield from ((name, percentile_bands(solved, name)) for name in kind.members)


def tables(scan: Scan) -> dict[str, Rows]:
    outcomes = scan._outcomes
    rows: list[list[object]] = [
        [*scan.varied, "status", "verified", "objective", "objective_error", *outcomes, "message"]
    ]
    for p in scan.points:
        results = [
            p.status,
            p.verified,
            p.objective,
            p.objective_error,
            *map(p.outcomes.get, outcomes),
        ]
        rows.append([*(p.values[name] for name in scan.varied), *results, p.message])
    found: dict[str, Rows] = {"scan.csv": rows}
    if scan.solved:
        bands: list[list[object]] = [["variable", "t", *(f"p{level}" for level in PERCENTILES)]]
        for name, band in _every_band(scan):
            bands += [[name, *row] for row in np.vstack(band).T.tolist()]
        found["bands.csv"] = bands
    if scan.prcc:
        found["prcc.csv"] = [
            ["output", "input", "prcc", "p_value"],
            *(
                [k, name, c.prcc, c.p_value]
                for k, row in scan.prcc.items()
                for name, c in row.items()
            ),
        ]
    return found
