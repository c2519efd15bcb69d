"""Arithmetic on bounds that hold over a whole cell of time, so that nothing hides between samples.

On the cell t = centre + REACH · half-width · ε, a function is enclosed in two ways:

    |f - value - slope · ε| ≤ rest    for complex |ε| ≤ 1,        low ≤ f ≤ high    on the cell.

A finite `rest` proves that f is analytic well beyond the cell, and Cauchy's estimate then bounds
every derivative. The range serves where f is flat on the cell but wild off it, as in the tail of
a pulse. Each field has one entry for each cell. Rounding is estimated (`noise`), not directed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array

REACH = 4.0  # a polynomial on the cell then gains a factor of 8 with each degree
EPSILON = float(np.finfo(float).eps)
_TIE = 4.0  # times the noise: two sides of a kink that stay this close are the same function

Values = Any  # one number for each cell, or one for all


class Enclosure(NamedTuple):
    value: Values
    slope: Values
    rest: Values
    low: Values
    high: Values
    noise: Values
    kinked: Values  # whether a kink or cusp may lie on the cell

    @property
    def radius(self) -> Values:
        return abs(self.slope) + self.rest


def exactly(number: float) -> Enclosure:
    value, zero = np.float64(number), np.float64(0)
    return Enclosure(value, zero, zero, value, value, zero, np.False_)


def enclosed(rough: Enclosure) -> Enclosure:
    """The same bounds, with what overflowed made infinite and the range as tight as both allow."""
    value, slope, rest, low, high, noise, kinked = rough
    rest = np.where(np.isfinite(value + slope + rest) & ~kinked, rest, np.inf)
    noise = noise + EPSILON * abs(value)
    noise = np.where(np.isfinite(noise), noise, 0.0)
    spread = abs(slope) / REACH + rest / REACH**2  # by Schwarz's lemma
    low = np.fmax(np.fmax(low, value - spread), -np.inf)
    high = np.fmin(np.fmin(high, value + spread), np.inf)
    return _flattened(Enclosure(value, slope, rest, low, high, noise, kinked), noise)


def _flattened(x: Enclosure, noise: Values) -> Enclosure:
    """A constant wherever x varies by no more than `noise`, whatever it does off the cell."""
    flat = x.high <= x.low + noise
    if not flat.any():
        return x
    return x._replace(
        value=np.where(flat & np.isnan(x.value), x.low, x.value),
        slope=np.where(flat, 0.0, x.slope),
        rest=np.where(flat, 0.0, x.rest),
        kinked=x.kinked & ~flat,
    )


def _negative(x: Enclosure) -> Enclosure:
    return Enclosure(-x.value, -x.slope, x.rest, -x.high, -x.low, x.noise, x.kinked)


def _sum(x: Enclosure, y: Enclosure) -> Enclosure:
    lost = EPSILON * np.nan_to_num(abs(x.value + y.value), posinf=0.0)
    x, y = _flattened(x, lost), _flattened(y, lost)
    return enclosed(Enclosure(*(a + b for a, b in zip(x, y, strict=True))))


def _difference(x: Enclosure, y: Enclosure) -> Enclosure:
    return _sum(x, _negative(y))


def _product(x: Enclosure, y: Enclosure) -> Enclosure:
    corners = x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high
    return enclosed(
        Enclosure(
            x.value * y.value,
            x.value * y.slope + y.value * x.slope,
            abs(x.value) * y.rest + abs(y.value) * x.rest + x.radius * y.radius,
            np.fmin(np.fmin(*corners[:2]), np.fmin(*corners[2:])),
            np.fmax(np.fmax(*corners[:2]), np.fmax(*corners[2:])),
            abs(x.value) * y.noise + abs(y.value) * x.noise,
            x.kinked | y.kinked,
        )
    )


def switched(test: Enclosure, above: Enclosure, below: Enclosure, span: Array) -> Enclosure:
    """`above` where `test` is positive, else `below`. Where it may be either: within `span`."""
    tied = np.maximum(test.high, -test.low) <= _TIE * test.noise
    positive = tied | (test.low > test.noise)
    either = ~positive & ~(test.high < -test.noise)
    side = positive | (either & (test.value > 0))
    x = Enclosure(*(np.where(side, a, b) for a, b in zip(above, below, strict=True)))
    low, high = np.where(either, span[0], x.low), np.where(either, span[1], x.high)
    noise = np.where(either, np.maximum(above.noise, below.noise), x.noise)
    return enclosed(x._replace(low=low, high=high, noise=noise, kinked=x.kinked | either))


def _larger(x: Enclosure, y: Enclosure) -> Enclosure:
    span = np.array([np.maximum(x.low, y.low), np.maximum(x.high, y.high)])
    return switched(_difference(x, y), x, y, span)


def _absolute(x: Enclosure) -> Enclosure:
    return switched(x, x, _negative(x), _magnitudes(x))


def _magnitudes(x: Enclosure) -> Array:
    return np.array([np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(x.high, -x.low)])


def _composed(x: Enclosure, value: Values, slope: Values, curved: Values, ends: Any) -> Enclosure:
    """g(x), from g and g' at the centre, a bound on g's higher terms, and g's extreme values."""
    rest = abs(slope) * x.rest + curved
    low, high = np.minimum(*ends), np.maximum(*ends)
    return enclosed(
        Enclosure(value, slope * x.slope, rest, low, high, abs(slope) * x.noise, x.kinked)
    )


