"""A fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tbopt._fitting.profiles import RISE, ROOT
from tbopt._report import charts, phrases
from tbopt._report.blocks import Block, Heading, Table, number, small
from tbopt._report.files import Rows
from tbopt._studies.fit import Fit
from tbopt._studies.fit.fitted_file import fitted_text

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

_OPTIMA = 3  # in a report; the JSON document has all


def blocks(result: Fit) -> Iterator[Block]:
    problem, count = result.problem, sum(len(entry.times) for entry in result.data.values())
    yield Heading(problem.title)
    yield (
        f"Negative log-likelihood {number(result.neg_log_likelihood, 9)} for {count} numbers, the "
        f"best of {result.starts} start{'s' * (result.starts > 1)}. "
        f"Sum of squares {number(result.sum_of_squares, 8)}."
    )
    if result.verified:
        gap = abs(result.recomputed - result.neg_log_likelihood)
        yield f"Verified: a separate integration gives the same likelihood, to {small(gap)}."
    else:
        yield Heading(
            f"Not verified: a separate integration gives {number(result.recomputed, 9)}", "red"
        )
    yield from result.notes
    yield Heading("Estimates")
    missing = "no limit" if result._profiles else "-"
    yield Table(
        ["parameter", "estimate", "95% from", "to"],
        [
            [
                charts.described(problem, name),
                number(estimate.value) + " (bound)" * (name in result.at_bounds),
                *(
                    missing if end is None else number(end)
                    for end in (estimate.lower, estimate.upper)
                ),
            ]
            for name, estimate in result.estimates.items()
        ],
    )
    for name, spread in result.noise.items():
        for kind, value in spread.items():
            yield f"{name}: {result._curves[name].noise} noise, with {kind} {number(value, 5)}."
    yield from result.unidentified
    if result.draws:
        yield (
            f"{len(result.draws)} draws with seed {result.seed}, from an effective sample size of "
            f"{result.effective_sample_size:.0f}. The prior is {result.prior}."
        )
    if others := result.other_optima[:_OPTIMA]:
        more = len(result.other_optima) > _OPTIMA
        yield Heading("Other optima" + f" (the best of {len(result.other_optima)})" * more)
        worse = [
            number(max(o.neg_log_likelihood - result.neg_log_likelihood, 0), 4) for o in others
        ]
        rows = [[name, *(number(o.values[name]) for o in others)] for name in result.estimates]
        yield Table(["worse by", *worse], rows)
    yield from phrases.warning_lines(result.warnings)


def figures(result: Fit) -> charts.Figures:
    return (
        charts.pages("fit", result.data, partial(_fit, result))
        | charts.pages("residuals", result.data, partial(_residuals, result))
        | charts.pages("profiles", result._profiles, partial(_profiles, result))
    )


def _fit(result: Fit, names: Sequence[str]) -> Canvas:
    from tbopt._report import canvas

    figure, axes = canvas.panels(result.problem.title, len(names))
    for panel, name in zip(axes, names, strict=True):
        data, curve, colour = result.data[name], result._curves[name], canvas.COLOURS[0]
        if curve.band is not None:
            low, high = curve.band
            panel.fill_between(curve.times, low, high, fc=colour, alpha=0.25, label="95% of draws")
        panel.plot(curve.times, curve.model, label="fit", **canvas.line_style(0))
        panel.plot(data.times, data.values, "o", color="black", markersize=2.5, label="data")
        panel.vlines(data.times, *curve.bars, color="#999999", lw=0.8, label="their 95% intervals")
        over = f", over the next {curve.period:g}" if curve.period not in (0, 1) else ""
        canvas.label(panel, charts.time_label(result.problem), name + over)
    canvas.legend(figure, axes)
    return figure


def _residuals(result: Fit, names: Sequence[str]) -> Canvas:
    from tbopt._report import canvas

    figure, axes = canvas.panels(f"{result.problem.title}: data less fit", len(names))
    for panel, name in zip(axes, names, strict=True):
        data = result.data[name]
        panel.axhspan(-ROOT, ROOT, color="#eeeeee", label="holds 95% if the model is right")
        panel.axhline(0, color="#666666", linewidth=0.8)
        panel.plot(data.times, data.residuals, ".", color=canvas.COLOURS[0], label="residual")
        canvas.label(panel, charts.time_label(result.problem), f"{name} (standard deviations)")
    canvas.legend(figure, axes)
    return figure


def _profiles(result: Fit, names: Sequence[str]) -> Canvas:
    from scipy.interpolate import PchipInterpolator

    from tbopt._report import canvas

    figure, axes = canvas.panels(f"{result.problem.title}: profile likelihoods", len(names))
    for panel, name in zip(axes, names, strict=True):
        profile, best = result._profiles[name], result.estimates[name].value
        scale, spaced = (np.log, np.geomspace) if profile.logarithmic else (np.array, np.linspace)
        # The signed root of the rise is nearly straight, so few points give its curve.
        roots = np.sign(profile.values - best) * np.sqrt(profile.rises)
        values = np.union1d(spaced(profile.values[0], profile.values[-1], 100), profile.values)
        if len(roots) > 1:
            rises = PchipInterpolator(scale(profile.values), roots)(scale(values)) ** 2
            panel.plot(values, rises, label="profile", **canvas.line_style(0))
        panel.plot(profile.values, profile.rises, ".", color=canvas.COLOURS[0])
        panel.axhline(RISE, label="end of the 95% interval", color="#666666", linestyle="--")
        panel.set_ylim(-0.1, 1.5 * RISE)
        if profile.logarithmic:
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=5)
        canvas.label(panel, name, "loss of log-likelihood")
    canvas.legend(figure, axes)
    return figure


def tables(result: Fit) -> dict[str, Rows | str]:
    found: dict[str, Rows | str] = {
        "fitted.toml": fitted_text(result.problem, result._original),
        "estimates.csv": [
            ["parameter", "value", "lower", "upper"],
            *([name, e.value, e.lower, e.upper] for name, e in result.estimates.items()),
        ],
        "residuals.csv": [
            ["entry", "t", "value", "model", "residual"],
            *(
                [name, *row]
                for name, d in result.data.items()
                for row in np.column_stack([d.times, d.values, d.model, d.residuals]).tolist()
            ),
        ],
    }
    if result.draws:
        found["draws.csv"] = [list(result.estimates), *(list(d.values()) for d in result.draws)]
    return found
