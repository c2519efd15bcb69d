"""The result of `robust`: a solution whose states are the means over the draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbopt._certificate.verdict import THRESHOLDS
from tbopt._common.arrays import Array
from tbopt._solve.runs import Named
from tbopt._solve.solution import Solution
from tbopt._studies.robust.rounds import Standing
from tbopt._studies.scan.statistics import PERCENTILES


@dataclass(frozen=True, eq=False)
class OnDraws:
    """One policy on a set of draws. Arrays have an entry for each, in their order."""

    objective: float  # the mean or the worst
    objectives: Array
    outcomes: Mapping[str, Array]
    broken: Mapping[str, float]  # by constraint, the share of the draws that break it

    def to_dict(self) -> dict[str, Any]:
        return {
            "objective": self.objective,
            "broken": dict(self.broken),
            "objective_spread": spread_of(self.objectives),
            "outcome_spread": {name: spread_of(values) for name, values in self.outcomes.items()},
        }


def spread_of(values: Array) -> dict[str, float]:
    levels = dict(
        zip(map(str, PERCENTILES), np.percentile(values, PERCENTILES).tolist(), strict=True)
    )
    return {
        "mean": float(values.mean()),
        "least": float(values.min()),
        **levels,
        "most": float(values.max()),
    }


def on_draws(standings: Sequence[Standing], worst: bool, outcomes: Mapping[str, Array]) -> OnDraws:
    runs = standings[0].runs
    spec, sign = runs.problem._spec, runs.problem._model.sign
    order = np.concatenate([own.runs.draws for own in standings]).argsort()
    costs = np.concatenate([own.runs.costs for own in standings])[order]
    broken = np.vstack([own.violations for own in standings]) > THRESHOLDS["constraint_violation"]
    names = np.array([spec.constraints[k].name for k in runs.batches[0].stack.draws.constraints])
    return OnDraws(
        sign * float(costs.max() if worst else costs.mean()),
        sign * costs,
        Named({name: values[order] for name, values in outcomes.items()}),
        Named(
            {str(n): float(broken[:, names == n].any(axis=1).mean()) for n in dict.fromkeys(names)}
        ),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustPlan(Solution):
    """docs/robust.md describes the fields."""

    risk: str
    draws: tuple[Mapping[str, float], ...]
    binding: Mapping[str, tuple[int, ...]]
    shared: OnDraws
    nominal: OnDraws | None
    held_out: OnDraws | None
    _cross_validated: bool
    _nominal: Solution | None
    _curves: Array  # (draws, even times, states)

    @property
    def nominal_objective(self) -> float | None:
        return self.nominal.objective if self.nominal else None

    def to_dict(self) -> dict[str, Any]:
        others = {"shared": self.shared, "nominal": self.nominal, "held_out": self.held_out}
        return super().to_dict() | {
            "risk": self.risk,
            "draws": len(self.draws),
            "nominal_objective": self.nominal_objective,
            "binding_draws": {name: list(own) for name, own in self.binding.items()},
            **{key: own and own.to_dict() for key, own in others.items()},
        }
