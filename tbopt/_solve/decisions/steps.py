"""Quasi-Newton steps in a trust region, for a function V whose every value takes a solve.

With the slope g, a step is -B⁻¹g in the unknowns that no bound holds. B is the BFGS estimate of the
curvature. A step that overshoots is cut back along itself, to the least of the interpolant that is
straight at one end and a parabola at the other. That is exact for a parabola, and where an eased
constraint sets in. On a kink, the steps follow its `creases`.
"""

from dataclasses import dataclass, field

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._solve.decisions.creases import Across, Crease, step_along

_FIRST_RADIUS, _GROWTH = 0.1, 4.0
_FLAT = 1e-8  # relative: a smaller change in the slope is rounding
_MOST_OF = 0.99  # of a step that failed: the next is no longer


@dataclass
class Steps:
    curvature: Array | None = None
    radius: float = _FIRST_RADIUS
    retry: Array | None = None
    crease: Crease = field(default_factory=Crease)

    def resumed(self) -> "Steps":
        """For a function that is much like the last."""
        return Steps(self.curvature, crease=Crease(lasts=(bool(self.crease.kink),) * 2))

    def proposed(self, slope: Array, lower: Array, upper: Array) -> Array:
        """The next step, within bounds on it."""
        kink = self.crease.kink
        if kink and slope @ (step := self._along(kink, slope, lower, upper)) < 0:
            return step
        if self.retry is not None:
            return self.retry
        free = _free(slope, lower, upper)
        step, longest = np.where(free, -slope, 0.0), np.inf
        if self.curvature is not None:
            newton = np.linalg.solve(self.curvature[np.ix_(free, free)], step[free])
            step[free], longest = newton, 1.0
        step = np.clip(step * min(self.radius / np.abs(step).max(), longest), lower, upper)
        # Cut by the bounds, Newton's step may no longer descend.
        return step if slope @ step < 0 else Steps(None, self.radius).proposed(slope, lower, upper)

    def _along(self, kink: Across, slope: Array, lower: Array, upper: Array) -> Array:
        """A bound holds an unknown only if the slopes on both sides press it there."""
        free = _free(slope, lower, upper) | _free(kink.slope, lower, upper)
        curvature = np.eye(len(slope)) if self.curvature is None else self.curvature
        step = step_along(kink, slope, curvature, free)
        return np.clip(step * self.radius / max(np.abs(step).max(), self.radius), lower, upper)

    def failed(self, step: Array) -> None:
        """There is no value at its end."""
        self.radius, self.retry = float(np.abs(step).max()) / _GROWTH, None

    def taken(self, step: Array, old: Array, new: Array, rise: float, doubt: float) -> bool:
        """Whether it gained, from the slopes at its ends and the rise in V, within `doubt`."""
        first, last, length = float(old @ step), float(new @ step), float(np.abs(step).max())
        if abs(rise - (first + last) / 2) <= doubt:  # the slopes know better
            rise = (first + last) / 2
        self._update(step, new - old)
        self.crease = self.crease.after(step, old, new, rise)
        if rise < 0:
            self.radius, self.retry = max(self.radius, _GROWTH * length), None
        else:
            self.radius = length * (_MOST_OF if self.crease.kink else 0.5)
            self.retry = step * _least_at(first, last, rise)
        return rise < 0

    def _update(self, step: Array, change: Array) -> None:
        """Where V is not convex, the next step is only made longer."""
        old, bend = self.curvature, step @ change
        if bend <= _FLAT * np.linalg.norm(step) * np.linalg.norm(change):
            self.curvature = None if old is None else old / _GROWTH
            return
        old = np.eye(len(step)) * bend / (step @ step) if old is None else old
        pull = old @ step
        self.curvature = (
            old - np.outer(pull, pull) / (step @ pull) + np.outer(change, change) / bend
        )


def _free(slope: Array, lower: Array, upper: Array) -> Mask:
    return np.where(slope > 0, lower < 0, upper > 0)


def _least_at(first: float, last: float, rise: float) -> float:
    """On [0, 1], from the slopes at the ends. If they fit nothing convex, the middle."""
    above_first, above_last = rise - first, last - rise  # each end, over the other's tangent
    if above_last <= 0:
        return 0.5
    bend = (last - first) ** 2 / (2 * min(above_first, above_last))
    return min(1 - last / bend if above_first < above_last else -first / bend, _MOST_OF)
