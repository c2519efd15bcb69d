"""Between the programme's vectors and values at the nodes in the user's units.

With the rows of `transcription`, the multiplier y of the collocation equation of state s gives

    λₛ(tᵢ) = -y / (size of s · cost factor)

and that of a path constraint gives its mass at the node, ωᵢ μ(tᵢ), in the same way.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, summed
from tbopt._direct.programme.layout import control_map
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import FINEST_BARRIER, IpoptExit, Iterate
from tbopt._direct.programme.rows import carried, enforced, repeats, spread_masses
from tbopt._direct.programme.shut import Pull, shared_out
from tbopt._direct.programme.transcription import OBJECTIVE_SIZE, Transcription
from tbopt._hamiltonian.minimiser import (
    at_far_limits,
    context_at,
    control_hamiltonian,
    local_minimum,
    search_box,
)
from tbopt._hamiltonian.poles import poles
from tbopt._hamiltonian.valleys import global_minimum
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, Trajectory

_PLAY = 0.5  # of a control's size: a warm start further off would no longer fit its states
_NEAR_BOUND = 1e-3  # of its size: there a warm start gives the bound a multiplier
_APPROACH = 30.0  # five doublings of Newton's method undo this
_TIGHT = 1e-8  # a relative slack that the barrier can leave in an active constraint
# The curvature assumed in the Newton step that shows a control's side, over the cost's size.
_LINEAR_BEND, _LEAST_BEND = 1e-2, 1e-9
_OVERSHOOT, _ROUNDING = 1.1, 1e-9
_SNAPPED_AREA = 1e-6  # of its size times the horizon: the states then move by about their target
_WEAK_AREA = 5e-6  # all snaps of a curved control together; the states may be off by twice that
_LINEAR_AREA = 1e-9  # a linear control is snapped at a thousand nodes, all the same way
_AREA_NEAR_KINKS = 1e-12  # states that drift off a kink pay at first order, for all snaps together
_SNAP, _FAINT_SNAP = 0.02, 1e-7  # of a control's size; where it is faint, no mesh mends the gap


@dataclass(frozen=True, eq=False)
class NodalValues:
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
    bias: float  # the most that the barrier holds a control off, relative to its size
    converged: bool


def first_iterate(nlp: Transcription, guess: Trajectory, controls: Array | None = None) -> Iterate:
    """A start at a trajectory's values, or at its states and other `controls`."""
    mesh = nlp.mesh
    controls = guess.policy(mesh.inner_times) if controls is None else controls
    parts: list[Array] = [(guess.states(mesh.times) / nlp.sizes.states).ravel()]
    parts += [
        c.basis.coefficients(mesh, controls[:, j]) / c.unit for j, c in nlp.layout.controls.items()
    ]
    return Iterate(np.concatenate([*parts, np.zeros_like(nlp.layout.lower[nlp.layout.shifts])]))


