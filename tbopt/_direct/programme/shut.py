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
from tbopt._direct.programme.mesh import Mesh, are_slivers, instant
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import constant
from tbopt._trajectories.policy import Policy, constant_policy, working_range
from tbopt._trajectories.trajectory import Trajectory, points

_CLOSED = 1e-9  # of the ramp's range: a node lies that far inside the end of a falling supply
_BRIEF = 1.5  # instants: an interval of one, whatever the rounding
_ASIDE = 0.137  # of a variable's size: any move that is unlikely to land on another root


@dataclass(frozen=True, eq=False)
class Shut:
    cap: int  # a path
    states: Indices  # the ramps in it
    bounds: Indices  # the path of each one's bound
    inward: float  # 1 if those are lower bounds, else -1
    held: Mask  # (nodes, ramps)
    sides: Array  # (nodes, controls): -1 where one is fixed on its lower bound, 1 on its upper

    def implied(self, model: Model, mesh: Mesh) -> Mask:
        """(nodes, ramps): in a sliver or a period's first instant, where an equation adds noise.

        A stretch keeps one at each end, or the ramp would gain the time between.
        """
        since = mesh.times[:, None] - np.concatenate([[], *model.stepped_edges()])
        opening = rows_with((since > 0) & (since < _BRIEF * instant(model)))[:, None]
        inner = np.roll(self.held, 1, axis=0) & np.roll(self.held, -1, axis=0)
        inner[[0, -1]] = False
        slivers = are_slivers(model, mesh.breaks)[mesh.interval, None]
        last = np.isin(np.arange(mesh.size), mesh.last)[:, None]
        return np.asarray(self.held & np.where(slivers, ~last, opening & inner))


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
    """The `sides` of all caps together."""
    sides = (shut.sides for shut in shut_ramps(model, mesh))
    return np.sign(sum(sides, np.zeros((mesh.size, model.nu))))


def shut_nodes(model: Model, mesh: Mesh, control: int) -> Mask:
    """Where a control is fixed, or is the slope of a ramp that is held."""
    nodes = np.zeros(mesh.size, dtype=bool)
    for shut in shut_ramps(model, mesh):
        own = involvement(model).steering[shut.bounds, control]
        nodes |= (shut.sides[:, control] != 0) | rows_with(shut.held[:, own])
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
            usage = slopes[:, model.nx + pull.control] * (shut.sides[:, pull.control] != 0)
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
    """With every ramp at its lower end, or at its upper one."""
    resting, reads = _resting(model, mesh, side), involvement(model).ramps
    first, inward = model.values(resting[:1])[0, model.path_rows], 1.0 - 2 * side
    bounds = np.flatnonzero((first == 0) & [limit.bounds_ramp for limit in model.paths])
    ramps, ranges = reads[bounds].argmax(axis=1), np.array([model.paths[k].size for k in bounds])
    for cap in caps:
        point, sides = _yielding(model, resting, cap)
        own, pressed = reads[cap, ramps], np.zeros(point.shape, dtype=bool)
        pressed[:, ramps] = inward * model.path_gradient(point, cap)[:, ramps] > 0
        pressed[:, model.control_columns] = sides != 0
        aside = point.copy()  # nothing else may be able to make room
        aside[:, : model.nz] += (_ASIDE * (1 + np.abs(point)) * ~pressed)[:, : model.nz]
        room = np.abs([model.values(at)[:, model.path_rows.start + cap] for at in (point, aside)])
        closed = _CLOSED * ranges[own] * inward * model.path_gradient(aside, cap)[:, ramps[own]]
        if (held := pressed[:, ramps[own]] & (room.max(axis=0)[:, None] < closed)).any():
            yield Shut(cap, ramps[own], bounds[own], inward, held, sides * rows_with(held)[:, None])


def _yielding(model: Model, resting: Array, cap: int) -> tuple[Array, Array]:
    """The points with each control on the bound that leaves a cap most room, and those sides."""
    columns, (lower, upper) = model.control_columns, working_range(model)
    sides = -np.sign(np.nan_to_num(model.path_gradient(resting, cap)[:, columns]))
    sides *= np.isfinite(np.where(sides < 0, model.lower, model.upper)) & ~model.constants
    near, far = resting.copy(), resting.copy()
    for point, towards in ((near, sides), (far, -sides)):
        point[:, columns] = np.select([towards < 0, towards > 0], [lower, upper], point[:, columns])
    # A cap that turns between the bounds may leave more room elsewhere.
    slopes = np.array([model.path_gradient(point, cap)[:, columns] for point in (near, far)])
    return near, sides * (sides * slopes[0] < 0) * ~(sides * slopes[1] > 0)


def _resting(model: Model, mesh: Mesh, side: int) -> Array:
    levels = {c.name: c.levels[side] for c in model.spec.controls if c.levels}
    states = np.array([levels.get(state.name, np.inf) for state in model.spec.states])
    curve = constant(model.start, model.end, np.where(np.isfinite(states), states, model.initial))
    path = Trajectory(curve, constant_policy(model, working_range(model)[side]))
    return points(model, path, mesh.inner_times)
