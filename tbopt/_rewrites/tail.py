"""The end of the horizon as a problem of its own.

By the principle of optimality an optimum is also optimal from any time s on, starting from x(s).
On its own, a tail that hardly counts in the whole is solved to its own scale. The integral and
final constraints enter at their prices ν, which so light a tail cannot change.
"""

from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np
from numpy.polynomial import polynomial

from tbopt._common.arrays import Array
from tbopt._hamiltonian.candidate import Candidate, Spans
from tbopt._hamiltonian.corners import arcs_from
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Lag, Model
from tbopt._rewrites.rewrite import Rewrite, changed
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, Prices, points

_HISTORY_DEGREE = 12  # the certificate of the whole shows whether that was enough


def tail_from(model: Model, whole: Candidate, start: float) -> Rewrite:
    """`start` must begin a period of every stepped control."""
    extremal, running = whole.extremal, model.running_rows
    prices = ca.DM(extremal.prices.cost_weights)
    rows = (
        model.stacked[: model.nx],
        ca.dot(prices, model.stacked[running]),
        model.stacked[running.stop :, :],
    )
    core = changed(
        model,
        spec=replace(model.spec, start=start),
        initial=extremal.states(np.array([start]))[0],
        lags=tuple(_with_past(model, extremal, lag, start) for lag in model.lags),
        totals=(),
        stacked=ca.vertcat(*rows),
        terminal=ca.dot(prices, model.terminal),
    )
    return Rewrite(core, partial(_cut, core), partial(_spliced, model, whole, start))


def _with_past(model: Model, extremal: Extremal, lag: Lag, start: float) -> Lag:
    column = model.control_columns.stop + model.lags.index(lag)
    span = np.array([start, min(start + lag.delay, model.end)])
    curve = fitted(lambda t: points(model, extremal, t)[:, [column]], span, _HISTORY_DEGREE)
    time = model.point[model.nz]
    local = (2 * (time + lag.delay) - span.sum()) / (span[1] - span[0])
    values = ca.SX(polynomial.polyval(local, curve.coefficients[0, :, 0]))
    return replace(lag, history=Pointwise([time], values))


def _cut(core: Model, policy: Policy) -> Policy:
    curve = fitted(policy.curve, merged(core, policy.curve.breaks), policy.curve.degree)
    return replace(policy, curve=curve)


def _spliced(model: Model, whole: Candidate, start: float, tail: Candidate) -> Candidate:
    def joined(early: Piecewise, late: Piecewise) -> Piecewise:
        def values(times: Array) -> Array:
            return np.where(times[:, None] < start, early(times), late(np.maximum(times, start)))

        breaks = merged(model, early.breaks[early.breaks < start], late.breaks)
        return fitted(values, breaks, max(early.degree, late.degree))

    old, new = whole.extremal, tail.extremal
    kept = old.prices.atom_times <= start
    prices = Prices(
        old.prices.totals,
        joined(old.prices.density, new.prices.density),
        np.append(old.prices.atom_times[kept], new.prices.atom_times),
        np.vstack([old.prices.atom_masses[kept], new.prices.atom_masses]),
    )
    policy = Policy(
        joined(old.policy.curve, new.policy.curve),
        np.minimum(old.policy.lower, new.policy.lower),
        np.maximum(old.policy.upper, new.policy.upper),
    )
    states, costates = joined(old.states, new.states), joined(old.costates, new.costates)
    arcs = [
        arcs_from(
            model, [(a.start, a.kind) for a in (*(a for a in early if a.start < start), *late)]
        )
        for early, late in zip(whole.arcs, tail.arcs, strict=True)
    ]
    contacts = tuple(
        _contacts(early, late, start)
        for early, late in zip(whole.contacts, tail.contacts, strict=True)
    )
    return replace(
        whole,
        extremal=Extremal(states, policy, costates, prices),
        arcs=arcs,
        contacts=contacts,
        iterations=whole.iterations + tail.iterations,
    )


def _contacts(early: Spans, late: Spans, start: float) -> Spans:
    before = [(a, min(b, start)) for a, b in early if a < start]
    if before and late and before[-1][1] == late[0][0]:
        return (*before[:-1], (before[-1][0], late[0][1]), *late[1:])
    return (*before, *late)
