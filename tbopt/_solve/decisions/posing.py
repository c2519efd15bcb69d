"""Pose a problem at some values of its decisions, with room inside the cell that they lie in."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError
from tbopt._problem import Problem
from tbopt._rewrites.core.lowering import Cell, Easing, lowered
from tbopt._solve.optimum import Posed
from tbopt._trajectories.policy import Policy

Values = Mapping[str, float]
Starts = Callable[[Problem], list[Policy]]

_INSET = 0.01  # of its range: on a bound, a decision may switch a term or a control off altogether
_ROOM = 0.1  # of the usual gap between anchors: a narrower piece is stretched too far for its mesh
_NUDGES = 7
_ON_WALL = 1e-6  # of the horizon
_FIRST_STRIDE = 0.05  # of the horizon, unless anchors are closer together than that


def first_guess(problem: Problem) -> dict[str, float]:
    """The decisions' given values, within their bounds."""
    return {d.name: min(max(d.value, d.lower), d.upper) for d in problem._spec.decisions}


def at_values(problem: Problem, values: Values) -> Problem:
    same = all(values.get(d.name, d.value) == d.value for d in problem._spec.decisions)
    return problem if same else problem._changed(values)


def pose(
    problem: Problem, values: Values, movable: Sequence[str] = (), easing: Easing | None = None
) -> Posed:
    placed = at_values(problem, values)
    return Posed(placed, lowered(placed._model, movable, easing), easing)


def pose_near(
    problem: Problem, values: Values, movable: Sequence[str], easing: Easing | None = None
) -> Posed:
    """With the `movable` decisions moved off their bounds, and off the walls of their cell."""
    free = [d for d in problem._spec.decisions if d.name in movable]
    lower, upper = np.array([(d.lower, d.upper) for d in free]).reshape(-1, 2).T
    margin = np.nan_to_num(_INSET * (upper - lower), posinf=0)
    centre = np.clip([values[d.name] for d in free], lower + margin, upper - margin)
    names, generator = [d.name for d in free], np.random.default_rng(0)

    def placed(point: Array) -> tuple[Posed, Array]:
        point = point.clip(lower + margin / 2, upper - margin / 2)
        moved = dict(zip(names, point.tolist(), strict=True))
        return pose(problem, {**values, **moved}, movable, easing), point

    posed, centre = placed(centre)
    for _ in range(_NUDGES):
        cell = posed.lowered.cell
        if cell is None or not cell.walls.width:
            break
        own = [names.index(name) for name in cell.names]  # the others are pinned
        gaps, slopes = walls_at(cell, centre[own])
        room = _ROOM * stride_in(cell)
        if gaps.min() >= room:
            break
        push = np.zeros_like(centre)
        push[own] = towards(slopes[gaps.argmin()], room * generator.uniform(1.5, 2.5))
        inward = ((centre + push > lower) & (centre + push < upper)).all()
        push *= 1 if inward else -1
        try:
            posed, centre = placed(centre + push)
        except InputError:  # on that side a date lies outside the horizon
            posed, centre = placed(centre - push)
    return posed


def walls_at(cell: Cell, point: Array) -> tuple[Array, Array]:
    """How far each wall is, in time, and its gradient (walls, decisions)."""
    return cell.walls(point[None])[0], cell.wall_slopes(point[None]).reshape(-1, len(point))


def towards(slope: Array, change: float) -> Array:
    """The shortest step that changes a wall's gap by so much."""
    return np.asarray(slope * change / (slope @ slope or 1.0))


def stride_in(cell: Cell) -> float:
    length = float(np.ptp(cell.positions))
    return min(_FIRST_STRIDE, 0.5 / len(cell.positions)) * length


def rested_on(cell: Cell, values: Values, margin: float = 0.0) -> Mask:
    """The walls that some decisions are within `margin` of."""
    point = np.array([values[name] for name in cell.names])
    gaps = walls_at(cell, point)[0] if cell.walls.width else np.empty(0)
    return np.asarray(gaps < margin + _ON_WALL * np.ptp(cell.positions))
