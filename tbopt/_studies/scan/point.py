"""One point of a scan: the work that a worker does, and the record that it sends back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tbopt._common.errors import SolverError, TboptError
from tbopt._model.problem import Problem
from tbopt._solve.front_door import solve

SAMPLES = 101


@dataclass(frozen=True)
class ScanPoint:
    """`curves` has `t` and each state and control, at even times over this point's horizon."""

    values: Mapping[str, float]
    status: str
    message: str = ""
    objective: float | None = None
    objective_error: float | None = None
    outcomes: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, list[float]] = field(default_factory=dict)

    @property
    def verified(self) -> bool:
        return self.status == "optimal"


def solve_point(problem: Problem, values: dict[str, float], tol: float) -> ScanPoint:
    try:
        solution = solve(problem.with_values(values), tol=tol)
    except TboptError as error:
        return ScanPoint(
            values, error.status if isinstance(error, SolverError) else "bad_input", str(error)
        )
    if solution.status != "optimal":
        return ScanPoint(values, solution.status, "the optimum could not be verified.")
    times = np.linspace(*solution.problem.horizon, SAMPLES)
    table = np.column_stack([times, solution._path.states(times), solution._path.policy(times)])
    curves = dict(zip(("t", *problem.states, *problem.controls), table.T.tolist(), strict=True))
    return ScanPoint(
        values,
        solution.status,
        " ".join(solution.warnings),
        solution.objective,
        solution.objective_error,
        dict(solution.outcomes),
        curves,
    )
