"""Several starts for the decisions: the first guess, and the best of a spread over their bounds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tbopt._certificate.decisions import scale_of
from tbopt._certificate.feasibility import violation_of
from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, SolverError, located
from tbopt._common.watch import allowance, out_of_time
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import rough_run
from tbopt._language.spec import Decision
from tbopt._model.problem import Problem
from tbopt._rewrites.core.passage import decided, into_core
from tbopt._solve.decisions.cells import Values, at_values, first_guess, pose_near, walked
from tbopt._solve.decisions.pinned import SAME_PLACE, descended
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._trajectories.policy import Policy

Starts = Callable[[Problem], list[Policy]]

_SAMPLES = 6  # simulated for each start and decision; each costs a hundredth of a solve
_MOST_SAMPLES = 500
_NEIGHBOURS = 1.6  # spacings of the samples: within this, the better of two stands for both
_ADMISSIBLE = 0.01  # the violation that a rough run can show by error alone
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
    points = [guess, *_promising(problem, free, guess, starts, count)]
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
    for value in np.linspace(*_range(decision), _PROBES).tolist():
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


def _promising(
    problem: Problem, free: Sequence[Decision], guess: Values, starts: Starts, count: int
) -> Iterator[Values]:
    """Up to `count` - 1 samples that beat their neighbours under the first start's policy."""
    if count == 1:
        return
    shares = _spread(min(_SAMPLES * count * len(free), _MOST_SAMPLES), len(free))
    lower, upper = np.array([_range(decision) for decision in free]).T
    names = [decision.name for decision in free]
    samples = [
        {**guess, **dict(zip(names, row.tolist(), strict=True))}
        for row in lower + shares * (upper - lower)
    ]
    merits = [_merit(problem, sample, starts) for sample in samples]
    order = sorted(
        (k for k, merit in enumerate(merits) if merit[0] < np.inf), key=merits.__getitem__
    )
    reach = _NEIGHBOURS * len(shares) ** (-1 / len(free))
    leading = [
        k
        for rank, k in enumerate(order)
        if not (np.abs(shares[order[:rank]] - shares[k]).max(axis=1) < reach).any()
    ]
    yield from (samples[k] for k in leading[: count - 1])


def _spread(count: int, dimensions: int) -> Array:
    """Points of the unit cube, evenly in the first axis and by irrational turns in the others."""
    steps = np.sqrt(np.arange(2, dimensions + 1) + 1 / np.pi)
    k = np.arange(count) + 0.5
    return np.column_stack([k / count, np.outer(k, steps) % 1])


def _range(decision: Decision) -> tuple[float, float]:
    """The bounds, with a missing one put twice the guess's size away from it."""
    centre = min(max(decision.value, decision.lower), decision.upper)
    reach = 2 * (abs(centre) or 1.0)
    lower, upper = np.nan_to_num(
        [decision.lower, decision.upper], neginf=centre - reach, posinf=centre + reach
    )
    return float(lower), float(upper)


def _merit(problem: Problem, values: Values, starts: Starts) -> tuple[float, float]:
    """The violation of the constraints, and then the cost."""
    try:
        placed = at_values(problem, values)
        model = placed._model
    except (InputError, SolverError):
        return np.inf, np.inf
    run = rough_run(model, starts(placed)[0])[0]
    if not isinstance(run, Simulated):
        return np.inf, np.inf
    return max(violation_of(model, run), _ADMISSIBLE), float(run.totals[0])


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
