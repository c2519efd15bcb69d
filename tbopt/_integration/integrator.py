"""Adaptive integration of y' = f(t, y, y at earlier times) on SciPy's steppers.

Dormand-Prince 8(5,3) is restarted at every knot, so it never steps across a known
discontinuity. LSODA takes over when the steps suggest stiffness.

Delays follow the method of steps: no step is longer than the delay, and lagged values come from
the dense output. A very short delay τ would make that slow. Then

    y(t - τ) = y(t) - (ỹ(t) - ỹ(t - τ)),

with ỹ from a previous pass over the whole span, and passes are repeated until they agree.

Within a short pulse, the rounding of t is noise in f that no step size removes. There the stepper
counts time from the knot, and f is interpolated between times that floats can hold.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._common.signals import raise_if_interrupted
from tbopt._trajectories.piecewise import Piecewise, chebyshev, evaluate_one, through

_DEGREE = 7  # of Dormand-Prince's dense output
_POWERS = np.arange(_DEGREE + 1.0)
_STIFF_AFTER = 17  # times rtol^(-1/8): steps that no knot or delay explains
_STEPS_PER_EVENT = 16  # that a pulse or a period of a wave explains
_SHORT_DELAY = 1 / 500  # of the span
_PASSES = 20
_ROUGH = 1e-4  # above this tolerance, as for first guesses, a fifth-order pair is cheaper
_WILD = 1e3  # times the tolerance: the last term of a sound dense output stays below this
_BLURRED = 100  # times rtol: a margin over this share of a segment would show in the result
_LSODA = threading.RLock()  # before SciPy 1.17, all LSODA steppers share one state

Rate = Callable[[float, Array], Array]
AtKnot = Callable[[float, Array], Array]


class Stalled(Exception):
    """The integration could not pass `time`, where it had reached `state`."""

    def __init__(self, time: float, state: Array, exhausted: bool) -> None:
        self.time, self.state, self.exhausted = time, state, exhausted


class Record:
    """The solution so far."""

    def __init__(self) -> None:
        self.begin(0.0, 0.0, None)

    def begin(self, start: float, short: float, previous: Piecewise | None) -> None:
        """Start a pass in which delays under `short` are read from the `previous` one."""
        self.breaks = [start]
        self.pieces: list[Array] = []
        self._short, self._previous = short, previous.scalar() if previous else None

    def lagged(self, time: float, delay: float, current: Array) -> Array:
        """y(time - delay), given y(time)."""
        if delay >= self._short and self.pieces:
            return evaluate_one(self.breaks, self.pieces, _POWERS, time - delay)
        if self._previous is None:
            return current
        return current - (self._previous(time) - self._previous(time - delay))

    def add(self, dense: Callable[[Array], Array], end: float, origin: float) -> None:
        """A step up to the time `end`, whose dense output counts time from `origin`."""
        (nodes, inverse), start = chebyshev(_DEGREE), self.breaks[-1]
        if end > start:
            times = start - origin + (end - start) / 2 * (nodes + 1)
            self.pieces.append(through(dense(times).T, inverse))
            self.breaks.append(end)

    def undo(self) -> None:
        del self.breaks[-1], self.pieces[-1]

    def curve(self) -> Piecewise:
        return Piecewise(np.array(self.breaks), np.array(self.pieces))


@dataclass
class Integrator:
    rate: Rate
    record: Record
    rtol: float
    atol: Array
    resolution: float
    delays: Sequence[float]
    budget: int = limits.INTEGRATOR_STEPS
    sharp: bool = False  # whether f can change as fast as the knots are close
    _step: float = 0.0
    _unexplained: int = 0

    @property
    def _patience(self) -> int:
        return int(_STIFF_AFTER * self.rtol ** (-1 / 8))

    def run(self, knots: Array, first: Array, at_knot: AtKnot) -> Piecewise:
        """The solution over `knots`. `at_knot` may change the state at each."""
        span, shortest = float(knots[-1] - knots[0]), min(self.delays, default=np.inf)
        curve = self._pass(knots, first, at_knot, _SHORT_DELAY * span, None)
        for _ in range(_PASSES if shortest < _SHORT_DELAY * span else 0):
            previous, curve = curve, self._pass(knots, first, at_knot, _SHORT_DELAY * span, curve)
            middles = (curve.breaks[1:] + curve.breaks[:-1]) / 2
            allowed = 10 * (self.atol + self.rtol * np.abs(curve(middles)).max(axis=0))
            if (np.abs(curve(middles) - previous(middles)) <= allowed).all():
                return curve
        if shortest >= _SHORT_DELAY * span:
            return curve
        if shortest * self.budget < span:
            raise Stalled(float(knots[0]), first, exhausted=True)
        return self._pass(knots, first, at_knot, 0.0, None)

    def _pass(
        self, knots: Array, state: Array, at_knot: AtKnot, short: float, previous: Piecewise | None
    ) -> Piecewise:
        self.record.begin(float(knots[0]), short, previous)
        self._step, self._unexplained = float(knots[-1] - knots[0]) / 100, 0
        longest = min((delay for delay in self.delays if delay >= short), default=np.inf)
        with np.errstate(all="ignore"):
            for knot, end in zip(knots[:-1].tolist(), knots[1:].tolist(), strict=True):
                state = at_knot(knot, state)
                if self.sharp and self._unexplained <= self._patience:
                    self._unexplained = max(self._unexplained - _STEPS_PER_EVENT, 0)
                while self.record.breaks[-1] < end:
                    raise_if_interrupted()
                    with _LSODA if self._unexplained > self._patience else nullcontext():
                        state = self._advance(knot, end, state, longest)
        return self.record.curve()

    def _inside(self, knot: float, end: float, state: Array) -> tuple[float, Rate, Array]:
        """The origin of the stepper's time on a segment, f in that time, and the atol to ask for.

        Inputs are read just inside the segment, so that a jump at its end is not seen.
        """
        rate, width = self.rate, end - knot
        blurred = self.sharp and 4 * self.resolution > _BLURRED * self.rtol * width
        margin = min(4 * self.resolution, width / (3 if blurred else 2))
        first, last = knot + margin, end - margin

        def clamped(time: float, state: Array) -> Array:
            return rate(first if time < first else last if time > last else time, state)

        def interpolated(elapsed: float, state: Array) -> Array:
            before = min(max(knot + elapsed, first), last - margin)
            after, value = before + margin, rate(before, state)
            share = (elapsed - (before - knot)) / (after - before)
            return value + share * (rate(after, state) - value)

        if not blurred:
            return 0.0, clamped, self.atol
        # The interpolation leaves this much noise in y, which counts beside a cusp.
        noise = np.abs(rate(knot + width / 2, state)) * self.resolution * margin / width
        return knot, interpolated, self.atol + np.nan_to_num(noise, posinf=0.0)

    def _wild(self, before: Array, after: Array, atol: Array) -> bool:
        """Whether the last step's dense output, which has no error control, is off.

        From rest, a stiff equation can take a long step to the foot of a pulse. Both ends of that
        step are right, and everything between them is wrong.
        """
        allowed = _WILD * (atol + self.rtol * np.maximum(np.abs(before), np.abs(after)))
        return bool((np.abs(self.record.pieces[-1][-1]) > allowed).any())

    def _advance(self, knot: float, end: float, state: Array, longest: float) -> Array:
        """Run one stepper on, until `end` or until the other stepper is needed."""
        from scipy.integrate import DOP853, LSODA, RK45

        origin, rate, atol = self._inside(knot, end, state)
        time, stop = self.record.breaks[-1] - origin, end - origin
        stiff = self._unexplained > self._patience and stop - time > 1e3 * self.resolution
        stepper = (LSODA if stiff else RK45 if self.rtol > _ROUGH else DOP853)(
            rate,
            time,
            state,
            stop,
            first_step=None if stiff else min(self._step, stop - time),
            max_step=longest,
            rtol=max(self.rtol / 100, 3e-14) if stiff else self.rtol,
            atol=atol,
        )
        while stepper.status == "running":
            time, state = stepper.t, stepper.y.copy()
            stepper.step()
            size = stepper.t - time
            if stepper.status == "failed" or size <= 0 or not np.isfinite(stepper.y).all():
                raise Stalled(origin + time, state, exhausted=False)
            reached = end if stepper.t == stop else origin + stepper.t
            self.record.add(stepper.dense_output(), reached, origin)
            checked = self.sharp and not stiff and size > 1e3 * self.resolution
            if checked and self._wild(state, stepper.y, atol):
                self.record.undo()
                self._step, self._unexplained = size / 4, self._unexplained + 1
                return state
            if stepper.status == "finished":
                self._step = max(self._step, 2 * size)
                break
            self._step = 1.2 * size
            self._unexplained += size < longest / 2
            if self._unexplained > self.budget:
                raise Stalled(reached, stepper.y, exhausted=True)
            if not stiff and self._unexplained == self._patience + 1:
                break
        return np.array(stepper.y)
