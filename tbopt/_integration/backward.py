"""The adjoint equations, integrated backward along a trajectory.

    λ'(t) = -∂H/∂x(t) - Σ_τ ∂H/∂x_τ(t + τ) for t + τ ≤ T,          λ(T) = ∂([1, ν] · φ)/∂x,

where x_τ is the state lagged by τ. Across an atom m of a path multiplier,
λ(s-) = λ(s+) + m · ∂g/∂x. The integrator runs forward in -t.
"""

from collections.abc import Collection
from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._integration.inputs import point_reader
from tbopt._integration.integrator import Integrator, Record, Stalled
from tbopt._integration.steppers import Rate, Rates
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import (
    event_knots,
    has_events,
    integration_knots,
    merged,
    resolution,
    shifted,
)
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.trajectory import (
    Extremal,
    Prices,
    Trajectory,
    final_point,
    points,
    weights,
)


@dataclass(frozen=True, eq=False)
class Following:
    """The last path multipliers are μ + G·(λ - `costates`). G is (multipliers, states), flat."""

    gains: Piecewise
    costates: Piecewise


def _advanced_terms(model: Model) -> list[tuple[float, Pointwise, bool]]:
    """For each state delay: ∂H/∂x_τ as a function, and whether it depends on the point."""
    terms = []
    for delay in model.state_delays:
        term = ca.SX(model.nx, 1)
        for column, lag in enumerate(model.lags, model.control_columns.stop):
            if lag.delay == delay and lag.source < model.nx:
                term[lag.source] = model.hamiltonian_z[column]
        function = Pointwise([model.point, model.weights], term)
        terms.append((delay, function, bool(ca.depends_on(term, model.point))))
    return terms


def advanced_gradient(model: Model, extremal: Extremal, times: Array) -> Array:
    """The sum over τ above, (times, states)."""
    total = np.zeros((len(times), model.nx))
    for delay, term, varies in model.derived(_advanced_terms):
        inside = times + delay < model.end
        later = times[inside] + delay
        point = (
            points(model, extremal, later)
            if varies
            else np.zeros((len(later), model.point.numel()))
        )
        total[inside] += term(point, weights(extremal, later))
    return total


def final_costate(model: Model, path: Trajectory, prices: Prices) -> Array:
    """λ(T) by the transversality condition, before any atom at T."""
    costate: Array = model.terminal_gradient(final_point(model, path), prices.cost_weights[None])[0]
    return costate


def atom_gradients(model: Model, path: Trajectory, prices: Prices) -> Array:
    """m · ∂g/∂z at each atom, (atoms, len(z)). Its states' part is λ(s-) - λ(s+)."""
    masses = np.zeros((len(prices.atom_times), model.weights.numel()))
    if len(masses):
        masses[:, model.path_rows] = prices.atom_masses
    return model.gradient(points(model, path, prices.atom_times, left=True), masses)


def costate_jumps(model: Model, path: Trajectory, prices: Prices) -> tuple[Array, Array]:
    """The times s and the jumps λ(s-) - λ(s+). An atom acts on a lagged state one lag earlier."""
    gradients = atom_gradients(model, path, prices)
    times, jumps = [prices.atom_times], [gradients[:, : model.nx]]
    for column, lag in enumerate(model.lags, model.control_columns.stop):
        felt = (gradients[:, column] != 0) & (prices.atom_times - lag.delay > model.start)
        if lag.source < model.nx:
            times.append(prices.atom_times[felt] - lag.delay)
            jumps.append(np.outer(gradients[felt, column], np.eye(model.nx)[lag.source]))
    return np.concatenate(times), np.concatenate(jumps)