def _exponential_tail(radius: Values, exponent: Values = 0.0) -> Values:
    """A bound on e^exponent · (e^radius - 1 - radius) that neither cancels nor overflows early."""
    return np.exp(exponent + radius) * np.minimum(1, radius**2 / 2)


def _algebraic_tail(x: Enclosure, slope: Values, distance: Values, order: float) -> Values:
    """The higher terms of a g whose derivative has singularities of this total order, this far."""
    growth = np.expm1(-order * np.log1p(-x.radius / distance))
    return np.where(x.radius < distance, abs(slope) * x.radius * growth, np.inf)


def _exp(x: Enclosure) -> Enclosure:
    value, curved = np.exp(x.value), _exponential_tail(x.radius, x.value)
    return _composed(x, value, value, curved, np.exp([x.low, x.high]))


def _wave(x: Enclosure, crest: float) -> Enclosure:
    """cos(x - crest)."""
    first, last = (x.low - crest) / (2 * np.pi), (x.high - crest) / (2 * np.pi)
    ends = np.cos([x.low - crest, x.high - crest])
    low = np.where(np.floor(last - 0.5) >= first - 0.5, -1.0, ends.min(axis=0))
    high = np.where(np.floor(last) >= first, 1.0, ends.max(axis=0))
    phase, x = x.value - crest, x._replace(noise=x.noise + EPSILON * crest)
    return _composed(x, np.cos(phase), -np.sin(phase), _exponential_tail(x.radius), (low, high))


def _erf(x: Enclosure) -> Enclosure:
    from scipy.special import erf

    nearest, farthest = np.maximum(abs(x.value) - x.radius, 0), abs(x.value) + x.radius
    factor = 2 / np.sqrt(np.pi)
    curved = factor * x.radius**2 * farthest * np.exp(x.radius**2 - nearest**2)
    return _composed(x, erf(x.value), factor * np.exp(-(x.value**2)), curved, erf([x.low, x.high]))


def _monotone(
    function: Callable[[Values], Values],
    derivative: Callable[[Values], Values],
    order: float,
    domain: tuple[float, float] = (-np.inf, np.inf),
) -> Callable[[Enclosure], Enclosure]:
    """A function that is singular at the ends of its `domain`, or at ±i if it has none."""
    first, last = domain

    def apply(x: Enclosure) -> Enclosure:
        slope, distance = derivative(x.value), np.hypot(1, x.value)
        if np.isfinite(first):
            distance = np.minimum(x.value - first, last - x.value)
            x = x._replace(kinked=x.kinked | (x.low <= first) | (x.high >= last) & (last < np.inf))
        curved = _algebraic_tail(x, slope, distance, order)
        ends = function(np.clip([x.low, x.high], first, last))
        return _composed(x, function(x.value), slope, curved, ends)

    return apply