def warm_iterate(
    nlp: Transcription, guess: Extremal, thorough: bool, given: Array | None = None
) -> Iterate:
    """A start at an extremal's values and multipliers, with other controls if they are `given`."""
    model, mesh, sizes, prices = nlp.model, nlp.mesh, nlp.sizes, guess.prices
    times, hamiltonian = mesh.inner_times, control_hamiltonian(model)
    context = context_at(model, guess, times)
    controls = context[:, model.control_columns].copy()
    if given is not None:
        controls = given
    elif thorough:
        box = search_box(model, controls)
        best = global_minimum(model, context, controls, box)[0]
        controls = np.where(hamiltonian.linear | at_far_limits(model, best, box), controls, best)
    elif not model.paths:
        # The minimiser of K has the corners right, where the old polynomials round them off.
        lower, upper = search_box(model, controls)
        play = np.where(hamiltonian.linear, 0, _PLAY * sizes.controls)
        box = np.maximum(lower, controls - play), np.minimum(upper, controls + play)
        controls = local_minimum(model, context, controls, box)[0]
    variables = first_iterate(nlp, guess, controls).variables
    masses = prices.density(times) * mesh.weights[:, None]
    if len(prices.atom_times):
        nearest = np.abs(mesh.times[:, None] - prices.atom_times).argmin(axis=0)
        np.add.at(masses, nearest, prices.atom_masses)
    for own, first in zip(masses.T, repeats(model, mesh).T, strict=True):
        own[:] = summed(first, own, mesh.size)
    parts = [
        -guess.costates(times) * sizes.states,
        masses * enforced(model, mesh) * sizes.paths,
        prices.totals * sizes.totals,
    ]
    multipliers = np.concatenate([part.ravel() for part in parts]) * nlp.cost_factor
    # A bound's multiplier balances the slope of the Hamiltonian.
    slopes = hamiltonian.derivatives(controls, context)[1]
    bound = np.zeros_like(variables)
    for j, unknowns in nlp.layout.controls.items():
        mean = unknowns.basis.coefficients(mesh, np.nan_to_num(slopes[:, j], posinf=0, neginf=0))
        bound[unknowns.place] = -mean * unknowns.basis.spans * unknowns.unit * nlp.cost_factor
    room = np.where(bound > 0, nlp.programme.upper - variables, variables - nlp.programme.lower)
    return Iterate(
        variables,
        multipliers,
        np.where(room < _NEAR_BOUND, bound, 0.0),
        _off_poles(nlp, variables),
    )


def _off_poles(nlp: Transcription, variables: Array) -> tuple[Array, Array]:
    """Bounds that let no unknown get `_APPROACH` times closer to a pole than it starts.

    A warm step can land almost on one, and Newton's method then only doubles its way back.
    If such a bound binds, the residuals show it and the next mesh goes further.
    """
    box = np.array([nlp.programme.lower, nlp.programme.upper])
    for j, unknowns in nlp.layout.controls.items():
        for side in np.flatnonzero(nlp.model.derived(poles)[:, j]):
            box[side, unknowns.place] += (
                variables[unknowns.place] - box[side, unknowns.place]
            ) / _APPROACH
    return box[0], box[1]


def read_nodal(nlp: Transcription, ended: IpoptExit) -> NodalValues:
    model, mesh, sizes = nlp.model, nlp.mesh, nlp.sizes
    count, split = mesh.size, mesh.size * model.nx
    last = split + count * len(model.paths)
    multipliers = ended.multipliers / nlp.cost_factor
    controls, sides = np.tile(model.lower, (count, 1)), np.full((count, model.nu), -1)
    curvature, biases = _curvature(nlp, ended), np.zeros(model.nu)
    for j in nlp.layout.controls:
        controls[:, j], sides[:, j], biases[j] = _control(nlp, j, ended, curvature)
    # What is left of a slack constraint's multiplier is the barrier's, not the problem's.
    slack = -ended.constraints[last:] > np.maximum(np.abs(multipliers[last:]) / sizes.stake, _TIGHT)
    masses = multipliers[split:last].reshape(count, len(model.paths)) / sizes.paths
    sliding, states = nlp.layout.sliding, ended.variables[:split].reshape(count, -1) * sizes.states
    forces = ended.bound_multipliers / nlp.cost_factor
    pulls = [
        Pull(j, c.basis.columns, forces[c.place] / c.unit) for j, c in nlp.layout.controls.items()
    ]
    masses = shared_out(model, mesh, states, controls, masses, pulls)
    return NodalValues(
        mesh=sliding.moved(mesh, ended.variables[nlp.layout.shifts]) if sliding else mesh,
        states=states,
        controls=controls,
        sides=sides,
        costates=-multipliers[:split].reshape(count, -1) / sizes.states,
        masses=spread_masses(mesh, repeats(model, mesh), masses),
        slacks=carried(enforced(model, mesh), -ended.constraints[split:last]),
        total_prices=np.where(slack, 0.0, multipliers[last:] / sizes.totals),
        cost=ended.objective / nlp.cost_factor,
        bias=float(biases.max(initial=0.0)),
        converged=ended.converged,
    )


