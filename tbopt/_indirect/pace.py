"""A change of time under which equations that jump on known dates are continuous.

Between two such dates a < b, as shares of the horizon,

    t = a + (b - a) · sin²(π σ / 2),        s = a + (b - a) · σ.

Time then stands still on each date, so dy/ds is 0 on both sides of it. Without jumps t = s.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices, rows_with
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.trajectory import data, series_curves

_ROUNDING = 1e-12  # of a series' values: what its two sides differ by at a row that is no jump


@dataclass(frozen=True, eq=False)
class Pace:
    dates: Array  # of the jumps, and both ends of the horizon

    def times(self, s: Array) -> tuple[Array, Array]:
        """t, and dt/ds. The dates themselves come out exactly."""
        duration = np.ptp(self.dates)
        if len(self.dates) == 2:
            return self.dates[0] + s * duration, np.full(len(s), duration)
        piece, part = _located(self._shares, s)
        passed = np.sin(np.pi * part / 2) ** 2
        times = self.dates[piece] + np.diff(self.dates)[piece] * passed
        return times, duration * np.pi / 2 * np.sin(np.pi * part)

    def shares(self, times: Array) -> Array:
        """s."""
        if len(self.dates) == 2:
            return np.asarray((times - self.dates[0]) / np.ptp(self.dates))
        piece, passed = _located(self.dates, times)
        part = np.arcsin(np.sqrt(passed)) * 2 / np.pi
        return np.asarray(self._shares[piece] + np.diff(self._shares)[piece] * part)

    @property
    def _shares(self) -> Array:
        return np.asarray((self.dates - self.dates[0]) / np.ptp(self.dates))


def pace_of(model: Model) -> Pace:
    rows = merged(model, *(curve.breaks for curve in model.derived(series_curves)))
    before, after = data(model, rows, left=True), data(model, rows)
    jumps = rows_with(np.abs(after - before) > _ROUNDING * np.abs(after).max(axis=0))
    return Pace(merged(model, rows[jumps]))


def _located(edges: Array, values: Array) -> tuple[Indices, Array]:
    """The piece of each value, and how far through it that lies."""
    piece = edges[1:-1].searchsorted(values, "right")
    return piece, ((values - edges[piece]) / np.diff(edges)[piece]).clip(0, 1)
