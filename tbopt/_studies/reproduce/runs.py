"""The runs that a file of published results asks for, and the quantities measured on them.

A run is a table with any of `scenario`, `set`, `controls` and `solve` (options of `solve`).
problems/published/README.md describes the quantities.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from tbopt._common.errors import SolverError
from tbopt._problem import Problem
from tbopt._solve.front_door import solve
from tbopt._solve.runs import assess
from tbopt._solve.solution import Solution
from tbopt._studies.equilibria import equilibria
from tbopt._studies.r0 import r0_along

Table = Mapping[str, Any]
_RUN_KEYS = ("scenario", "set", "controls", "solve")


class Runs:
    """Each distinct run of one paper, solved once."""

    def __init__(self, problem: Problem) -> None:
        self.base = problem
        self._solved: dict[str, Solution] = {}
        self._rests: dict[str, Mapping[str, float]] = {}

    def problem(self, run: Table) -> Problem:
        problem = self.base.with_scenario(run["scenario"]) if "scenario" in run else self.base
        return problem.with_values(run.get("set", {})).with_controls(
            *run.get("controls", problem.controls)
        )

    def solution(self, run: Table) -> Solution:
        """A verified optimum; or, where the run names a method, whatever that method reached."""
        key = json.dumps([run.get(name) for name in _RUN_KEYS], sort_keys=True)
        if key not in self._solved:
            try:
                solution = solve(self.problem(run), **run.get("solve", {}))
            except SolverError as error:
                if "solve" not in run or error.solution is None:
                    raise
                solution = error.solution
            if "solve" not in run and solution.status != "optimal":
                raise SolverError(f"a run of {self.base.title} was not verified.", solution.status)
            self._solved[key] = solution
        return self._solved[key]

    def measure(self, claim: Table) -> float:
        value = self._quantity(claim, claim)
        if "reduction_from" in claim:
            return 100 * (1 - value / self._quantity(claim, {**claim, **claim["reduction_from"]}))
        return value

    def closed_form(self, claim: Table, formulas: Table) -> float:
        """The value of a paper's formula at the parameters of the claim's run."""
        document = self.problem(claim).to_dict()
        document["parameters"] |= {**formulas, "published": claim["formula"]}
        return Problem.from_dict(document).parameters["published"]

    def _endemic(self, run: Table) -> Mapping[str, float]:
        problem = self.problem(run)
        key = json.dumps(problem.to_dict())
        if key not in self._rests:
            found = [p for p in equilibria(problem).equilibria if p.kind == "endemic"]
            if len(found) != 1:
                raise SolverError(f"{problem.title} has {len(found)} endemic states, not one.")
            self._rests[key] = found[0].state
        return self._rests[key]

    def _quantity(self, claim: Table, run: Table) -> float:
        kind = claim.get("quantity", "expression")
        if kind == "endemic":
            return self._endemic(run)[claim["of"]]
        solution = self.solution(run)
        if kind == "mean_r0":
            values = r0_along(solution)[1]
            return float(np.mean(values[1:] + values[:-1]) / 2)
        if kind == "time_at_upper":
            return sum(
                arc.end - arc.start for arc in solution.arcs[claim["of"]] if arc.kind == "upper"
            )
        if kind == "excess":
            optimum = self.solution({key: value for key, value in run.items() if key != "solve"})
            return 100 * (solution.objective / optimum.objective - 1)
        document = solution.problem.to_dict() | {"outcomes": {"measured": claim["of"]}}
        document["horizon"] = claim.get("until", document["horizon"])
        measuring = Problem.from_dict(document).with_controls(*solution.problem.controls_in_use)
        return assess(measuring, solution._path)[0]["measured"]
