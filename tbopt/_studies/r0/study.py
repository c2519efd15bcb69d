"""R0 with its sensitivities, and along a policy."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._problem import Problem
from tbopt._solve.levers import levers, setting
from tbopt._solve.runs import Named, Run
from tbopt._solve.sensitivity import ranked
from tbopt._solve.simulation import control_values
from tbopt._solve.solution import Sensitivity
from tbopt._steady.reproduction.generation import NextGeneration, Outbreak
from tbopt._studies.r0.sensitivity import sensitivity

_SCALE_OF_ZERO = 10.0  # a death rate near 0 enters as (1 - exp(-μτ))/μ, which loses digits


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber(Result):
    problem: Problem
    value: float
    controls: Mapping[str, float]
    disease_free: Mapping[str, float]
    sensitivities: Mapping[str, Sensitivity]  # to parameters and controls, the largest first
    times: Array | None  # with `along`: R0 at each of these times, under the controls then
    values: Array | None
    growth_rate: float = np.nan  # of a small outbreak; positive exactly when R0 > 1
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        along = None
        if self.times is not None and self.values is not None:
            along = {"t": self.times.tolist(), "r0": self.values.tolist()}
        return {
            "title": self.problem.title,
            "r0": self.value,
            "growth_rate": self.growth_rate,
            "controls": dict(self.controls),
            "disease_free": dict(self.disease_free),
            "sensitivities": {name: asdict(entry) for name, entry in self.sensitivities.items()},
            "along": along,
            "notes": list(self.notes),
        }


@interruptible()
def r0(
    problem: Problem, *, at: Mapping[str, float] | None = None, along: Run | None = None
) -> ReproductionNumber:
    """R0 with the controls off, or `at` given values; and also `along` a solution's policy."""
    controls, generation = control_values(problem, at or {}), NextGeneration(problem)
    generation.check()
    outbreak, found = generation.outbreak(controls), {}
    for name, level in levers(problem).items():
        moved = partial(_with_parameter, problem, name, controls)
        scale = abs(level) or _SCALE_OF_ZERO
        found[name] = sensitivity(moved, outbreak.r0, level, scale, inward=int(level == 0))
    for j, name in enumerate(problem.controls):
        moved, level = partial(_with_control, generation, j, controls), float(controls[j])
        control = problem._spec.controls[j]
        inward = int(level <= control.lower) - int(level >= control.upper)
        found[name] = sensitivity(moved, outbreak.r0, level, max(abs(level), 1.0), inward)
    times, values = (
        generation.along(along._path.policy, along.problem.horizon) if along else (None, None)
    )
    return ReproductionNumber(
        problem,
        outbreak.r0,
        Named(dict(zip(problem.controls, controls.tolist(), strict=True))),
        Named(dict(zip(problem.states, outbreak.disease_free.state.tolist(), strict=True))),
        Named(ranked(found)),
        times,
        values,
        outbreak.growth_rate,
        tuple(_notes(generation, outbreak, [controls, *_sampled(along, times)])),
    )


def r0_along(run: Run) -> tuple[Array, Array]:
    """Times, and R0 under a run's controls at each."""
    return NextGeneration(run.problem).along(run._path.policy, run.problem.horizon)


def _sampled(run: Run | None, times: Array | None) -> list[Array]:
    """The mean of each control along a policy, which switches on any term that it scales."""
    return [] if run is None or times is None else [run._path.policy(times).mean(axis=0)]


def _notes(generation: NextGeneration, outbreak: Outbreak, controls: list[Array]) -> Iterator[str]:
    if any(generation.model.varies_with_time(outbreak.disease_free, u) for u in controls):
        yield (
            f"Coefficients that vary with time were frozen at t = {generation.spec.start:g}, or "
            "at each moment along a policy. The R0 of a seasonal or changing model differs."
        )
    if outbreak.corrected:
        yield (
            f"new_infections differs from the transmission into {', '.join(outbreak.corrected)} "
            "in the dynamics. R0 follows the dynamics."
        )


def _with_parameter(problem: Problem, name: str, controls: Array, level: float) -> float:
    return NextGeneration(problem.with_values(setting(problem, name, level))).nearby_r0(controls)


def _with_control(generation: NextGeneration, j: int, controls: Array, level: float) -> float:
    return generation.nearby_r0(np.where(np.arange(len(controls)) == j, level, controls))
