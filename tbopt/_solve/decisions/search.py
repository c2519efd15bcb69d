"""Several starts for the decisions: solve from each, and keep the best."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tbopt._certificate.decisions import scale_of
from tbopt._common.errors import InputError, SolverError, foremost, noting
from tbopt._common.watch import allowance, out_of_time
from tbopt._hamiltonian.candidate import SAME_COST
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.decisions.cells import walked, walked_on, written_policy
from tbopt._solve.decisions.drafts import Drafter
from tbopt._solve.decisions.easing import eased_if_need_be
from tbopt._solve.decisions.pinned import SAME_PLACE, Descent, Joined
from tbopt._solve.decisions.posing import Starts, Values, pose, pose_near
from tbopt._solve.decisions.screening import feasible_start
from tbopt._solve.fallback import best_admissible
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

# Of one solve's work: what drafts may take, and what may go to a minimum that is clearly worse.
_DRAFT_SHARE, _SPARE_SHARE = 0.21, 0.06
_STRETCHED = 1e-2  # a draft with a larger error may have outgrown the clock that it began on
_VAGUE = 0.1  # a draft with a larger error has no cost to rank it by
_OUT_OF_WORK = SolverError(
    "the search over the decisions reached its cap on work, which --time-limit replaces.",
    "mesh_limit",
)

Group = tuple[Posed, list[Policy]]


def searched(
    problem: Problem,
    solver: Solver,
    starts: Starts,
    points: Sequence[Values],
    pinned: Sequence[str],
    held: Sequence[str] = (),
    known: Sequence[Optimum] = (),
) -> Optimum:
    """The `pinned` decisions move from one solve to the next, and those `held` not at all.

    Raises `Joined` if the drafts only lead to `known` ones, or to worse.
    """
    free = [d for d in problem._spec.decisions if d.free and d.name not in held]
    movable = [d.name for d in free if d.name not in pinned]
    pinned = [name for name in pinned if name not in held]
    groups = list(_grouped(problem, points, movable, starts))
    try:
        return _best(solver, groups, starts, pinned, known) if free else solver.direct(*groups[0])
    except SolverError as error:
        unreached = error.status == "infeasible" and free and not pinned
        if not (unreached and (group := feasible_start(problem, free, points[0], starts, solver))):
            raise
        return best_of([walked(solver, *group)])


def _best(
    solver: Solver,
    groups: Sequence[Group],
    starts: Starts,
    pinned: Sequence[str],
    known: Sequence[Optimum],
) -> Optimum:
    posed, policies = groups[0]
    if pinned or len(groups) > 1 or _has_walls(posed):
        return best_of(_finished(solver, groups, starts, pinned, known))
    return best_of([solver.direct(posed, policies)])


def with_answer(found: Optimum, **changes: Any) -> Optimum:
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
    solver: Solver,
    groups: Sequence[Group],
    starts: Starts,
    pinned: Sequence[str],
    known: Sequence[Optimum],
) -> list[Optimum]:
    """Full solves from the drafts that may be the best, and from the others if they are cheap."""
    errors, found, seen = list[SolverError](), list[Optimum](), list(known)
    descents = _scouted(solver, groups, starts, pinned, errors)
    drafts = [descent.best for descent in descents]
    for descent, draft in zip(descents, drafts, strict=True):
        if found and solver.exhausted:
            break
        spare = solver.options.starts or solver.spent < _SPARE_SHARE
        beaten = any(one.cost < draft.cost - draft.doubt for one in (*found, *known))
        if (spare or not beaten) and not any(_same(draft, other) for other in seen):
            with noting(errors):
                found.append(descent.finished(solver, starts))
                seen += [draft, found[-1]] if found[-1].optimal else []
    if known and not found:
        raise Joined
    if not found:  # all the policies may yet lead somewhere, or give an admissible one
        with noting(errors):
            descent = Descent(pinned, walked(solver, *groups[0]))
            found.append(descent.settled(solver))
    if not found and drafts and solver.exhausted:
        return [cut_short(drafts[0], starts)]
    if not found:
        raise foremost(errors[::-1])  # a full solve explains itself better than a draft
    return found


def _same(first: Optimum, second: Optimum) -> bool:
    """The cost is second order in a decision's error."""
    ours, theirs = first.decisions, second.decisions
    near = max(SAME_PLACE, min(first.checked.answer.error, _STRETCHED) ** 0.5)
    return abs(first.cost - second.cost) <= first.doubt + second.doubt and all(
        abs(ours[d.name] - theirs[d.name]) <= near * scale_of(d)
        for d in first.posed.problem._spec.decisions
    )


def cut_short(best: Optimum, starts: Starts) -> Optimum:
    """The best policy so far, made admissible if its constraints were eased."""
    error, posed = out_of_time() if allowance().seconds_left <= 0 else _OUT_OF_WORK, best.posed
    if posed.easing:
        posed = pose(posed.problem, best.decisions)
        policies = [
            into_core(posed.lowered, p) for p in (written_policy(best), *starts(posed.problem))
        ]
        if mended := best_admissible(posed.lowered.core, None, policies, error.status, str(error)):
            return Optimum(posed, mended)
    return with_answer(best, status=error.status, message=str(error), error=np.inf)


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
        return broken, one.cost + (0 if one.complete else SAME_COST * abs(one.cost))

    best = min(found, key=rank)
    costs = [one.cost for one in found if one.complete]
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
