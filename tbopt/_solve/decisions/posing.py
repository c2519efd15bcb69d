"""Pose a problem at some values of its decisions, with room inside the cell that they lie in."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError, SolverError
from tbopt._problem import Problem
from tbopt._rewrites.core.lowering import Cell, Easing, lowered
from tbopt._solve.optimum import Posed
from tbopt._trajectories.policy import Policy

Values = Mapping[str, float]
Starts = Callable[[Problem], list[Policy]]

_INSET = 0.01  # of its range: on a bound, a decision may switch a term or a control off altogether
_ROOM = 0.1  # of the usual gap between anchors: a narrower piece is stretched too far for its mesh
_NUDGES = 7
_SLIVER = 2e-5  # of the horizon: a cell so narrow is as good as a wall
_SHORTER = 0.25 ** np.arange(6)  # of a stride, down to about such a cell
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
    problem: Problem,
    values: Values,
    movable: Sequence[str],
    easing: Easing | None = None,
    inset: float = _INSET,
) -> Posed:
    """With the `movable` decisions moved off their bounds, and off the walls of their cell."""
    free = [d for d in problem._spec.decisions if d.name in movable]
    lower, upper = np.array([(d.lower, d.upper) for d in free]).reshape(-1, 2).T
    margin = np.nan_to_num(inset * (upper - lower), posinf=0)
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
        box = lower[own], upper[own]
        step = _off_a_wall(cell, centre[own], box, generator.uniform(1.5, 2.5))
        if step is None:
            break
        push = np.zeros_like(centre)
        push[own] = step
        try:
            posed, centre = placed(centre + push)
        except InputError:  # on that side a date lies outside the horizon
            posed, centre = placed(centre - push)
    return posed


def _off_a_wall(cell: Cell, point: Array, box: tuple[Array, Array], rooms: float) -> Array | None:
    """A step from a wall that is too near: by so many `rooms`, or to the middle of a narrow cell.

    A cell that has next to no width is left.
    """
    (gaps, slopes), room = walls_at(cell, point), _ROOM * stride_in(cell)
    unit = np.eye(len(point))
    ahead, rises = np.r_[gaps, point - box[0], box[1] - point], np.vstack([slopes, unit, -unit])
    for k in np.argsort(gaps, kind="stable")[: (gaps < room).sum()].tolist():
        away = _away(slopes[gaps < room], slopes[k])
        closing = rises @ away < 0
        width = gaps[k] + (ahead[closing] / -(rises @ away)[closing]).min(initial=np.inf)
        if width < _SLIVER * np.ptp(cell.positions):
            push = rooms * room * away
            return push if ((point + push > box[0]) & (point + push < box[1])).all() else -push
        if gaps[k] < width / 4:
            return np.asarray(away * min(rooms * room, width / 2 - gaps[k]))
    return None


def _away(near: Array, own: Array) -> Array:
    """The step that opens the gap to one wall by 1, and in a corner all the `near` ones."""
    return _jointly(near, np.ones(len(near)), towards(own, 1.0))


def _jointly(slopes: Array, changes: Array, otherwise: Array) -> Array:
    """The shortest step that changes several walls' gaps by so much each, if there is one."""
    joint = np.linalg.lstsq(slopes, changes, rcond=None)[0]
    return np.asarray(joint) if np.allclose(slopes @ joint, changes) else otherwise


def pose_past(posed: Posed, values: Values, wall: int, strides: float) -> Posed | None:
    """Beyond a wall that the `values` rest on; None if the decisions cannot go there.

    One stride is cut short so as to reach the very next cell, however narrow: only that shows
    whether the cost goes on falling.
    """
    cell, problem, nearest = posed.lowered.cell, posed.problem, None
    assert cell
    point = cell.point(values)
    bounds = {d.name: (d.lower, d.upper) for d in problem._spec.decisions}
    lower, upper = np.array([bounds[name] for name in cell.names]).T
    slopes, play = walls_at(cell, point)[1], _ON_WALL * np.ptp(cell.positions)
    step = _across(slopes[wall], slopes[rested_on(cell, values)]) * strides * stride_in(cell)
    for share in _SHORTER if strides == 1 else (1.0,):
        target = (point + share * step).clip(lower, upper)
        if walls_at(cell, target)[0][wall] > -play:
            break
        moved = {**values, **cell.named(target)}
        try:
            near = pose_near(problem, moved, cell.names, posed.easing, share * _INSET)
        except InputError:  # a date would leave the horizon, or a series run out
            continue
        other = near.lowered.cell
        if other is None or other.names != cell.names:
            raise SolverError("past this wall, no core can hold the decisions.")
        if walls_at(cell, cell.point(first_guess(near.problem)))[0][wall] < 0:
            nearest = near
            if not other.walls.width or walls_at(other, point)[0].min() > -2 * play:
                break
    return nearest


def _across(own: Array, rested: Array) -> Array:
    """The step that closes the gap to one wall by 1, and in a corner crosses no other.

    The cell beyond two walls says nothing of those beyond each.
    """
    plain = towards(own, -1.0)
    others = [s for s in rested if s @ plain < 0 and np.linalg.matrix_rank([own, s]) > 1]
    changes = np.append(-1.0, np.full(len(others), _ROOM))
    return _jointly(np.array([own, *others]), changes, plain) if others else plain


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
    point = cell.point(values)
    gaps = walls_at(cell, point)[0] if cell.walls.width else np.empty(0)
    return np.asarray(gaps < margin + _ON_WALL * np.ptp(cell.positions))
