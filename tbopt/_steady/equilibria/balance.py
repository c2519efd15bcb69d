"""The equations that an equilibrium solves, at many points at once.

    f(x) = 0,      C x + in transit = its value at the start,

or, for the shares of a population that grows at the rate g,

    f(x, x exp(-gτ)) - g x = 0,      Σ x = 1.

The unknowns y are the states that some equation reads, and then g if there is one. Arrays have
one row for each point: values are (points, equations) and slopes (points, equations, unknowns).
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, summed
from tbopt._common.errors import InputError
from tbopt._problem import Problem
from tbopt._steady.equilibria.totals import conserved, totals
from tbopt._steady.equilibrium import counters
from tbopt._steady.frozen import FrozenModel

_SCALES = 1e-9  # how nearly a flow must double with the population, relative to itself


@dataclass(frozen=True)
class Flows:
    """Each equation as what it gains less what it loses."""

    gain: Array
    loss: Array
    gain_slopes: Array
    loss_slopes: Array
    size: Array  # against which the residual is judged: the terms, and their change with y

    @property
    def residual(self) -> Array:
        return self.gain - self.loss

    @property
    def jacobian(self) -> Array:
        return self.gain_slopes - self.loss_slopes

    @property
    def scale(self) -> Array:
        return np.where(self.size > 0, self.size, 1.0)

    @property
    def imbalance(self) -> Array:
        """The largest relative residual of each point; infinite where one is undefined."""
        worst = (np.abs(self.residual) / self.scale).max(axis=1)
        return np.where(np.isfinite(worst), worst, np.inf)


class Balance:
    """`like` lends its unknowns and its number of totals, which a special value could change."""

    def __init__(self, problem: Problem, controls: Array, like: "Balance | None" = None) -> None:
        self.problem, self.controls = problem, controls
        self.model = model = FrozenModel(problem._spec)
        self.initial = np.array([state.initial for state in model.spec.states])
        self.population = float(np.abs(self.initial).sum()) or 1.0
        self.kept: Mask = like.kept if like else ~counters(model)
        if not self.kept.any():
            raise InputError("no equation depends on a state, so there is no equilibrium to find.")
        rows = self._rows(like)
        self.totals = totals(problem, model, controls, rows)
        self.conserved = rows[:, self.kept]
        section = model.spec.reproduction
        wanted = bool(section and section.proportions) and not len(rows)
        self.shares: bool = like.shares if like else wanted and self.scales_with_population()
        if self.shares:
            self.kept, self.conserved = np.ones(model.size, dtype=bool), rows
            self.initial, self.population = self.initial / self.population, 1.0
        self.states = int(self.kept.sum())
        # A total of one state is a stage of fixed length, which its history may leave negative.
        self.stages = self.conserved[np.count_nonzero(rows, axis=1) == 1].any(axis=0)
        signed = np.append(self.stages | (self.initial < 0).any(), [True] * self.shares)
        self.signed: Mask = like.signed if like else signed.astype(bool)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.problem.states[i] for i in np.flatnonzero(self.kept))

    def scales_with_population(self) -> bool:
        state = self.population / np.sqrt(2 + np.arange(self.model.size))
        once, twice = self._terms(np.array([state, 2 * state]), np.zeros(2))[0]
        return bool(np.allclose(2 * once, twice, rtol=_SCALES, atol=0))

    def whole(self, points: Array) -> Array:
        """All the model's states, with 0 for those that are left out."""
        states = np.zeros((len(points), self.model.size))
        states[:, self.kept] = points[:, : self.states]
        return states

    def __call__(self, points: Array) -> Flows:
        model, n = self.model, self.model.size
        growth = points[:, -1] if self.shares else np.zeros(len(points))
        x = self.whole(points)
        values, slopes = self._terms(x, growth)
        # A term that is 0 is a gain if it would turn positive.
        gains = (
            np.where(values[:, model.slopes.term] == 0, slopes, values[:, model.slopes.term]) > 0
        )
        gain, loss = (_added(model.rows, np.maximum(s * values, 0), n) for s in (1, -1))
        up, down = self._matrices(slopes * gains), self._matrices(-slopes * ~gains)
        if self.shares:
            parts = self._with_growth(x, growth, gain, loss, up, down, slopes)
        else:
            parts = self._with_totals(x, values, gain, loss, up, down, slopes)
        gain, loss, up, down = parts
        change = (np.abs(up - down) @ np.abs(points)[:, :, None])[:, :, 0]
        return Flows(gain, loss, up, down, gain + loss + change)

    def square(self, flows: Flows) -> Array:
        """The Jacobian, with a slack for each total in the equation that it makes redundant.

        The slacks vanish at a solution. They go mostly to the largest flows, whose rounding
        would swamp a small one.
        """
        slacks = np.zeros((*flows.size.shape, len(self.conserved)))
        sizes = flows.scale[:, : self.states, None]
        slacks[:, : self.states] = -self.conserved.T * sizes * (sizes / sizes.max(1, keepdims=True))
        return np.concatenate([flows.jacobian, slacks], axis=2)

    def _rows(self, like: "Balance | None") -> Array:
        if like and not len(like.conserved):
            return like.totals.rows
        rows = conserved(self.model, self.controls, self.kept, self.population)
        return like.totals.rows if like and len(rows) != len(like.conserved) else rows

    def _terms(self, x: Array, growth: Array) -> tuple[Array, Array]:
        """An undefined slope, as that of sqrt(I) at 0, counts as 0: the values decide."""
        shrunk = np.exp(-np.outer(growth, self.model.lags))
        controls = np.broadcast_to(self.controls, (*shrunk.shape, len(self.controls)))
        histories = np.concatenate([shrunk[:, :, None] * x[:, None], controls], axis=2)
        values, slopes = self.model.terms_at(histories)
        return values, np.where(np.isfinite(slopes), slopes, 0.0) * shrunk[:, self.model.slopes.lag]

    def _matrices(self, slopes: Array) -> Array:
        where, n = self.model.slopes, self.model.size
        return _added(where.row * n + where.column, slopes, n * n).reshape(-1, n, n)

    def _with_totals(self, x: Array, values: Array, *parts: Array) -> tuple[Array, ...]:
        (gain, loss, up, down, slopes), own, kept = parts, self.totals, self.kept
        held = np.hstack([x, values, -np.ones((len(x), 1))])[:, None]
        held = held * np.column_stack([own.rows, own.transit, own.values])
        moved = np.zeros((len(x), *own.rows.shape)) + own.rows
        for i, weights in enumerate(own.transit[:, self.model.slopes.term]):
            moved[:, i] += _added(self.model.slopes.column, slopes * weights, self.model.size)
        return (
            np.hstack([gain[:, kept], np.maximum(held, 0).sum(axis=2)]),
            np.hstack([loss[:, kept], np.maximum(-held, 0).sum(axis=2)]),
            np.hstack([up[:, kept], np.maximum(moved, 0)])[:, :, kept],
            np.hstack([down[:, kept], np.maximum(-moved, 0)])[:, :, kept],
        )

    def _with_growth(self, x: Array, growth: Array, *parts: Array) -> tuple[Array, ...]:
        (gain, loss, up, down, slopes), where, n = parts, self.model.slopes, self.model.size
        up, down = (np.pad(matrices, ((0, 0), (0, 1), (0, 1))) for matrices in (up, down))
        rising, falling = np.maximum(growth, 0)[:, None], np.maximum(-growth, 0)[:, None]
        up[:, range(n), range(n)] += falling
        down[:, range(n), range(n)] += rising
        lagged = _added(where.row, slopes * self.model.lags[where.lag] * x[:, where.column], n)
        up[:, :n, n] = -(x + lagged) * (falling > 0)
        down[:, :n, n] = (x + lagged) * (falling == 0)
        up[:, n, :n] = 1.0
        gain = np.column_stack([gain + falling * x, x.sum(axis=1)])
        return gain, np.column_stack([loss + rising * x, np.ones(len(x))]), up, down


def _added(groups: Indices, values: Array, count: int) -> Array:
    """(points, count): the columns of `values` added up by group."""
    places = groups + count * np.arange(len(values))[:, None]
    return summed(places.ravel(), values.ravel(), count * len(values)).reshape(-1, count)
