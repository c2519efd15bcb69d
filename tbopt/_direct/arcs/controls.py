"""The policy between the nodes.

On an arc it is the polynomial through the nodal values, clipped to the bounds. In a passage that
polynomial overshoots, and clipping would lose area. There a control with a linear Hamiltonian
takes the levels on both sides of its jump, or else its mean. Elsewhere it is drawn towards its
mean ū, which keeps the area too:  u ← ū + θ (u - ū), with the largest θ ≤ 1 that the bounds allow.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._direct.arcs.jumps import Switching
from tbopt._direct.arcs.junctions import Followed, Junction
from tbopt._direct.programme.basis import may_ring
from tbopt._direct.programme.mesh import Mesh, are_slivers
from tbopt._direct.programme.nodal import NodalValues
from tbopt._direct.programme.transcription import Transcription
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.poles import clipped_policy
from tbopt._hamiltonian.residuals import CONSTRAINT_TARGET
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.policy import Policy

_SAMPLES = np.linspace(-1, 1, 17)  # of an interval: two for each degree
_FINE = np.cos(np.linspace(0, np.pi, 65))  # these miss under 2% of a polynomial's swing
_STEEP = 0.1  # of a control's size: more variation than this in one passage is a blurred jump


def read_policy(
    model: Model, nodal: NodalValues, switching: Switching, sizes: Array, followed: Followed
) -> Policy:
    mesh, values = nodal.mesh, nodal.controls.copy()
    sharp = switching.sharp(followed)
    for jump in (junction.jump for junction in sharp if junction.jump):
        edge = np.ix_(mesh.times == jump.start, jump.controls)
        values[edge] = switching.controls[edge]
    if switching.passages.any():
        steep = _steep(mesh, values * switching.passages[mesh.interval], sizes)
        flat = steep & switching.passages
        flat = (flat | (flat @ _tied_by_states(model)))[mesh.interval]
        values = np.where(flat, mesh.means(values)[mesh.interval], values)
    for impulse in mesh.impulses:
        nodes = mesh.nodes_of(impulse)
        values[nodes] = np.where(model.stepped, values[nodes], values[nodes[0] - 1])
    values = within_bounds(model, mesh, values)
    curve = _over_slivers(model, mesh.nodal_curve(values))
    return clipped_policy(model, _sharpened(model, curve, sharp), values)


def _over_slivers(model: Model, curve: Piecewise) -> Piecewise:
    """A control is worth nothing on a sliver, and could be anything. It takes its next value."""
    slivers = np.flatnonzero(are_slivers(model, curve.breaks)[:-1])
    coefficients = curve.coefficients.copy()
    coefficients[slivers] = 0
    coefficients[slivers, 0] = curve(curve.breaks[slivers + 1])
    return Piecewise(curve.breaks, coefficients)


def plain_policy(nlp: Transcription, variables: Array) -> Policy:
    """The policy of any point of a programme without impulses, with no multipliers to read.

    Where a polynomial leaves the bounds all controls take their means. These keep the area of a
    jump, and a linear constraint among them, as clipping would not.
    """
    model, mesh = nlp.model, nlp.mesh
    values = np.tile(model.lower, (mesh.size, 1))
    for j, unknowns in nlp.layout.controls.items():
        values[:, j] = variables[unknowns.columns] * unknowns.unit
    between = np.vander(_SAMPLES, mesh.degree, True) @ mesh.nodal_curve(values).coefficients
    excess = np.maximum(model.lower - between, between - model.upper)
    excess[:, 1:-1] += np.abs(np.diff(between, 2, axis=1)) / 8  # a crest between two samples
    beyond = excess.max(axis=1) > CONSTRAINT_TARGET * nlp.sizes.controls
    harmful = _steep(mesh, values, nlp.sizes.controls) | involvement(model).controls.any(axis=0)
    flat = rows_with(beyond & harmful)[mesh.interval, None]
    values = np.where(flat, mesh.means(values)[mesh.interval], values)
    return clipped_policy(model, mesh.nodal_curve(values), values)


def within_bounds(model: Model, mesh: Mesh, values: Array) -> Array:
    """The values at the nodes, with those of the linear controls drawn in."""
    linear = may_ring(model)
    if not linear.any():
        return values
    means = mesh.means(values)
    between = np.vander(_FINE, mesh.degree, True) @ mesh.nodal_curve(values).coefficients
    reach = np.array([between.max(axis=1) - means, means - between.min(axis=1)])
    room = np.maximum([model.upper - means, means - model.lower], 0)
    kept = np.where(linear & (reach > room), room / np.where(reach > room, reach, 1), 1).min(axis=0)
    if (tied := _tied_by_states(model)).any():
        kept = np.minimum(kept, np.where(tied, kept[:, None], 1).min(axis=2))
    return np.asarray(values + (1 - kept)[mesh.interval] * (means[mesh.interval] - values))


def _tied_by_states(model: Model) -> Mask:
    """(controls, controls): the linear ones that steer the rate of one state constraint.

    They keep it only if their shapes change alike, as no projection follows.
    """
    steering = involvement(model).steering & may_ring(model)
    return np.asarray((steering.T @ steering) & ~np.eye(model.nu, dtype=bool))


def _steep(mesh: Mesh, values: Array, sizes: Array) -> Mask:
    """(intervals, 1)."""
    spread = np.maximum.reduceat(values, mesh.first) - np.minimum.reduceat(values, mesh.first)
    return rows_with(spread > _STEEP * sizes)[:, None]


def _sharpened(model: Model, curve: Piecewise, junctions: Sequence[Junction]) -> Piecewise:
    jumps = [(junction.time, junction.jump) for junction in junctions if junction.jump]
    if not jumps:
        return curve

    def controls(times: Array) -> Array:
        values = curve(times)
        for time, jump in jumps:
            first, at, stop = times.searchsorted([min(jump.start, time), time, max(jump.end, time)])
            values[first:at, jump.controls] = jump.before[jump.controls]
            values[at:stop, jump.controls] = jump.after[jump.controls]
        return values

    return fitted(controls, merged(model, curve.breaks, [time for time, _ in jumps]), curve.degree)
