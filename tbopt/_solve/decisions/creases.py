"""Tell a kink in V from a smooth valley, by the slopes on its two sides, and step along it.

Here the slope is g. At the nearest point across the valley, d away, it is h, and the tangent there
passes e below V here. In a smooth valley the slopes fade as the points close in; beside a kink they
last. The step then lands where the tangents cross, and is Newton's along that crease:

    minimise  g·s + s·Bs/2     subject to   (h - g)·s = max(|e|, (h - g)·d |d|).

The second term is about what the sides' own curvature can hide of e. Lengths are in whole ranges.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask

_LASTING = 0.7  # of the slope across the valley, from one point to the next on the same side


@dataclass(frozen=True, eq=False)
class Across:
    """A point on the other side of the valley."""

    offset: Array  # d
    rise: float  # of V
    slope: Array  # h


@dataclass(frozen=True, eq=False)
class Crease:
    across: Across | None = None
    lasts: tuple[bool, bool] = (False, False)  # the slope on this side, and on the other

    @property
    def kink(self) -> Across | None:
        return self.across if all(self.lasts) else None

    def after(self, step: Array, old: Array, new: Array, rise: float) -> "Crease":
        """Seen from the lower end of a step."""
        far = self.across or Across(step, rise, new)
        here, there, reached = np.array([old, far.slope, new]) @ (far.slope - old)
        if not here < 0 < there:
            return Crease() if self.across else self
        crossed, (near_lasts, far_lasts) = reached > 0, self.lasts
        if self.across and reached / (there if crossed else here) < _LASTING:
            near_lasts = far_lasts = False
        elif self.across:
            near_lasts, far_lasts = (near_lasts, True) if crossed else (True, far_lasts)
        if crossed and rise < 0:
            return Crease(Across(-step, -rise, old), (far_lasts, near_lasts))
        if crossed or rise < 0:
            far = Across(step, rise, new) if crossed else _seen_after(far, step, rise)
            return Crease(far, (near_lasts, far_lasts))
        return Crease()


def _seen_after(far: Across, step: Array, rise: float) -> Across:
    return Across(far.offset - step, far.rise - rise, far.slope)


def step_along(kink: Across, slope: Array, curvature: Array, free: Mask) -> Array:
    """In the `free` unknowns."""
    normal, step = kink.slope - slope, np.zeros_like(slope)
    hidden = abs(normal @ kink.offset) * min(float(np.abs(kink.offset).max()), 0.5)
    gap = max(abs(kink.slope @ kink.offset - kink.rise), hidden)
    if normal[free].any():
        system = np.block([[curvature[np.ix_(free, free)], normal[free, None]], [normal[free], 0]])
        step[free] = np.linalg.solve(system, np.append(-slope[free], gap))[:-1]
    return step
