"""The decisions as a whole: the search from several starts, then on edges and on bounds."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tbopt._common.errors import InputError, SolverError, foremost, located, noting
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._solve.decisions.bounds import Corners
from tbopt._solve.decisions.cells import gains, is_near_wall, within_cell
from tbopt._solve.decisions.drafts import DRAFT_SHARE, Drafter
from tbopt._solve.decisions.edges import AroundEdges
from tbopt._solve.decisions.held import HeldDrafts
from tbopt._solve.decisions.periods import jagged, on_edges
from tbopt._solve.decisions.pinned import Joined
from tbopt._solve.decisions.posing import Starts, Values, at_values, first_guess, pose_near
from tbopt._solve.decisions.screening import finite_range, promising
from tbopt._solve.decisions.search import best_of, cut_short, searched, with_answer
from tbopt._solve.decisions.thresholds import beyond_thresholds
from tbopt._solve.optimum import MORE_STARTS, MORE_WORK, Optimum, Solver

_PROBES = 5  # values of a decision at which the run-in is compared
# Of one solve's work: what the drafts on edges or on bounds may take, which is some 80 of them; and
# one on a bound, where the constraints often cannot be met and it is no use showing that.
_HELD_SHARE, _CORNER_SHARE = 0.3, 0.03
_QUICK_SHARE = 0.1  # of one solve's work: so quick a search is worth repeating from more starts
_FEW_ROWS = 1000  # of series: with more, simulating the samples takes longer than the search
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
    searches = _Searches(problem, solver, starts, pinned, count == 1)
    try:
        best = searches.with_bounds(points)
    except SolverError as error:
        if error.status == "infeasible" and (found := searches.from_more_starts(guess, [])):
            return found
        raise
    if best.optimal and solver.exhausted and not (best.settled and best.level):
        return cut_short(best, starts)
    several = best.optimal and (best.others or len(points) == count)
    if several and (other := searches.from_more_starts(guess, [best])) and gains(other, best):
        return best_of([best, other])
    if not best.optimal and (pinned or is_near_wall(best)):  # the estimate does not look further
        return with_answer(best, error=np.inf)
    return best


@dataclass(frozen=True)
class _Searches:
    problem: Problem
    solver: Solver
    starts: Starts
    pinned: Sequence[str]
    local: bool  # only the edges and the bounds that the first start lies on are tried

    def with_bounds(self, points: Sequence[Values]) -> Optimum:
        errors, found = list[SolverError](), list[Optimum]()
        edged = jagged(self.problem, points[0])
        with noting(errors):
            found.append(self.with_edges(points, edged))
        corners = self._corners(points[0], edged, found[0] if found else None)
        if corners.draft:
            with noting(errors):
                found.append(self._from_corner(corners))
        if not found:
            raise foremost(errors)
        if not self.local and (best := best_of(found)).optimal:
            with self._drafts(_CORNER_SHARE) as drafts:
                beyond = beyond_thresholds(drafts, best)
            with suppress(SolverError):
                found += [self._near(within_cell(beyond), ())] if beyond else []
        return best_of(found) if len(found) > 1 else found[0]

    def _from_corner(self, corners: Corners) -> Optimum:
        """Decisions on bounds are pinned there, since a barrier would push them off.

        Those that the slope draws off anyway are first left to the core, which is far quicker.
        """
        held, pressed = corners.held(corners.values), corners.pressed()
        if len(pressed) < len(held):
            with suppress(SolverError):
                found = self._near(corners.values, pressed)
                if found.complete and found.cost < corners.cost:
                    return found
        return self._near(corners.values, held)

    def _near(self, values: Values, held: Iterable[str]) -> Optimum:
        near = replace(self, pinned=list(dict.fromkeys([*self.pinned, *held])), local=True)
        return near.with_edges([values], jagged(self.problem, values))

    def from_more_starts(self, guess: Values, known: Sequence[Optimum]) -> Optimum | None:
        """Where the cost has several valleys it often has more, and a narrow one may be feasible.

        Each decision adds to the samples. The edges of periods have covered the range already.
        """
        problem, options = self.problem, self.solver.options
        free = [decision for decision in problem._spec.decisions if decision.free]
        quick = self.solver.spent * len(free) <= _QUICK_SHARE
        quick &= sum(len(series.times) for series in problem._spec.series) <= _FEW_ROWS
        if options.starts or options.guess is not None or not quick or jagged(problem, guess):
            return None
        solver = replace(self.solver, cap=self.solver.spent + MORE_WORK)
        with suppress(InputError, SolverError, Joined):
            if points := list(promising(problem, free, guess, self.starts, MORE_STARTS)):
                found = searched(problem, solver, self.starts, points, self.pinned, known=known)
                return found if found.complete else None
        return None

    def with_edges(self, points: Sequence[Values], names: Sequence[str]) -> Optimum:
        search = partial(searched, self.problem, self.solver, self.starts)
        if not names:
            return search(points, self.pinned)
        with self._drafts(DRAFT_SHARE) as drafts:
            lowest = on_edges(drafts, points[0], names, self.local)
        return AroundEdges(self.problem, names, self.pinned, search).best(lowest, points)

    def _corners(self, guess: Values, edged: Sequence[str], found: Optimum | None) -> Corners:
        values = found.decisions if found else guess
        others = [d for d in self.problem._spec.decisions if d.free and d.name not in edged]
        cost = found.cost if found and found.optimal else np.inf
        with self._drafts(_CORNER_SHARE) as drafts:
            corners = Corners(drafts, others, values, cost)
            if cost == np.inf:
                corners.consider(values)
            if corners.held(guess) != corners.held(values):
                corners.consider(guess)
            if not self.local:
                corners.descend()
        return corners

    @contextmanager
    def _drafts(self, share: float) -> Iterator[HeldDrafts]:
        solver, free = self.solver, [d.name for d in self.problem._spec.decisions if d.free]
        cap = min(_HELD_SHARE * solver.cap, solver.cap - solver.spent)
        drafter = Drafter(solver.options, cap=cap, share=share)
        yield HeldDrafts(
            self.problem, [n for n in free if n not in self.pinned], self.starts, drafter
        )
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
