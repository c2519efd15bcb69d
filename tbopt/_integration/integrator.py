"""Adaptive integration of y' = f(t, y, y at earlier times), from knot to knot.

Dormand-Prince 8(5,3) is restarted at every knot, so it never steps across a known
discontinuity. LSODA takes over when the steps suggest stiffness. With delays it starts again from
the beginning, or it would follow the explicit steps' noise from lag to lag.

Delays follow the method of steps: no step is longer than the delay, and lagged values come from
the dense output. A very short delay τ would make that slow. Then

    y(t - τ) = y(t) - (ỹ(t) - ỹ(t - τ)),

with ỹ from a previous pass over the whole span, and passes are repeated until they agree.

Within a short pulse, the rounding of t is noise in f that no step size removes. There the stepper
counts time from the knot, and f is interpolated between times that floats can hold, at the stages
where the difference would show.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._common.signals import raise_if_interrupted
from tbopt._integration.steppers import DEGREE, Rate, Rates, Span, explicit_steps, stiff_steps
from tbopt._trajectories.piecewise import Piecewise, fitted, read_close

_STIFF_AFTER = 17  # times rtol^(-1/8): steps that no knot or delay explains
_STEPS_PER_EVENT = 16  # that a pulse, a period of a wave or the echoes of a knot explain
_SHORT_DELAY = 1 / 500  # of the span
_PASSES = 20
_WILD = 1e3  # times the tolerance: the last term of a sound dense output stays below this
_BLURRED = 100  # times rtol: a margin over this share of a segment would show in the result
_LSODA = threading.RLock()  # before SciPy 1.17, all LSODA steppers share one state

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
        self._short, self._previous = short, previous.reader() if previous else None

    def is_short(self, delay: float) -> bool:
        """Whether y that much earlier is known only by its difference from the present y."""
        return delay < self._short or not self.pieces

    def lagged(self, times: Array, delay: float, width: int) -> Array:
        """The first entries of y(times - delay), less y(times) if the delay `is_short`."""
        if not self.is_short(delay):
            return read_close(self.breaks, self.pieces, times - delay)[:, :width]
        if self._previous is None:
            return np.zeros((len(times), width))
        return (self._previous(times - delay) - self._previous(times))[:, :width]

    def add(self, piece: Array, end: float) -> None:
        if end > self.breaks[-1]:
            self.pieces.append(piece)
            self.breaks.append(end)

    def undo(self) -> None:
        del self.breaks[-1], self.pieces[-1]

    def curve(self) -> Piecewise:
        return Piecewise(np.array(self.breaks), np.array(self.pieces))


@dataclass
class Integrator:
    rates: Rates
    record: Record
    rtol: float
    atol: Array
    resolution: float
    delays: Sequence[float]
    budget: int = limits.INTEGRATOR_STEPS
    sharp: bool = False  # whether f can change as fast as the knots are close
    _step: float = 0.0
    _unexplained: int = 0
    _stiff_throughout: bool = False

    @property
    def _patience(self) -> int:
        return int(_STIFF_AFTER * self.rtol ** (-1 / 8))

    @property
    def _is_stiff(self) -> bool:
        return self._unexplained > self._patience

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
        self, knots: Array, first: Array, at_knot: AtKnot, short: float, previous: Piecewise | None
    ) -> Piecewise:
        self.record.begin(float(knots[0]), short, previous)
        self._step, state = float(knots[-1] - knots[0]) / 100, first
        self._unexplained = (self._patience + 1) * self._stiff_throughout
        longest = min((delay for delay in self.delays if delay >= short), default=np.inf)
        with np.errstate(all="ignore"):
            for knot, end in zip(knots[:-1].tolist(), knots[1:].tolist(), strict=True):
                state = at_knot(knot, state)
                if (self.sharp or self.delays) and not self._is_stiff:
                    self._unexplained = max(self._unexplained - _STEPS_PER_EVENT, 0)
                while self.record.breaks[-1] < end:
                    raise_if_interrupted()
                    with _LSODA if self._is_stiff else nullcontext():
                        state = self._advance(knot, end, state, longest)
                    if self.delays and self._is_stiff and not self._stiff_throughout:
                        self._stiff_throughout = True
                        return self._pass(knots, first, at_knot, short, previous)
        return self.record.curve()

    def _inside(self, knot: float, end: float, state: Array) -> tuple[float, Rates, Array]:
        """The origin of the stepper's time on a segment, f in that time, and the atol to ask for.

        Inputs are read just inside the segment, so that a jump at its end is not seen.
        """
        rates, width = self.rates, end - knot
        blurred = self.sharp and 4 * self.resolution > _BLURRED * self.rtol * width
        margin = min(4 * self.resolution, width / (3 if blurred else 2))
        first, last = knot + margin, end - margin

        def clamped(times: Array) -> Rate:
            return rates(np.minimum(np.maximum(times, first), last))

        def interpolated(elapsed: Array) -> Rate:
            before = np.minimum(np.maximum(knot + elapsed, first), last - margin)
            after, missed = before + margin, elapsed - (before - knot)
            both, shares = rates(np.concatenate([before, after])), missed / (after - before)
            felt = np.abs(missed) > self.rtol * width

            def rate(k: int, state: Array) -> Array:
                value = both(k, state)
                return (
                    value + shares[k] * (both(k + len(felt), state) - value) if felt[k] else value
                )

            return rate

        if not blurred:
            return 0.0, clamped, self.atol
        # The interpolation leaves this much noise in y, which counts beside a cusp.
        slope = rates(np.array([knot + width / 2]))(0, state)
        noise = np.abs(slope) * self.resolution * margin / width
        return knot, interpolated, self.atol + np.where(noise < np.inf, noise, 0.0)

    def _placed(self, piece: Array, start: float, end: float, origin: float, time: float) -> Array:
        """The polynomial of a step, from the last break to `time`: these are its ends rounded."""
        first, last = self.record.breaks[-1] - origin, time - origin
        if abs(first - start) + abs(last - end) <= self.rtol * (end - start):
            return piece
        step = Piecewise(np.array([start, end]), piece[None])
        return np.asarray(fitted(step, np.array([first, last]), DEGREE).coefficients[0])

    def _wild(self, before: Array, after: Array, atol: Array) -> bool:
        """Whether the last step's dense output, which has no error control, is off.

        From rest, a stiff equation can take a long step to the foot of a pulse. Both ends of that
        step are right, and everything between them is wrong.
        """
        allowed = _WILD * (atol + self.rtol * np.maximum(np.abs(before), np.abs(after)))
        return bool((np.abs(self.record.pieces[-1][-1]) > allowed).any())

    def _advance(self, knot: float, end: float, state: Array, longest: float) -> Array:
        """Run one stepper on, until `end` or until the other stepper is needed."""
        origin, rates, atol = self._inside(knot, end, state)
        time, stop = self.record.breaks[-1] - origin, end - origin
        patience, span = self._patience, Span(rates, time, stop, longest, self.rtol, atol)
        stiff = self._is_stiff and stop - time > 1e3 * self.resolution
        steps = stiff_steps(span, state) if stiff else explicit_steps(span, state, self._step)
        for later, after, piece in steps:
            if not np.isfinite(after).all():
                break
            size, reached = later - time, end if later == stop else origin + later
            self.record.add(self._placed(piece, time, later, origin, reached), reached)
            checked = self.sharp and not stiff and size > 1e3 * self.resolution
            if checked and self._wild(state, after, atol):
                self.record.undo()
                self._step, self._unexplained = size / 4, self._unexplained + 1
                return state
            if later == stop:
                self._step = max(self._step, 2 * size)
                return after
            time, state, self._step = later, after, 1.2 * size
            self._unexplained += size < longest / 2
            if self._unexplained > self.budget:
                raise Stalled(reached, state, exhausted=True)
            if not stiff and self._unexplained == patience + 1:
                return state
        raise Stalled(origin + time, state, exhausted=False)
