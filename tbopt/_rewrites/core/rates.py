"""A limit r on how fast a control changes, from its value u₀ just before the start.

A control that varies freely becomes a state, and its slope takes its place:

    u' = v,   u(t₀) = u₀,   |v| ≤ r,   lower ≤ u ≤ upper as path constraints.

One with a step h gets |uₖ - uₖ₋₁| ≤ r·h, each side a total: the means over two periods.

An equality a(u) + b(w) = 0 between ramps u and stepped controls w leaves neither side a choice,
since one cannot jump and the other can do nothing else. As written it has more rows than unknowns,
so it becomes a(u₀) + b(w) = 0 and a'(u)·v = 0.
"""

from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError
from tbopt._language.syntax import Number
from tbopt._model.batch import column
from tbopt._model.compiled import Limit, Model
from tbopt._rewrites.core.draft import Draft
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted, from_rows, spread
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.rates import PLAY, excess_rates
from tbopt._trajectories.trajectory import Trajectory

_TRACKING_STEPS = 40  # of a first guess that follows a policy as fast as it may
_SAMPLES = np.linspace(-1, 1, 33)  # of a piece; what a crest hides between them is negligible


def limit_rates(draft: Draft, before: dict[int, float]) -> None:
    """`before` has u₀ for each control with a limit."""
    for j, first in before.items():
        control, symbol = draft.controls[j]
        assert control.rate
        reach = control.rate * (control.step or 0.0)
        if not control.lower - reach <= first <= control.upper + reach:
            raise InputError(
                f"[controls] {control.name}: its rate cannot take it from its history, {first:g}, "
                "to within its bounds at the start. Change the history or the bounds."
            )
        if control.step:
            _limit_steps(draft, j, first)
            continue
        slope = ca.SX.sym("v")
        draft.add_state(control.name, first, slope, symbol)
        firm = not ca.hessian(draft.running[0], symbol)[0].is_zero()
        levels = control.lower, control.upper
        limited = replace(control, lower=-control.rate, upper=control.rate, off=0.0, firm=firm)
        draft.controls[j] = replace(limited, history=Number(0.0), levels=levels), slope
        size = min(control.upper - control.lower, control.rate * draft.written.duration)
        for side, excess in (("lower", control.lower - symbol), ("upper", symbol - control.upper)):
            if np.isfinite(getattr(control, side)):
                draft.add_path(
                    f"(the {side} bound of {control.name})", excess, size, bounds_ramp=True
                )
    _part_ties(draft)


def _part_ties(draft: Draft) -> None:
    model = draft.written
    ramps = column([symbol for _, symbol in draft.states[model.nx :]])
    firsts = [state.initial for state, _ in draft.states[model.nx :]]
    stepped = column([u for c, u in draft.controls if c.step and c.lower < c.upper])
    varying = [u for c, u in draft.controls if not c.step and c.lower < c.upper]
    varying += [x for _, x in draft.states[: model.nx]] + [lag.symbol for lag in draft.lags]
    others = column([*varying, draft.time, *draft.series.values()])
    for k, limit in enumerate(model.paths if firsts and stepped.numel() else ()):
        tie = draft.path_values[k]
        drift = ca.jtimes(tie, ramps, column(draft.dynamics[model.nx :]))
        both = not drift.is_zero() and ca.depends_on(tie, stepped)
        if (
            limit.equality
            and both
            and not (ca.depends_on(tie, others) or ca.depends_on(drift, stepped))
        ):
            draft.path_values[k] = ca.substitute(tie, ramps, ca.SX(firsts))
            draft.paths.append(Limit(f"(the ramps in {limit.name})", True, 1.0, limit.size))
            draft.path_values.append(drift * model.duration)


def _limit_steps(draft: Draft, j: int, first: float) -> None:
    control = draft.controls[j][0]
    assert control.rate
    assert control.step
    means, reach = draft.period_means(j), control.rate * control.step
    for earlier, mean in pairwise([ca.SX(0), *means]):
        for direction in (1, -1):
            draft.totals.append(Limit(f"(the rate of {control.name})", False, 1.0, reach))
            draft.mean_running.add(len(draft.running))
            draft.running.append(direction * (mean - earlier))
            draft.terminal.append(ca.SX(-direction * first * (mean is means[0]) - reach))


def within_levels(core: Model, run: Trajectory) -> Policy:
    """A run's own policy, unless a ramp leaves its bounds.

    On each piece where it does, it goes straight between its clipped values, which is no faster.
    """
    ramps = [(j, c.name, c.levels) for j, c in enumerate(core.spec.controls) if c.levels]
    if not ramps:
        return run.policy
    policy, names = run.policy, [state.name for state in core.spec.states]
    breaks = merged(core, policy.knots, run.states.breaks)
    curve = fitted(policy, breaks, policy.curve.degree)
    areas, moved = np.diff(curve.integral()(breaks), axis=0), False
    times = spread(breaks, _SAMPLES)
    states = run.states(times.ravel())
    for j, name, levels in ramps:
        values = states[:, names.index(name)].reshape(times.shape)
        clipped = values.clip(*levels)
        outside = (clipped != values).any(axis=1)
        rise, allowed = (own[:, -1] - own[:, 0] for own in (values, clipped))
        shares = np.divide(allowed, rise, np.zeros_like(rise), where=rise != 0)
        curve.coefficients[outside, :, j] = 0
        curve.coefficients[outside, 0, j] = (shares * areas[:, j] / np.diff(breaks))[outside]
        moved |= bool(outside.any())
    return replace(policy, curve=curve) if moved else policy


def slopes(model: Model, policy: Policy, j: int, first: float) -> Piecewise:
    """v for a policy: its own slope if it keeps the limit, or else one that chases it."""
    control = model.spec.controls[j]
    assert control.rate
    if excess_rates(model, policy)[j] <= PLAY:
        curve = fitted(lambda times: policy(times)[:, [j]], policy.knots, policy.curve.degree)
        return curve.derivative()
    times, values = np.linspace(model.start, model.end, _TRACKING_STEPS + 1), [first]
    reach = control.rate * model.duration / _TRACKING_STEPS
    for target in policy(times[1:], left=True)[:, j].tolist():
        values.append(min(max(target, values[-1] - reach), values[-1] + reach))
    course: Array = np.array(values)
    bends = np.abs(np.diff(course, 2, prepend=np.inf, append=np.inf)) > PLAY * reach
    return from_rows(times[bends], course[bends, None]).derivative()
