"""Adaptive integration of y' = f(t, y, y at earlier times) on SciPy's steppers.

Dormand-Prince 8(5,3) is restarted at every knot, so it never steps across a known
discontinuity. LSODA takes over when the steps suggest stiffness. Delays follow the method of
steps: no step is longer than the shortest delay, and lagged values come from the dense output.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._trajectories.piecewise import Piecewise, chebyshev, evaluate_one, through

_DEGREE = 7  # of Dormand-Prince's dense output
_POWERS = np.arange(_DEGREE + 1.0)
_STIFF_AFTER = 17  # times rtol^(-1/8): steps that no knot or delay explains
_SHORT_DELAY = 1 / 500  # of the span; see `Record.lagged`

Rate = Callable[[float, Array], Array]


class Stalled(Exception):
    """The integration could not pass `time`, where it had reached `state`."""

    def __init__(self, time: float, state: Array, exhausted: bool) -> None:
        self.time, self.state, self.exhausted = time, state, exhausted


class Record:
    """The solution so far."""

    def __init__(self, start: float) -> None:
        self.breaks = [start]
        self.pieces: list[Array] = []

    def at(self, time: float) -> Array:
        return evaluate_one(self.breaks, self.pieces, _POWERS, time)

    def lagged(self, time: float, delay: float, current: Array) -> Array:
        """y(time - delay), given y(time).

        Steps are allowed to outgrow a very short delay. The small difference from the current
        value is then taken from the last step's polynomial, extended.
        """
        if not self.pieces:
            return current
        if time - delay <= self.breaks[-1] + 1e-9 * delay:
            return self.at(time - delay)
        return current - (self.at(time) - self.at(time - delay))

    def curve(self) -> Piecewise:
        return Piecewise(np.array(self.breaks), np.array(self.pieces))


@dataclass
class Integrator:
    rate: Rate
    record: Record
    rtol: float
    atol: Array
    resolution: float
    shortest_delay: float = np.inf
    budget: int = limits.INTEGRATOR_STEPS
    _step: float = 0.0
    _unexplained: int = 0

    def run(
        self, knots: Array, state: Array, at_knot: Callable[[float, Array], Array] | None = None
    ) -> Array:
        """Integrate over `knots` into the record. `at_knot` may change the state at each."""
        span = float(knots[-1] - knots[0])
        self._step = span / 100
        with np.errstate(all="ignore"):
            for start, end in zip(knots[:-1].tolist(), knots[1:].tolist(), strict=True):
                if at_knot:
                    state = at_knot(start, state)
                time = start
                while time < end:
                    time, state = self._advance(start, time, end, state, span)
        return state

    def _advance(
        self, knot: float, time: float, end: float, state: Array, span: float
    ) -> tuple[float, Array]:
        """Run one stepper from `time`, until `end` or until another stepper is needed."""
        from scipy.integrate import DOP853, LSODA

        # Inputs are read just inside the segment, so that a jump at its end is not seen.
        margin = min(4 * self.resolution, (end - knot) / 2)
        first, last, rate = knot + margin, end - margin, self.rate
        # After a knot, steps double from a very short delay: extending the last one is then safe.
        longest = max(self.shortest_delay, min(time - knot, _SHORT_DELAY * span), 8 * margin)
        patience = int(_STIFF_AFTER * self.rtol ** (-1 / 8))
        stiff = self._unexplained > patience and end - time > 1e3 * self.resolution
        stepper = (LSODA if stiff else DOP853)(
            lambda t, y: rate(first if t < first else last if t > last else t, y),
            *(time, state, end),
            first_step=None if stiff else min(self._step, end - time),
            max_step=longest,
            rtol=max(self.rtol / 100, 3e-14) if stiff else self.rtol,
            atol=self.atol,
        )
        while stepper.status == "running":
            time, state = stepper.t, stepper.y.copy()
            stepper.step()
            size = stepper.t - time
            if stepper.status == "failed" or size <= 0 or not np.isfinite(stepper.y).all():
                raise Stalled(time, state, exhausted=False)
            self._keep(stepper.dense_output(), time, stepper.t)
            if stepper.status == "finished":
                self._step = max(self._step, 2 * size)
                break
            self._step = 1.2 * size
            self._unexplained += size < longest / 2
            if self._unexplained > self.budget:
                raise Stalled(stepper.t, stepper.y, exhausted=True)
            outgrown = longest < _SHORT_DELAY * span and stepper.t - knot > 2 * longest
            if outgrown or (not stiff and self._unexplained == patience + 1):
                break
        return stepper.t, stepper.y

    def _keep(self, dense: Callable[[Array], Array], start: float, end: float) -> None:
        nodes, inverse = chebyshev(_DEGREE)
        self.record.pieces.append(
            through(dense(start + (end - start) / 2 * (nodes + 1)).T, inverse)
        )
        self.record.breaks.append(end)
