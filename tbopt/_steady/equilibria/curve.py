"""The curve R(y, p) = 0 of equilibria along a parameter: its tangent, and the way back to it.

A place is z = (y, p). The model is built anew for each p, so p may be anything that can be set: a
rate, a lag, an initial value that fixes a total, or a control. ∂R/∂p is a difference quotient.
Its error slows Newton's method a little, and moves neither the curve nor its folds, where ∂R/∂y
is singular. The corrector holds one coordinate still (Rheinboldt's local parametrisation).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._steady.equilibria.balance import Balance, Flows
from tbopt._steady.equilibria.newton import BALANCED, advanced, idle, linear_step

_DIFFERENCE = 1e-7  # of p: near the root of rounding
_LEAST_LEVEL = 1e-3  # of the range: the size by which a p near 0 is judged
_CORRECTIONS = 10
_SMALL_STATE = 0.03  # of a state's largest value: below this its steps stop shrinking with it
_RANGE_SHARE = 0.25  # of the range: a change of p that counts as much as doubling a state


@dataclass(frozen=True)
class Curve:
    balance_at: Callable[[float], Balance]
    low: float
    high: float
    sizes: Array  # the largest value that each unknown is known to take

    def weights(self, place: Array) -> Array:
        """The change in each coordinate that has length 1."""
        states = np.abs(place[:-1]) + _SMALL_STATE * self.sizes
        return np.append(states, _RANGE_SHARE * (self.high - self.low))

    def tangent(self, place: Array) -> Array:
        """Of length 1, and oriented by the determinant, so that it turns with a fold or a corner.

        States that stay empty are left out, so it does not flip where they could invade.
        """
        balance, point = self.balance_at(place[-1]), place[None, :-1]
        flows, weights = balance(point), self.weights(place)
        matrix, rate, held = self._slopes(balance, flows, place)
        free = np.pad(~held, (0, len(matrix) - len(held)), constant_values=True)
        columns = np.pad(weights[:-1], (0, len(matrix) - len(held)), constant_values=1.0)
        wide = np.column_stack([(matrix * columns)[:, free], rate * weights[-1]])[free]
        slacks = slice(np.count_nonzero(~held), -1)
        wide[:, slacks] /= np.abs(wide[:, slacks]).max(axis=0, initial=np.finfo(float).tiny)
        wide /= np.abs(wide).max(axis=1, initial=np.finfo(float).tiny)[:, None]
        null = np.linalg.qr(wide.T, mode="complete")[0][:, -1]
        null *= np.linalg.slogdet(np.vstack([-wide, null]))[0] or 1.0
        direction = np.zeros(len(place))
        direction[np.append(~held, True)] = np.delete(null, slacks)
        return np.asarray(direction * weights / np.linalg.norm(direction))

    def corrected(self, guess: Array, still: int) -> Array | None:
        """The place near `guess` that has the same coordinate number `still`."""
        place, still = guess.copy(), still % len(guess)
        for _ in range(_CORRECTIONS):
            if not (np.isfinite(place).all() and self.low <= place[-1] <= self.high):
                return None
            balance, point = self.balance_at(place[-1]), place[None, :-1]
            flows = balance(point)
            if flows.imbalance[0] < BALANCED:
                return place
            if still == len(place) - 1:
                matrix = balance.square(flows)[0] / flows.scale.T
                held = idle(balance, point, flows)[0]
            else:
                matrix, rate, held = self._slopes(balance, flows, place)
                matrix[:, still], held[still] = rate, False
            step = linear_step(matrix[None], -flows.residual / flows.scale, held[None])
            if still < len(place) - 1:
                place[-1], step[0, still] = place[-1] + step[0, still], 0.0
            place[:-1] = advanced(balance, point, step)[0]
        return None

    def _slopes(self, balance: Balance, flows: Flows, place: Array) -> tuple[Array, Array, Mask]:
        """∂R/∂y and ∂R/∂p in rows of one size, and the states that stay empty."""
        level, point = place[-1], place[None, :-1]
        step = _DIFFERENCE * max(abs(level), _LEAST_LEVEL * (self.high - self.low))
        moved = level + step if level + step <= self.high else level - step
        rate = (self.balance_at(moved)(point).residual - flows.residual)[0] / (moved - level)
        held = idle(balance, point, flows)[0] & (rate[: point.size] == 0)
        matrix = balance.square(flows)[0]
        for _ in range(point.size):  # what an opening flow fills passes people on
            fed = held & matrix[: point.size, : point.size][:, (place[:-1] == 0) & ~held].any(
                axis=1
            )
            if not fed.any():
                break
            held &= ~fed
        return matrix / flows.scale.T, rate / flows.scale[0], held
