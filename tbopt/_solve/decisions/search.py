"""Several starts for the decisions: solve from each, and keep the best."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tbopt._certificate.decisions import scale_of
from tbopt._common.errors import InputError, SolverError, located
from tbopt._common.watch import allowance, out_of_time
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import decided, into_core
from tbopt._solve.decisions.cells import Values, at_values, first_guess, pose_near, walked
from tbopt._solve.decisions.pinned import SAME_PLACE, descended
from tbopt._solve.decisions.screening import Starts, finite_range, promising
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

_PROBES = 5  # values of a decision at which the run-in is compared
_SEARCH_SHARE = 0.5  # of one solve's work; past it, only starts that were asked for are tried
_SAME_COST = 1e-6


def decide(problem: Problem, solver: Solver, starts: Starts) -> Optimum:
    free = [decision for decision in problem._spec.decisions if decision.free]
    names, guess = [decision.name for decision in free], first_guess(problem)
    _check_ends(problem, guess)
    early = [decision.name for decision in free if _acts_before(problem, guess, decision)]
    pinned = (
        *early,
        *pose_near(problem, guess, [n for n in names if n not in early]).lowered.pinned,
    )
    movable = [name for name in names if name not in pinned]
    count = solver.options.starts or (3 if solver.options.guess is None else 1)
    points = [guess, *promising(problem, free, guess, starts, count)]
    found: list[Optimum] = []
    errors: list[SolverError] = []
    for posed, policies in _grouped(problem, points, movable, starts):
        try:
            if pinned:
                found.append(descended(solver, posed, starts(posed.problem), pinned, found))
            elif not _leads_to(found, solver, posed, policies[0]):
                found.append(walked(solver, posed, policies))
        except SolverError as error:
            if error.status == "unbounded":
                raise
            errors.append(error)
        if allowance().seconds_left <= 0 or (
            solver.spent > _SEARCH_SHARE and not solver.options.starts
        ):
            break
    if not found:
        raise next((error for error in errors if error.status != "infeasible"), errors[0])
    best = _best(found)
    if allowance().seconds_left <= 0 and not (best.settled and best.level):
        answer = replace(best.checked.answer, status="time_limit", message=str(out_of_time()))
        return replace(best, checked=replace(best.checked, answer=answer))
    return best


def _leads_to(known: Sequence[Optimum], solver: Solver, posed: Posed, start: Policy) -> bool:
    """Whether a solve on the first mesh alone comes to the decisions of a known optimum."""
    settled = [one for one in known if one.optimal and one.settled]
    try:
        made = decided(posed.lowered, solver.roughly(posed, start)) if settled else {}
    except SolverError:
        return False
    scales = {d.name: scale_of(d) for d in posed.problem._spec.decisions}
    return any(
        all(
            abs(one.decisions[name] - value) < SAME_PLACE * scales[name]
            for name, value in made.items()
        )
        for one in settled
    )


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
) -> Iterator[tuple[Posed, list[Policy]]]:
    """Points with the same clock share a core, and so one search. Its mesh suits no other."""
    groups: dict[tuple[object, ...], tuple[Posed, list[Policy]]] = {}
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


def _best(found: Sequence[Optimum]) -> Optimum:
    def rank(one: Optimum) -> tuple[bool, float]:
        broken = "constraint_violation" in one.checked.certificate.failures
        shown = one.optimal and one.settled
        return broken, one.cost + (0 if shown else _SAME_COST * abs(one.cost))

    best = min(found, key=rank)
    costs = [one.cost for one in found if one.optimal and one.settled and one.level]
    others: list[float] = []
    # Another minimum within a cell may rest on a wall, and be none of the whole problem.
    for cost in sorted([*costs, *(c for one in found if not _has_walls(one) for c in one.others)]):
        if cost - max([best.cost, *others]) > _SAME_COST * max(abs(cost), abs(best.cost)):
            others.append(cost)
    return replace(best, others=tuple(others))


def _has_walls(found: Optimum) -> bool:
    cell, spec = found.posed.lowered.cell, found.posed.problem._spec
    whole = cell is not None and len(cell.names) == sum(d.free for d in spec.decisions)
    return not whole or bool(cell and cell.walls.width)
