"""Simulation: y = [ x | q ] with x' = f(p) and q' = r(p), q(0) = 0, under a given policy.

q[0] accumulates the running cost and q[k] the integral in constraint k.

Events of time alone are knots from the start. One that depends on the states shows only along
the result, so the integration is repeated with more knots until no step has passed over one.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._integration.inputs import lag_groups, point_reader
from tbopt._integration.integrator import Integrator, Record, Stalled
from tbopt._integration.point_values import terminal_totals
from tbopt._integration.steppers import Rate, Rates
from tbopt._integration.troughs import Integrated, through_troughs
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined, resolved, timed_events
from tbopt._trajectories.knots import (
    gauss,
    has_events,
    integration_knots,
    merged,
    moving_survey,
    resolution,
)
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.resolving import LOOSE, SHORTEST_EVENT, TIGHT, Fit, splits
from tbopt._trajectories.trajectory import Trajectory, held_at_start, points

_CANCELLING = 1e-3  # of its terms: a rate that is smaller would be held to their rounding
_REPEATS = 12  # each settles at least the first event that was missed, which moves the later ones


@dataclass(frozen=True, eq=False)
class Simulated(Trajectory):
    totals: Array  # ∫ r + φ: the cost, then the integral and final constraints
    doubts: tuple[str, ...] = ()  # the events that may have been missed, in words


def _rates(model: Model, policy: Policy, record: Record) -> Rates:
    nx, width, point = model.nx, model.running_rows.stop, np.empty(model.point.numel())
    read = point_reader(model, policy, partial(record.lagged, width=nx), len(point))
    evaluate, present, groups = model.values.bound_to(point), point[:nx], model.derived(lag_groups)

    def rates(times: Array) -> Rate:
        rows = read(times)
        short = [
            (times - delay >= model.start, columns, sources)
            for delay, is_state, columns, sources in groups
            if is_state and record.is_short(delay)
        ]

        def rate(k: int, state: Array) -> Array:
            point[...], present[...] = rows[k], state[:nx]
            for begun, columns, sources in short:
                if begun[k]:
                    point[columns] += state[sources]
            return evaluate()[:width]

        return rate

    return rates


def simulate(
    model: Model,
    policy: Policy,
    rtol: float = 1e-10,
    *,
    sizes: Array | None = None,
    restarts: Collection[float] = (),
    anchor: Piecewise | None = None,
    budget: int = limits.INTEGRATOR_STEPS,
) -> Simulated:
    """Integrate the model. `sizes` are those of y; x is reset to `anchor` at `restarts`."""
    record, width = Record(), model.running_rows.stop
    rates = _rates(model, policy, record)

    def at_knot(time: float, state: Array) -> Array:
        if anchor is None or time not in restarts:
            return state
        return np.concatenate([anchor(np.array([time]))[0], state[model.nx :]])

    knots = integration_knots(model, policy)
    floor = 1e-2 * sizes if sizes is not None else _first_sizes(model, policy, knots)
    # States keep their relative accuracy while they are far below their largest value.
    floor[: model.nx] *= 1e-3
    integrator = Integrator(
        rates,
        record,
        rtol,
        rtol * floor,
        resolution(model),
        model.state_delays,
        budget,
        has_events(model),
    )
    start = np.concatenate([model.initial, np.zeros(width - model.nx)])

    def integrate(knots: Array) -> Piecewise:
        try:
            return integrator.run(knots, start, at_knot)
        except Stalled as stall:
            raise SolverError(_diagnosis(model, rates, stall), "diverged") from None

    knots = np.union1d(knots, list(restarts))
    run = partial(_through_events, model, policy, integrate, knots, rtol)
    # Given `sizes` cover what the cost needs, but not what an outcome may.
    deep = not restarts and (sizes is None or model.spec.outcomes)
    curve, doubts = through_troughs(model, policy, integrator, run) if deep else run()
    path = Trajectory(curve.columns(slice(model.nx)), policy)
    terminal = terminal_totals(model, path)
    for row in np.flatnonzero(~np.isfinite(terminal))[:1]:
        place = model.row_names[model.nx + row] if row else "[objective] terminal"
        raise SolverError(_not_finite(place, terminal[row], model.end), "diverged")
    totals = curve(np.array([model.end]))[0, model.nx :] + terminal
    return Simulated(path.states, policy, totals, model.derived(timed_events).doubts + doubts)


def _through_events(
    model: Model, policy: Policy, integrate: Callable[[Array], Piecewise], knots: Array, rtol: float
) -> Integrated:
    """y, from steps that resolve the terms that move with it; and the doubts that remain."""
    # At the default rtol this is the tight fit. A rough guess need only not lose a whole event.
    slack = max(100 * rtol / TIGHT.tolerance, 1.0)
    tolerance = min(slack * TIGHT.tolerance, 10 * LOOSE.tolerance)
    fit = Fit(TIGHT.degree, tolerance, min(slack * SHORTEST_EVENT, 1.0))
    for _ in range(_REPEATS):
        curve = integrate(knots)
        found = moving_survey(model, Trajectory(curve.columns(slice(model.nx)), policy))
        if found is None or not len(missed := splits(found, curve.breaks, fit)):
            return curve, found.doubts if found else ()
        # A step can be too long for a faint kink that the whole of its segment forgives.
        knots = joined(model, joined(model, knots, resolved(model, found, knots, fit)), missed)
    return curve, (
        f"an event that depends on the states, near t = {missed[0]:.6g}, moved each time it was "
        "integrated, and may be missed. Widen it, or shorten the horizon.",
    )


def _first_sizes(model: Model, policy: Policy, knots: Array) -> Array:
    """Small sizes for y, from the initial values or else from the rates with x held there."""
    held = held_at_start(model, policy)
    # Even times alone would show a pulse or a window too high, or not at all.
    times = model.start + model.duration * np.linspace(0, 1, 8)
    rule = gauss(merged(model, knots, times), 2)
    along = points(model, held, rule.times)
    nudged = along.copy()
    nudged[:, : model.nz] *= 1 - _CANCELLING * np.linspace(0.5, 1, model.nz)
    plain, moved = (model.values(own)[:, : model.running_rows.stop] for own in (along, nudged))
    with np.errstate(invalid="ignore"):
        nudges = np.nan_to_num(np.abs(moved - plain), posinf=0)
    rates = np.nan_to_num(np.abs(plain), posinf=0)
    sizes: Array = rule.weights @ np.maximum(rates, nudges) * 1e-3
    # A state that starts at 0 and is held there by terms that cancel is as large as these.
    terms = (rule.weights @ nudges)[: model.nx] / _CANCELLING
    balanced = (rule.weights @ rates)[: model.nx] < _CANCELLING * terms
    empty = np.where(balanced, terms, sizes[: model.nx])
    sizes[: model.nx] = np.where(model.initial != 0, np.abs(model.initial), empty)
    return 1e-2 * np.where(sizes > 0, sizes, 1e-3 * sizes[sizes > 0].min(initial=1.0))


def _diagnosis(model: Model, rates: Rates, stall: Stalled) -> str:
    """Why the integration stopped: probe just ahead for the first equation that fails."""
    time, state = stall.time, stall.state
    with np.errstate(all="ignore"):
        slope = rates(np.array([time]))(0, state)
        speed = np.abs(slope / np.maximum(np.abs(state), 1e-300))[: model.nx]
        fastest = int(np.nan_to_num(speed).argmax())
        huge = np.abs(state[: model.nx]) > 1e6 * np.abs(model.initial).max(initial=1.0)
        if huge.any() and not stall.exhausted:
            name = model.spec.states[int(np.abs(state[: model.nx]).argmax())].name
            return (
                f"[dynamics] {name} blows up near t = {time:.6g}. "
                "Check the signs in its equation, or shorten the horizon."
            )
        for ahead in model.duration * np.array([0, 1e-12, 1e-10, 1e-8, 1e-6]):
            rate = rates(np.array([min(time + ahead, model.end)]))
            values = rate(0, state + ahead * slope if ahead else state)
            for row in np.flatnonzero(~np.isfinite(values))[:1]:
                return _not_finite(model.row_names[row], values[row], time)
    if np.abs(slope[model.nx]) * 1e-9 * model.duration > np.abs(state[model.nx]) > 0:
        fastest = model.nx
    if stall.exhausted:
        return (
            f"the integration reached its cap on steps near t = {time:.6g}, where "
            f"{model.row_names[fastest]} changes fastest. Look for a rate or a lag that is far "
            "quicker than the horizon, or a denominator that reaches zero."
        )
    return (
        f"{model.row_names[fastest]} changes too fast to be integrated near t = {time:.6g}. "
        "Look for a denominator that reaches zero, or a horizon far longer than the dynamics."
    )


def _not_finite(place: str, value: float, time: float) -> str:
    return (
        f"{place} is {'NaN' if np.isnan(value) else 'infinite'} at t = {time:.6g}. "
        "Look for a division by zero, or a log or root of a value that is not positive."
    )
