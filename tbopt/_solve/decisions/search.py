"""Several starts for the decisions: solve from each, and keep the best."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tbopt._certificate.decisions import scale_of
from tbopt._common.errors import InputError, SolverError, foremost, located, noting
from tbopt._common.watch import allowance, out_of_time
from tbopt._hamiltonian.candidate import SAME_COST
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.decisions.bounds import Corners
from tbopt._solve.decisions.cells import (
    Starts,
    Values,
    at_values,
    first_guess,
    is_near_wall,
    pose,
    pose_near,
    walked,
    walked_on,
    written_policy,
)
from tbopt._solve.decisions.drafts import Drafter
from tbopt._solve.decisions.easing import eased_if_need_be
from tbopt._solve.decisions.edges import AroundEdges
from tbopt._solve.decisions.held import HeldDrafts
from tbopt._solve.decisions.periods import jagged, swept
from tbopt._solve.decisions.pinned import SAME_PLACE, Descent, Joined
from tbopt._solve.decisions.screening import feasible_start, finite_range, promising
from tbopt._solve.fallback import best_admissible
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

_PROBES = 5  # values of a decision at which the run-in is compared
# Of one solve's work: what drafts may take, and what may go to a minimum that is clearly worse.
_DRAFT_SHARE, _SPARE_SHARE = 0.21, 0.06
_SWEEP_SHARE = 0.3  # and what the drafts on the edges of periods may take: some 80 of them
_USUAL_STARTS = 3  # more are given more work
_STRETCHED = 1e-2  # a draft with a larger error may have outgrown the clock that it began on
_VAGUE = 0.1  # a draft with a larger error has no cost to rank it by
_OUT_OF_WORK = SolverError(
    "the search over the decisions reached its cap on work, which --time-limit replaces.",
    "mesh_limit",
)

Group = tuple[Posed, list[Policy]]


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
        return _cut_short(best, starts)
    if not best.optimal and (pinned or is_near_wall(best)):  # the estimate does not look further
        return _with_answer(best, error=np.inf)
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
    searched = partial(_searched, problem, solver, starts)
    if not (names := jagged(problem, points[0])):
        return searched(points, pinned, ())
    with _held_drafts(problem, solver, starts, pinned) as drafts:
        lowest = swept(drafts, points[0], names, local)
    return AroundEdges(problem, names, pinned, searched).best(lowest, points)


@contextmanager
def _held_drafts(
    problem: Problem, solver: Solver, starts: Starts, pinned: Sequence[str]
) -> Iterator[HeldDrafts]:
    movable = [d.name for d in problem._spec.decisions if d.free and d.name not in pinned]
    drafter = Drafter(solver.options, cap=min(_SWEEP_SHARE * solver.cap, solver.cap - solver.spent))
    yield HeldDrafts(problem, movable, starts, drafter)
    solver.spent += drafter.spent


def _searched(
    problem: Problem,
    solver: Solver,
    starts: Starts,
    points: Sequence[Values],
    pinned: Sequence[str],
    held: Sequence[str],
) -> Optimum:
    """The `pinned` decisions move from one solve to the next, and those `held` not at all."""
    free = [d for d in problem._spec.decisions if d.free and d.name not in held]
    movable = [d.name for d in free if d.name not in pinned]
    pinned = [name for name in pinned if name not in held]
    groups = list(_grouped(problem, points, movable, starts))
    try:
        return _best(solver, groups, starts, pinned) if free else solver.direct(*groups[0])
    except SolverError as error:
        unreached = error.status == "infeasible" and free and not pinned
        if not (unreached and (group := feasible_start(problem, free, points[0], starts, solver))):
            raise
        return best_of([walked(solver, *group)])


def _best(
    solver: Solver, groups: Sequence[Group], starts: Starts, pinned: Sequence[str]
) -> Optimum:
    posed, policies = groups[0]
    if pinned or len(groups) > 1 or _has_walls(posed):
        return best_of(_finished(solver, groups, starts, pinned))
    return best_of([solver.direct(posed, policies)])


def _with_answer(found: Optimum, **changes: Any) -> Optimum:
    answer = replace(found.checked.answer, **changes)
    return replace(found, checked=replace(found.checked, answer=answer))


def _scouted(
    solver: Solver,
    groups: Sequence[Group],
    starts: Starts,
    pinned: Sequence[str],
    errors: list[SolverError],
) -> list[Descent]:
    """Where each group's first policy leads on drafts, the best first."""
    drafter, descents = Drafter(solver.options, cap=_DRAFT_SHARE * solver.cap), list[Descent]()
    for posed, policies in groups:
        with noting(errors), suppress(Joined):
            if pinned:
                first = eased_if_need_be(drafter, posed, starts(posed.problem))
            else:
                first = walked(drafter, posed, policies)
            if first.posed.lowered.cell and first.checked.answer.error > _STRETCHED:
                first = walked_on(drafter, first, {}, first.posed.easing)
            descent = Descent(pinned, first)
            descent.go_on(drafter, descents)
            descents.append(descent)
        drafter.start_anew(min((one.best.cost for one in descents), default=np.inf))
        if drafter.exhausted:
            break
    solver.spent += drafter.spent
    return sorted(descents, key=lambda d: (d.best.checked.answer.error > _VAGUE, d.best.cost))