def _curvature(nlp: Transcription, ended: IpoptExit) -> Array:
    """The diagonal of the Lagrangian's Hessian."""
    hessian = nlp.programme.derivatives["hess_lag"](
        ended.variables.tolist(), [], 1.0, ended.multipliers.tolist()
    )
    return np.array(ca.densify(ca.diag(hessian)).nonzeros())


def _held_off(model: Model, moves: Array, spans: Array, forces: Array) -> bool:
    """Whether even the finest barrier would leave gaps so wide that the states feel their snap.

    Next to a bound that is not pressed, a gap is proportional to the root of the barrier.
    """
    barrier = max(np.abs(forces * moves).max(), FINEST_BARRIER)
    return bool(moves @ spans * (FINEST_BARRIER / barrier) ** 0.5 > _WEAK_AREA * model.duration)


def _control(
    nlp: Transcription, j: int, ended: IpoptExit, curvature: Array
) -> tuple[Array, Indices, float]:
    """A control's values and sides at the nodes, and its bias.

    The barrier holds each unknown back with a known force. One Newton step on that force shows
    whether the unknown would lie on a bound without it.
    """
    model, unknowns, mesh = nlp.model, nlp.layout.controls[j], nlp.mesh
    basis, linear = unknowns.basis, control_hamiltonian(model).linear[j]
    values = ended.variables[unknowns.place] * unknowns.unit
    least = (
        OBJECTIVE_SIZE * basis.spans / model.duration * (_LINEAR_BEND if linear else _LEAST_BEND)
    )
    stiffness = least if linear else np.maximum(curvature[unknowns.place], least)
    step = ended.bound_multipliers[unknowns.place] / stiffness
    # Where the bound is degenerate the step just reaches it, so it is lengthened a little.
    reach = values + _OVERSHOOT * step * unknowns.unit + np.sign(step) * _ROUNDING * unknowns.unit
    reached = np.array([reach <= basis.lower, reach >= basis.upper]) & ~model.derived(poles)[:, [j]]
    released = np.select(list(reached), [basis.lower, basis.upper], values)
    released = np.where(basis.lower == basis.upper, basis.lower, released)
    bias = np.abs(np.where((released == values) & (basis.lower < basis.upper), step, 0)).max()
    # A value that would move far is left, since the states were computed with it.
    snaps = np.where(summed(basis.columns, mesh.is_faint(j) * 1.0) > 0, _FAINT_SNAP, _SNAP)
    if model.stepped[j]:  # no mesh shortens a period, and with it the harm of a snap
        snaps = np.minimum(snaps, _SNAPPED_AREA * model.duration / basis.spans)
    moves = np.abs(released - values) / unknowns.unit
    judged = (np.where(moves < snaps, released, values) if linear else released)[basis.columns]
    if (linear or model.slacks.any()) and not model.slacks[j]:
        area = _AREA_NEAR_KINKS if model.slacks.any() else _LINEAR_AREA
        snaps = np.minimum(snaps, area * model.duration / basis.spans)
    elif _held_off(
        model, moves * (moves < snaps), basis.spans, ended.bound_multipliers[unknowns.place]
    ):
        snaps = np.minimum(snaps, _SNAPPED_AREA)
    values = np.where(moves < snaps, released, values)
    sides = np.where(judged == model.lower[j], -1, judged == model.upper[j])
    pinned = [pin.time for pin in mesh.pins if pin.control == j]
    for node in np.flatnonzero(np.isin(mesh.times, pinned)) if pinned else ():
        sides[node] = sides[node - 1]
    nodal = values[basis.columns]
    if mesh.impulses and not model.stepped[j]:
        exact = control_map(model, mesh, nlp.layout, j).times(ended.variables, mesh.size)
        for impulse in mesh.impulses:
            nodes = mesh.nodes_of(impulse)
            nodal[nodes], sides[nodes] = exact[nodes], sides[nodes[0] - 1]
    return nodal, sides, float(bias)
