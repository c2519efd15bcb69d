"""The Lagrangian of an extremal in a model whose parameters have moved a little.

𝓛 = ∫ W · F - λ · x' dt + [1, ν] · φ + λ(0) · (x₀ - x(0)) + the atoms' m · g
"""

from dataclasses import replace

import numpy as np

from tbopt._hamiltonian import minimiser
from tbopt._hamiltonian.residuals import adjoint_knots
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import both_ways, gauss, merged, shifted, trajectory_knots
from tbopt._trajectories.trajectory import Extremal, final_point, points, weights


def lagrangian(model: Model, extremal: Extremal, anew: bool) -> float:
    prices = extremal.prices
    knots = merged(model, trajectory_knots(model, extremal), adjoint_knots(model, extremal))
    rule = gauss(merged(model, knots, shifted(knots, both_ways(model.control_delays))), 12)
    point, weight = points(model, extremal, rule.times), weights(extremal, rule.times)
    values = model.values(point)
    values[:, : model.nx] -= extremal.states.derivative()(rule.times)
    integrand = np.einsum("pi,pi->p", weight, values)
    if anew:
        # Jumps that coincided have parted, so the controls between them are chosen anew.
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


def within_bounds(model: Model, base: Model, extremal: Extremal) -> Extremal:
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
