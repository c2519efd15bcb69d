"""Integrate y and S = ∂y/∂θ by Radau collocation, one step after another.

    D·(X - x₀) = h·f(X, W),      (D - h·∂f/∂X)·(S - S₀) = h·df/dθ at S = S₀

Newton's method solves the first, and its matrix then gives the exact derivatives of that solution.
The scheme is L-stable. A lag shorter than the step reads the step's own polynomial, and so enters
the matrix. Steps end at every jump of an input, whose moment m may move:

    S after = S before + (f before - f after)·∂m/∂θ.
"""

from itertools import pairwise

import numpy as np

from tbopt._common.arrays import Array
from tbopt._fitting.course import DEGREE, INTEGRALS, POINTS, SLOPES, TAIL, Course, Places, chained
from tbopt._fitting.equations import Equations
from tbopt._fitting.stages import Stages

_NEWTON = 7  # iterations; a step that needs more is too long
_FLOOR = 1e-6  # of a state's largest value so far: below this its error is not relative
_ECHOES, _MOST_ECHOES = 4, 200  # later echoes of a jump are smooth enough for the step control
_SAME_TIME = 1e-12  # of the span
_SHRINK, _GROW = 0.2, 6.0  # the most that one step changes the next
_ATTEMPTS = 1_000  # besides a few for each knot; parameters that need more are given up


class Unreachable(Exception):
    """At these parameters the model cannot be integrated."""


