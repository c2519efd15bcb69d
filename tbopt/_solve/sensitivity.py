"""The derivative of the optimum in every parameter, from one solution (the envelope theorem).

The Lagrangian

    𝓛 = ∫ W · F - λ · x' dt + [1, ν] · φ + λ(0) · (x₀ - x(0)) + the atoms' m · g

is stationary in the trajectory and its multipliers. So dJ/dp = ∂𝓛/∂p with these held, which a
central difference gives wherever p appears: in an equation, a bound, a lag or the horizon.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.errors import InputError
from tbopt._common.watch import counted
from tbopt._hamiltonian import minimiser
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._rewrites.rewrite import Rewrite
from tbopt._solve.solution import Sensitivity
from tbopt._trajectories.knots import both_ways, gauss, merged, shifted, trajectory_knots
from tbopt._trajectories.trajectory import Extremal, final_point, points, weights

_STEP = 1e-5  # relative


def sensitivities(
    problem: Problem, rewrite: Rewrite, extremal: Extremal, objective: float
) -> dict[str, Sensitivity]:
    """By parameter, the largest elasticity first. NaN where the optimum has no derivative.

    The extremal is one of the rewrite's core, where a kink that it rests on has its multiplier.
    """
    found = {}
    for name, value in counted(problem.parameters.items()):
        derivative = problem._model.sign * _derivative(problem, rewrite, extremal, name)
        found[name] = Sensitivity(
            derivative, derivative * value / objective if objective else np.nan
        )
    return ranked(found)


def ranked(found: dict[str, Sensitivity]) -> dict[str, Sensitivity]:
    return dict(sorted(found.items(), key=lambda item: -np.nan_to_num(abs(item[1].elasticity))))


def _derivative(problem: Problem, rewrite: Rewrite, extremal: Extremal, name: str) -> float:
    base, value = rewrite.core, problem.parameters[name]
    sides = []
    for shifted_value in value + _STEP * (abs(value) or 1e-2) * np.array([-1, 1]):
        try:
            other = problem.with_values({name: float(shifted_value)})._model
            sides.append((shifted_value, rewrite.again(other)))
        except InputError:  # at the edge of what is allowed, as a lag of 0 is
            sides.append((value, base))
    (low, below), (high, above) = sides
    steps = [[control.step for control in model.spec.controls] for model in (below, above)]
    if low == high or steps[0] != steps[1] or below.nz != base.nz or above.nz != base.nz:
        return np.nan
    difference = _lagrangian(above, base, extremal) - _lagrangian(below, base, extremal)
    return float(difference / (high - low))


def _lagrangian(model: Model, base: Model, extremal: Extremal) -> float:
    extremal, prices = _within_bounds(model, base, extremal), extremal.prices
    knots = merged(model, trajectory_knots(model, extremal), extremal.costates.breaks)
    rule = gauss(merged(model, knots, shifted(knots, both_ways(model.control_delays))), 12)
    point, weight = points(model, extremal, rule.times), weights(extremal, rule.times)
    values = model.values(point)
    values[:, : model.nx] -= extremal.states.derivative()(rule.times)
    integrand = np.einsum("pi,pi->p", weight, values)
    if base.control_delays and (model.delays, model.end) != (base.delays, base.end):
        # A control that jumps at T - τ moves with both, so here it is chosen anew.
        context, controls = (
            minimiser.context_at(model, extremal, rule.times),
            extremal.policy(rule.times),
        )
        lowest = minimiser.local_minimum(
            model, context, controls, minimiser.search_box(model, controls)
        )[1]
        integrand += lowest - minimiser.control_hamiltonian(model).value(controls, context)[:, 0]
    start = np.array([model.start])
    atoms = model.values(points(model, extremal, prices.atom_times, left=True))[:, model.path_rows]
    return float(
        rule.weights @ integrand
        + prices.cost_weights @ model.terminal_values(final_point(model, extremal))[0]
        + extremal.costates(start)[0] @ (model.initial - extremal.states(start)[0])
        + np.vdot(prices.atom_masses, atoms)
    )


def _within_bounds(model: Model, base: Model, extremal: Extremal) -> Extremal:
    """The controls carried along with their bounds. Between the bounds that costs nothing."""
    old, new = np.array([base.lower, base.upper]), np.array([model.lower, model.upper])
    if (old == new).all():
        return extremal
    with np.errstate(invalid="ignore"):
        stretch = np.nan_to_num(np.diff(new, axis=0)[0] / np.diff(old, axis=0)[0], nan=1.0)
        offsets = np.nan_to_num(new - stretch * old)
    offset = np.where(np.isfinite(base.lower), offsets[0], offsets[1])
    policy = extremal.policy
    coefficients = policy.curve.coefficients * stretch
    coefficients[:, 0] += offset
    curve = replace(policy.curve, coefficients=coefficients)
    lower, upper = policy.lower * stretch + offset, policy.upper * stretch + offset
    return replace(extremal, policy=replace(policy, curve=curve, lower=lower, upper=upper))
