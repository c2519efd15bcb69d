"""The model under a given policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError
from tbopt._common.signals import interruptible
from tbopt._files.tables import read_table
from tbopt._integration import forward
from tbopt._problem import Problem
from tbopt._solve.runs import Run, assess
from tbopt._trajectories.policy import Policy, constant_policy, read_policy
from tbopt._trajectories.rates import PLAY, excess_rates

PolicySource = str | PathLike[str] | Run | Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Run):
    """The states, cost and outcomes under one policy."""

    _path: forward.Simulated

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"controls_in_use": list(self.problem.controls_in_use)}


@interruptible()
def simulate(
    problem: Problem, policy: PolicySource | None = None, *, hold: bool = False
) -> Simulation:
    """Run the model under a policy, or with every control off.

    The policy is a table's path, a saved result's folder, a solution, or constant values by
    control. A table is linear between its rows, or with `hold` constant from each to the next.
    A result brings its decisions, and a table its end time, if the problem leaves them free.
    """
    if policy is None:
        problem, policy = problem.with_controls(), {}
    policy = _opened(policy)
    if isinstance(policy, Run):
        problem = decided_as(problem, policy)
    elif not isinstance(policy, Mapping):
        problem = _ending_with(problem, Path(policy))
    model = problem._model
    path = forward.simulate(model, as_policy(problem, policy, hold))
    outcomes, warnings = assess(problem, path)
    warnings += [
        f"{problem.controls[j]} changes faster than its rate allows."
        for j, excess in excess_rates(model, path.policy).items()
        if excess > PLAY
    ]
    return Simulation(problem, model.sign * float(path.totals[0]), outcomes, tuple(warnings), path)


def _opened(source: PolicySource) -> PolicySource:
    """A saved result as the solution that it holds."""
    if isinstance(source, Run | Mapping) or not (
        Path(source).is_dir() or Path(source).suffix == ".json"
    ):
        return source
    from tbopt._solve.storage import load_solution  # which builds on this module

    return load_solution(source)


def decided_as(problem: Problem, run: Run) -> Problem:
    """With the values that a run has for the free decisions. They stay free."""
    theirs = {**run.problem.parameters, "horizon": run.problem.horizon[1]}
    values = {
        d.name: theirs[d.name] for d in problem._spec.decisions if d.free and d.name in theirs
    }
    return problem._changed(values) if values else problem


def _ending_with(problem: Problem, table: Path) -> Problem:
    if not any(d.free and d.name == "horizon" for d in problem._spec.decisions):
        return problem
    names = [*problem.states, *problem.controls]
    times = read_table(table, problem.controls_in_use, others=names).times
    return problem._changed({"horizon": float(times[-1])}) if len(times) > 1 else problem


def as_policy(problem: Problem, source: PolicySource, hold: bool) -> Policy:
    model = problem._model
    if isinstance(source, Mapping):
        return constant_policy(model, control_values(problem, source))
    if not isinstance(source, Run):
        return read_policy(model, source, hold)
    (start, end), other = problem.horizon, source.problem
    if other.controls != problem.controls or other.horizon[0] > start or other.horizon[1] < end:
        raise InputError(
            f"that result has the controls {', '.join(other.controls)} from {other.horizon[0]:g} "
            f"to {other.horizon[1]:g}, which do not match or cover this problem's."
        )
    policy = source._path.policy
    lower, upper = (np.where(model.free, b, model.lower) for b in (policy.lower, policy.upper))
    return Policy(policy.curve, lower, upper)


def control_values(problem: Problem, values: Mapping[str, float]) -> Array:
    """All the controls: those named at the given values, and the rest off."""
    model, result = problem._model, problem._model.off.copy()
    for name, value in problem._by_control(values).items():
        j = problem.controls.index(name)
        if not (model.lower[j] <= value <= model.upper[j] and np.isfinite(value)):
            raise InputError(
                f"{name} = {value:g} is outside its bounds "
                f"[{model.lower[j]:g}, {model.upper[j]:g}]."
            )
        result[j] = value
    return result
