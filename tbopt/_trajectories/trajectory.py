"""States, controls and multipliers over time, and the model's inputs along them.

`points` is (times, len(p)) and `weights` is (times, len(W)), laid out as in `Model`.
All signs are those of the minimised problem.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise, constant, from_rows
from tbopt._trajectories.policy import Policy

ArcKind = Literal["lower", "upper", "interior", "singular", "constrained"]

_PAST_RAMP = 1e3  # roundings of time: a history jumps along a ramp, whose knot can be its middle


@dataclass(frozen=True)
class Arc:
    """A stretch of time over which a control behaves in one way."""

    kind: ArcKind
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Trajectory:
    states: Piecewise
    policy: Policy


@dataclass(frozen=True, eq=False)
class Prices:
    """The constraints' multipliers. Those of the paths are measures: a density plus atoms."""

    totals: Array  # ν
    density: Piecewise  # μ(t)
    atom_times: Array = field(default_factory=lambda: np.empty(0))
    atom_masses: Array = field(default_factory=lambda: np.empty((0, 0)))  # (atoms, paths)

    @property
    def cost_weights(self) -> Array:
        """[1, ν]."""
        return np.concatenate([[1.0], self.totals])

    @property
    def masses(self) -> Array:
        """Of each path's measure, over the whole horizon."""
        spread = self.density.integral()(self.density.breaks[-1:])[0]
        return np.asarray(spread + self.atom_masses.reshape(-1, len(spread)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Extremal(Trajectory):
    """A trajectory with the costates and multipliers that are claimed to go with it."""

    costates: Piecewise
    prices: Prices

    def at_times(self, change: Callable[[Array], Array]) -> "Extremal":
        """With every break and atom moved by an increasing change of time."""

        def moved(curve: Piecewise) -> Piecewise:
            return replace(curve, breaks=change(curve.breaks))

        policy, prices = self.policy, self.prices
        return Extremal(
            moved(self.states),
            replace(policy, curve=moved(policy.curve)),
            moved(self.costates),
            replace(prices, density=moved(prices.density), atom_times=change(prices.atom_times)),
        )


def held_at_start(model: Model, policy: Policy) -> Trajectory:
    """With the states kept at their initial values."""
    return Trajectory(constant(model.start, model.end, model.initial), policy)


def no_prices(model: Model) -> Prices:
    density = constant(model.start, model.end, np.zeros(len(model.paths)))
    return Prices(
        np.zeros(len(model.totals)), density, np.empty(0), np.empty((0, len(model.paths)))
    )


def series_curves(model: Model) -> list[Piecewise]:
    """Each series as the model sees it, already shifted by its lag."""
    return [
        from_rows(np.array(series.times) + lag, np.array(series.values)[:, None])
        for series, lag in model.series
    ]


def data(model: Model, times: Array, left: bool = False) -> Array:
    """The part [t | s] of the points."""
    curves = model.derived(series_curves)
    return np.column_stack([times, *(curve(times, left) for curve in curves)])


def points(model: Model, path: Trajectory, times: Array, left: bool = False) -> Array:
    columns = [path.states(times, left), path.policy(times, left)]
    past: dict[tuple[float, bool], Array] = {}
    for lag in model.lags:
        earlier, is_state = times - lag.delay, lag.source < model.nx
        if (lag.delay, is_state) not in past:
            source = path.states if is_state else path.policy
            past[lag.delay, is_state] = source(np.maximum(earlier, model.start), left)
        values = past[lag.delay, is_state][:, [lag.source - (0 if is_state else model.nx)]]
        before = earlier <= model.start if left else earlier < model.start
        values[before] = lag.history(earlier[before, None] - left * _PAST_RAMP * model.resolution)
        columns.append(values)
    return np.concatenate([*columns, data(model, times, left)], axis=1)


def final_point(model: Model, path: Trajectory) -> Array:
    """The point at the end of the horizon, as a single row."""
    return points(model, path, np.array([model.end]), left=True)


def weights(extremal: Extremal, times: Array, left: bool = False) -> Array:
    prices = extremal.prices
    columns = [extremal.costates(times, left), np.tile(prices.cost_weights, (len(times), 1))]
    if prices.density.coefficients.size:
        columns.append(prices.density(times, left))
    return np.concatenate(columns, axis=1)
