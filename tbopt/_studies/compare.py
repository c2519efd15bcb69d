"""Direct and indirect methods on one problem, each judged by simulating its policy."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tbopt._common.arrays import magnitudes
from tbopt._common.errors import InputError, SolverError
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._common.watch import counted
from tbopt._hamiltonian.candidate import SAME_COST
from tbopt._problem import Problem
from tbopt._solve.front_door import solve
from tbopt._solve.simulation import simulate
from tbopt._solve.solution import Solution
from tbopt._trajectories.knots import gauss

METHODS: dict[str, dict[str, Any]] = {
    "direct": {},
    "sweep": {"method": "sweep"},
    "sweep, undamped": {"method": "sweep", "update": "undamped", "integrator": "dopri5"},
    "sweep, convex": {"method": "sweep", "update": "convex"},
    "sweep, time-weighted": {"method": "sweep", "update": "time-weighted"},
    "sweep, semi-implicit": {
        "method": "sweep",
        "update": "undamped",
        "integrator": "semi-implicit",
    },
    "bvp": {"method": "bvp"},
    "bvp from direct": {"method": "bvp", "guess": "direct"},
}


@dataclass(frozen=True)
class MethodRow:
    """`objective` is the simulated cost of the method's policy; None if it produced none."""

    method: str
    verdict: str
    seconds: float
    message: str = ""
    objective: float | None = None
    excess: float | None = None
    distance: float | None = None  # root mean square, in units of each control's size
    iterations: int | None = None
    solution: Solution | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    problem: Problem
    reference: Solution
    rows: tuple[MethodRow, ...]

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {key: value for key, value in vars(row).items() if key != "solution"}
            | {"verified": bool(row.solution and row.solution.verified)}
            for row in self.rows
        ]
        return {"title": self.problem.title, "optimum": self.reference.objective, "methods": rows}


@interruptible()
def compare(problem: Problem, *, tol: float = 1e-8) -> Comparison:
    """Run every method. One that fails or does not apply is a row with its reason."""
    solution, _ = _run(problem, {"tol": max(tol / 100, 1e-12)})
    attempts = {
        name: _run(problem, options | {"tol": tol}) for name, options in counted(METHODS.items())
    }
    verified = [s for s in (solution, *(s for s, _ in attempts.values())) if s and s.verified]
    if not verified:
        reason = attempts["direct"][1].message
        raise SolverError(f"no method reached a verified optimum to compare with. {reason}")
    # The tighter direct solve is the reference, unless another method found a better minimum.
    sign = problem._model.sign
    reference = min(verified, key=lambda s: sign * s.objective)
    if abs(verified[0].objective - reference.objective) <= SAME_COST * abs(reference.objective):
        reference = verified[0]
    rows = (_judged(name, found, row, reference) for name, (found, row) in attempts.items())
    return Comparison(problem, reference, tuple(rows))


def _run(problem: Problem, options: dict[str, Any]) -> tuple[Solution | None, MethodRow]:
    began = time.perf_counter()
    try:
        solution = solve(problem, **options)
    except InputError as error:
        if "method" not in options:
            raise
        return None, MethodRow("", "does not apply", 0.0, str(error))
    except SolverError as error:
        seconds = error.solution.seconds["solve"] if error.solution else time.perf_counter() - began
        return error.solution, MethodRow("", error.status.replace("_", " "), seconds, str(error))
    failures = ", ".join(solution.certificate.failures).replace("_", " ")
    message = f"fails the check on: {failures}." if failures else ""
    verdict = "saddle" if solution.certificate.shown == "saddle" else solution.status
    return solution, MethodRow("", verdict, solution.seconds["solve"], message)


def _judged(name: str, solution: Solution | None, row: MethodRow, reference: Solution) -> MethodRow:
    row = replace(row, method=name, iterations=solution.iterations if solution else None)
    if solution is None:
        return row
    model = solution.problem._model
    try:
        objective = simulate(solution.problem, solution).objective
    except SolverError as error:
        return replace(row, message=str(error))
    excess = model.sign * (objective - reference.objective) / (abs(reference.objective) or 1.0)
    rule = gauss(np.linspace(model.start, model.end, 501), 2)
    best = reference._path.policy(rule.times)
    squares = (((solution._path.policy(rule.times) - best) / magnitudes(best)) ** 2).sum(axis=1)
    distance = float(np.sqrt(rule.weights @ squares / model.duration))
    worse = model.sign * (solution.objective - reference.objective) > SAME_COST * abs(
        reference.objective
    )
    verdict = "worse local optimum" if row.verdict == "optimal" and worse else row.verdict
    measured = replace(row, objective=objective, excess=excess, distance=distance)
    return replace(measured, verdict=verdict, solution=solution)
