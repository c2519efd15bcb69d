"""Draws from the likelihood times a flat prior, by adaptive importance sampling.

Points come from a growing mixture of Student's t, and each is weighted against the whole mixture:

    w = exp(-L)·prior / Σₖ nₖ·tₖ,        effective sample size = (Σw)²/Σw².

The mixture starts on the optima and along the profiles, which trace any ridge. Each round adds a
component with the sample's moments, and some at its heaviest points, as in Raftery and Bao (2010).
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.watch import listener
from tbopt._fitting.likelihood import Likelihood, Point, covariance_root
from tbopt._fitting.optimum import Optimum, on_bounds

_FREEDOM = 10  # of the t: tails heavy enough for a likelihood, yet little waste on a normal one
_ROUND, _LOCAL, _HEAVIEST = 150, 8, 4  # points from a main and from a local component; how many
_EFFORT = 20  # evaluations for each draw, at most
_NEGLIGIBLE = 10.0  # an optimum with L this much higher gets no component
_WIDEST = 2.0  # a local component's standard deviation in z, where the data say nothing
_ERROR, _LOOSEST = 0.1, 1e-3  # a bound on the error of L, and the integration's tolerance at most


@dataclass(frozen=True, eq=False)
class Sample:
    z: Array  # (draws, θ), of equal weight and in random order
    effective_size: float
    box: Array  # (2, θ) in z: the bounds, or where an infinite one was cut


def sample(likelihood: Likelihood, found: Optimum, count: int, seed: int) -> Sample:
    coordinates, best = likelihood.coordinates, found.best
    crossed = np.array([best.z, best.z])
    for index, sides in enumerate(found.sides):
        crossed[:, index] = [s.end if s.ending == "crossed" else best.z[index] for s in sides]
    tolerance = best.tolerance_for(_ERROR, _LOOSEST)
    mixture = _Mixture(likelihood, coordinates.around(*crossed), tolerance, seed)
    mixture.add_at(best, _ROUND)
    ridges = [point for sides in found.sides for side in sides for point in side.points[1::2]]
    for point in [*found.others, *ridges]:
        if point.value < best.value + _NEGLIGIBLE:
            mixture.add_at(point, _LOCAL)
    while True:
        weights = mixture.weights()
        size = float(1 / (weights @ weights))
        listener().counting(min(int(size), count), count)
        if size >= count or len(weights) >= _EFFORT * max(count, _ROUND):
            break
        mixture.adapt(weights)
    # Systematic resampling repeats a point only as often as its weight demands.
    marks = (mixture.random.random() + np.arange(count)) / count
    chosen = np.cumsum(weights).searchsorted(marks * weights.sum()).clip(max=len(weights) - 1)
    return Sample(mixture.z[mixture.random.permutation(chosen)], size, mixture.box)


class _Mixture:
    def __init__(self, likelihood: Likelihood, box: Array, tolerance: float, seed: int) -> None:
        self.likelihood, self.box, self.tolerance = likelihood, box, tolerance
        self.random = np.random.default_rng(seed)
        self.components: list[tuple[int, Array, Array]] = []  # count, centre and R⁻¹, for R·Rᵀ
        self.z = np.empty((0, box.shape[1]))
        self.target, self.proposal = np.empty(0), np.empty(0)  # logarithms, at each point

    def weights(self) -> Array:
        logarithms = self.target - self.proposal
        weights = np.exp(logarithms - logarithms.max())
        return np.asarray(weights / weights.sum())

    def adapt(self, weights: Array) -> None:
        heaviest = self.z[np.argsort(-weights)[:_HEAVIEST]]
        if 1 / (weights @ weights) > 2 * self.z.shape[1]:
            centre = weights @ self.z
            deviations = np.sqrt(weights)[:, None] * (self.z - centre)
            self._add(_ROUND, centre, np.linalg.qr(deviations).R.T)
        for z in heaviest:
            self.add_at(self.likelihood(z, self.tolerance), _LOCAL)

    def add_at(self, point: Point, count: int) -> None:
        """Against a bound the density falls off at the rate of the gradient."""
        pressed = (point.gradient * on_bounds(self.likelihood, point)) ** 2
        prior = np.minimum((self.box[1] - self.box[0]) / 4, _WIDEST) ** -2.0
        self._add(count, point.z, covariance_root(point.information, pressed + prior))

    def _add(self, count: int, centre: Array, root: Array) -> None:
        stretch = np.sqrt(_FREEDOM / self.random.chisquare(_FREEDOM, (count, 1)))
        z = centre + (self.random.standard_normal((count, len(centre))) * stretch) @ root.T
        self.components.append((count, centre, np.linalg.inv(root)))
        earlier = np.logaddexp(self.proposal, _log_density(self.z, *self.components[-1]))
        new = np.logaddexp.reduce([_log_density(z, *each) for each in self.components])
        self.z, self.proposal = np.vstack([self.z, z]), np.append(earlier, new)
        self.target = np.append(self.target, [self._log_target(row) for row in z])

    def _log_target(self, z: Array) -> float:
        """The prior is flat in ln θ where the lower bound is positive, and otherwise in θ."""
        if (z < self.box[0]).any() or (z > self.box[1]).any():
            return -np.inf
        coordinates = self.likelihood.coordinates
        prior = np.log(coordinates.slopes(z)[~coordinates.logarithmic]).sum()
        return float(prior - self.likelihood(z, self.tolerance, derivatives=False).value)


def _log_density(z: Array, count: int, centre: Array, inverse: Array) -> Array:
    """Without the constant that all components share."""
    squares = np.square((z - centre) @ inverse.T).sum(axis=1)
    tails = (_FREEDOM + len(centre)) / 2 * np.log1p(squares / _FREEDOM)
    return np.asarray(np.log(count) + np.linalg.slogdet(inverse)[1] - tails)
