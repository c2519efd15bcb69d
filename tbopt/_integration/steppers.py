"""Adaptive steps of y' = f(t, y): Dormand-Prince pairs with SciPy's coefficients, and its LSODA.

    Kᵢ = f(t + cᵢ h, y + h Σⱼ aᵢⱼ Kⱼ)

Most of the work in f is to read curves at t, and a step knows all its times beforehand. So f is
given as `Rates`, which read them at once. The new y, its error and the polynomial in between are
all combinations of the rows of K (stages, len(y)).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate

import numpy as np

from tbopt._common.arrays import Array
from tbopt._trajectories.piecewise import chebyshev, through

DEGREE = 7  # of Dormand-Prince's dense output
_ROUGH = 1e-4  # above this tolerance, as for first guesses, a fifth-order pair is cheaper
_FINEST = 3e-14  # a finer tolerance is lost in rounding
_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 10.0  # Hairer, Nørsett and Wanner's control of the step

Rate = Callable[[int, Array], Array]  # f(times[k], y), given k and y
# From the times, of which the first and the last enclose the rest.
Rates = Callable[[Array], Rate]
# The time reached, y there, and the piece of a `Piecewise` that leads there.
Step = tuple[float, Array, Array]


@dataclass(frozen=True, eq=False)
class Span:
    """What a stepper is asked for. If it cannot reach `stop`, its steps just end."""

    rates: Rates
    start: float
    stop: float
    longest: float
    rtol: float
    atol: Array


@dataclass(frozen=True, eq=False)
class _Pair:
    nodes: Array  # c, then 1
    stages: Array  # a
    last: int  # the stage at the new y; those after it serve only the polynomial
    errors: Array  # one estimate, or two of different orders
    order: int  # of the error in h
    piece: Array  # (DEGREE + 1, stages)


def _products(factors: list[list[float]]) -> Array:
    """The running products of some polynomials, with their coefficients as columns."""
    products = accumulate(map(np.array, factors), np.convolve)
    return np.column_stack([np.pad(p, (0, DEGREE + 1 - len(p))) for p in products])


@cache
def _pair(rough: bool) -> _Pair:
    from scipy.integrate import DOP853, RK45

    done, left = [0.5, 0.5], [0.5, -0.5]  # the shares of a step, as polynomials on [-1, 1]
    method, count = (RK45, 7) if rough else (DOP853, 16)
    last, stages, unit = method.n_stages, np.zeros((count, count)), np.eye(count)
    stages[:last, : method.A.shape[1]], stages[last, :last] = method.A, method.B
    if rough:
        piece = _products([done] * 4) @ RK45.P.T
        return _Pair(np.r_[RK45.C, 1, 1], stages, last, RK45.E[None], 5, piece)
    stages[last + 1 :], whole = DOP853.A_EXTRA, stages[last]
    terms = np.vstack([whole, unit[0] - whole, 2 * whole - unit[0] - unit[last], DOP853.D])
    piece = _products([done, left] * 3 + [done]) @ terms
    errors = np.array([DOP853.E5, 0.1 * DOP853.E3])
    return _Pair(np.r_[DOP853.C, 1, DOP853.C_EXTRA, 1], stages, last, errors, 8, piece)


def explicit_steps(span: Span, state: Array, size: float) -> Iterator[Step]:
    """The accepted steps. The first to be tried has the given `size`."""
    pair, rtol = _pair(span.rtol > _ROUGH), max(span.rtol, _FINEST)
    time, last, count, slope, growth = span.start, pair.last, len(pair.stages), None, _GROW
    mixes = np.ones((count, count + 1))  # [h a | 1], to multiply [K; y]
    while time < span.stop:
        least = 10 * math.ulp(time)
        if size < least and growth < _GROW:
            return
        reached = min(time + min(max(size, least), span.longest), span.stop)
        size, rows = reached - time, np.zeros((count + 1, len(state)))
        rate = span.rates(time + size * pair.nodes)
        slope = rate(0, state) if slope is None else slope
        rows[0], rows[count], mixes[:, :count] = slope, state, size * pair.stages
        for k in range(1, last):
            rows[k] = rate(k, mixes[k].dot(rows))
        after = state + size * pair.stages[last, :last].dot(rows[:last])
        rows[last] = rate(last, after)
        allowed = span.atol + rtol * np.maximum(np.abs(state), np.abs(after))
        error = size * _norm(pair.errors.dot(rows[: last + 1]) / allowed)
        factor = _SAFETY * error ** (-1 / pair.order) if error else _GROW
        if not error < 1:
            size, growth = size * (factor if factor > _SHRINK else _SHRINK), 1.0
            continue
        for k in range(last + 1, count):
            rows[k] = rate(k, mixes[k].dot(rows))
        piece = size * pair.piece.dot(rows[:count])
        piece[0] += state
        yield reached, after, piece
        time, state, slope = reached, after, rows[last]
        size, growth = size * min(factor, growth), _GROW


def _norm(errors: Array) -> float:
    """The root mean square of the first row, tempered by a second of lower order."""
    first, both = float(errors[0].dot(errors[0])), float(np.vdot(errors, errors))
    return first / math.sqrt(both * errors.shape[1]) if both else 0.0


def stiff_steps(span: Span, state: Array) -> Iterator[Step]:
    """The steps of LSODA, which is asked for more since its errors add up faster."""
    from scipy.integrate import LSODA

    rate_at = lru_cache(maxsize=1)(lambda time: span.rates(np.array([time])))
    stepper = LSODA(
        lambda time, state: rate_at(time)(0, state),
        span.start,
        state,
        span.stop,
        max_step=span.longest,
        rtol=max(span.rtol / 100, _FINEST),
        atol=span.atol,
    )
    while stepper.status == "running":
        before = stepper.t
        stepper.step()
        if stepper.status == "failed" or stepper.t <= before:
            return
        nodes, inverse = chebyshev(DEGREE)
        values = stepper.dense_output()(before + (stepper.t - before) / 2 * (nodes + 1))
        yield stepper.t, stepper.y.copy(), through(values.T, inverse)
