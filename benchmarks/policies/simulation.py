"""The true equations under a policy: DOP853, restarted wherever an input jumps or bends.

Steps are no longer than the shortest lag of a state, so lagged values come from finished steps.
The integrated vector holds the states, then the running cost and the constrained integrals.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import DOP853

SMALLEST_STATE = 1e-100  # errors are relative above this, since small populations matter
# Integrals start from 0, so they need an absolute tolerance. This is a share of what the first
# rate would add up to, or of 1 if that is more.
SMALLEST_INTEGRAL = 1e-4
MOST_STALLS, STALLED_CHANGE = 1000, 1e-6  # with more, or a larger change in one, it is no jump
INSTANT = 1e-10  # of the horizon: times closer than this are one time


@dataclass(frozen=True)
class Policy:
    at: Callable  # a time -> the values of the controls
    breaks: Sequence[float] = ()  # it is smooth between these

    @classmethod
    def constant(cls, values):
        values = list(values)
        return cls(lambda t: values)


class Simulation:
    def __init__(self, equations, policy, tolerance=1e-11):
        self.equations, self.policy = equations, policy
        self.instant = INSTANT * (equations.end - equations.start)
        self.ends, self.pieces = [], []
        self.final = self._integrate(tolerance)
        self.integrals = self.final[len(equations.states) :]

    @property
    def cost(self):
        return float(self.integrals[0] + self.at_end(self.equations.terminal))

    def at_end(self, expression):
        return self.values(expression, [self.equations.end])[0]

    def times(self, per_step):
        """Times that cover each step of the integrator, from just inside both its ends."""
        edges = np.array([self.equations.start, *self.ends])
        shares = np.linspace(1e-6, 1 - 1e-6, per_step)
        return (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()

    def values(self, expression, times):
        function = self.equations.function([expression])
        return np.array([function(*self.arguments(t))[0] for t in times])

    def excesses(self, per_step=9):
        """Each constraint's largest relative violation; negative if it has room to spare."""
        integrals, found = iter(self.integrals[1:]), []
        for constraint in self.equations.constraints:
            if constraint.kind == "integral":
                values = next(integrals)
            elif constraint.kind == "final":
                values = self.at_end(constraint.expression)
            else:
                times = self.times(per_step)
                if not self.equations.depends(constraint.expression)[0]:  # so it cannot jump
                    times = np.append(times, self.ends)
                values = self.values(constraint.expression, times)
            excess = constraint.excess(values)
            found.append(np.max(np.abs(excess) if constraint.relation == "==" else excess))
        return np.array(found)

    def arguments(self, t):
        return t, self.state(t), *self._inputs(t, t)

    def state(self, t):
        if t <= self.equations.start or not self.pieces:
            return self.equations.initial
        piece = self.pieces[min(bisect_left(self.ends, t), len(self.ends) - 1)]
        return piece(t)[: len(self.equations.states)]

    def _inputs(self, t, inside):
        """Controls are read at `inside`, which settles the side of a jump."""
        equations, lagged = self.equations, []
        for name, lag in equations.lagged:
            if name in equations.states:
                lagged.append(self.state(t - lag)[equations.states.index(name)])
            else:
                begun = inside - lag >= equations.start
                controls = self.policy.at(inside - lag) if begun else equations.off
                lagged.append(controls[equations.controls.index(name)])
        return self.policy.at(inside), lagged, equations.series_at(t)

    def _restarts(self):
        equations = self.equations
        jumps = np.array([equations.start, *self.policy.breaks])
        times = [jumps, *(jumps + lag for _, lag in equations.lagged)]
        times += [table["times"] for table in equations.series.values()]
        times = np.unique(np.concatenate(times))
        times = times[(times >= equations.start) & (times < equations.end - 4 * self.instant)]
        return [*times[np.diff(times, prepend=-np.inf) > 4 * self.instant], equations.end]

    def _integrate(self, tolerance):
        equations = self.equations
        rates = equations.function([*equations.dynamics, *equations.integrands])
        y = np.concatenate([equations.initial, np.zeros(len(equations.integrands))])
        totals = np.abs(rates(*self.arguments(equations.start))) * (equations.end - equations.start)
        smallest = SMALLEST_INTEGRAL * np.maximum(totals, 1)
        options = {
            "rtol": tolerance,
            "atol": tolerance * np.where(y > 0, SMALLEST_STATE, smallest),
            "max_step": min(
                [(equations.end - equations.start) / 20]
                + [lag for name, lag in equations.lagged if name in equations.states]
            ),
        }
        for a, b in pairwise(self._restarts()):

            def slope(t, y, first=a + self.instant, last=b - self.instant):
                return rates(t, y.tolist(), *self._inputs(t, min(max(t, first), last)))

            y = self._across(slope, a, b, y, options)
        return y

    def _across(self, slope, a, b, y, options):
        """In calendar years, a jump that is not listed can need a step finer than floats allow.

        One step of the midpoint rule then crosses it, in an instant.
        """
        for _ in range(MOST_STALLS):
            solver = DOP853(
                slope, a, y, b, first_step=min(b - a, options["max_step"] / 4), **options
            )
            with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
                while solver.status == "running" and not solver.step():
                    self.pieces.append(solver.dense_output())
                    self.ends.append(solver.t)
                a, step, y = solver.t, min(self.instant, b - solver.t), solver.y
                y = y + step * np.array(slope(a + step / 2, y)) if step else y
            states = slice(len(self.equations.states))
            if not np.allclose(y[states], solver.y[states], STALLED_CHANGE, SMALLEST_STATE):
                break
            if (a := a + step) >= b:
                return y
        raise ArithmeticError(f"The simulation broke down at {a}")
