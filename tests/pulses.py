"""Random pulses, as text for a problem and as NumPy functions for a reference."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.special import erf

# Functions of s = (t - date)/width. Their kinks are at s = -1, 0 or 1.
SHAPES = {
    "exp(-S^2)": lambda s: np.exp(-(s**2)),
    "max(0, 1 - abs(S))": lambda s: np.maximum(0, 1 - abs(s)),
    "1/(1 + S^2)": lambda s: 1 / (1 + s**2),
    "exp(-abs(S))": lambda s: np.exp(-abs(s)),
    "1/cosh(S)^2": lambda s: 1 - np.tanh(s) ** 2,
    "(tanh(5*(S + 1)) - tanh(5*(S - 1)))/2": lambda s: (
        (np.tanh(5 * s + 5) - np.tanh(5 * s - 5)) / 2
    ),
    "erf(S + 1) - erf(S - 1)": lambda s: erf(s + 1) - erf(s - 1),
    "sqrt(max(0, 1 - S^2))": lambda s: np.sqrt(np.maximum(0, 1 - s**2)),
    "exp(-S^2)*cos(3*S)^2": lambda s: np.exp(-(s**2)) * np.cos(3 * s) ** 2,
    "(1 - min(1, S^2))^3": lambda s: (1 - np.minimum(1, s**2)) ** 3,
    "1/(1 + S^20)": lambda s: 1 / (1 + s**20),
}
HORIZONS = [(0, 10), (2020, 2040), (0, 3650), (2024, 2026)]


@dataclass
class Pulse:
    """Of about unit area. References count time from its date, where floats are dense."""

    shape: str
    horizon: tuple
    date: float
    width: float

    @property
    def duration(self):
        return self.horizon[1] - self.horizon[0]

    def text(self, clock="t"):
        scaled = f"(({clock} - {self.date!r})/{self.width!r})"
        return f"({self.shape.replace('S', scaled)})/{self.width!r}"

    def __call__(self, elapsed):
        return SHAPES[self.shape](elapsed / self.width) / self.width

    @property
    def edges(self):
        """Times from the date that cut the horizon into pieces no pulse can hide in."""
        first, last = (end - self.date for end in self.horizon)
        offsets = self.width * np.append(0, 2.0 ** np.arange(-1, 21))
        return np.unique(np.clip([*offsets, *-offsets, first, last], first, last))


def random_pulse(seed):
    """Every other one has the least width that is promised."""
    generator = np.random.default_rng(seed)
    start, end = HORIZONS[generator.integers(len(HORIZONS))]
    share = 10 ** generator.uniform(-6, -1.5) if seed % 2 else 1e-6
    date = start + (end - start) * generator.uniform(0.02, 0.98)
    return Pulse(list(SHAPES)[seed % len(SHAPES)], (start, end), date, share * (end - start))


def fine_integral(function, edges):
    pieces = pairwise(edges)
    return sum(quad(function, a, b, epsabs=1e-13, epsrel=1e-11, limit=200)[0] for a, b in pieces)
