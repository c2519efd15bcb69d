"""The decisions as a whole: the search from several starts, then on edges and on bounds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from tbopt._common.errors import InputError, SolverError, foremost, located, noting
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._solve.decisions.bounds import Corners
from tbopt._solve.decisions.cells import (
    Starts,
    Values,
    at_values,
    first_guess,
    is_near_wall,
    pose_near,
)
from tbopt._solve.decisions.drafts import Drafter
from tbopt._solve.decisions.edges import AroundEdges
from tbopt._solve.decisions.held import HeldDrafts
from tbopt._solve.decisions.periods import jagged, swept
from tbopt._solve.decisions.screening import finite_range, promising
from tbopt._solve.decisions.search import best_of, cut_short, searched, with_answer
from tbopt._solve.optimum import Optimum, Solver

_PROBES = 5  # values of a decision at which the run-in is compared
_SWEEP_SHARE = 0.3  # and what the drafts on the edges of periods may take: some 80 of them
_USUAL_STARTS = 3  # more are given more work


def decide(problem: Problem, solver: Solver, starts: Starts) -> Optimum:
    free = [decision for decision in problem._spec.decisions if decision.free]
    names, guess = [decision.name for decision in free], first_guess(problem)
    _check_ends(problem, guess)
    early = [decision.name for decision in free if _acts_before(problem, guess, decision)]
    pinned = (
        *early,
        *pose_near(problem, guess, [n for n in names if n not in early]).lowered.pinned,
    )
    count = solver.options.starts or (_USUAL_STARTS if solver.options.guess is None else 1)
    points = [guess, *promising(problem, free, guess, starts, count)]
    solver.cap = max(count / _USUAL_STARTS, 1.0)
    best = _with_corners(problem, solver, starts, points, pinned, count == 1)
    if best.optimal and solver.exhausted and not (best.settled and best.level):
        return cut_short(best, starts)
    if not best.optimal and (pinned or is_near_wall(best)):  # the estimate does not look further
        return with_answer(best, error=np.inf)
    return best


def _with_corners(
    problem: Problem,
    solver: Solver,
    starts: Starts,
    points: Sequence[Values],
    pinned: Sequence[str],
    local: bool,
) -> Optimum:
    """A `local` search only tries the bounds that its start lies on."""
    errors, found = list[SolverError](), list[Optimum]()
    with noting(errors):
        found.append(_with_edges(problem, solver, starts, points, pinned, local))
    values, swept = found[0].decisions if found else points[0], jagged(problem, points[0])
    smooth = [d for d in problem._spec.decisions if d.free and d.name not in swept]
    with _held_drafts(problem, solver, starts, pinned) as drafts:
        sound = found and found[0].optimal
        corners = Corners(drafts, smooth, values, found[0].cost if sound else np.inf)
        if not sound:
            corners.consider(values)
        if corners.held(points[0]) != corners.held(values):
            corners.consider(points[0])
        if not local:
            corners.descend()
    if corners.best:
        with noting(errors):
            held = [*pinned, *(name for name in corners.held(corners.values) if name not in pinned)]
            found.append(_with_edges(problem, solver, starts, [corners.values], held, True))
    if not found:
        raise foremost(errors)
    return best_of(found) if len(found) > 1 else found[0]


def _with_edges(
    problem: Problem,
    solver: Solver,
    starts: Starts,
    points: Sequence[Values],
    pinned: Sequence[str],
    local: bool,
) -> Optimum:
    search = partial(searched, problem, solver, starts)
    if not (names := jagged(problem, points[0])):
        return search(points, pinned, ())
    with _held_drafts(problem, solver, starts, pinned) as drafts:
        lowest = swept(drafts, points[0], names, local)
    return AroundEdges(problem, names, pinned, search).best(lowest, points)


@contextmanager
def _held_drafts(
    problem: Problem, solver: Solver, starts: Starts, pinned: Sequence[str]
) -> Iterator[HeldDrafts]:
    movable = [d.name for d in problem._spec.decisions if d.free and d.name not in pinned]
    drafter = Drafter(solver.options, cap=min(_SWEEP_SHARE * solver.cap, solver.cap - solver.spent))
    yield HeldDrafts(problem, movable, starts, drafter)
    solver.spent += drafter.spent


def _acts_before(problem: Problem, guess: Values, decision: Decision) -> bool:
    """Whether it changes the run-in, of which a core knows only the result."""
    if problem._spec.initial_time is None:
        return False
    first = at_values(problem, guess)._model.initial
    for value in np.linspace(*finite_range(decision), _PROBES).tolist():
        with suppress(InputError, SolverError):
            if (at_values(problem, {**guess, decision.name: value})._model.initial != first).any():
                return True
    return False


def _check_ends(problem: Problem, guess: Values) -> None:
    """The series must cover the longest horizon that may be chosen."""
    for decision in problem._spec.decisions:
        if decision.name == "horizon" and problem._spec.series:
            with located(f"[decisions] horizon, at {decision.upper:g}"):
                _ = at_values(problem, {**guess, "horizon": decision.upper})._model