_log = _monotone(np.log, np.reciprocal, 1, (0, np.inf))


def _reciprocal(x: Enclosure) -> Enclosure:
    """In shares of the value, whose square may overflow long before the value does."""
    pole, value = (x.low <= 0) & (x.high >= 0), 1 / x.value
    size = abs(value)
    share = x.radius * size
    rest = np.where(share < 1, (x.rest * size + share**2 / (1 - share)) * size, np.inf)
    low, high = np.where(pole & (x.low < 0), -np.inf, 1 / x.high), np.where(pole, np.inf, 1 / x.low)
    slope, noise = -x.slope * value * value, x.noise * size * size
    return enclosed(Enclosure(value, slope, rest, low, high, noise, x.kinked))


def _raised(x: Enclosure, p: float) -> Enclosure:
    if p != np.round(p):
        return _monotone(lambda c: c**p, lambda c: p * c ** (p - 1), abs(p - 1), (0, np.inf))(x)
    if p < 0:
        return _raised(_reciprocal(x), -p)
    farthest = abs(x.value) + x.radius
    curved = farthest**p * np.fmin(1, (p * x.radius / farthest) ** 2 / 2)
    ends = np.array([x.low, x.high]) if p % 2 else _magnitudes(x)
    return _composed(x, x.value**p, p * x.value ** (p - 1), curved, ends**p)


def _power(x: Enclosure, y: Enclosure) -> Enclosure:
    return _exp(_product(y, _log(x))) if np.ndim(y.value) else _raised(x, float(y.value))


def _hyperbolic(x: Enclosure, join: Callable[[Enclosure, Enclosure], Enclosure]) -> Enclosure:
    return _product(exactly(0.5), join(_exp(x), _exp(_negative(x))))


def _tanh(x: Enclosure) -> Enclosure:
    logistic = _reciprocal(_sum(exactly(1), _exp(_sum(x, x))))
    return _difference(exactly(1), _sum(logistic, logistic))


OPERATIONS: dict[int, Callable[..., Enclosure]] = {
    ca.OP_ADD: _sum,
    ca.OP_SUB: _difference,
    ca.OP_NEG: _negative,
    ca.OP_TWICE: lambda x: _sum(x, x),
    ca.OP_MUL: _product,
    ca.OP_DIV: lambda x, y: _product(x, _reciprocal(y)),
    ca.OP_INV: _reciprocal,
    ca.OP_SQ: lambda x: _raised(x, 2),
    ca.OP_SQRT: lambda x: _raised(x, 0.5),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_FABS: _absolute,
    ca.OP_FMAX: _larger,
    ca.OP_FMIN: lambda x, y: _negative(_larger(_negative(x), _negative(y))),
    ca.OP_EXP: _exp,
    ca.OP_LOG: _log,
    ca.OP_SIN: lambda x: _wave(x, np.pi / 2),
    ca.OP_COS: lambda x: _wave(x, 0.0),
    ca.OP_TAN: lambda x: _product(_wave(x, np.pi / 2), _reciprocal(_wave(x, 0.0))),
    ca.OP_SINH: lambda x: _hyperbolic(x, _difference),
    ca.OP_COSH: lambda x: _hyperbolic(x, _sum),
    ca.OP_TANH: _tanh,
    ca.OP_ERF: _erf,
    ca.OP_ASIN: _monotone(np.arcsin, lambda c: (1 - c**2) ** -0.5, 1, (-1, 1)),
    ca.OP_ACOS: _monotone(np.arccos, lambda c: -((1 - c**2) ** -0.5), 1, (-1, 1)),
    ca.OP_ATAN: _monotone(np.arctan, lambda c: 1 / (1 + c**2), 2),
    ca.OP_ASINH: _monotone(np.arcsinh, lambda c: (1 + c**2) ** -0.5, 1),
    ca.OP_ACOSH: _monotone(np.arccosh, lambda c: (c**2 - 1) ** -0.5, 1, (1, np.inf)),
    ca.OP_ATANH: _monotone(np.arctanh, lambda c: 1 / (1 - c**2), 2, (-1, 1)),
}
