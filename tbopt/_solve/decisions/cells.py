"""Walk from cell to cell: a core chooses its decisions only while their events keep their order.

An optimum on a wall of its cell is solved again beyond that wall. The walk ends when that gains
nothing.

On a wall, a piece of the clock takes no time, so any control is optimal on it, and a poor one makes
the wall look like a minimum. Solving with the piece held slightly open tells whether it is one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbopt._common.errors import SolverError
from tbopt._rewrites.core.lowering import Cell, Easing, lowered
from tbopt._rewrites.core.passage import Passage, decided, into_core
from tbopt._solve.decisions.drafts import drafted
from tbopt._solve.decisions.posing import (
    Starts,
    Values,
    at_values,
    first_guess,
    pose_near,
    pose_past,
    rested_on,
    stride_in,
)
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

_AJAR = 0.01  # of a stride: enough time for a poor control to show in the cost
_INWARD = 1e-4  # of the way back to its start: an optimum on a wall then lies in its own cell
_MOST_CELLS = 40  # strides double, so this crosses any series
_GAIN = 1e-8  # relative: less is within the solves' errors


def written_policy(found: Optimum) -> Policy:
    posed, policy = found.posed, found.checked.written.extremal.policy
    model = at_values(posed.problem, found.decisions)._model
    return Passage(posed.lowered, decided(posed.lowered, policy), model).policy(policy)


def within_cell(found: Optimum) -> dict[str, float]:
    """Its decisions, moved a little so that they would be posed in the same cell again."""
    cell, inner, made = found.posed.lowered.cell, first_guess(found.posed.problem), found.decisions
    names = cell.names if cell else ()
    return made | {name: made[name] + _INWARD * (inner[name] - made[name]) for name in names}


def is_near_wall(found: Optimum) -> bool:
    cell = found.posed.lowered.cell
    return bool(cell and rested_on(cell, found.decisions, _AJAR * stride_in(cell)).any())


def gains(new: Optimum, old: Optimum) -> bool:
    return new.cost < old.cost - _GAIN * abs(old.cost)


def _opened(solver: Solver, found: Optimum) -> Optimum:
    """A better optimum of the same cell, if its walls only seemed to hold this one."""
    posed, cell = found.posed, found.posed.lowered.cell
    if cell is None or not found.optimal or not (met := rested_on(cell, found.decisions)).any():
        return found
    margin = _AJAR * stride_in(cell)
    ajar = replace(posed, lowered=lowered(posed.problem._model, cell.names, posed.easing, margin))
    core, policy = ajar.lowered.core, found.checked.written.extremal.policy
    try:
        draft = drafted(solver, ajar, [Policy(policy.curve, core.lower, core.upper)])
    except SolverError as error:
        return found if error.status == "infeasible" else replace(found, settled=False)
    if rested_on(cell, draft.decisions, 2 * margin)[met].all():
        return found
    if solver.exhausted:
        return replace(found, settled=False)
    start = draft.checked.written.extremal.policy
    again = solver.direct(posed, [start])
    if gains(again, found):
        return again
    if not again.optimal or solver.exhausted:
        return replace(found, settled=False)
    again = solver.direct(ajar, [start])  # in which the wall cannot draw it back
    if gains(again, found) and not rested_on(cell, again.decisions, 2 * margin).any():
        return again
    return replace(found, settled=again.optimal and not gains(again, found))


def walked(solver: Solver, posed: Posed, starts: Sequence[Policy]) -> Optimum:
    """The optimum that starts in one cell lead to."""
    found, strides, seen = solver.direct(posed, starts), 1.0, set[tuple[object, ...]]()
    for _ in range(_MOST_CELLS):
        if strides == 1:  # while long strides gain, it is no matter whether a wall holds
            found = _opened(solver, found)
        cell = found.posed.lowered.cell
        if cell is None or not found.optimal:
            return found
        seen.add(cell.order)
        try:
            better = _beyond(solver, found, cell, strides, seen)
        except SolverError:
            if strides == 1:
                return replace(found, settled=False)
            better = None
        if better is None and strides == 1:
            return found
        if better is None and solver.exhausted:
            break
        found, strides = (better, 2 * strides) if better else (found, max(strides / 4, 1.0))
    return replace(found, settled=False)


def walked_on(
    solver: Solver,
    found: Optimum,
    values: Values,
    easing: Easing | None,
    starts: Starts | None = None,
) -> Optimum:
    """From an optimum, with some decisions changed and the clock set to the others.

    It takes the place of the first of the `starts`, from which it came.
    """
    posed = found.posed
    movable = posed.lowered.cell.names if posed.lowered.cell else ()
    near = pose_near(posed.problem, {**within_cell(found), **values}, movable, easing)
    policies = [written_policy(found), *(starts(near.problem)[1:] if starts else ())]
    return walked(solver, near, [into_core(near.lowered, policy) for policy in policies])


def _beyond(
    solver: Solver, found: Optimum, cell: Cell, strides: float, seen: set[tuple[object, ...]]
) -> Optimum | None:
    """A better optimum past one of the walls that this one rests on, if there is any."""
    for wall in np.flatnonzero(rested_on(cell, found.decisions)).tolist():
        posed = pose_past(found.posed, found.decisions, wall, strides)
        other = posed.lowered.cell if posed else None
        if not (posed and other) or (strides > 1 and other.order in seen):
            continue
        if solver.exhausted:
            raise SolverError("no work is left to look past this wall.")
        try:
            reached = solver.direct(posed, [into_core(posed.lowered, written_policy(found))])
            reached = reached if gains(reached, found) else _opened(solver, reached)
        except SolverError as error:
            if error.status == "infeasible":
                continue
            raise
        if not reached.optimal:
            raise SolverError(reached.checked.answer.message)
        if gains(reached, found):
            return reached
    return None
