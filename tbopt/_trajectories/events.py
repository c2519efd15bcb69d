"""The kinks, pulses and oscillations of a problem: those of time alone, and those along a path."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._model.terms import Terms, history_terms, model_terms
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.resolving import LOOSE, TIGHT, Fit, splits
from tbopt._trajectories.survey import Survey, survey
from tbopt._trajectories.trajectory import Trajectory, data, points, series_curves

FEW_ROWS = 200  # a longer series is too finely sampled for each row to get a mesh point
_OUTLIER = 10.0  # times the median bend of a series; noise does not reach this
_VISIBLE = 1e-3  # of a series' range


@dataclass(frozen=True, eq=False)
class Events:
    """What depends on time alone, the histories included."""

    kinks: Array
    fine: Array  # with the kinks and the series' rows: intervals that meet the tight fit
    coarse: Array  # the same for the loose fit
    doubts: tuple[str, ...]


def timed_events(model: Model, until: float | None = None) -> Events:
    """Up to the end of the horizon, or `until` another time."""
    until = model.end if until is None else until
    spans = [(model.derived(model_terms)[0], until)]
    spans += [(terms, model.start + delay) for delay, terms in history_terms(model).items()]
    rows = np.concatenate([[], *(curve.breaks for curve in model.derived(series_curves))])
    events = Events(np.empty(0), np.empty(0), np.empty(0), ())
    for terms, end in ((terms, min(end, until)) for terms, end in spans if terms):
        knots = np.array([model.start, end])
        if terms.columns != [model.nz]:
            knots = joined(model, knots, rows)
        inputs = fitted(partial(_timed_inputs, model, terms), knots, 1)
        found = survey(model, terms, inputs)
        events = Events(
            np.union1d(events.kinks, found.kinks),
            np.union1d(events.fine, resolved(model, found, knots, TIGHT)),
            np.union1d(events.coarse, resolved(model, found, knots, LOOSE)),
            events.doubts + found.doubts,
        )
    return events


def _timed_inputs(model: Model, terms: Terms, times: Array) -> Array:
    return data(model, times)[:, np.array(terms.columns) - model.nz]


def joined(model: Model, knots: Array, extra: Array, apart: float = 0.0) -> Array:
    """The sorted `knots`, none of which moves, and the extra times between and clear of them."""
    if not len(extra):
        return knots
    gap = max(4 * model.resolution, apart * model.duration)
    extra = np.sort(extra[(extra > knots[0]) & (extra < knots[-1])])
    right = knots.searchsorted(extra)
    extra = extra[np.minimum(knots[right] - extra, extra - knots[right - 1]) > gap]
    return np.union1d(knots, extra[np.diff(extra, prepend=-np.inf) > gap])


def resolved(model: Model, found: Survey, knots: Array, fit: Fit) -> Array:
    """The kinks, and the other times that `knots` lack to meet a fit."""
    return np.union1d(found.kinks, splits(found, joined(model, knots, found.kinks), fit))


def survey_along(model: Model, terms: Terms, path: Trajectory, knots: Array) -> Survey:
    """Examine terms along a path whose entries are polynomials between the `knots`."""
    degree = max(path.states.degree, path.policy.curve.degree, 1)
    if not all(lag.history.is_constant for lag in model.lags):
        degree = TIGHT.degree
    inputs = fitted(lambda times: points(model, path, times)[:, terms.columns], knots, degree)
    return survey(model, terms, inputs)


def telling_rows(model: Model, curve: Piecewise) -> Array:
    """The rows of a series that a mesh needs: all of a short one, or else its jumps and spikes."""
    within = np.flatnonzero((curve.breaks > model.start) & (curve.breaks < model.end))
    rows = curve.breaks[within]
    if len(rows) <= FEW_ROWS:
        return rows
    values = curve(rows)[:, 0]
    chosen = ~np.isclose(values, curve(rows, left=True)[:, 0], rtol=1e-9, atol=0)
    slopes, widths = curve.derivative(), np.diff(curve.breaks)
    turns = np.abs(slopes(rows) - slopes(rows, left=True))[:, 0]
    # How far each row lies off the chord between its neighbours.
    bends = turns / (1 / widths.take(within - 1) + 1 / widths.take(within, mode="clip"))
    least = max(_OUTLIER * np.median(bends), _VISIBLE * np.ptp(values), np.sort(bends)[-FEW_ROWS])
    return rows[chosen | (bends > least)]
