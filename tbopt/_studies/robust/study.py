"""`robust`: the shared policy, beside the nominal one and on draws that it has not seen."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import InputError, SolverError
from tbopt._common.signals import interruptible
from tbopt._common.watch import allowance, allowing
from tbopt._hamiltonian.poles import GUESSES, guess_policy
from tbopt._problem import Problem
from tbopt._solve.assembly import FINISHED
from tbopt._solve.decisions.posing import at_values, first_guess
from tbopt._solve.front_door import solve
from tbopt._solve.options import Options
from tbopt._solve.runs import Named
from tbopt._solve.solution import Solution
from tbopt._studies.draws import DrawSource
from tbopt._studies.robust.ensemble import Ensemble, Unfit, batched
from tbopt._studies.robust.joining import solution_fields
from tbopt._studies.robust.plan import OnDraws, RobustPlan, on_draws
from tbopt._studies.robust.rounds import MATCHED, ROUGHLY, Round, Search, Standing
from tbopt._studies.robust.stacks import Draws
from tbopt._studies.scan.design import design

RISKS = ("mean", "worst")
_NO_NOMINAL_COST = (
    "Under the nominal policy some draws diverge, or have a date past its end, so it has no cost."
)


@interruptible()
def robust(
    problem: Problem,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    draws: DrawSource | None = None,
    samples: int | None = None,
    seed: int = 0,
    risk: str = "mean",
    tol: float = 1e-8,
    starts: int | None = None,
    time_limit: float | None = None,
) -> RobustPlan:
    """One policy, and one set of decisions, that keeps the constraints for every draw.

    vary, samples, seed, draws: the draws, given as to `scan`.
    risk: minimise their "mean" cost, or their "worst".
    tol, starts, time_limit: as for `solve`.
    """
    Options("direct", tol, starts, None, None, None, None, time_limit)  # which checks them
    if risk not in RISKS:
        raise InputError(f"the risk is '{risk}'. Choose mean or worst.")
    drawn = _drawn(problem, design(problem, vary, draws, samples, seed))
    began = time.perf_counter()
    with allowing(time_limit, inf):
        nominal, warnings = _nominal(problem, tol, starts)
        before = _first_standing(problem, nominal, drawn)
        first = before.runs.problem
        if nominal and before.runs.policy is not nominal._path.policy:
            nominal = None
            warnings.append(_NO_NOMINAL_COST)
        level = float(np.abs(before.runs.costs).max() or 1.0) / first._model.duration
        search = Search(drawn, risk == "worst" and len(drawn.values) > 1, tol, starts, level)
        last = search.last_round(before, MATCHED)
        outcomes, remarks = last.standing.runs.assessed()
        fresh = _drawn(problem, design(problem, vary, None, samples, seed + 1)) if samples else None
        held_out = _held_out(search, last, fresh, warnings)
    own = solution_fields(last, outcomes, remarks)
    checking = last.sample.seconds["check"]
    own["seconds"] = Named({"solve": time.perf_counter() - began - checking, "check": checking})
    own["warnings"] += tuple(warnings)
    plan = RobustPlan(
        **own,
        risk=risk,
        draws=tuple(drawn.values),
        shared=on_draws([last.standing], search.worst, outcomes),
        nominal=on_draws([before], search.worst, before.runs.assessed()[0]) if nominal else None,
        held_out=held_out,
        _cross_validated=fresh is None,
        _nominal=nominal,
    )
    if plan.status not in FINISHED:
        count = len(last.sample.problem.states) // len(problem.states)
        raise SolverError(f"for {count} draws side by side, {search.failure}", plan.status, plan)
    return plan


def _drawn(problem: Problem, values: list[dict[str, float]]) -> Draws:
    if len(values) * len(problem.states) > limits.DRAWN_STATES:
        most = limits.DRAWN_STATES // len(problem.states)
        raise InputError(f"there are {len(values):,} draws. This model can take {most:,}.")
    return Draws.of(problem, values)


def _nominal(problem: Problem, tol: float, starts: int | None) -> tuple[Solution | None, list[str]]:
    """The optimum at the file's own values, or why there is none."""
    try:
        solution = solve(problem, tol=tol, starts=starts)
    except SolverError as error:
        return None, [f"There is no nominal policy to compare with: {error}"]
    doubt = ["The nominal policy was not verified as optimal."]
    return solution, [] if solution.verified else doubt


def _first_standing(problem: Problem, nominal: Solution | None, drawn: Draws) -> Standing:
    """The draws under the nominal plan, or else under a plain one that all of them survive."""
    if nominal:
        with suppress(Unfit, InputError):
            own = nominal.problem
            return Standing(Ensemble.of(own, nominal._path.policy, batched(own, drawn)))
    first = at_values(problem, first_guess(problem))
    *earlier, final = (guess_policy(first._model, guess) for guess in GUESSES)
    stacks = batched(first, drawn)
    for policy in earlier:
        with suppress(Unfit):
            return Standing(Ensemble.of(first, policy, stacks))
    try:
        return Standing(Ensemble.of(first, final, stacks))
    except Unfit as unfit:
        raise unfit.error from None


def _held_out(
    search: Search, last: Round, fresh: Draws | None, warnings: list[str]
) -> OnDraws | None:
    """On fresh draws; or else each half of the draws, under the policy for the other half."""
    runs = last.standing.runs
    if allowance().seconds_left <= 0 or not (fresh or search.draws.halves.any()):
        return None
    try:
        if fresh:
            unseen = [Ensemble.of(runs.problem, runs.policy, batched(runs.problem, fresh))]
        else:
            unseen = [_crossed(search, last, half) for half in (0, 1)]
    except (SolverError, InputError) as error:
        warnings.append(f"The cost on draws that were not optimised over is missing: {error}")
        return None
    return on_draws(list(map(Standing, unseen)), search.worst, {})


def _crossed(search: Search, last: Round, half: int) -> Ensemble:
    runs = last.standing.runs
    watched = {pair for pair in search.watched if search.draws.halves[pair[0]] == half}
    own = replace(search, watched=watched, fragile=set(search.fragile))
    found = own.last_round(Standing(runs.half(half)), ROUGHLY, last.sample)
    if found.sample.status not in FINISHED:
        raise SolverError(f"half of the draws ended with {found.sample.status}.")
    return runs.half(1 - half).under(found.standing.runs.problem, found.standing.runs.policy)
