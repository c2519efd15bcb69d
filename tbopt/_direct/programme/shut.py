"""A cap that shuts a ramp, as u ≤ 0 does outside a window, or u S ≤ supply once that has run out.

A ramp u is a state, and its bound b(u) ≤ 0 a path constraint. Under such a cap g ≤ 0 the two leave
no interior, and their multipliers grow together without limit. So at those nodes the bound is an
equality and the cap is lifted. The one multiplier y, of either sign, is then shared out:

    m_g = max(0, -y / r),     m_b = y + r m_g,     where  r = -(∂g/∂u) / (∂b/∂u) > 0.

These are the least that are not negative. A cap on several ramps takes the largest of their m_g.
A control that shares the cap is fixed on its bound, and m_g rises until it would stay there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, rows_with, summed
from tbopt._direct.programme.mesh import Mesh, are_slivers
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import Policy, constant_policy, working_range
from tbopt._trajectories.trajectory import Trajectory, points

_CLOSED = 1e-9  # of the ramp's range: a node lies that far inside the end of a falling supply
_ASIDE = 0.137  # of a variable's size: any move that is unlikely to land on another root


@dataclass(frozen=True, eq=False)
class Shut:
    cap: int  # a path
    states: Indices  # the ramps in it
    bounds: Indices  # the path of each one's bound
    inward: float  # 1 if those are lower bounds, else -1
    held: Mask  # (nodes, ramps)
    fixed: Mask  # (nodes, controls)

    def implied(self, model: Model, mesh: Mesh) -> Mask:
        """(nodes, ramps): within a sliver, where the equation at its end is enough."""
        inner = are_slivers(model, mesh.breaks)[mesh.interval]
        inner[mesh.last] = False
        return np.asarray(self.held & inner[:, None])


@dataclass(frozen=True, eq=False)
class Pull:
    """What a rise in each of a control's unknowns would gain: the multipliers of its bounds."""

    control: int
    columns: Indices  # the unknown of each node
    gains: Array

    def lacking(self, masses: Array, usage: Array, weights: Array) -> Array:
        """The even masses to add, so that a cap with the slopes `usage` outweighs those gains."""
        weights = weights * (usage != 0)
        met, unit = (summed(self.columns, own * usage) for own in (masses, weights))
        density = np.divide(self.gains - met, unit, np.zeros_like(unit), where=unit != 0)
        return np.asarray(weights * np.maximum(density, 0)[self.columns])


def shut_ramps(model: Model, mesh: Mesh) -> list[Shut]:
    caps = model.derived(_caps_on_ramps)
    return [shut for side in (0, 1) if caps for shut in _shut_at(model, mesh, caps, side)]


def fixed_sides(model: Model, mesh: Mesh) -> Array:
    """(nodes, controls): -1 where a cap holds a control on its lower bound, 1 on its upper."""
    sides = np.zeros((mesh.size, model.nu))
    for shut in shut_ramps(model, mesh):
        sides[shut.fixed] = -shut.inward
    return sides


def shut_nodes(model: Model, mesh: Mesh, control: int) -> Mask:
    """Where a control is fixed, or is the slope of a ramp that is held."""
    nodes = np.zeros(mesh.size, dtype=bool)
    for shut in shut_ramps(model, mesh):
        own = involvement(model).steering[shut.bounds, control]
        nodes |= shut.fixed[:, control] | rows_with(shut.held[:, own])
    return nodes


def shared_out(
    model: Model, mesh: Mesh, states: Array, controls: Array, masses: Array, pulls: list[Pull]
) -> Array:
    """The masses (nodes, paths) of a solution, with none of a bound's negative."""
    for shut in shut_ramps(model, mesh):
        policy = Policy(mesh.nodal_curve(controls), model.lower, model.upper)
        path = Trajectory(mesh.state_curve(model.initial, states), policy)
        slopes = model.path_gradient(points(model, path, mesh.inner_times), shut.cap)
        ratios = np.maximum(shut.inward * slopes[:, shut.states], 0) * shut.held
        needed = np.divide(-masses[:, shut.bounds], ratios, np.zeros_like(ratios), where=ratios > 0)
        added, masses = needed.max(axis=1, initial=0.0), masses.copy()
        for pull in pulls:
            usage = slopes[:, model.nx + pull.control] * shut.fixed[:, pull.control]
            added += pull.lacking(added, usage, mesh.weights)
        masses[:, shut.cap] += added
        masses[:, shut.bounds] += added[:, None] * ratios
    return masses


def _caps_on_ramps(model: Model) -> list[int]:
    on_ramps = rows_with(involvement(model).ramps)
    return [
        k for k, cap in enumerate(model.paths) if on_ramps[k] and cap.is_own and not cap.equality
    ]


def _shut_at(model: Model, mesh: Mesh, caps: list[int], side: int) -> Iterator[Shut]:
    """With every control and ramp at its lower end, or at its upper one."""
    point, reads = _resting(model, mesh, side), involvement(model).ramps
    values, inward = model.values(point)[:, model.path_rows], 1.0 - 2 * side
    bounds = np.flatnonzero((values[0] == 0) & [limit.bounds_ramp for limit in model.paths])
    ramps, ranges = reads[bounds].argmax(axis=1), np.array([model.paths[k].size for k in bounds])
    columns = np.append(ramps, model.nx + np.flatnonzero(~model.constants))
    for cap in caps:
        own, pressed = reads[cap, ramps], np.zeros(point.shape, dtype=bool)
        pressed[:, columns] = inward * model.path_gradient(point, cap)[:, columns] > 0
        aside = point.copy()  # nothing else may be able to make room
        aside[:, : model.nz] += (_ASIDE * (1 + np.abs(point)) * ~pressed)[:, : model.nz]
        room = np.abs([values[:, cap], model.values(aside)[:, model.path_rows.start + cap]])
        closed = _CLOSED * ranges[own] * inward * model.path_gradient(aside, cap)[:, ramps[own]]
        if (held := pressed[:, ramps[own]] & (room.max(axis=0)[:, None] < closed)).any():
            fixed = pressed[:, model.control_columns] & rows_with(held)[:, None]
            yield Shut(cap, ramps[own], bounds[own], inward, held, fixed)


def _resting(model: Model, mesh: Mesh, side: int) -> Array:
    levels = {c.name: c.levels[side] for c in model.spec.controls if c.levels}
    states = np.array([levels.get(state.name, np.inf) for state in model.spec.states])
    curve = constant(model.start, model.end, np.where(np.isfinite(states), states, model.initial))
    path = Trajectory(curve, constant_policy(model, working_range(model)[side]))
    return points(model, path, mesh.inner_times)
