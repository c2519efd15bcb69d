"""The optimum for every combination of controls, and their cost-effectiveness.

Against doing nothing, a strategy has an extra cost ΔC and averts ΔE of the effect outcome:

    ACER = ΔC/ΔE,      ICER = (C - C')/(ΔE - ΔE'), against the next cheaper efficient strategy.

A strategy is dominated if another costs no more and averts no less, and extendedly dominated
if a mixture of two others does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import InputError, SolverError, suggestion
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._common.watch import counted
from tbopt._language.groups.keys import split
from tbopt._problem import Problem
from tbopt._solve.front_door import solve
from tbopt._solve.simulation import simulate
from tbopt._solve.solution import Solution

_TIE = 1e-6  # of the change that a policy makes: the policy is not computed more closely
_INTEGRATED = 1e-9  # of the whole outcome: nor is its simulation


@dataclass(frozen=True)
class Economics:
    extra_cost: float
    averted: float
    acer: float | None
    icer: float | None  # None for the cheapest efficient strategy, and for dominated ones
    dominance: str  # "efficient", "dominated" or "extendedly dominated"


@dataclass(frozen=True)
class Strategy:
    controls: tuple[str, ...]
    status: str
    solution: Solution | None
    message: str = ""
    economics: Economics | None = None

    @property
    def name(self) -> str:
        return " + ".join(self.controls) or "none"


@dataclass(frozen=True, eq=False, repr=False)
class Strategies(Result):
    """`rows` has the best objective first. `baseline` holds the outcomes with no control."""

    problem: Problem
    rows: tuple[Strategy, ...]
    baseline: tuple[tuple[str, float], ...]
    cost: str | None
    effect: str | None

    def reductions(self, row: Strategy) -> dict[str, float | None]:
        """The share by which each outcome is lower than with no control."""
        found = row.solution.outcomes if row.solution else {}
        return {k: (b - found[k]) / abs(b) if b else None for k, b in self.baseline if k in found}

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {
                "controls": list(row.controls),
                "status": row.status,
                "verified": row.solution is not None,
                "message": row.message,
                "objective": row.solution.objective if row.solution else None,
                "decisions": row.solution.decisions if row.solution else {},
                "outcomes": dict(row.solution.outcomes) if row.solution else {},
                "reductions": self.reductions(row),
                **(vars(row.economics) if row.economics else {}),
            }
            for row in self.rows
        ]
        return {
            "title": self.problem.title,
            "cost": self.cost,
            "effect": self.effect,
            "strategies": rows,
        }


@interruptible()
def strategies(
    problem: Problem, *, cost: str | None = None, effect: str | None = None
) -> Strategies:
    """Solve with every subset of the controls in use.

    A control with groups counts as one, unless it is the only one: then its members are compared.
    `cost` and `effect` name two outcomes: the money spent, and the burden to be averted.
    """
    _check_request(problem, cost, effect)
    controls, sign = _alternatives(problem), problem._model.sign
    subsets = [c for size in range(len(controls) + 1) for c in combinations(controls, size)]
    rows = [_strategy(problem, subset) for subset in counted(subsets)]
    # Doing nothing is the strategy without controls, with the decisions that it would make.
    baseline = simulate(rows[0].solution.problem if rows[0].solution else problem).outcomes
    if cost and effect:
        asked = {name: _members(problem, name) for name in (cost, effect)}
        none = _summed(asked, baseline)
        found = {i: row.solution.outcomes for i, row in enumerate(rows) if row.solution}
        solved = {i: _summed(asked, outcomes) for i, outcomes in found.items()}
        solved = {i: o for i, o in solved.items() if np.isfinite([o[cost], o[effect]]).all()}
        costs = [outcomes[cost] - none[cost] for outcomes in solved.values()]
        averted = [none[effect] - outcomes[effect] for outcomes in solved.values()]
        judged = cost_effectiveness(costs, averted, (none[cost], none[effect]))
        for i, economics in zip(solved, judged, strict=True):
            rows[i] = replace(rows[i], economics=economics)
    rows.sort(key=lambda row: sign * row.solution.objective if row.solution else np.inf)
    return Strategies(problem, tuple(rows), tuple(baseline.items()), cost, effect)


def _summed(asked: Mapping[str, list[str]], found: Mapping[str, float]) -> dict[str, float]:
    return {name: sum(found[member] for member in members) for name, members in asked.items()}


def _members(problem: Problem, text: str) -> list[str]:
    """The outcome of that name, or else those with groups that it names by labels or positions."""
    if text in problem._spec.outcomes:
        return [text]
    stem, slots = split(text)
    labels = {name: split(name)[1] for name in problem._spec.outcomes if split(name)[0] == stem}
    orders = [list(dict.fromkeys(own)) for own in zip(*labels.values(), strict=False)]

    def positions(own: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(order.index(label) + 1) for label, order in zip(own, orders, strict=False))

    named = [name for name, own in labels.items() if not slots or own == slots]
    return named or [name for name, own in labels.items() if positions(own) == slots]


def _alternatives(problem: Problem) -> tuple[str, ...]:
    """What a strategy may use or leave. Members that were chosen one by one stay apart."""
    in_use = problem.controls_in_use
    partly = {split(name)[0] for name in set(problem.controls) - set(in_use)}
    whole = tuple(dict.fromkeys(n if split(n)[0] in partly else split(n)[0] for n in in_use))
    return in_use if len(whole) == 1 and len(in_use) <= limits.STRATEGY_CONTROLS else whole


def _check_request(problem: Problem, cost: str | None, effect: str | None) -> None:
    if (cost is None) != (effect is None):
        raise InputError("cost-effectiveness needs both a cost and an effect outcome. Name both.")
    for name in (cost, effect):
        if name is not None and not _members(problem, name):
            raise InputError(
                f"'{name}' is not in [outcomes]. {suggestion(name, problem._spec.outcomes)}"
            )
    if len(_alternatives(problem)) > limits.STRATEGY_CONTROLS:
        raise InputError(
            f"there are over {limits.STRATEGY_CONTROLS} controls. Choose some with --controls."
        )


def _strategy(problem: Problem, controls: tuple[str, ...]) -> Strategy:
    try:
        solution = solve(problem.with_controls(*controls))
    except SolverError as error:
        return Strategy(controls, error.status, None, str(error))
    if solution.status != "optimal":
        return Strategy(controls, solution.status, None, "the optimum could not be verified.")
    return Strategy(controls, solution.status, solution, " ".join(solution.warnings))


def _levelled(changes: Sequence[float], baseline: float) -> list[float]:
    """Changes that cannot be told from 0 or from each other, made equal. Ties then form no ring."""
    floor, levels = _INTEGRATED * (abs(baseline) + max(map(abs, changes), default=0.0)), [0.0]
    for change in sorted(changes, key=abs):
        if min(abs(change - level) for level in levels) > floor + _TIE * abs(change):
            levels.append(change)
    return [min(levels, key=lambda level: abs(change - level)) for change in changes]


def cost_effectiveness(
    costs: Sequence[float], averted: Sequence[float], baseline: tuple[float, float] = (0.0, 0.0)
) -> list[Economics]:
    """For strategies given by extra cost and effect averted, against these with no control."""
    costs, averted = _levelled(costs, baseline[0]), _levelled(averted, baseline[1])

    def slope(cheaper: int, dearer: int) -> float:
        return (costs[dearer] - costs[cheaper]) / (averted[dearer] - averted[cheaper])

    def at_least_as_good(i: int, j: int) -> bool:
        return costs[i] <= costs[j] and averted[i] >= averted[j]

    everyone = range(len(costs))
    # Of two equal strategies the first, which has fewer controls, stands for both.
    undominated = [
        j
        for j in everyone
        if not any(
            at_least_as_good(i, j) and (i < j or not at_least_as_good(j, i)) for i in everyone
        )
    ]
    frontier: list[int] = []
    for j in sorted(undominated, key=lambda i: costs[i]):
        while len(frontier) > 1 and slope(frontier[-2], frontier[-1]) > slope(frontier[-1], j):
            frontier.pop()
        frontier.append(j)
    icers = {j: slope(i, j) for i, j in pairwise(frontier)}
    return [
        Economics(
            costs[j],
            averted[j],
            costs[j] / averted[j] if averted[j] > 0 else None,
            icers.get(j),
            "efficient"
            if j in frontier
            else "extendedly dominated"
            if j in undominated
            else "dominated",
        )
        for j in everyone
    ]
