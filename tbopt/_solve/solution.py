"""The solution that users hold. Its signs are theirs: a maximised objective is not negated."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, overload

from numpy.typing import ArrayLike

from tbopt._certificate.verdict import Certificate
from tbopt._common.arrays import Array
from tbopt._common.caching import cached_property
from tbopt._common.errors import TboptError
from tbopt._hamiltonian.candidate import Progress
from tbopt._solve.runs import Run
from tbopt._solve.simulation import Simulation, simulate
from tbopt._trajectories.trajectory import Arc, Extremal


@dataclass(frozen=True)
class ConstraintReport:
    """`shadow_price` is the change in the optimum per unit added to the right-hand side."""

    active: bool
    shadow_price: float
    intervals: tuple[tuple[float, float], ...]  # where a path constraint binds


@dataclass(frozen=True)
class Sensitivity:
    """The derivative of a result in one parameter, and the same in per cent per per cent."""

    derivative: float
    elasticity: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Run):
    """A solved problem with its certificate. docs/results.md describes the fields."""

    _path: Extremal
    method: str
    status: str
    objective_error: float
    certificate: Certificate
    arcs: Mapping[str, tuple[Arc, ...]]
    constraints: Mapping[str, ConstraintReport]
    other_minima: tuple[float, ...]
    sensitivities: Mapping[str, Sensitivity]
    iterations: int
    nodes: int
    history: tuple[Progress, ...]
    seconds: Mapping[str, float]
    _core: Extremal | None = None  # if the problem was rewritten; it is not saved
    _draws: int = 0  # how many it is the mean of, if it is a robust plan

    @property
    def verified(self) -> bool:
        return self.certificate.passed

    @overload
    def costate(self, name: str, time: float) -> float: ...
    @overload
    def costate(self, name: str, time: ArrayLike) -> Array: ...
    def costate(self, name: str, time: ArrayLike) -> float | Array:
        """The derivative of the optimum in a state, at one time or at each of several."""
        sign = -1.0 if self.problem._spec.maximize else 1.0
        return sign * self._read(self._path.costates, self.problem.states, name, time)

    @property
    def initial_costate(self) -> dict[str, float]:
        return {name: self.costate(name, self.problem.horizon[0]) for name in self.problem.states}

    @cached_property
    def uncontrolled(self) -> Simulation | None:
        """The same problem with every control off, or None if that cannot be integrated.

        A robust plan has none, since it would be that of the file's values alone.
        """
        try:
            return None if self._draws else simulate(self.problem)
        except TboptError:
            return None

    def to_dict(self) -> dict[str, Any]:
        baseline = self.uncontrolled
        return {
            "status": self.status,
            "verified": self.verified,
            **super().to_dict(),
            "objective_error": self.objective_error,
            "uncontrolled_objective": baseline.objective if baseline else None,
            "other_minima": list(self.other_minima),
            "certificate": self.certificate.to_dict(),
            "arcs": {name: [asdict(arc) for arc in arcs] for name, arcs in self.arcs.items()},
            "constraints": {name: asdict(report) for name, report in self.constraints.items()},
            "initial_costate": self.initial_costate,
            "sensitivities": {name: asdict(entry) for name, entry in self.sensitivities.items()},
            "method": self.method,
            "iterations": self.iterations,
            "nodes": self.nodes,
            "history": [asdict(step) for step in self.history],
            "seconds": dict(self.seconds),
        }
