"""A problem run under some policy: what simulations and solutions have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from tbopt._common.arrays import Array, snapped
from tbopt._common.errors import InputError, suggestion
from tbopt._common.result import Result
from tbopt._hamiltonian.sizes import measure
from tbopt._integration.forward import Simulated, simulate
from tbopt._integration.point_values import point_values
from tbopt._integration.quadrature import outcome_integrals
from tbopt._language.evaluate import PEAK, PEAK_TIME, R0
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._steady.reproduction.generation import uncontrolled_r0
from tbopt._trajectories.knots import gauss, polynomial_knots, unresolved
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Trajectory, final_point, points

Value = TypeVar("Value")

_PRINTED = 1e-6  # the relative error that six digits allow
_USUAL, _FINEST = 1e-9, 1e-13  # those of the states, as usually integrated and at best


class Named(Mapping[str, Value]):
    """A read-only mapping that, unlike MappingProxyType, can be pickled."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    problem: Problem
    objective: float
    outcomes: Mapping[str, float]
    warnings: tuple[str, ...]
    _path: Trajectory

    @overload
    def state(self, name: str, time: float) -> float: ...
    @overload
    def state(self, name: str, time: ArrayLike) -> Array: ...
    def state(self, name: str, time: ArrayLike) -> float | Array:
        """A state at one time, or at each of several."""
        return self._read(self._path.states, self.problem.states, name, time)

    @overload
    def control(self, name: str, time: float) -> float: ...
    @overload
    def control(self, name: str, time: ArrayLike) -> Array: ...
    def control(self, name: str, time: ArrayLike) -> float | Array:
        """A control at one time, or at each of several. At a jump: the value that follows."""
        return self._read(self._path.policy, self.problem.controls, name, time)

    @property
    def final_state(self) -> dict[str, float]:
        return {name: self.state(name, self.problem.horizon[1]) for name in self.problem.states}

    @property
    def decisions(self) -> dict[str, float]:
        """Their values in this run, by name. `problem` has them too."""
        return {decision.name: decision.value for decision in self.problem._spec.decisions}

    def _read(
        self, curve: Piecewise | Policy, names: tuple[str, ...], name: str, time: ArrayLike
    ) -> float | Array:
        name = self.problem._spec.grouping.spelled(name)
        if name not in names:
            raise InputError(f"'{name}' is not among these variables. {suggestion(name, names)}")
        times, (start, end) = np.asarray(time, dtype=float), self.problem.horizon
        slack = 1e-9 * (end - start)
        if not ((times >= start - slack) & (times <= end + slack)).all():
            raise InputError(f"times must lie within the horizon, {start:g} to {end:g}.")
        jumps, reach = self._path.policy.knots, self.problem._model.resolution
        values = curve(snapped(times.clip(start, end).ravel(), jumps, reach))[:, names.index(name)]
        return values.reshape(times.shape) if times.ndim else float(values[0])

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.problem.title,
            "objective": self.objective,
            "decisions": self.decisions,
            "final_state": self.final_state,
            "outcomes": dict(self.outcomes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.problem.title!r}: objective {self.objective:.8g}>"


def assess(problem: Problem, path: Trajectory) -> tuple[Named[float], list[str]]:
    """The outcomes of a trajectory, and what its user should be warned of."""
    model = problem._model
    rule = gauss(polynomial_knots(model, path), 8)
    along, final = points(model, path, rule.times), final_point(model, path)
    blurs = _blurs(model, path, rule.weights, along)
    if isinstance(path, Simulated) and (blurs * _USUAL > _PRINTED).any():
        path = simulate(model, path.policy, _FINEST)
        final = final_point(model, path)
    integrals, doubts = outcome_integrals(model, path)
    doubts += path.doubts if isinstance(path, Simulated) else unresolved(model, path)
    reduced = point_values(model, model.outcomes, path)
    reduced = np.where(model.outcomes.of_kind("integral"), integrals, reduced)
    if (asked := model.outcomes.of_kind(R0)).any():
        reduced[asked] = uncontrolled_r0(problem)
    values = model.outcomes.combine(reduced[None], final)[0].tolist()
    outcomes = dict(zip(model.spec.outcomes, values, strict=True))
    warnings = [*model.spec.warnings, *_negative_populations(model, np.vstack([along, final]))]
    warnings += _broken_at_the_end(model, final)
    warnings += [f"Not resolved: {doubt}" for doubt in doubts]
    late = ", a date past the end, or limits out of order" if model.spec.decisions else ""
    warnings += [
        f"The outcome '{name}' is not finite. Look for a division by zero in it{late}."
        for name, value in outcomes.items()
        if not np.isfinite(value)
    ]
    warnings += [
        f"The outcome '{name}' is a small difference of large values, and may be off by "
        f"{blur * _FINEST:.0e} of itself. Give the difference a state of its own."
        for (name, value), blur in zip(outcomes.items(), blurs, strict=True)
        if blur * _FINEST > _PRINTED and value
    ]
    return Named(outcomes), warnings


def _blurs(model: Model, path: Trajectory, spans: Array, along: Array) -> Array:
    """By how much each outcome magnifies a relative error in the states."""
    outcomes, final = model.outcomes, final_point(model, path)
    if not model.spec.outcomes:
        return np.empty(0)
    factors = np.ones(along.shape[1])
    for column, state in model.state_columns.items():
        factors[column] += _USUAL * (1 + state / model.nx)  # unequal, or a ratio would not feel it
    dates = [term.times[0] if term.kind == "value" else model.end for term in outcomes.terms]
    dated = points(model, path, np.array(dates).clip(model.start, model.end), left=True)
    crests = along[outcomes.operands(along).argmax(axis=0), model.nz]

    def roughly(factor: Array | float) -> Array:
        values = outcomes.operands(along * factor)
        reduced = np.select(
            [outcomes.of_kind("integral"), outcomes.of_kind(PEAK), outcomes.of_kind(PEAK_TIME)],
            [spans @ values, values.max(axis=0), crests],
            np.diag(outcomes.operands(dated * factor)),
        )
        return np.asarray(outcomes.combine(reduced[None], final)[0])

    with np.errstate(all="ignore"):
        change = np.abs(roughly(factors) / roughly(1.0) - 1)
        return np.asarray(np.nan_to_num(change / _USUAL, posinf=0))


def _broken_at_the_end(model: Model, final: Array) -> Iterator[str]:
    for limit, value in model.final_paths.items():
        excess = Pointwise([model.point], value)(final).item()
        if (abs(excess) if limit.equality else excess) > _PRINTED * limit.size:
            yield (
                f"The constraint '{limit.name}' changes at the very end, where it is not imposed, "
                f"and is broken there by {abs(excess):.4g}. To impose it, add it with final()."
            )


def _negative_populations(model: Model, along: Array) -> Iterator[str]:
    """A problem in which some state starts below zero is not about populations."""
    if (model.initial < 0).any():
        return
    states, times = along[:, : model.nx], along[:, model.nz]
    if (states >= 0).all():
        return
    with np.errstate(all="ignore"):  # one that is held at 0 is measured by its flows
        sizes = measure(model, along, along[-1:], 1.0).states
    negative = states < -1e-5 * sizes - 1e-12 * np.abs(states).max()
    for i in np.flatnonzero(negative.any(axis=0)):
        first = times[negative[:, i].argmax()]
        yield (
            f"{model.spec.states[i].name} goes negative at t = {first:.4g} "
            f"and falls to {states[:, i].min():.4g}. If it is a population, check its outflows."
        )
