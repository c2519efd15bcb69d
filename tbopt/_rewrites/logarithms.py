"""Populations that range over many orders of magnitude, as their logarithms.

    x + c = (x₀ + c) eʸ,          y' = f(x)/(x + c),          λₓ = λᵧ/(x + c)

Errors in y are relative errors in x, so a thousandth of a case is resolved as well as a million.
No population can change sign on a coarse mesh, and exponential growth is a straight line. The
floor c is the smallest value that matters. It keeps y from running off when a population collapses.

A final constraint φ ≤ 0 of size c becomes c · asinh(φ/c) ≤ 0. That has the same multiplier, and
is nearly linear in y while the target is still orders of magnitude away. A cap is treated alike.

A state that keeps another's value at a date goes along with it. Until then its logarithm has the
very same rate, so the two agree to the last digit however far they fall.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.sizes import own_rates
from tbopt._integration.rough import ROUGH_TOLERANCE
from tbopt._integration.troughs import drains
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Lag, Model
from tbopt._rewrites.rewrite import Rewrite, changed
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.policy import working_range

WIDE = 30.0  # a ratio of largest to smallest value that a coarse polynomial no longer follows
_NOISE = 1e-6  # of its start: a rough run has no digits below this
_EARLY = 1e-3  # of the horizon: too short for an epidemic to grow by orders
_SHOWS = 1e-3  # of its largest value
_LEAST_FLOOR = 1e-30  # of its start
_DEGREE = 9  # of the restored curves, which then hold eʸ to 1e-11 ...
_RISE = 0.7  # ... on pieces over which y changes by this much
_SAMPLES = np.linspace(0, 1, 5)


@dataclass(frozen=True, eq=False)
class Ranges:
    """By state, along sampled runs."""

    wide: Mask  # it ranges widely, and cannot reach zero: it starts above, and has no outflow there
    rises: Array  # the largest ratio by which it grows
    troughs: Array  # the lowest value that it grows widely from, or else its smallest that shows


def ranges(model: Model, samples: Sequence[Array]) -> Ranges:
    along = np.vstack(samples)
    positive = model.initial > 0
    largest = np.abs(along[:, : model.nx]).max(axis=0)
    positive &= along[:, : model.nx].min(axis=0) > -ROUGH_TOLERANCE * largest
    for lag in model.lags:
        if lag.source < model.nx:
            earlier = np.linspace(model.start - lag.delay, model.start, 33)[:, None]
            positive[lag.source] &= bool((lag.history(earlier) > 0).all())
    rises, falls, troughs = np.ones(model.nx), np.ones(model.nx), _SHOWS * largest
    noise = np.where(positive, _NOISE * model.initial, np.inf)
    for run in samples:
        values = np.where(positive, np.maximum(_filled(model, run), noise), 1.0)
        lows = np.minimum.accumulate(values)
        rises = np.maximum(rises, (values / lows).max(axis=0))
        falls = np.maximum(falls, (np.maximum.accumulate(values) / values).max(axis=0))
        troughs = np.minimum(troughs, np.where(values > WIDE * lows, lows, np.inf).min(axis=0))
    wide = np.maximum(rises, falls) > WIDE
    extreme = np.tile(along, (3, 1))
    extreme[len(along) :, model.control_columns] = np.repeat(working_range(model), len(along), 0)
    wide &= ~drains(model, extreme, wide)
    rises, troughs = np.where(wide, rises, 1.0), np.where(troughs > noise, troughs, 0.0)
    leaders = _leaders(model)
    return Ranges(wide[leaders], rises[leaders], troughs[leaders])


def _filled(model: Model, run: Array) -> Array:
    """The states, with what others bring them at first. Filling up from 1e-9 is no growth."""
    early, states = run[:, model.nz] <= model.start + _EARLY * model.duration, run[:, : model.nx]
    inflows = model.values(run[early])[:, : model.nx] - own_rates(model, run[early]) * states[early]
    fed = np.nan_to_num(inflows, posinf=0).max(axis=0, initial=0) * _EARLY * model.duration
    return np.where(early[:, None], np.maximum(states, fed), states)


def _leaders(model: Model) -> list[int]:
    """For each state, the one that it follows, or else itself."""
    return [i if s.follows is None else s.follows for i, s in enumerate(model.spec.states)]


def in_logarithms(model: Model, chosen: Mask, floors: Array) -> Rewrite:
    if not chosen.any():
        return Rewrite(model)
    floors = np.maximum(floors, _LEAST_FLOOR * model.initial)
    again = partial(_core, chosen, floors)
    return Rewrite(again(model), restored=partial(_restored, model, chosen, floors), again=again)


def _core(chosen: Mask, floors: Array, model: Model) -> Model:
    starts = model.initial + floors
    values, rates = ca.SX(model.point), ca.SX.ones(model.stacked.numel())
    for column, source in model.state_columns.items():
        if chosen[source]:
            values[column] = starts[source] * ca.exp(model.point[column]) - floors[source]
    for i, leader in enumerate(_leaders(model)):
        if chosen[i]:
            rates[i] = ca.exp(-model.point[leader]) / starts[i]
    terminal = ca.substitute(model.terminal, model.point, values)
    # A target has the same size on whichever side it is written.
    constants = np.abs(model.terminal_values(np.zeros((1, model.point.numel())))[0])
    for k, limit in enumerate(model.totals, 1):
        size = limit.size or float(constants[k])
        if 0 < size < np.inf and model.stacked[model.nx + k].is_zero():
            terminal[k] = size * ca.asinh(terminal[k] / size)
    stacked = ca.substitute(model.stacked, model.point, values) * rates
    involved = involvement(model)
    for k in np.flatnonzero(involved.pure & ~involved.controls.any(axis=1)).tolist():
        row, size = model.path_rows.start + k, model.paths[k].size
        if size and (involved.states[k] & chosen).any():
            stacked[row] = size * ca.asinh(stacked[row] / size)
    states = list(model.spec.states)
    for i in np.flatnonzero(chosen).tolist():
        states[i] = replace(states[i], logarithm=True, empty=float(np.log(floors[i] / starts[i])))
    return changed(
        model,
        spec=replace(model.spec, states=tuple(states)),
        initial=np.where(chosen, 0.0, model.initial),
        lags=tuple(_lag(model, lag, chosen, floors) for lag in model.lags),
        stacked=stacked,
        terminal=terminal,
    )


def _lag(model: Model, lag: Lag, chosen: Mask, floors: Array) -> Lag:
    if lag.source >= model.nx or not chosen[lag.source]:
        return lag
    time = model.point[model.nz]
    floor = floors[lag.source]
    history = ca.log((lag.history.function(time) + floor) / (model.initial[lag.source] + floor))
    return replace(lag, history=Pointwise([time], history))


def _restored(model: Model, chosen: Mask, floors: Array, answer: Candidate) -> Candidate:
    logs, costates = answer.extremal.states, answer.extremal.costates

    def factors(times: Array) -> Array:
        return np.where(chosen, (model.initial + floors) * np.exp(logs(times) * chosen), 1.0)

    def priced(times: Array) -> Array:
        """A follower's costate is constant as written, and its leader's has the rest."""
        values, end = costates(times) / factors(times), np.array([model.end])
        last = (costates(end) / factors(end))[0]
        for i, leader in enumerate(_leaders(model)):
            if leader != i and chosen[i]:
                values[:, leader] += values[:, i] - last[i]
                values[:, i] = last[i]
        return np.asarray(values)

    breaks = _gentle(model, logs, chosen)
    states = fitted(lambda t: np.where(chosen, factors(t) - floors, logs(t)), breaks, _DEGREE)
    prices = fitted(priced, merged(model, breaks, costates.breaks), _DEGREE)
    return replace(answer, extremal=replace(answer.extremal, states=states, costates=prices))


def _gentle(model: Model, logs: Piecewise, chosen: Mask) -> Array:
    """The breaks of `logs`, with more where they change fast."""
    starts, ends = logs.breaks[:-1], logs.breaks[1:]
    times = starts[:, None] + np.outer(ends - starts, _SAMPLES)
    values = logs(times.ravel())[:, chosen].reshape(*times.shape, -1)
    steepest = np.abs(np.diff(values, axis=1)).max(axis=(1, 2)) * (len(_SAMPLES) - 1)
    pieces = np.ceil(np.clip(np.nan_to_num(steepest) / _RISE, 1, 50)).astype(int)
    return merged(model, *map(np.linspace, starts, ends, pieces + 1))
