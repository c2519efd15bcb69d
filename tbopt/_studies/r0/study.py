"""The basic reproduction number by the next-generation matrix (van den Driessche and Watmough).

At the disease-free equilibrium, over the infected states,

    F = ∂(new infections)/∂x,      V = F - ∂f/∂x,      R0 = the spectral radius of F V⁻¹.

A delay does not change R0, so lagged values count as current ones. With `proportions` the
model is read for y = x/Σx, whose equations are y' = f(y) - y Σf(y).
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, located
from tbopt._common.result import Result
from tbopt._language.evaluate import CONSTANTS, Evaluator
from tbopt._language.syntax import Number
from tbopt._model.batch import Pointwise
from tbopt._model.compiler import casadi_function, column
from tbopt._model.problem import Problem
from tbopt._solve.runs import Named, Run
from tbopt._solve.sensitivity import ranked
from tbopt._solve.simulation import control_values
from tbopt._solve.solution import Sensitivity

_EQUILIBRIUM = 1e-6  # the net flow allowed, relative to the gross flows
_STEP = 1e-6
_SAMPLES = 201


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber(Result):
    problem: Problem
    value: float
    controls: Mapping[str, float]
    disease_free: Mapping[str, float]
    sensitivities: Mapping[str, Sensitivity]  # to parameters and controls, the largest first
    times: Array | None  # with `along`: R0 at each of these times, under the controls then
    values: Array | None

    def to_dict(self) -> dict[str, Any]:
        along = None
        if self.times is not None and self.values is not None:
            along = {"t": self.times.tolist(), "r0": self.values.tolist()}
        return {
            "title": self.problem.title,
            "r0": self.value,
            "controls": dict(self.controls),
            "disease_free": dict(self.disease_free),
            "sensitivities": {name: asdict(entry) for name, entry in self.sensitivities.items()},
            "along": along,
        }


def r0(
    problem: Problem, *, at: Mapping[str, float] | None = None, along: Run | None = None
) -> ReproductionNumber:
    """R0 with the controls off, or `at` given values; and also `along` a solution's policy."""
    controls, generation = control_values(problem, at or {}), NextGeneration(problem)
    generation.check()
    value, start = generation.r0(controls), problem.horizon[0]
    found = {}
    for name, level in problem.parameters.items():
        step = _STEP * (abs(level) or 1e-2)
        high, low = (
            _with_parameter(problem, name, level + change, controls) for change in (step, -step)
        )
        found[name] = _sensitivity(high, value, low, step, level)
    for name, level, change in zip(
        problem.controls, controls, _STEP * np.eye(len(controls)), strict=True
    ):
        high, low = generation.r0(controls + change), generation.r0(controls - change)
        found[name] = _sensitivity(high, value, low, _STEP, float(level))
    times, values = generation.along(along) if along else (None, None)
    state = generation.equilibrium(controls, start).tolist()
    return ReproductionNumber(
        problem,
        value,
        Named(dict(zip(problem.controls, controls.tolist(), strict=True))),
        Named(dict(zip(problem.states, state, strict=True))),
        Named(ranked(found)),
        times,
        values,
    )


def _with_parameter(problem: Problem, name: str, value: float, controls: Array) -> float:
    try:
        return NextGeneration(problem.with_values({name: value})).r0(controls)
    except InputError:  # past the edge of what is allowed, as below a lag of 0
        return np.nan


def _sensitivity(high: float, value: float, low: float, step: float, level: float) -> Sensitivity:
    up, down = (high - value) / step, (value - low) / step
    # At R0 = 0 the spectral radius has a kink, and only the side on which it is admissible counts.
    slope = (
        down
        if np.isnan(up) or (value == 0 and level > 0)
        else up
        if np.isnan(down) or value == 0
        else (up + down) / 2
    )
    slope = 0.0 if abs(slope) * step < 1e-14 * value else slope
    return Sensitivity(slope, slope * level / value + 0.0 if value else np.nan)


