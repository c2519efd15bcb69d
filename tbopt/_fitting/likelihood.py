"""The negative log-likelihood L(z), with its exact gradient and its Fisher information.

    ∇L = Jᵀ·∂L/∂m,      F = Jᵀ·diag(E ∂²L/∂m²)·J,      J = ∂m/∂z

m are the model's values for all the numbers. A spread that depends on θ adds like terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import InputError
from tbopt._fitting.coordinates import Coordinates
from tbopt._fitting.entries import Entry, fitted_span
from tbopt._fitting.equations import equations_of
from tbopt._fitting.marching import March, Unreachable
from tbopt._fitting.noise import Score, score
from tbopt._fitting.recheck import event_knots
from tbopt._fitting.troughs import followed
from tbopt._language.spec import Spec

FINEST = 1e-10  # the tightest tolerance of the integration
_SHORT_STEPS = 100  # their points are then at most 1/500 of the span apart


@dataclass(frozen=True, eq=False)
class Point:
    """Where the model fails, the value is infinite and the rest is empty."""

    z: Array
    value: float
    gradient: Array
    information: Array
    models: Sequence[Array] = ()  # m, by entry
    scores: Sequence[Score] = ()

    def tolerance_for(self, error: float, loosest: float) -> float:
        """The tolerance of the integration at which L is at least that accurate near here."""
        pairs = zip(self.models, self.scores, strict=True)
        leverage = sum(
            (np.abs(m) * (np.abs(s.slopes) + np.sqrt(s.information))).sum() for m, s in pairs
        )
        return float(np.clip(error / (leverage + 1e-300), FINEST, loosest))

    @property
    def final_tolerance(self) -> float:
        """For what is reported: the models then have nine digits or more."""
        return self.tolerance_for(2e-5, 1e-8)


class Likelihood:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.entries = fitted_span(spec)
        unknowns = [unknown for unknown in spec.estimated if unknown.free]
        if not unknowns:
            raise InputError("there is nothing to estimate. Add NAME = [low, high] to [estimate].")
        self.coordinates = Coordinates(unknowns, self.spec.end - self.spec.start)
        equations = equations_of(self.spec, self.coordinates.named(self.coordinates.guess))
        self.march = March(equations, self.spec.end, event_knots(self.spec), len(unknowns))

    def __call__(self, z: Array, tolerance: float, derivatives: bool = True) -> Point:
        size = len(z) * derivatives
        gradient, information = np.zeros(size), np.zeros((size, size))
        failed, scores = Point(z, np.inf, gradient, information), []
        try:
            models = self.models(z, [entry.times for entry in self.entries], tolerance, derivatives)
        except Unreachable:
            return failed
        with np.errstate(all="ignore"):
            for entry, m, spread in zip(self.entries, models, self.march.spreads, strict=True):
                found = scored(entry, m[:, 0], spread[0])
                scores.append(found)
                if derivatives:
                    gradient += found.slopes @ m[:, 1:] + found.spread_slope * spread[1:]
                    information += (m[:, 1:].T * found.information) @ m[:, 1:]
                    information += found.spread_information * np.outer(spread[1:], spread[1:])
            value, slopes = sum(found.value for found in scores), self.coordinates.slopes(z)[:size]
            gradient, information = gradient * slopes, information * np.outer(slopes, slopes)
            if not np.isfinite(value + gradient @ gradient + np.square(information).sum()):
                return failed
        return Point(z, float(value), gradient, information, [m[:, 0] for m in models], scores)

    def shorten_steps(self, knots: Array) -> None:
        even = np.linspace(self.spec.start, self.spec.end, _SHORT_STEPS + 1)
        self.march.fixed_knots = np.concatenate([self.march.fixed_knots, even, knots])

    def models(
        self, z: Array, times: Sequence[Array], tolerance: float, derivatives: bool = False
    ) -> list[Array]:
        """For each entry, (its `times`, 1 + θ): what it measures then, and the derivatives."""
        with np.errstate(all="ignore"):
            pairs = list(zip(self.entries, times, strict=True))
            instants = np.unique(np.concatenate([[], *(t for e, t in pairs if not e.period)]))
            theta = self.coordinates.theta(z)
            course = followed(self.march, theta, tolerance, derivatives, instants)
            observed = self.march.observed(instants) if len(instants) else instants
            models: list[Array] = []
            row = self.march.nx
            for index, (entry, moments) in enumerate(pairs):
                if entry.period:
                    ends = course(np.append(moments, moments + entry.period), slice(row, row + 1))
                    models.append(ends[len(moments) :, 0] - ends[: len(moments), 0])
                    row += 1
                else:
                    models.append(observed[instants.searchsorted(moments), index])
        return models


def covariance_root(information: Array, extra: Array | float) -> Array:
    """R with R·Rᵀ = (F + diag(extra))⁻¹, however the rows of F differ in size.

    A negative curvature counts as positive.
    """
    sizes = np.sqrt(np.abs(np.diag(information)) + extra)
    matrix = (information + extra * np.eye(len(sizes))) / sizes / sizes[:, None]
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors / np.sqrt(np.abs(values) + 1e-15) / sizes[:, None])


def scored(entry: Entry, model: Array, spread: float) -> Score:
    """`spread` is the value of the entry's own formula, if it has one."""
    given = spread if entry.stated.spread else entry.sd
    return score(entry.stated.noise, entry.values, model, given)
