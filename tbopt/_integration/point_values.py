"""Values at given times, and peaks, along a trajectory.

A peak is sought among samples of every cell on which its operand is smooth, both ends included,
and each sample that could hide the highest value is then zoomed in on.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, snapped
from tbopt._integration.quadrature import surveyed_knots
from tbopt._language.evaluate import PEAK, PEAK_TIME
from tbopt._model.compiled import Model
from tbopt._model.reductions import Reductions, Term
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.trajectory import Trajectory, final_point, points

Curve = Callable[[Array], Array]

_SAMPLES = np.linspace(-1 + 1e-9, 1 - 1e-9, 17)  # twice the degree of a step, inside its ends
_ZOOMS = 9  # each narrows a bracket eightfold; after these only rounding is left
_RIVALS = 0.05  # of the range: a sample this far below the highest cannot hide it
# A value has reached the peak within the error of a constraint that holds it there, unless the
# whole curve varies by little more than that.
_REACHED, _OF_RANGE = 1e-6, 1e-3
_REACHED_BY_CONTROL = 5e-4  # the cost is flat in a control, which so has half its digits
_NOISE, _ROUNDING = 1e-13, 1e-15  # relative: between the steps of an integration, and within one


def point_values(model: Model, reductions: Reductions, path: Trajectory) -> Array:
    """One number for each term. Those that are integrals or R0 get their final operand."""
    values: Array = reductions.operands(final_point(model, path))[0]
    for k, term in enumerate(reductions.terms):

        def curve(times: Array, k: int = k) -> Array:
            # What jumps at the very end has no time to be a peak.
            times = np.minimum(times, model.end - model.resolution)
            return reductions.operands(points(model, path, times))[:, k]

        if term.kind == "value" and term.times[0] < model.end:
            date = np.array([max(term.times[0], model.start)])
            values[k] = curve(snapped(date, path.policy.knots, model.resolution))[0]
        elif term.kind in (PEAK, PEAK_TIME):
            times = spread(surveyed_knots(model, path)[0], _SAMPLES).ravel()
            times = np.concatenate([[model.start], times, [model.end]])
            height, when = _peak(curve, times, _accuracy(model, term))
            values[k] = height if term.kind == PEAK else when
    return values


def terminal_totals(model: Model, path: Trajectory) -> Array:
    """φ with the point terms."""
    final = final_point(model, path)
    totals: Array = model.terminal_values(final)[0]
    if terms := model.point_terms:
        totals = totals + terms.combine(point_values(model, terms, path)[None], final)[0]
    return totals


def _accuracy(model: Model, term: Term) -> float:
    controls = [k for k in range(model.nz) if k not in model.state_columns]
    reads_control = controls and ca.depends_on(term.operand, model.point[controls])
    return _REACHED_BY_CONTROL if reads_control else _REACHED


def _peak(curve: Curve, times: Array, accuracy: float) -> tuple[float, float]:
    """The largest value, and when it is first reached to that relative `accuracy`."""
    values = curve(times)
    if not np.isfinite(values).all():
        return (float(values.max()), np.nan)
    padded = np.pad(values, 1, constant_values=-np.inf)
    crests = (values > padded[:-2]) & (values >= padded[2:])
    found = np.flatnonzero(crests & (values >= values.max() - _RIVALS * np.ptp(values)))
    brackets = times[(found[:, None] + [-1, 1]).clip(0, len(times) - 1)]
    moments = zoomed(curve, brackets, lambda samples: samples.argmax(axis=1))
    times = np.union1d(times, moments)
    values = curve(times)
    top = float(values.max())
    band = float(min(accuracy * np.abs(values).max(), _OF_RANGE * np.ptp(values)))
    entry, approach = (_first_above(curve, times, values, top - k * band) for k in (1, 100))
    reached = (values >= top - band).argmax()
    crest = float(times[reached + _first_crest(values[reached:])])
    # Below a rounded crest the approach takes nine times as long as the rest. A plateau is longer.
    return top, crest if crest - entry <= entry - approach else entry


def _first_crest(values: Array) -> int:
    """Where they stop rising. Between samples that nearly coincide, rounding is no fall."""
    noise = _NOISE * np.abs(values).max()
    rise = values[: np.append(values < np.maximum.accumulate(values) - noise, True).argmax()]
    return int((rise >= rise.max() - _ROUNDING * abs(rise.max())).argmax())


def _first_above(curve: Curve, times: Array, values: Array, level: float) -> float:
    first = int((values >= level).argmax())
    bracket = times[[max(first - 1, 0), first]][None]
    return float(zoomed(curve, bracket, lambda samples: (samples >= level).argmax(axis=1))[0])


def zoomed(
    curve: Curve, brackets: Array, pick: Callable[[Array], Array], zooms: int = _ZOOMS
) -> Array:
    """In each bracket (rows of two times), the time of the sample that `pick` keeps choosing."""
    rows = np.arange(len(brackets))
    for _ in range(zooms):
        grid = np.linspace(brackets[:, 0], brackets[:, 1], len(_SAMPLES), axis=1)
        best = pick(curve(grid.ravel()).reshape(grid.shape)).astype(int)
        brackets = grid[rows[:, None], (best[:, None] + [-1, 1]).clip(0, len(_SAMPLES) - 1)]
    return np.asarray(grid[rows, best])
