"""The conditions with their thresholds, and the certificate that users hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from tbopt._certificate.second_order.curvature import FLAT, Curvature
from tbopt._certificate.second_order.descent import Descent
from tbopt._integration.forward import Simulated

THRESHOLDS = {
    "state_defect": 1e-5,
    "cost_mismatch": 1e-7,
    "bound_violation": 1e-9,
    "transversality": 1e-6,
    "costate_mismatch": 1e-4,
    "minimum_condition": 1e-6,
    "constraint_violation": 1e-6,
    "multiplier_sign": 1e-6,
    "complementarity": 1e-6,
    "second_order": FLAT,
    "unresolved_events": 0.0,
}
CAVEAT = "These conditions are necessary for an optimum. They do not prove that it is global."

Shown = Literal["strict_local_optimum", "first_order", "saddle", "nothing"]


@dataclass(frozen=True)
class Condition:
    """One relative measure, and the threshold that it must not exceed."""

    name: str
    value: float
    threshold: float

    @property
    def passed(self) -> bool:
        return self.value <= self.threshold


@dataclass(frozen=True)
class Certificate:
    """The outcome of the independent check. `certificate[name]` gives one condition."""

    conditions: tuple[Condition, ...]
    note: str = CAVEAT
    shown: Shown = "nothing"
    _descent: Descent | None = field(default=None, compare=False, repr=False)  # from a saddle
    _replay: Simulated | None = field(default=None, compare=False, repr=False)  # if in one piece
    _cost_size: float = field(default=0.0, compare=False, repr=False)  # what errors are relative to

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> tuple[str, ...]:
        return tuple(condition.name for condition in self.conditions if not condition.passed)

    def __getitem__(self, name: str) -> Condition:
        return {condition.name: condition for condition in self.conditions}[name]

    def to_dict(self) -> dict[str, Any]:
        conditions = {
            c.name: {"value": c.value, "threshold": c.threshold, "passed": c.passed}
            for c in self.conditions
        }
        return {
            "passed": self.passed,
            "shown": self.shown,
            "conditions": conditions,
            "note": self.note,
        }


def judged(measures: Mapping[str, float], note: str = CAVEAT) -> Certificate:
    """The measures against their thresholds. One that could not be computed is infinite."""
    conditions = (
        Condition(name, float(np.inf if np.isnan(measures[name]) else measures[name]), threshold)
        for name, threshold in THRESHOLDS.items()
        if name in measures
    )
    return Certificate(tuple(conditions), note)


def with_second_order(first: Certificate, found: Curvature, threshold: float = FLAT) -> Certificate:
    """The certificate of a point that meets the first-order conditions, completed."""
    condition = Condition("second_order", found.downward, threshold)
    conditions = (*first.conditions, condition)
    if not condition.passed:
        return Certificate(conditions, first.note, "saddle", found.descent)
    shown: Shown = "strict_local_optimum" if found.strict else "first_order"
    return Certificate(conditions, first.note, shown)
