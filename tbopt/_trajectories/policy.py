"""A policy: controls as piecewise polynomials, clipped to their bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from tbopt._common.arrays import Array, magnitudes
from tbopt._common.caching import cached_property
from tbopt._common.errors import InputError, located
from tbopt._files.tables import Table, read_table
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise, constant, from_rows, spread

_ROUNDED_EDGE = 1e-3  # of a period: a month to four decimals of a year
_ROUNDING = 1e-4  # of a control's range or of the horizon: what five printed digits can lose
_LEAST_JUMP = 1e-6  # of a control's largest value; an integrator steps over less at no loss
_SECANTS = 4  # of the false position of a crossing, each of which gains over a digit


@dataclass(frozen=True, eq=False)
class Policy:
    curve: Piecewise
    lower: Array
    upper: Array

    def __call__(self, times: Array, left: bool = False) -> Array:
        return np.minimum(np.maximum(self.curve(times, left), self.lower), self.upper)

    def reader(self) -> Callable[[Array], Array]:
        curve, lower, upper = self.curve.reader(), self.lower, self.upper
        return lambda times: np.minimum(np.maximum(curve(times), lower), upper)

    @cached_property
    def knots(self) -> Array:
        """Where the policy may not be smooth: its breaks, and where clipping sets in."""
        local = np.linspace(-1, 1, 2 + 8 * max(0, self.curve.degree - 1))
        basis = np.vander(local, self.curve.degree + 1, increasing=True)
        values = basis @ self.curve.coefficients
        excess = np.maximum(values - self.upper, self.lower - values)
        outside = excess > 1e-9 * np.abs(values).max(axis=(0, 1))
        piece, index, control = np.nonzero(outside[:, 1:] != outside[:, :-1])
        before, after = excess[piece, index, control], excess[piece, index + 1, control]
        times = spread(self.curve.breaks, local)
        start, end, rows = times[piece, index], times[piece, index + 1], np.arange(len(piece))
        for _ in range(_SECANTS):
            crossings = start + (end - start) * np.clip(before / (before - after), 0, 1)
            found = self.curve.on_pieces(crossings, piece)
            found = np.maximum(found - self.upper, self.lower - found)[rows, control]
            early = (found > 0) == (before > 0)
            bracket = (before > 0) != (after > 0)
            start, before = np.where(bracket & early, [crossings, found], [start, before])
            end, after = np.where(bracket & ~early, [crossings, found], [end, after])
        return np.union1d(self.curve.breaks, crossings)

    @cached_property
    def jumps(self) -> Array:
        """The breaks at which some control is not continuous."""
        breaks = self.curve.breaks
        before, after = self(breaks, left=True), self(breaks)
        sizes = np.maximum(np.abs(before), np.abs(after)).max(axis=0)
        return np.asarray(breaks[(np.abs(after - before) > _LEAST_JUMP * sizes).any(axis=1)])


def constant_policy(model: Model, values: Array) -> Policy:
    return Policy(constant(model.start, model.end, values), model.lower, model.upper)


def read_policy(model: Model, path: str | PathLike[str], hold: bool) -> Policy:
    """The policy in a table. Controls that are not in use need no column, and stay off."""
    spec = model.spec
    free = np.flatnonzero(model.free)
    names = [spec.controls[j].name for j in free]
    if not names:
        raise InputError(f"{path}: the problem has no control in use. Leave the policy out.")
    others = [variable.name for variable in spec.variables]
    aliases = {name: spec.grouping.aliases(name) for name in names}
    table = read_table(Path(path), names, others=others, aliases=aliases)
    with located(str(path)):
        _check_bounds(table, names, model.lower[free], model.upper[free])
        times, given = _covering(table, model, hold)
    values = np.tile(model.lower, (len(times), 1))
    values[:, free] = np.clip(given, model.lower[free], model.upper[free])
    return Policy(from_rows(_on_edges(model, times), values, hold), model.lower, model.upper)


def _on_edges(model: Model, times: Array) -> Array:
    """A month written as 2020.0833 begins where its period does."""
    distinct, rows = np.unique(times, return_inverse=True)
    for j in np.flatnonzero(model.stepped & model.free).tolist():
        first, *inner, last = model.period_edges(j)
        edges, period = np.array(inner), min(inner, default=last) - first
        nearest = ((distinct[1:] + distinct[:-1]) / 2).searchsorted(edges)
        close = np.abs(distinct[nearest] - edges) < _ROUNDED_EDGE * period
        distinct[nearest[close]] = edges[close]
    return np.asarray(distinct[rows])


def _check_bounds(table: Table, names: list[str], lower: Array, upper: Array) -> None:
    slack = _ROUNDING * np.minimum(upper - lower, magnitudes(table.values))
    outside = (table.values < lower - slack) | (table.values > upper + slack)
    for row, column in np.argwhere(outside)[:1]:
        raise InputError(
            f"row {table.lines[row]}: {names[column]} = {table.values[row, column]:g} is outside "
            f"its bounds [{lower[column]:g}, {upper[column]:g}]. Correct the cell or the bounds."
        )


def _covering(table: Table, model: Model, hold: bool) -> tuple[Array, Array]:
    """The rows, reaching to both ends of the horizon. A held last row lasts one more step."""
    times, slack = table.times, _ROUNDING * model.duration
    reach = times[-1]
    if hold:
        reach += np.diff(times).max() if len(times) > 1 else model.duration
    if times[0] > model.start + slack or reach < model.end - slack:
        raise InputError(
            f"the table runs from {times[0]:g} to {times[-1]:g} and does not cover the horizon, "
            f"{model.start:g} to {model.end:g}. Add rows, or change the horizon."
        )
    ends = min(times[0], model.start), max(times[-1], model.end)
    return np.r_[ends[0], times, ends[1]], table.values[np.r_[0, : len(times), -1]]


def working_range(model: Model, reach: float = 1.0) -> tuple[Array, Array]:
    """The bounds, with a missing one put at this distance for the sake of first guesses."""
    centre = np.clip(model.off, model.lower, model.upper)
    return (
        np.where(np.isfinite(model.lower), model.lower, centre - reach),
        np.where(np.isfinite(model.upper), model.upper, centre + reach),
    )
