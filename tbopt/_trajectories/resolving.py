"""The few intervals on which surveyed terms are as good as polynomials.

An interval is halved until, for each term f and its Chebyshev interpolant p there,

    ∫ (|f - p| - tolerance · max |p|)⁺ dt  ≤  tolerance · min(∫ |f| dt, shortest · T · max |f|).

The integrals are sums over the survey's samples, and the right side is over the whole horizon T.
Its second entry keeps the edges of a step sharp: two steps may be the sides of a short pulse.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from tbopt._common.arrays import Array, Mask
from tbopt._trajectories.survey import Survey

SHORTEST_EVENT = 1e-6  # of the horizon
_AMPLIFIED_NOISE = 16.0  # by interpolation, and because it is known at the cells' centres only


@dataclass(frozen=True)
class Fit:
    degree: int
    tolerance: float
    shortest: float = SHORTEST_EVENT


# Both allow at most one period of a wave. The first leaves nothing that an adaptive integrator
# could miss. The second is for meshes, which an error estimate on the first will refine.
TIGHT, LOOSE = Fit(13, 1e-8), Fit(7, 2e-3)


def splits(found: Survey, knots: Array, fit: Fit) -> Array:
    """The sorted times that must be added to `knots` to meet the fit."""
    sizes, span = np.abs(found.values), found.edges[-1] - found.edges[0]
    starts, ends, added = knots[:-1], knots[1:], [np.empty(0)]
    with np.errstate(all="ignore"):
        area = np.minimum(found.weights @ sizes, fit.shortest * span * sizes.max(axis=0))
        while found.complete and len(starts):
            rough = _rough(found, starts, ends, fit, fit.tolerance * area)
            middles = (starts[rough] + ends[rough]) / 2
            added.append(middles)
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
    return np.sort(np.concatenate(added))


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    nodes = chebpts1(degree + 1)
    return nodes, np.linalg.inv(chebvander(nodes, degree))


def _rough(found: Survey, starts: Array, ends: Array, fit: Fit, allowed: Array) -> Mask:
    """Which intervals fail. One that lies within a single cell of the survey never does."""
    rough = np.zeros(len(starts), dtype=bool)
    first, last = found.times.searchsorted(starts), found.times.searchsorted(ends)
    tested = last - first > len(found.times) // (len(found.edges) - 1)
    if not tested.any():
        return rough
    nodes, inverse = _interpolation(fit.degree)
    centres, halves = (starts + ends)[tested] / 2, (ends - starts)[tested] / 2
    at_nodes = found.evaluate((centres[:, None] + halves[:, None] * nodes).ravel())
    at_nodes = at_nodes.reshape(len(centres), len(nodes), -1)
    counts = (last - first)[tested]
    owner, offsets = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    samples = np.arange(len(owner)) + (first[tested] - offsets)[owner]
    basis = chebvander((found.times[samples] - centres[owner]) / halves[owner], fit.degree)
    misfit = found.values[samples]
    for polynomial, coefficients in zip(basis.T, (inverse @ at_nodes).swapaxes(0, 1), strict=True):
        misfit -= polynomial[:, None] * coefficients[owner]
    forgiven = fit.tolerance * np.abs(at_nodes).max(axis=1)
    forgiven += _AMPLIFIED_NOISE * np.maximum.reduceat(found.noise[samples], offsets)
    excess = np.maximum(np.abs(misfit) - forgiven[owner], 0) * found.weights[samples, None]
    rough[tested] = (np.add.reduceat(excess, offsets) > allowed).any(axis=1)
    return rough
