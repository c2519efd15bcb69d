"""The coordinates z in which a fit moves, so that a step of 1 is a fair step for any parameter.

    θ = exp(unit·z)  if its lower bound is positive,      θ = knee·sinh(unit·z)  otherwise.

The second is linear through 0 and logarithmic far from it. `unit` is 1, or less if the bounds
are narrow, as for a date.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array
from tbopt._language.spec import Decision

_KNEE = 0.01  # of the first guess, for a parameter that cannot be negative
_STEPS = 4  # at least this many lie between two bounds
_FARTHEST = np.log(1e15)  # from the first guess: where an infinite bound is taken to be
_NEAR = np.log(100)  # how far starts and draws go towards such a bound


class Coordinates:
    def __init__(self, unknowns: Sequence[Decision], span: float) -> None:
        self.names = [unknown.name for unknown in unknowns]
        guess, lower, upper = np.array([[u.value, u.lower, u.upper] for u in unknowns]).T
        guess, self.bounds = guess.clip(lower, upper), np.array([lower, upper])
        self.logarithmic = lower > 0
        # With no other hint of its size, a parameter is taken for a rate.
        size = np.where(np.isfinite(upper - lower), (upper - lower) / _STEPS, 1 / span)
        size = np.where(guess != 0, np.abs(guess), size)
        self.knee, self.unit = size * np.where(lower == 0, _KNEE, 1.0), np.ones(len(guess))
        self.unit = np.minimum(1, (self.z(upper) - self.z(lower)) / _STEPS)
        self.guess, self.typical = self.z(guess), self.z(np.where(lower == 0, size, guess))
        self.lower, self.upper = self.around(self.typical, self.typical, _FARTHEST)

    def z(self, theta: Array) -> Array:
        logarithms = np.log(np.where(self.logarithmic, theta, 1.0))
        return np.where(self.logarithmic, logarithms, np.arcsinh(theta / self.knee)) / self.unit

    def theta(self, z: Array) -> Array:
        """On a bound it is that bound exactly."""
        scaled = self.unit * z
        theta = np.where(self.logarithmic, np.exp(scaled), self.knee * np.sinh(scaled))
        for bound, reached in zip(self.bounds, (z <= self.lower, z >= self.upper), strict=True):
            theta = np.where(reached & np.isfinite(bound), bound, theta)
        return theta

    def slopes(self, z: Array) -> Array:
        """dθ/dz."""
        scaled = self.unit * z
        return self.unit * np.where(self.logarithmic, np.exp(scaled), self.knee * np.cosh(scaled))

    def around(self, low: Array, high: Array, reach: float = _NEAR) -> Array:
        """(2, θ): the bounds, with an infinite one brought to within `reach` of a range."""
        ends = np.array([self.z(bound) for bound in self.bounds])
        return np.where(np.isfinite(ends), ends, [low - reach, high + reach])

    def single(self, index: int, z: float) -> float:
        """One parameter, from its own coordinate."""
        return float(
            self.theta(np.where(np.arange(len(self.names)) == index, z, self.guess))[index]
        )

    def named(self, z: Array) -> dict[str, float]:
        return dict(zip(self.names, self.theta(z).tolist(), strict=True))
