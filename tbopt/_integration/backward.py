"""The adjoint equations, integrated backward along a trajectory.

    λ'(t) = -∂H/∂x(t) - Σ_τ ∂H/∂x_τ(t + τ) for t + τ ≤ T,          λ(T) = ∂([1, ν] · φ)/∂x,

where x_τ is the state lagged by τ. Across an atom m of a path multiplier,
λ(s-) = λ(s+) + m · ∂g/∂x. The integrator runs forward in -t.
"""

from collections.abc import Collection

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._integration.forward import point_filler
from tbopt._integration.integrator import Integrator, Rate, Record, Stalled
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import (
    event_knots,
    has_events,
    input_knots,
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

    rate = _reversed_rate(model, path, prices, record)
    integrator = Integrator(
        rate,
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
    own = merged(model, input_knots(model, path.policy.knots), prices.density.breaks, jump_times)
    own = joined(model, own, event_knots(model, path))
    jumps = np.append(jump_times, model.end)
    earlier = [
        shifted(own if varies or model.paths else jumps, [-delay])
        for delay, _, varies in model.derived(_advanced_terms)
    ]
    return np.union1d(merged(model, own, *earlier), list(restarts))


def _reversed_rate(model: Model, path: Trajectory, prices: Prices, record: Record) -> Rate:
    nx, end, path_rows = model.nx, model.end, model.path_rows
    point, weight = np.zeros(model.point.numel()), np.zeros(model.weights.numel())
    weight[model.running_rows] = prices.cost_weights
    states, density = path.states.scalar(), prices.density.scalar() if model.paths else None
    fill = point_filler(model, path.policy, point, lambda time, delay, _: states(time - delay))
    gradient = model.gradient.bound_to(point, weight)
    advanced = [
        (delay, term.bound_to(point, weight), varies)
        for delay, term, varies in model.derived(_advanced_terms)
    ]

    def rate(reversed_time: float, costate: Array) -> Array:
        time = -reversed_time
        fill(time, states(time))
        weight[:nx] = costate
        if density:
            weight[path_rows] = density(time)
        total = gradient()[:nx]
        for delay, term, varies in advanced:
            if time + delay < end:
                if varies:
                    fill(time + delay, states(time + delay))
                if density:
                    weight[path_rows] = density(time + delay)
                weight[:nx] = record.lagged(reversed_time, delay, costate)
                total += term()
        return total

    return rate
