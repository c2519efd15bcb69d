"""The state-adjoint boundary-value problem, on SciPy's `solve_bvp`.

    x' = ∂H/∂λ,    λ' = -∂H/∂x,    u = argmin H,        x(0) = x₀,    λ(T) = ∂φ/∂x

SciPy sees y = [ x | λ ]/sizes as (2 · states, points), over the time s in [0, 1] of a `pace`. If
Newton's method fails from the guess, u = (1 - θ) · guess + θ · argmin H is continued from θ = 0.
"""

import time
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, magnitudes
from tbopt._common.errors import InputError, SolverError
from tbopt._common.watch import allowance, listener, out_of_time
from tbopt._hamiltonian import minimiser
from tbopt._hamiltonian.candidate import Candidate, Progress
from tbopt._hamiltonian.poles import clipped_policy
from tbopt._hamiltonian.residuals import estimate
from tbopt._indirect.arcs import sampled_arcs
from tbopt._indirect.pace import pace_of
from tbopt._integration.backward import final_costate, integrate_costates
from tbopt._integration.forward import simulate
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import filled, first_knots, merged
from tbopt._trajectories.piecewise import fitted, hermite
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, Extremal, Trajectory, data, no_prices

_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # SciPy's, on the residual
_SMALLEST_CONTINUATION = 1 / 64
_MESSAGES = {
    "inaccurate": "The BVP solver stopped short of the tolerance.",
    "time_limit": str(out_of_time()),
}


def check_applies(model: Model) -> None:
    reasons = {
        "with delays, the adjoint equations depend on later times": bool(model.lags),
        "[constraints] need multipliers and junction conditions": bool(model.paths or model.totals),
        "a control with a step is not set by the Hamiltonian at one time": model.stepped.any(),
        "the Hamiltonian is linear in a control, so the equations jump or are undetermined": (
            minimiser.control_hamiltonian(model).linear.any()
        ),
    }
    for reason in (reason for reason, holds in reasons.items() if holds):
        raise InputError(f"the BVP method does not apply: {reason}. Use the direct method.")


def cold_start(model: Model, policy: Policy) -> Extremal:
    """The states and costates that go with a policy."""
    path, prices = simulate(model, policy, 1e-5), no_prices(model)
    states = magnitudes(path.states(path.states.breaks))
    sizes = np.maximum(
        (abs(path.totals[0]) or 1.0) / states, np.abs(final_costate(model, path, prices))
    )
    return Extremal(
        path.states, policy, integrate_costates(model, path, prices, sizes, 1e-5), prices
    )


def _canonical(model: Model) -> tuple[Pointwise, Pointwise, Pointwise]:
    """y'; the derivatives of [ y' | ∂H/∂u ] in [ y | u ]; and ∂²φ/∂x²."""
    nx, inputs = model.nx, [model.point, model.weights]
    rates = ca.vertcat(model.stacked[:nx], -model.hamiltonian_z[:nx])
    unknowns = ca.vertcat(model.point[:nx], model.weights[:nx], model.point[nx : model.nz])
    both = ca.vertcat(rates, model.hamiltonian_z[nx:] if model.nu else ca.SX(0, 1))
    return (
        Pointwise(inputs, rates),
        Pointwise(inputs, ca.jacobian(both, unknowns).T),
        Pointwise([model.point], ca.hessian(model.terminal[0], model.point[:nx])[0]),
    )


