"""The totals that the equations conserve, and their values at the start.

A row c is conserved if c f(x) = 0 for every constant history. A term v_j that reads nothing more
recent than τ_j ago delivers what left then, so the quantity that stays constant is

    c x(t) + Σ_j c[row of j] ∫ v_j(s) ds      over t ≤ s ≤ t + τ_j,

in which the integrals count the people in transit. At rest they are τ_j v_j, and at the start
they come from the history. `rows` is (totals, states) and `transit` is (totals, terms).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._steady.equilibrium import conserved_rows, pivots
from tbopt._steady.frozen import FrozenModel
from tbopt._trajectories.events import joined, timed_events
from tbopt._trajectories.knots import Quadrature, gauss
from tbopt._trajectories.trajectory import series_curves

_ROUNDING = 1e-10  # of a sum, relative to its parts
_DECADES = 3.0  # that the trial states span, so that each side of a kink is likely to be met
_NODES, _PIECES = 12, 8  # of the Gauss rule over a history, which its events cut further


@dataclass(frozen=True)
class Totals:
    rows: Array
    transit: Array
    values: Array


def totals(problem: Problem, model: FrozenModel, controls: Array, rows: Array) -> Totals:
    initial = np.array([state.initial for state in model.spec.states])
    if len(rows) and model.spec.initial_time is not None:  # what a run-in brings in stays
        initial = problem._model.initial
    weights, parts = rows[:, model.rows], [rows * initial]
    lags = model.shortest_lags() if len(rows) else np.zeros(len(model.terms))
    if len(rows) and len(model.lags) > 1:
        _check_delivered(model, controls, weights, lags)
        past = _past(problem, np.append(initial, controls))
        for lag in np.unique(lags[lags > 0]):
            rule = _over_first_lag(problem._model, lag)
            histories = past(np.minimum(rule.times[:, None] - model.lags, model.spec.start))
            values = model.terms_at(histories, rule.times - lag)[0]
            parts.append(weights[:, lags == lag] * (rule.weights @ values[:, lags == lag]))
    whole = np.hstack(parts)
    values = whole.sum(axis=1)
    values[np.abs(values) < _ROUNDING * np.abs(whole).sum(axis=1)] = 0.0
    return Totals(rows, weights * lags, values)


def _over_first_lag(model: Model, lag: float) -> Quadrature:
    """A rule for what arrives from the history, whether or not the horizon lasts that long."""
    knots = model.start + np.linspace(0, lag, _PIECES + 1)
    rows = [curve.breaks for curve in model.derived(series_curves)]
    events = np.concatenate([timed_events(model, knots[-1]).fine, *rows])
    return gauss(joined(model, knots, events), _NODES)


def conserved(model: FrozenModel, controls: Array, kept: Mask, size: float) -> Array:
    """The conserved rows among the `kept` states, each with a 1 that the others lack."""
    generator, n = np.random.default_rng(0), model.size
    count = 4 * n + 32
    exponents = generator.uniform(-_DECADES, 1, (count, 1)) + generator.uniform(-1, 1, (count, n))
    variables = np.hstack([size * 10**exponents, np.tile(controls, (count, 1))])
    values = model.terms_at(np.repeat(variables[:, None], len(model.lags), axis=1))[0]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) <= n:
        return np.empty((0, n))
    into = model.rows[:, None] == np.flatnonzero(kept)
    rates, gross = values @ into, np.abs(values) @ into
    level = np.maximum(gross.max(axis=1, keepdims=True), np.finfo(float).tiny)
    basis = conserved_rows((rates / level).T, (gross / level).max(axis=0))
    rows = np.zeros((len(basis), n))
    rows[:, kept] = np.linalg.solve(basis[:, pivots(basis)], basis)
    return np.where(np.abs(rows - rows.round()) < _ROUNDING, rows.round() + 0.0, rows)


def _check_delivered(model: FrozenModel, controls: Array, weights: Array, lags: Array) -> None:
    """Each lagged term must repeat a flow: moved to the present, the terms of a total cancel."""
    size = np.mean([abs(state.initial) for state in model.spec.states]) or 1.0
    levels = np.append(np.full(model.size, size), controls)
    phases = np.arange(len(levels))
    moved = np.zeros(len(lags))
    for lag in np.unique(lags):
        history = levels * (1 - np.sin((model.lags[:, None] - lag) / model.lags[-1] + phases) ** 2)
        moved[lags == lag] = model.terms_at(history[None])[0][0, lags == lag]
    if (np.abs(weights @ moved) > _ROUNDING * np.abs(weights) @ np.abs(moved)).any():
        raise InputError(
            "a total is at rest at every constant state, but the delays change it on the way, so "
            "the equilibria form a continuum and nothing picks one. Let each lagged inflow "
            "repeat an earlier outflow, as incidence(t - tau) does."
        )


def _past(problem: Problem, otherwise: Array) -> Callable[[Array], Array]:
    """The states and controls before the start, along a new last axis."""
    histories = {lag.source: lag.history for lag in problem._model.lags}

    def at(times: Array) -> Array:
        values = np.tile(otherwise, (*times.shape, 1))
        for source, history in histories.items():
            values[..., source] = history(times.reshape(-1, 1)).reshape(times.shape)
        return values

    return at
