"""One-step schemes for y' = F(y, input(t)), compiled and chained over a grid by CasADi.

Inputs are given at each step's `fractions`, as (steps, fractions, size). A pass returns the
cubic Hermite curve through its values, and each step's embedded error estimate, if any.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.batch import Function, Symbolic, run_dense
from tbopt._trajectories.piecewise import Piecewise, hermite

Step = Callable[[Function, Symbolic, Symbolic, Symbolic], tuple[Symbolic, Symbolic]]


@dataclass(frozen=True)
class Scheme:
    fractions: tuple[float, ...]
    step: Step
    adaptive: bool = False


def _rk4(rate: Function, y: Symbolic, h: Symbolic, inputs: Symbolic) -> tuple[Symbolic, Symbolic]:
    k1 = rate(y, inputs[:, 0])
    k2 = rate(y + h / 2 * k1, inputs[:, 1])
    k3 = rate(y + h / 2 * k2, inputs[:, 1])
    k4 = rate(y + h * k3, inputs[:, 2])
    return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4), 0 * y


def _dopri5(
    rate: Function, y: Symbolic, h: Symbolic, inputs: Symbolic
) -> tuple[Symbolic, Symbolic]:
    from scipy.integrate import RK45 as tableau

    slopes = rate(y, inputs[:, 0])
    for stage in range(1, 6):
        value = y + h * ca.mtimes(slopes, ca.DM(tableau.A[stage, :stage]))
        slopes = ca.horzcat(slopes, rate(value, inputs[:, stage]))
    following = y + h * ca.mtimes(slopes, ca.DM(tableau.B))
    slopes = ca.horzcat(slopes, rate(following, inputs[:, 5]))
    return following, h * ca.mtimes(slopes, ca.DM(tableau.E))


def _semi_implicit(
    rate: Function, y: Symbolic, h: Symbolic, inputs: Symbolic
) -> tuple[Symbolic, Symbolic]:
    """Euler's step taken one component at a time, each implicit in itself (first order)."""
    slope = rate(y, inputs[:, 0])
    own = ca.diag(ca.jacobian(slope, y))
    following = ca.SX(y)
    for i in range(y.numel()):
        increment = h * slope[i] / (1 - h * own[i])
        following[i] = y[i] + ca.substitute(increment, y, following)
    return following, 0 * y


SCHEMES = {
    "rk4": Scheme((0, 1 / 2, 1), _rk4),
    "dopri5": Scheme((0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1), _dopri5, adaptive=True),
    "semi-implicit": Scheme((0, 1), _semi_implicit),
}


class Chain:
    """A scheme applied to one right-hand side, forward in time or backward."""

    def __init__(self, scheme: Scheme, rate: Function, backward: bool) -> None:
        self.scheme, self.backward = scheme, backward
        y, h = ca.SX.sym("y", rate.size1_in(0)), ca.SX.sym("h")
        inputs = ca.SX.sym("inputs", rate.size1_in(1), len(scheme.fractions))
        following, error = scheme.step(rate, y, h, inputs)
        outputs = [following, error, rate(y, inputs[:, 0]), rate(following, inputs[:, -1])]
        step = ca.Function("step", [y, h, inputs], ca.cse([ca.densify(out) for out in outputs]))
        self._over = lru_cache(maxsize=2)(step.mapaccum)

    def times(self, grid: Array) -> Array:
        """When the inputs are needed, in the order of the pass; just inside each step."""
        ordered = grid[::-1] if self.backward else grid
        fractions = np.clip(self.scheme.fractions, 1e-7, 1 - 1e-7)
        times: Array = (ordered[:-1, None] + np.diff(ordered)[:, None] * fractions).ravel()
        return times

    def run(self, grid: Array, first: Array, inputs: Array) -> tuple[Piecewise, Array]:
        widths = np.diff(grid[::-1] if self.backward else grid)
        values, errors, leaving, arriving = run_dense(
            self._over(len(widths)), first, widths, inputs
        )
        values = np.vstack([first, values])
        if self.backward:
            return hermite(grid, values[::-1], arriving[::-1], leaving[::-1]), errors[::-1]
        return hermite(grid, values, leaving, arriving), errors
