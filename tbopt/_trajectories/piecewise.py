"""Vector-valued piecewise polynomials.

On piece k, from a = breaks[k] to b = breaks[k + 1],

    y(t) = Σⱼ coefficients[k, j, :] · sʲ,      s = (2t - a - b)/(b - a) in [-1, 1].

`coefficients` is (pieces, degree + 1, components), padded with zeros. Values are (times,
components). At a break the piece on the right counts, unless `left` is asked for.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tbopt._common.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Piecewise:
    breaks: Array
    coefficients: Array

    @property
    def degree(self) -> int:
        return int(self.coefficients.shape[1]) - 1

    def piece(self, times: Array, left: bool = False) -> Indices:
        return self.breaks[1:-1].searchsorted(times, "left" if left else "right")

    def __call__(self, times: Array, left: bool = False) -> Array:
        return self.on_pieces(times, self.piece(times, left))

    def on_pieces(self, times: Array, pieces: Indices) -> Array:
        """The polynomials of the given pieces, extended beyond their ends if need be."""
        start, end = self.breaks[pieces], self.breaks[pieces + 1]
        local = ((times - start) - (end - times)) / (end - start)
        basis = np.vander(local, self.degree + 1, increasing=True)
        values: Array = np.matmul(basis[:, None, :], self.coefficients[pieces])[:, 0]
        return values

    def derivative(self) -> Piecewise:
        factors = np.arange(1, self.degree + 1) * (2 / np.diff(self.breaks))[:, None]
        slopes = np.zeros_like(self.coefficients)
        slopes[:, :-1] = self.coefficients[:, 1:] * factors[:, :, None]
        return Piecewise(self.breaks, slopes)

    def integral(self) -> Piecewise:
        """From the first break."""
        powers = np.arange(1, self.degree + 2)
        higher = self.coefficients * (np.diff(self.breaks)[:, None] / 2 / powers)[:, :, None]
        at_start = (-1.0) ** powers @ higher
        gains = higher.sum(axis=1) - at_start
        constants = np.cumsum(gains, axis=0) - gains - at_start
        return Piecewise(self.breaks, np.concatenate([constants[:, None], higher], axis=1))

    def columns(self, which: slice) -> Piecewise:
        return Piecewise(self.breaks, self.coefficients[:, :, which])

    def reader(self) -> Callable[[Array], Array]:
        """The same function for the times of one step; see `read_close`."""
        return partial(read_close, self.breaks.tolist(), list(self.coefficients))


def read_close(breaks: list[float], pieces: list[Array], times: Array) -> Array:
    """Values at times of which the first and the last enclose the rest: mostly on one piece."""
    one = bisect_right(breaks, times.item(0), 1, len(pieces))
    other = bisect_right(breaks, times.item(-1), 1, len(pieces))
    if one != other:
        low, high = min(one, other) - 1, max(one, other)
        return Piecewise(np.array(breaks[low : high + 1]), np.array(pieces[low:high]))(times)
    start, end, piece = breaks[one - 1], breaks[one], pieces[one - 1]
    basis = np.empty((len(piece), len(times)))
    basis[0], basis[1:] = 1.0, (times - start) / ((end - start) / 2) - 1.0
    values: Array = np.multiply.accumulate(basis).T.dot(piece)
    return values


def through(values: Array, inverse_vandermonde: Array) -> Array:
    """Coefficients of the polynomials through `values` (..., nodes, components).

    The first value is taken out beforehand, so that a constant stays exactly constant.
    """
    first = values[..., :1, :]
    coefficients: Array = inverse_vandermonde @ (values - first)
    coefficients[..., :1, :] += first
    return coefficients


@cache
def chebyshev(degree: int) -> tuple[Array, Array]:
    """Interior Chebyshev points of [-1, 1], and the inverse of their Vandermonde matrix."""
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True))


def spread(breaks: Array, local: Array) -> Array:
    """The times (pieces, len(local)) of points of [-1, 1] on every piece."""
    return breaks[:-1, None] + np.diff(breaks)[:, None] * ((local + 1) / 2)


def fitted(function: Callable[[Array], Array], breaks: Array, degree: int) -> Piecewise:
    """The interpolant of a function that is smooth between `breaks`."""
    nodes, inverse = chebyshev(degree)
    values = function(spread(breaks, nodes).ravel())
    shape = (len(breaks) - 1, degree + 1, values.shape[1])
    return Piecewise(breaks, through(values.reshape(shape), inverse))


def constant(start: float, end: float, values: Array) -> Piecewise:
    return Piecewise(np.array([start, end]), np.array(values, dtype=float)[None, None, :])


def linear(breaks: Array, first: Array, last: Array) -> Piecewise:
    """Straight pieces, from their values (pieces, components) at both ends."""
    return Piecewise(breaks, np.stack([(first + last) / 2, (last - first) / 2], axis=1))


def from_rows(times: Array, values: Array, hold: bool = False) -> Piecewise:
    """Linear between rows, or held from each row to the next. A repeated time is a jump."""
    starts = np.flatnonzero(np.diff(times) > 0)
    breaks = np.append(times[starts], times[-1])
    return linear(breaks, values[starts], values[starts if hold else starts + 1])


def hermite(breaks: Array, values: Array, first_slopes: Array, last_slopes: Array) -> Piecewise:
    """The cubics with given values at the breaks, and slopes at both ends of each piece."""
    half = np.diff(breaks)[:, None] / 2
    mean, rise = (values[1:] + values[:-1]) / 2, (values[1:] - values[:-1]) / 2
    square = (last_slopes - first_slopes) * half / 4
    cube = ((last_slopes + first_slopes) * half / 2 - rise) / 2
    return Piecewise(breaks, np.stack([mean - square, rise - cube, square, cube], axis=1))
