"""Further starts for the decisions: the best of a spread of simulations over their bounds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from tbopt._certificate.feasibility import violation_of
from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, SolverError
from tbopt._direct.loop.feasibility import feasible_policy
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import rough_run
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import Passage, into_core
from tbopt._solve.decisions.posing import Starts, Values, at_values, pose, pose_near
from tbopt._solve.optimum import Posed, Solver
from tbopt._trajectories.policy import Policy

_SAMPLES = 6  # simulated for each start and decision; each costs a hundredth of a solve
_MOST_SAMPLES = 500
_HELD_SAMPLES = 4  # each costs a first mesh, and every infeasible problem pays for them all
_NEIGHBOURS = 1.6  # spacings of the samples: within this, the better of two stands for both
_ADMISSIBLE = 0.01  # the violation that a rough run can show by error alone


def promising(
    problem: Problem, free: Sequence[Decision], guess: Values, starts: Starts, count: int
) -> Iterator[Values]:
    """Up to `count` - 1 samples that beat their neighbours under the first start's policy."""
    if count == 1:
        return
    shares = _spread(min(_SAMPLES * count * len(free), _MOST_SAMPLES), len(free))
    samples = _at_shares(free, guess, shares)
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


def feasible_start(
    problem: Problem, free: Sequence[Decision], guess: Values, starts: Starts, solver: Solver
) -> tuple[Posed, list[Policy]] | None:
    """Decisions and a policy that meet the constraints, sought with the decisions held.

    Left free, they can lead to a least violation that is only local, as where no time passes.
    """
    names = [decision.name for decision in free]
    for values in _at_shares(free, guess, _spread(_HELD_SAMPLES, len(free))):
        if solver.exhausted:
            break
        with suppress(InputError, SolverError):
            posed = pose_near(problem, values, names)
            held = pose(posed.problem, {})
            core, first = held.lowered.core, into_core(held.lowered, starts(held.problem)[0])
            with solver.working(core, solver.cap - solver.spent):
                policy = feasible_policy(core, [first])
            if policy:
                written = Passage(held.lowered, {}, held.problem._model).policy(policy)
                return posed, [into_core(posed.lowered, written)]
    return None


def _at_shares(free: Sequence[Decision], guess: Values, shares: Array) -> list[Values]:
    """The points at these shares (points, decisions) of their ranges."""
    lower, upper = np.array([finite_range(decision) for decision in free]).T
    names = [decision.name for decision in free]
    return [
        {**guess, **dict(zip(names, row.tolist(), strict=True))}
        for row in lower + shares * (upper - lower)
    ]


def _spread(count: int, dimensions: int) -> Array:
    """Points of the unit cube, evenly in the first axis and by irrational turns in the others."""
    steps = np.sqrt(np.arange(2, dimensions + 1) + 1 / np.pi)
    k = np.arange(count) + 0.5
    return np.column_stack([k / count, np.outer(k, steps) % 1])


def finite_range(decision: Decision) -> tuple[float, float]:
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
    return max(violation_of(model, run, rough=True), _ADMISSIBLE), float(run.totals[0])
