"""The five papers as a peer's user would type them: plain functions, scaled by hand.

`rates(x, u, lagged, log)` returns the derivatives and the running cost; x and u are sequences.
`lagged` holds the delayed states named in `lags`.
"""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Paper:
    rates: Callable
    horizon: float
    initial: tuple
    state_sizes: tuple
    controls: int
    cost_size: float
    optimum: float  # from a separate implementation; see docs/performance.md
    terminal: Callable = lambda x: 0
    lags: tuple = ()  # (state, delay)


def _lost_to_follow_up(x, contact, dropout, missed):
    s, e, i, lost = x
    mu, r1, r2 = 0.019896, 0.001, 0.7311
    incidence = 0.02 * contact * (i + lost) * s
    leaving, undetected = 0.5 * dropout * (1 - r2) * i, 0.006 * missed * (1 - r1) * e
    progression = 0.0005 * (1 - r1) * e
    return [
        5 - mu * s - incidence,
        0.6 * incidence + 0.001 * lost + r2 * i - mu * e - progression - undetected,
        0.3 * incidence + progression + 0.2 * lost - (r2 + mu + 0.02272) * i - leaving,
        0.1 * incidence + undetected + leaving - (0.401 + mu) * lost,
    ]


def emvudu(x, u, lagged, log):
    return _lost_to_follow_up(x, 1, 1 - u[0], 1 - u[1]), x[3] + (u[0] ** 2 + u[1] ** 2) / 2


def elkihal(x, u, lagged, log):
    return _lost_to_follow_up(x, 1 - u[0], 1, 1), x[2] + x[3] + u[0] ** 2


def moualeu(x, controls, lagged, log):
    (s, e, i, j, lost, r), (u, v) = x, controls
    mu, p1, p2, h, gamma = 1 / 53.6, 9.36432e-4, 2.43736e-2, 0.828248, 8.51257e-2
    force = (i + 4 * lost) / (s + e + i + j + lost + r) + 6.05681e-6 * j
    progression = (1 - v) * (3.3139e-4 + 2.3839e-4 * force) * e
    infected, reinfected = force * s, 0.7 * (p1 + p2) * force * r
    found, back, leaving = (1 + u) * 0.495896 * j, (1 + u) * 0.39 * lost, 0.216682 * (1 - u) * i
    gains = (p1 + p2 * u) * infected + found + back + gamma * r + h * progression
    rates = [
        679685 - infected - mu * s,
        (1 - p1 - p2) * infected + 0.13114 * j + reinfected - progression - mu * e,
        gains - (mu + 0.139 + 0.758821) * i - leaving,
        p2 * (1 - u) * infected + (1 - h) * progression - (mu + 0.413 + 0.13114) * j - found,
        leaving - (mu + 0.7) * lost - back,
        0.758821 * i + 0.5 * lost - reinfected - (gamma + mu) * r,
    ]
    effort = 2e5 * (u - log(1 - u)) + 2.5e5 * (v - log(1 - v))
    return rates, 3000 * (0.139 * i + 0.413 * j + 0.2 * lost) + 563 * i + effort


def mlay(x, u, lagged, log):
    s, v, latent, i1, i2, treated = x
    mu, n = 0.01923, s + v + latent + i1 + i2 + treated
    force, progression = (1 - u[0]) * 2.58 * (i1 + i2) / n, (1 - u[1]) * 0.03 * latent
    rates = [
        0.03 * n - (force + mu) * s + 0.1 * v,
        (1 + u[0]) * 0.02 * n - (mu + 0.1) * v,
        force * (s + 0.2 * treated) - progression - mu * latent,
        0.3 * progression + (1 - u[0]) * 0.08 * i2 - (mu + 0.3 + (1 + u[0]) * 0.3) * i1,
        0.7 * progression - ((1 + 0.2 * u[0]) * 0.2 + mu + 0.2) * i2,
        (1 + u[0]) * (0.3 * i1 + 0.12 * i2) - (mu + 0.2 * force) * treated,
    ]
    return rates, 0.1 * latent + 1000 * (i1 + i2) + 500 * u[0] ** 2 + 250 * u[1] ** 2


def elhia(x, v, lagged, log):
    (s, e, i, treated, lost), mu = x, 1 / 70
    incidence = (1 - v[0]) * (4 * i + 0.5 * treated + 3 * lost) * s / 1e6
    found, leaving = (1 + v[1]) * 0.3 * i, (1 - v[2]) * 0.298 * treated
    rates = [
        mu * 1e6 - incidence - mu * s,
        incidence - mu * e - 0.1 * lagged[0],
        0.1 * lagged[0] - (mu + 0.583) * i - found,
        found + 0.2 * lost - (mu + 0.0227) * treated - leaving - 0.53 * lagged[1],
        0.5 * i - (mu + 0.521) * lost + leaving,
    ]
    return rates, e + i + lost + 12500 * (v[0] ** 2 + v[1] ** 2 + v[2] ** 2)


PAPERS = {
    "emvudu2011": Paper(emvudu, 5, (50, 100, 150, 200), (50, 300, 150, 200), 2, 400, 435.2997483),
    "moualeu2013": Paper(
        moualeu,
        10,
        (4950585, 15594821, 21392, 13009, 3723, 139455),
        (1e7, 1e7, 2e4, 1e4, 4e3, 1e5),
        2,
        7e8,
        706317928,
        terminal=lambda x: 5 * (x[2] ** 2 + x[3] ** 2 + x[4] ** 2),
    ),
    "mlay2015": Paper(
        mlay, 10, (144, 12, 24, 24, 24, 12), (200, 70, 50, 24, 24, 40), 2, 8e4, 83534.49933
    ),
    "elkihal2016": Paper(elkihal, 5, (50, 100, 150, 200), (70, 300, 150, 200), 1, 700, 747.093458),
    "elhia2021": Paper(
        elhia,
        5,
        (8e5, 1.4e5, 2e4, 1e4, 1e4),
        (8e5, 1.4e5, 2e4, 1e4, 1e4),
        3,
        8e5,
        837791.2502,
        terminal=lambda x: x[1] + x[2] + x[4],
        lags=((1, 1.0), (3, 0.5)),
    ),
}