def integrate_costates(
    model: Model,
    path: Trajectory,
    prices: Prices,
    sizes: Array,
    rtol: float = 1e-9,
    restarts: Collection[float] = (),
    anchor: Piecewise | None = None,
    following: Following | None = None,
) -> Piecewise:
    """λ(t), whose components have about the given `sizes`; reset to `anchor` at `restarts`."""
    record = Record()
    jump_times, heights = costate_jumps(model, path, prices)
    knots = _knots(model, path, prices, jump_times, restarts)
    nearest = np.abs(knots[:, None] - jump_times).argmin(axis=0)
    jumps = np.zeros((len(knots), model.nx))
    np.add.at(jumps, nearest, heights)
    jump_at = dict(zip((-knots).tolist(), jumps, strict=True))

    def at_knot(reversed_time: float, costate: Array) -> Array:
        if anchor is not None and -reversed_time in restarts:
            return np.array(anchor(np.array([-reversed_time]), left=True)[0])
        return costate + jump_at[reversed_time]

    integrator = Integrator(
        _reversed_rates(model, path, prices, record, following),
        record,
        rtol,
        0.1 * rtol * sizes,
        resolution(model),
        model.state_delays,
        sharp=has_events(model),
    )
    try:
        curve = integrator.run(-knots[::-1], final_costate(model, path, prices), at_knot)
    except Stalled as stall:
        raise SolverError(
            f"the adjoint equations cannot be integrated past t = {-stall.time:.6g}. "
            "Look for a term with no derivative there, such as a root of zero.",
            "diverged",
        ) from None
    mirror = (-1.0) ** np.arange(curve.degree + 1)
    return Piecewise(-curve.breaks[::-1], curve.coefficients[::-1] * mirror[:, None])


def _knots(
    model: Model, path: Trajectory, prices: Prices, jump_times: Array, restarts: Collection[float]
) -> Array:
    own = merged(model, integration_knots(model, path.policy), prices.density.breaks, jump_times)
    own = joined(model, own, event_knots(model, path))
    jumps = np.append(jump_times, model.end)
    earlier = [
        shifted(own if varies or model.paths else jumps, [-delay])
        for delay, _, varies in model.derived(_advanced_terms)
    ]
    return np.union1d(merged(model, own, *earlier), list(restarts))


def _reversed_rates(
    model: Model, path: Trajectory, prices: Prices, record: Record, following: Following | None
) -> Rates:
    nx, split, cost_weights = model.nx, model.point.numel(), prices.cost_weights
    end = split + model.weights.numel()
    count = following.gains.coefficients.shape[-1] // nx if following else 0
    both = np.zeros(end + count * nx)  # [p | W | G], as are the rows below
    point, weight, present = both[:split], both[split:end], both[split : split + nx]
    followers, gains = both[end - count : end], both[end:].reshape(count, nx)
    readers = (following.gains.reader(), following.costates.reader()) if following else None
    states, density = path.states.reader(), prices.density.reader() if model.paths else None
    read = point_reader(model, path.policy, lambda times, delay: states(times - delay), len(both))
    gradient, paths = model.gradient.bound_to(point, weight), split + model.path_rows.start
    advanced = [
        (delay, term.bound_to(point, weight), varies)
        for delay, term, varies in model.derived(_advanced_terms)
    ]

    def rows_at(times: Array, with_points: bool = True) -> Array:
        rows = read(times) if with_points else np.zeros((len(times), len(both)))
        if with_points:
            rows[:, :nx] = states(times)
        rows[:, split + nx : paths] = cost_weights
        if density:
            rows[:, paths:end] = density(times)
        if readers:
            rows[:, end:], claimed = (reader(times) for reader in readers)
            offsets = rows[:, end:].reshape(-1, count, nx) @ claimed[:, :, None]
            rows[:, end - count : end] -= offsets[:, :, 0]
        return rows

    def rates(reversed_times: Array) -> Rate:
        rows, ahead = rows_at(-reversed_times), []
        for delay, term, varies in advanced:
            times = delay - reversed_times
            if (inside := times < model.end)[-1]:
                later = rows_at(np.minimum(times, model.end), varies)
                later[:, split : split + nx] = record.lagged(reversed_times, delay, nx)
                ahead.append((term, inside, later, record.is_short(delay)))

        def rate(k: int, costate: Array) -> Array:
            both[...], present[...] = rows[k], costate
            if count:
                followers[...] += gains @ present
            total = gradient()[:nx]
            for term, inside, later, short in ahead:
                if inside[k]:
                    both[...] = later[k]
                    if short:
                        present[...] += costate
                    if count:
                        followers[...] += gains @ present
                    total += term()
            return total

        return rate

    return rates
