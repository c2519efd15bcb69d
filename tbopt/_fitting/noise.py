"""The negative log-likelihood of one entry's numbers y, given the model's m.

    normal              ½ ln 2πσ² + (y - m)²/2σ²
    lognormal           ½ ln 2πσ² + (ln y - ln m)²/2σ² + ln y
    poisson             m - y ln m + ln y!
    negative_binomial   ln Γ(k) - ln Γ(y + k) + ln y! + k ln(1 + m/k) + y ln(1 + k/m),   k = 1/φ

A spread, σ or φ, that is not given takes its best value for each m. By the envelope theorem the
derivatives in m are then those at that value.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, digamma, gammaln, xlogy

from tbopt._common.arrays import Array

EXACT = 1e-7  # of the numbers' size: the least σ, as the integration is not much finer
_DISPERSIONS = (1e-8, 1e4)  # at the first the noise is Poisson's
_LEAST_MEAN = 1e-12  # for a count of 0, where the model may be 0 or just below


@dataclass(frozen=True, eq=False)
class Score:
    """Each array has an entry for each number."""

    value: float
    spread: Array | float
    residuals: Array  # in standard deviations
    slopes: Array  # in m
    information: Array  # the expected second derivative in m
    spread_slope: float = 0.0
    spread_information: float = 0.0


def score(noise: str, y: Array, m: Array, spread: Array | float | None) -> Score:
    """The value is not finite if the model could not give these numbers."""
    if noise == "normal":
        return _gaussian(y - m, 1.0, spread, EXACT * (np.abs(y).max() or 1.0), 0.0)
    if noise == "lognormal":
        return _gaussian(np.log(y / m), 1 / m, spread, EXACT, np.log(y).sum())
    m = np.where(y > 0, m, np.maximum(m, _LEAST_MEAN))
    if noise == "poisson":
        value = (m - xlogy(y, m) + gammaln(y + 1)).sum()
        return Score(value, 0.0, (y - m) / np.sqrt(m), 1 - y / m, 1 / m)
    return _overdispersed(y, m, _best_dispersion(y, m) if spread is None else float(spread))


def _gaussian(
    gaps: Array, stretch: Array | float, sd: Array | float | None, least: float, constant: float
) -> Score:
    if sd is None:
        sd = max(float(np.sqrt(gaps @ gaps / len(gaps))), least)
    residuals, weights = gaps / sd, np.ones(len(gaps)) / sd
    value = (residuals @ residuals + len(gaps) * np.log(2 * np.pi)) / 2 - np.log(weights).sum()
    return Score(
        value + constant,
        sd,
        residuals,
        -residuals * weights * stretch,
        (weights * stretch) ** 2,
        float((1 - residuals**2) @ weights),
        float(2 * weights @ weights),
    )


def _overdispersed(y: Array, m: Array, dispersion: float) -> Score:
    k, variance = 1 / np.float64(dispersion), m + dispersion * m**2
    terms = betaln(k, y + 1) + np.log(y + k) + k * np.log1p(m / k) + y * np.log1p(k / m)
    slopes = _dispersion_slopes(y, m, dispersion)
    return Score(
        terms.sum(),
        dispersion,
        (y - m) / np.sqrt(variance),
        (m - y) / variance,
        1 / variance,
        float(slopes.sum()),
        float(slopes @ slopes),
    )


def _dispersion_slopes(y: Array, m: Array, dispersion: float) -> Array:
    k = 1 / np.float64(dispersion)
    if dispersion * max(y.max(), m.max()) < 1e-4:  # the terms below cancel; this is their limit
        return (y - (y - m) ** 2) / 2
    return np.asarray(k**2 * (digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (m + k)))


def _best_dispersion(y: Array, m: Array) -> float:
    from scipy.optimize import brentq

    def slope(logarithm: float) -> float:
        return float(_dispersion_slopes(y, m, np.exp(logarithm)).sum())

    low, high = np.log(_DISPERSIONS)
    guess = np.log(np.clip(np.mean(((y - m) ** 2 - y) / m**2), *_DISPERSIONS))  # by moments
    near = max(guess - 1, low), min(guess + 1, high)
    with suppress(ValueError):  # the root is not that near
        return float(np.exp(brentq(slope, *near, xtol=1e-7)))
    if not slope(low) < 0:
        return _DISPERSIONS[0]
    return (
        float(np.exp(brentq(slope, low, high, xtol=1e-7))) if slope(high) > 0 else _DISPERSIONS[1]
    )
