"""Between the programme's vectors and values at the nodes in the user's units.

With the rows of `transcription`, the multiplier y of the collocation equation of state s gives

    λₛ(tᵢ) = -y / (size of s · cost factor)

and that of a path constraint gives its mass at the node, ωᵢ μ(tᵢ), in the same way.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._direct.ipopt import Iterate, Outcome
from tbopt._direct.mesh import Mesh
from tbopt._direct.transcription import OBJECTIVE_SIZE, Transcription
from tbopt._pontryagin.minimiser import context_at, control_hamiltonian
from tbopt._trajectories.trajectory import Extremal, Trajectory


@dataclass(frozen=True, eq=False)
class Nodal:
    """A solution of the programme. Arrays are (nodes, components)."""

    mesh: Mesh
    states: Array
    controls: Array
    sides: Indices  # -1 at the lower bound, 1 at the upper, else 0
    costates: Array
    masses: Array  # of the path multipliers
    slacks: Array  # of the path constraints, relative
    total_prices: Array
    cost: float


def first_iterate(nlp: Transcription, guess: Trajectory) -> Iterate:
    """A start at a trajectory's values."""
    mesh = nlp.mesh
    controls = guess.policy(mesh.inner_times)
    parts = [(guess.states(mesh.times) / nlp.sizes.states).ravel()]
    parts += [c.basis.coefficients(mesh, controls[:, j]) / c.units for j, c in nlp.controls.items()]
    return Iterate(np.concatenate(parts))


def warm_iterate(nlp: Transcription, guess: Extremal) -> Iterate:
    """A start at an extremal's values and multipliers."""
    model, mesh, sizes, prices = nlp.model, nlp.mesh, nlp.sizes, guess.prices
    variables, times = first_iterate(nlp, guess).variables, mesh.inner_times
    masses = prices.density(times) * mesh.weights[:, None]
    if len(prices.atom_times):
        nearest = np.abs(mesh.times[:, None] - prices.atom_times).argmin(axis=0)
        np.add.at(masses, nearest, prices.atom_masses)
    parts = [
        -guess.costates(times) * sizes.states,
        masses * sizes.paths,
        prices.totals * sizes.totals,
    ]
    multipliers = np.concatenate([part.ravel() for part in parts]) * nlp.cost_factor
    # A bound's multiplier balances the slope of the Hamiltonian.
    context = context_at(model, guess, times)
    slopes = control_hamiltonian(model).derivatives(context[:, model.control_columns], context)[1]
    bound = np.zeros_like(variables)
    for j, unknowns in nlp.controls.items():
        mean = unknowns.basis.coefficients(mesh, np.nan_to_num(slopes[:, j], posinf=0, neginf=0))
        bound[unknowns.place] = -mean * unknowns.basis.spans * unknowns.units * nlp.cost_factor
    room = np.where(bound > 0, nlp.programme.upper - variables, variables - nlp.programme.lower)
    return Iterate(variables, multipliers, np.where(room < 1e-3, bound, 0.0))


def read_nodal(nlp: Transcription, outcome: Outcome) -> Nodal:
    model, mesh, sizes = nlp.model, nlp.mesh, nlp.sizes
    count, split = mesh.size, mesh.size * model.nx
    last = split + count * len(model.paths)
    multipliers = outcome.multipliers / nlp.cost_factor
    controls, sides = np.tile(model.lower, (count, 1)), np.full((count, model.nu), -1)
    active = _active_bounds(nlp, outcome)
    for j, unknowns in nlp.controls.items():
        basis, side = unknowns.basis, active[unknowns.place]
        values = outcome.variables[unknowns.place] * unknowns.units
        values = np.where(side < 0, basis.lower, np.where(side > 0, basis.upper, values))
        side = np.where(values == model.lower[j], -1.0, values == model.upper[j])
        sides[:, j] = np.trunc(basis.matrix.times(side, count) * (1 + 1e-12))
        values = basis.matrix.times(values, count)
        controls[:, j] = np.choose(sides[:, j] + 1, [model.lower[j], values, model.upper[j]])
    return Nodal(
        mesh=mesh,
        states=outcome.variables[:split].reshape(count, -1) * sizes.states,
        controls=controls,
        sides=sides,
        costates=-multipliers[:split].reshape(count, -1) / sizes.states,
        masses=multipliers[split:last].reshape(count, len(model.paths)) / sizes.paths,
        slacks=-outcome.constraints[split:last].reshape(count, len(model.paths)),
        total_prices=multipliers[last:] / sizes.totals,
        cost=outcome.objective / nlp.cost_factor,
    )


def _active_bounds(nlp: Transcription, outcome: Outcome) -> Indices:
    """The side of each variable that only the barrier keeps off its bound.

    That is so when a Newton step on the force that the barrier holds back would reach it.
    """
    programme, values, force = nlp.programme, outcome.variables, outcome.bound_multipliers
    hessian = programme.hessian(values.tolist(), [], 1.0, outcome.multipliers.tolist())
    curvature = np.array(ca.densify(ca.diag(hessian)).nonzeros())
    linear = control_hamiltonian(nlp.model).linear
    for j, unknowns in nlp.controls.items():
        share = OBJECTIVE_SIZE * unknowns.basis.spans / nlp.model.duration
        floor = share * (1e-2 if linear[j] else 1e-9)
        curvature[unknowns.place] = np.maximum(curvature[unknowns.place], floor)
    below, above = values - programme.lower, programme.upper - values
    room = np.minimum(below, above)
    pressed = (room < 1e-9) | ((room < 0.05) & (np.abs(force) > curvature * np.minimum(room, 1)))
    return np.where(pressed, np.where(below < above, -1, 1), 0)
