"""What `equilibria` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tbopt._common.result import Result
from tbopt._problem import Problem


@dataclass(frozen=True)
class Equilibrium:
    state: Mapping[str, float]
    stable: bool | None  # None if it was not judged
    kind: str | None  # "disease-free" or "endemic"; None if no state is known to be infected
    growth_rate: float  # of a small departure: the real part of the rightmost root
    period: float | None  # of that departure, if it swings
    isolated: bool = True  # or one point of a continuum
    population_growth: float | None = None  # the rate, where the states are shares


@dataclass(frozen=True)
class Bifurcation:
    kind: str  # "fold", "branch point", "Hopf" or "change of stability"
    value: float
    state: Mapping[str, float]
    changes_stability: bool
    period: float | None  # of the oscillations that begin at a Hopf point
    branch: int  # its place in `branches`


@dataclass(frozen=True)
class Branch:
    """Equilibria in order along a curve. Its bifurcations are among them, and are not judged."""

    values: tuple[float, ...]
    equilibria: tuple[Equilibrium, ...]

    @property
    def kind(self) -> str | None:
        return self.equilibria[len(self.equilibria) // 2].kind

    def to_dict(self) -> dict[str, Any]:
        points = self.equilibria
        return {
            "kind": self.kind,
            "values": list(self.values),
            "states": {name: [p.state[name] for p in points] for name in points[0].state},
            "stable": [point.stable for point in points],
        }


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Result):
    problem: Problem
    controls: Mapping[str, float]
    equilibria: tuple[Equilibrium, ...]  # at the problem's own values, the least infected first
    infected: tuple[str, ...]
    searched: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # that something may be missing
    varied: str | None = None
    branches: tuple[Branch, ...] = ()
    bifurcations: tuple[Bifurcation, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.problem.title,
            "controls": dict(self.controls),
            "equilibria": [_record(point) for point in self.equilibria],
            "infected": list(self.infected),
            "varied": self.varied,
            "branches": [branch.to_dict() for branch in self.branches],
            "bifurcations": [_record(point) for point in self.bifurcations],
            "searched": self.searched,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def _record(point: Equilibrium | Bifurcation) -> dict[str, Any]:
    return vars(point) | {"state": dict(point.state)}