class _System:
    def __init__(self, model: Model, guess: Extremal, mesh: Array) -> None:
        self.model, self.guess, self.blend = model, guess, 1.0
        self.pace = model.derived(pace_of)
        self.rates, self.derivatives, self.terminal_hessian = model.derived(_canonical)
        self.sizes = magnitudes(np.hstack([guess.states(mesh), guess.costates(mesh)]))

    def inputs(self, times: Array, y: Array, left: bool = False) -> tuple[Array, Array, Array]:
        """The points, the weights and the minimiser of H."""
        model, values = self.model, y.T * self.sizes
        start = self.guess.policy(times)
        point = np.hstack([values[:, : model.nx], start, data(model, times, left)])
        weight = np.hstack([values[:, model.nx :], np.ones((len(times), 1))])
        box = minimiser.search_box(model, start)
        best = minimiser.local_minimum(model, np.hstack([point, weight]), start, box)[0]
        point[:, model.control_columns] += self.blend * (best - start)
        return point, weight, best

    def rate(self, s: Array, y: Array) -> Array:
        allowance().check_time()
        times, speed = self.pace.times(s)
        return (self.rates(*self.inputs(times, y)[:2]) / self.sizes).T * speed

    def jacobian(self, s: Array, y: Array) -> Array:
        """Controls between their bounds follow y by the implicit function theorem."""
        model, n = self.model, len(self.sizes)
        times, speed = self.pace.times(s)
        point, weight, best = self.inputs(times, y)
        upper = self.derivatives(point, weight).reshape(len(s), n + model.nu, -1)[:, :n]
        point[:, model.control_columns] = best
        lower = self.derivatives(point, weight).reshape(len(s), n + model.nu, -1)[:, n:]
        free = ((best > model.lower) & (best < model.upper))[:, :, None]
        curvature = np.where(free, lower[:, :, n:], np.eye(model.nu))
        response = -np.linalg.solve(curvature, lower[:, :, :n] * free)
        total = upper[:, :, :n] + self.blend * upper[:, :, n:] @ response
        scaled: Array = total * speed[:, None, None] * self.sizes / self.sizes[:, None]
        return scaled.transpose(1, 2, 0)

    def _final_point(self, last: Array) -> Array:
        model = self.model
        known = data(model, np.array([model.end]), left=True)[0]
        return np.concatenate([(last * self.sizes)[: model.nx], model.off, known])[None]

    def conditions(self, first: Array, last: Array) -> Array:
        nx, gradient = self.model.nx, self.model.terminal_gradient
        wanted = np.append(self.model.initial, gradient(self._final_point(last), np.ones((1, 1))))
        return np.asarray(np.append(first[:nx], last[nx:]) - wanted / self.sizes)

    def condition_jacobian(self, first: Array, last: Array) -> tuple[Array, Array]:
        nx = self.model.nx
        at_start, at_end = np.diag(np.repeat([1.0, 0.0], nx)), np.diag(np.repeat([0.0, 1.0], nx))
        hessian = self.terminal_hessian(self._final_point(last)).reshape(nx, nx)
        at_end[nx:, :nx] = -hessian * self.sizes[:nx] / self.sizes[nx:, None]
        return at_start, at_end

    def solve(self, s: Array, y: Array, tolerance: float, nodes: int) -> Any:
        """SciPy's result, or None if it failed."""
        from scipy.integrate import solve_bvp

        try:
            with np.errstate(all="ignore"):
                result = solve_bvp(
                    self.rate,
                    self.conditions,
                    s,
                    y,
                    fun_jac=self.jacobian,
                    bc_jac=self.condition_jacobian,
                    tol=tolerance,
                    max_nodes=nodes,
                )
        except (np.linalg.LinAlgError, SolverError):  # the second is the time limit
            return None
        return result if result.success and np.isfinite(result.y).all() else None

    def extremal(self, result: Any) -> tuple[Extremal, list[list[Arc]]]:
        model = self.model
        mesh = self.pace.times(result.x)[0]
        after, before = (
            self.rates(*self.inputs(mesh, result.y, left)[:2]) for left in (False, True)
        )
        curve = hermite(mesh, result.y.T * self.sizes, after[:-1], before[1:])
        path = Trajectory(curve.columns(slice(model.nx)), self.guess.policy)
        draft = Extremal(
            path.states, path.policy, curve.columns(slice(model.nx, None)), self.guess.prices
        )

        def controls(times: Array) -> Array:
            return self.inputs(times, (curve(times) / self.sizes).T)[2]

        values = controls(mesh)
        arcs = sampled_arcs(model, draft, mesh, values)
        breaks = merged(model, mesh, [arc.start for own in arcs for arc in own])
        policy = clipped_policy(model, fitted(controls, breaks, 3), values)
        return Extremal(draft.states, policy, draft.costates, draft.prices), arcs


def solve_bvp(model: Model, tolerance: float, guess: Extremal) -> Candidate:
    began, steps = time.perf_counter(), guess.states.breaks
    mesh = joined(model, first_knots(model, guess), steps[:: 1 + len(steps) // 200], apart=1e-6)
    mesh = joined(model, model.derived(pace_of).dates, filled(model, mesh, 40), apart=1e-6)
    system = _System(model, guess, mesh)
    y = (np.hstack([guess.states(mesh), guess.costates(mesh)]) / system.sizes).T
    result, iterations = _continued(system, system.pace.shares(mesh), y)
    history, status = [], "inaccurate"
    for residual_tolerance in (*_TOLERANCES[1:], None):
        extremal, arcs = system.extremal(result)
        residuals = estimate(model, extremal, extremal.states.breaks)
        history.append(Progress(time.perf_counter() - began, residuals.cost))
        if residuals.within(tolerance, 3):
            status = "optimal"
            break
        listener().solving(model.sign * residuals.cost, residuals.error)
        finer = residual_tolerance and system.solve(
            result.x, result.y, residual_tolerance, limits.MESH_NODES
        )
        if not finer:
            status = "time_limit" if allowance().seconds_left <= 0 else status
            break
        result, iterations = finer, iterations + finer.niter
    return Candidate(
        status,
        extremal,
        residuals.cost,
        residuals.error,
        arcs,
        iterations,
        len(result.x),
        tuple(history),
        message=_MESSAGES.get(status, ""),
    )


def _continued(system: _System, s: Array, y: Array) -> tuple[Any, int]:
    reached, step, iterations = 0.0, 1.0, 0
    while step >= _SMALLEST_CONTINUATION:
        allowance().check_time()
        system.blend = min(1.0, reached + step)
        result = system.solve(s, y, _TOLERANCES[0], len(s) + 1000)
        if result is None:
            step = (system.blend - reached) / 2
            continue
        reached, s, y, iterations = system.blend, result.x, result.y, iterations + result.niter
        if reached == 1:
            return result, iterations
        step *= 2
    allowance().check_time()
    raise SolverError(
        "the boundary-value solver did not converge from this guess. "
        "The direct method needs none, and --guess direct starts from its solution.",
        "diverged",
    )