class NextGeneration:
    def __init__(self, problem: Problem) -> None:
        spec = self.spec = problem._spec
        self.place = f"{problem._origin}: [reproduction]".removeprefix(": ")
        if spec.reproduction is None:
            raise InputError(
                f"{self.place} is missing. Add the section with infected, new_infections and "
                "disease_free; `tbopt show emvudu2011` has an example."
            )
        section, states = spec.reproduction, problem.states
        self.proportions = section.proportions
        self.given = np.array([section.disease_free.get(name, 0.0) for name in states])
        self.infected = np.isin(states, section.infected)
        names = [*states, *problem.controls, "t", *(series.name for series in spec.series)]
        symbols = {name: ca.SX.sym("z") for name in names}
        evaluate = Evaluator(
            spec.formulas, lambda name, _: (CONSTANTS | symbols)[name], casadi_function
        )
        with located(self.place):
            rates = column([evaluate(state.derivative) for state in spec.states])
            inflows = column([evaluate(section.new_infections.get(n, Number(0.0))) for n in states])
        z = column(symbols.values())
        x = z[: len(states)]
        if self.proportions:
            rates = rates - x * ca.sum1(rates)
        outputs = ca.vertcat(
            rates, ca.vec(ca.jacobian(rates, x).T), ca.vec(ca.jacobian(inflows, x).T)
        )
        self._function = Pointwise([z], outputs)

    def _linearised(self, state: Array, controls: Array, time: float) -> tuple[Array, Array, Array]:
        series = [np.interp(time, entry.times, entry.values) for entry in self.spec.series]
        values, n = (
            self._function(np.concatenate([state, controls, [time], series])[None])[0],
            len(state),
        )
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.place} disease_free: the equations are not finite at this state. "
                "Give the susceptible states; those not named are 0."
            )
        return values[:n], values[n : n + n * n].reshape(n, n), values[n + n * n :].reshape(n, n)

    def _imbalance(self, state: Array, rates: Array, jacobian: Array) -> Array:
        imbalance: Array = np.abs(rates) / (np.abs(jacobian) @ np.abs(state) + 1e-300)
        return imbalance

    def check(self) -> None:
        """Refuse a `disease_free` that is not one, with the controls off."""
        off = np.array([control.off for control in self.spec.controls])
        rates, jacobian, _ = self._linearised(self.given, off, self.spec.start)
        place, names = f"{self.place} disease_free", [state.name for state in self.spec.states]
        for i in np.flatnonzero(self.infected & (self.given != 0)):
            raise InputError(f"{place}: {names[i]} is infected, so it must be 0. Leave it out.")
        if self.proportions and abs(self.given.sum() - 1) > _EQUILIBRIUM:
            raise InputError(f"{place}: the proportions add up to {self.given.sum():.7g}, not 1.")
        for i in np.flatnonzero(self._imbalance(self.given, rates, jacobian) > _EQUILIBRIUM):
            raise InputError(
                f"{place}: this is not an equilibrium, as d{names[i]}/dt = {rates[i]:.4g} there. "
                "Correct it; for a growing population give shares and proportions = true."
            )

    def equilibrium(self, controls: Array, time: float) -> Array:
        """The given state, followed by Newton's method as controls or parameters move it."""
        state, healthy = self.given.copy(), ~self.infected
        for _ in range(30):
            rates, jacobian, _ = self._linearised(state, controls, time)
            if (
                self._imbalance(state + 1e-2 * self.given.max() * healthy, rates, jacobian) < 1e-13
            ).all():
                return state
            matrix, residual = jacobian[healthy][:, healthy], rates[healthy]
            if self.proportions:
                matrix, residual = (
                    np.vstack([matrix, np.ones(healthy.sum())]),
                    np.append(residual, state.sum() - 1),
                )
            state[healthy] -= np.linalg.lstsq(matrix, residual, rcond=1e-12)[0]
        raise InputError(f"{self.place}: with these controls there is no disease-free equilibrium.")

    def r0(self, controls: Array, time: float | None = None) -> float:
        time = self.spec.start if time is None else time
        _, jacobian, inflows = self._linearised(self.equilibrium(controls, time), controls, time)
        block = np.ix_(self.infected, self.infected)
        transitions = inflows[block] - jacobian[block]
        if np.linalg.eigvals(transitions).real.min() <= 0:
            raise InputError(
                f"{self.place}: without new infections the infected states do not empty. "
                "Check that new_infections names every term of transmission."
            )
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(transitions, inflows[block]))).max())

    def along(self, run: Run) -> tuple[Array, Array]:
        """R0 as if the controls and data of each moment were kept for good."""
        times = np.linspace(*run.problem.horizon, _SAMPLES)
        return times, np.array(
            [self.r0(u, t) for u, t in zip(run._path.policy(times), times.tolist(), strict=True)]
        )