class March:
    """Holds the buffers of one model, and the constants of its latest parameters."""

    def __init__(self, equations: Equations, end: float, knots: Array, count: int) -> None:
        self.equations, self.end, self.fixed_knots = equations, end, knots
        self.nx, self.nz = equations.nx, equations.nx + len(equations.sources)
        self.clock = self.nz + count  # the column of t
        self.point = np.empty((DEGREE, self.clock + 1 + 2 * len(equations.inputs)))
        self.partials = np.empty((DEGREE, *equations.rates.shape))
        self._buffer, self._evaluate = equations.rates.packed.function.map(DEGREE).buffer()
        self._buffer.set_arg(0, self.point.data)
        self._buffer.set_res(0, self.partials.data)
        self.stages = Stages(self.nx, equations.sources)
        self.gap = max(_SAME_TIME * (end - equations.start), 2e-15 * abs(end))

    def run(self, theta: Array, tolerance: float, derivatives: bool, depths: Array) -> Course:
        """`depths` multiply the floor of each y, once it has risen above its first one."""
        self.course = Course(self.equations.start, (len(depths), 1 + len(theta) * derivatives))
        initial, self.lags, self.shifts, self.spreads = self.equations.at(theta)
        if not np.isfinite(np.vstack([initial, self.lags, self.shifts])[:, 0]).all() or (
            (self.lags[:, 0] < 0).any()
        ):
            raise Unreachable
        state: Array = np.zeros(self.course.nodes.shape[2:])
        state[: self.nx] = initial[:, : state.shape[1]]
        self.peaks = sizes = np.abs(state[:, 0])
        self.first_floor = _FLOOR * np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
        self.theta, self.tolerance, self.depths = theta, tolerance, depths
        self.floor = self.floors(self.peaks)
        self.point[:, self.nz : self.clock] = theta
        knots = self._knots()
        lines = self.equations.lines((knots[1:] + knots[:-1]) / 2, self.shifts)
        self.length, self.attempts = (self.end - knots[0]) / 4, _ATTEMPTS + 4 * len(knots)
        moving = derivatives and self.shifts[:, 1:].any()
        for k, (time, stop) in enumerate(pairwise(knots.tolist())):
            if k and moving:
                state = self._across(time, state, lines[k - 1], lines[k])
            self.point[:, self.clock + 1 :] = lines[k]
            while time < stop:
                time, state = self._advance(time, stop, state)
        return self.course

    def floors(self, peaks: Array) -> Array:
        """Below these the errors of y are not relative, after such largest values."""
        floors: Array = np.maximum(self.first_floor, _FLOOR * peaks)
        return floors * np.where(peaks > self.first_floor, self.depths, 1.0)

    def points(self, times: Array) -> Array:
        """Those of the equations, along the latest course."""
        return self._points(times, self.equations.lines(times, self.shifts))[1]

    def observed(self, times: Array) -> Array:
        """(times, entries, 1 + θ): each entry's model along the latest course."""
        moving, points = self._points(times, self.equations.lines(times, self.shifts))
        partials = self.equations.observed(points)
        partials[..., 1:][~np.isfinite(partials[..., 1:])] = 0  # as of a root, at a state of 0
        return chained(partials, moving)

    def _points(self, times: Array, lines: Array) -> tuple[Array, Array]:
        moving = self.course(times, slice(self.nx))
        if len(self.lags):
            places = self.course.places(times[:, None] - self.lags[:, 0], self.course.count)
            lagged = self.course.lagged(places, self.equations.sources, self.lags)
            moving = np.concatenate([moving, lagged], axis=1)
        theta = np.broadcast_to(self.theta, (len(times), len(self.theta)))
        return moving, np.hstack([moving[..., 0], theta, times[:, None], lines])

    def _knots(self) -> Array:
        start, inputs = self.equations.start, self.equations.inputs
        pairs = list(zip(inputs, self.shifts[:, 0], strict=True))
        groups = [self.fixed_knots, *(curve.rows + shift for curve, shift in pairs)]
        seeds = np.concatenate([[], *(curve.jumps + shift for curve, shift in pairs)])
        for _ in range(_ECHOES if len(self.lags) else 0):
            seeds = np.unique(np.add.outer(seeds[seeds >= start], self.lags[:, 0]))
            if len(seeds := seeds[seeds < self.end]) > _MOST_ECHOES:
                break
            groups.append(seeds)
        times = np.sort(np.concatenate(groups))
        times = times[(times > start + self.gap) & (times < self.end - self.gap)]
        return np.concatenate(
            [[start], times[np.diff(times, prepend=start) > self.gap], [self.end]]
        )

    def _across(self, time: float, state: Array, before: Array, after: Array) -> Array:
        """Inputs that jump together may move apart, so they are changed one at a time."""
        count = len(self.shifts)
        changed = np.flatnonzero((before != after).reshape(2, count).any(axis=0))
        if not self.shifts[changed, 1:].any():
            return state
        done = np.arange(count) < np.append(changed, count)[:, None]
        lines = np.where(np.tile(done, 2), after, before)
        rates = self.equations.rates(self._points(np.full(len(lines), time), lines)[1])[..., 0]
        state = state.copy()
        state[:, 1:] -= np.diff(rates, axis=0).T @ self.shifts[changed, 1:]
        return state

    def _advance(self, time: float, stop: float, state: Array) -> tuple[float, Array]:
        """One attempt, of equal steps to `stop`."""
        steps = np.ceil(0.9 * (stop - time) / self.length)
        end = stop if steps <= 1 else time + (stop - time) / steps
        self.attempts -= 1
        if self.attempts < 0 or end <= time:
            raise Unreachable
        nodes = self.course.attempt(end, state)
        error = self._step(time, end - time, nodes) / self.tolerance
        factor = 0.85 * (error + 1e-300) ** (-1 / DEGREE) if error < np.inf else 0.0
        proposed = (end - time) * min(max(factor, _SHRINK), _GROW)
        self.length = max(proposed, self.length) if factor > _GROW else proposed
        if not error <= 1:
            return time, state
        self.course.count += 1
        self.peaks = np.maximum(self.peaks, np.abs(nodes[-1, :, 0]))
        self.floor = self.floors(self.peaks)
        return end, nodes[-1]

    def _step(self, time: float, length: float, nodes: Array) -> float:
        """Fill in the nodes. Returns the relative error, and then has S only if that is small."""
        nx, states, places = self.nx, nodes[1:, : self.nx, 0], None
        self.point[:, self.clock] = times = time + length * POINTS
        if len(self.lags):
            earlier = times[:, None] - self.lags[:, 0]
            places = self.course.places(earlier, self.course.count + 1, 4 * self.gap)
        units = np.abs(nodes[0, :nx, 0]) + self.floor[:nx]
        self.stages.begin(length, places, self.course.count, units)
        change = np.inf
        for _ in range(_NEWTON + 1):
            self.point[:, : self.nz] = self._moving(nodes, places)[..., 0]
            self._evaluate()
            # Convergence is quadratic, so what is left is about the square of the last change.
            if change**2 < 0.01 * self.tolerance:
                break
            defect = length * self.partials[:, :nx, 0] - SLOPES @ (states - nodes[0, :nx, 0])
            update = self.stages.solve(self.partials, defect[..., None])[..., 0]
            states += update
            change = (np.abs(update) / (np.abs(states).max(axis=0) + self.floor[:nx])).max()
            if not change < np.inf:
                return np.inf
        else:
            return np.inf
        nodes[1:, nx:, 0] += length * (INTEGRALS @ self.partials[:, nx:, 0])
        values = nodes[..., 0]
        error = float((np.abs(TAIL @ values) / (np.abs(values).max(axis=0) + self.floor)).max())
        if error <= self.tolerance and nodes.shape[-1] > 1:
            self._differentiate(length, nodes, places)
        return error

    def _differentiate(self, length: float, nodes: Array, places: Places | None) -> None:
        nx, partials = self.nx, self.partials
        partials[~np.isfinite(partials)] = 0
        forcing = chained(partials[:, :nx], self._moving(nodes, places))[..., 1:]
        nodes[1:, :nx, 1:] += self.stages.solve(partials, length * forcing)
        if nodes.shape[1] > nx:
            slopes = chained(partials[:, nx:], self._moving(nodes, places))[..., 1:]
            gains = INTEGRALS @ slopes.reshape(DEGREE, -1)
            nodes[1:, nx:, 1:] += length * gains.reshape(slopes.shape)

    def _moving(self, nodes: Array, places: Places | None) -> Array:
        """[ x | w ] at the step's points."""
        if places is None:
            return nodes[1:, : self.nx]
        lagged = self.course.lagged(places, self.equations.sources, self.lags)
        return np.concatenate([nodes[1:, : self.nx], lagged], axis=1)
