"""One point of a scan: the work that a worker does, and the record that it sends back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tbopt._common.errors import SolverError, TboptError
from tbopt._problem import Problem
from tbopt._solve.front_door import solve
from tbopt._solve.runs import Run
from tbopt._solve.simulation import simulate
from tbopt._solve.solution import Solution
from tbopt._studies.scan.neighbours import alike, outline

SAMPLES = 101


@dataclass(frozen=True)
class ScanPoint:
    """`curves` has `t` and each state and control, at even times over this point's horizon.

    `outcomes` has the decisions too.
    """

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

    @property
    def succeeded(self) -> bool:
        return self.status in ("optimal", "simulated")


def solve_point(
    problem: Problem, tol: float, values: dict[str, float], guess: Solution | None, keep: bool
) -> tuple[ScanPoint, Solution | None]:
    """From a neighbour's solution if that leads to one like it, or else from the default starts.

    With `keep` the solution is returned too, if it is the only minimum in sight.
    """
    try:
        moved = problem.with_values(values)
        solution = _continued(moved, tol, guess) or solve(moved, tol=tol)
    except TboptError as error:
        return _failed(values, error), None
    if solution.status != "optimal":
        return ScanPoint(values, solution.status, "the optimum could not be verified."), None
    point = _recorded(values, solution.status, solution, solution.objective_error)
    return point, solution if keep and _is_alone(solution) else None


def _continued(problem: Problem, tol: float, guess: Solution | None) -> Solution | None:
    if guess is None:
        return None
    try:
        solution = solve(problem, tol=tol, guess=guess)
    except TboptError:
        return None
    return solution if _is_alone(solution) and alike([outline(solution), outline(guess)]) else None


def _is_alone(solution: Solution) -> bool:
    """A policy that is flat in some direction, or comes with decisions, has rivals nearby."""
    strict = solution.status == "optimal" and solution.certificate.shown == "strict_local_optimum"
    return strict and not solution.other_minima and not solution.decisions


def simulate_point(problem: Problem, values: dict[str, float]) -> ScanPoint:
    try:
        return _recorded(values, "simulated", simulate(problem.with_values(values)), None)
    except TboptError as error:
        return _failed(values, error)


def _failed(values: dict[str, float], error: TboptError) -> ScanPoint:
    status = error.status if isinstance(error, SolverError) else "bad_input"
    return ScanPoint(values, status, str(error))


def _recorded(values: dict[str, float], status: str, run: Run, error: float | None) -> ScanPoint:
    problem, times = run.problem, np.linspace(*run.problem.horizon, SAMPLES)
    table = np.column_stack([times, run._path.states(times), run._path.policy(times)])
    curves = dict(zip(("t", *problem.states, *problem.controls), table.T.tolist(), strict=True))
    message = " ".join(run.warnings)
    outcomes = run.decisions | dict(run.outcomes)
    return ScanPoint(values, status, message, run.objective, error, outcomes, curves)