def _finished(
    solver: Solver, groups: Sequence[Group], starts: Starts, pinned: Sequence[str]
) -> list[Optimum]:
    """Full solves from the drafts that may be the best, and from the others if they are cheap."""
    errors, found, seen = list[SolverError](), list[Optimum](), list[Optimum]()
    descents = _scouted(solver, groups, starts, pinned, errors)
    drafts = [descent.best for descent in descents]
    for descent, draft in zip(descents, drafts, strict=True):
        if found and solver.exhausted:
            break
        spare = solver.options.starts or solver.spent < _SPARE_SHARE
        beaten = any(one.cost < draft.cost - draft.doubt for one in found)
        if (spare or not beaten) and not any(_same(draft, other) for other in seen):
            with noting(errors):
                found.append(descent.finished(solver, starts))
                seen += [draft, found[-1]] if found[-1].optimal else []
    if not found:  # all the policies may yet lead somewhere, or give an admissible one
        with noting(errors):
            descent = Descent(pinned, walked(solver, *groups[0]))
            found.append(descent.settled(solver))
    if not found and drafts and solver.exhausted:
        return [_cut_short(drafts[0], starts)]
    if not found:
        raise foremost(errors)
    return found


def _same(first: Optimum, second: Optimum) -> bool:
    """The cost is second order in a decision's error."""
    ours, theirs = first.decisions, second.decisions
    near = max(SAME_PLACE, min(first.checked.answer.error, _STRETCHED) ** 0.5)
    return abs(first.cost - second.cost) <= first.doubt + second.doubt and all(
        abs(ours[d.name] - theirs[d.name]) <= near * scale_of(d)
        for d in first.posed.problem._spec.decisions
    )


def _cut_short(best: Optimum, starts: Starts) -> Optimum:
    """The best policy so far, made admissible if its constraints were eased."""
    error, posed = out_of_time() if allowance().seconds_left <= 0 else _OUT_OF_WORK, best.posed
    if posed.easing:
        posed = pose(posed.problem, best.decisions)
        policies = [
            into_core(posed.lowered, p) for p in (written_policy(best), *starts(posed.problem))
        ]
        if mended := best_admissible(posed.lowered.core, None, policies, error.status, str(error)):
            return Optimum(posed, mended)
    return _with_answer(best, status=error.status, message=str(error), error=np.inf)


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


def _grouped(
    problem: Problem, points: Sequence[Values], movable: Sequence[str], starts: Starts
) -> Iterator[Group]:
    """Points with the same clock share a core, and so one search. Its mesh suits no other."""
    groups: dict[tuple[object, ...], Group] = {}
    for values in points:
        try:
            posed = pose_near(problem, values, movable)
        except InputError:
            if values is points[0]:
                raise
            continue
        held = [value for name, value in values.items() if name not in movable]
        key = (*(posed.lowered.cell.positions if posed.lowered.cell else ()), *held)
        first, policies = groups.setdefault(key, (posed, []))
        own = starts(first.problem)[: 1 if policies else None]
        inset = {**values, **{d.name: d.value for d in posed.problem._spec.decisions}}
        policies += [into_core(first.lowered, policy, inset) for policy in own]
    yield from groups.values()


def best_of(found: Sequence[Optimum]) -> Optimum:
    def rank(one: Optimum) -> tuple[bool, float]:
        broken = "constraint_violation" in one.checked.certificate.failures
        shown = one.optimal and one.settled
        return broken, one.cost + (0 if shown else SAME_COST * abs(one.cost))

    best = min(found, key=rank)
    costs = [one.cost for one in found if one.optimal and one.settled and one.level]
    others: list[float] = []
    # Another minimum within a cell may rest on a wall, and be none of the whole problem.
    for cost in sorted(
        [*costs, *(c for one in found if not _has_walls(one.posed) for c in one.others)]
    ):
        if cost - max([best.cost, *others]) > SAME_COST * max(abs(cost), abs(best.cost)):
            others.append(cost)
    return replace(best, others=tuple(others))


def _has_walls(posed: Posed) -> bool:
    cell, spec = posed.lowered.cell, posed.problem._spec
    whole = len(cell.names if cell else ()) == sum(d.free for d in spec.decisions)
    return not whole or bool(cell and cell.walls.width)
