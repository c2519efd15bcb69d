"""The derivative of R0 by differences, where it has one.

With Δ(h) = R0(p + h) - R0(p), the rise over a step h is (Δ(h) - Δ(-h))/2, or 2Δ(h) - Δ(2h)/2 from
one side. At a corner the two sides differ, and their mean is the slope of neither.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from tbopt._common.errors import InputError
from tbopt._solve.solution import Sensitivity

_STEPS = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)  # relative; the shorter ones are for where R0 is steep
_LONGER, _LONGEST = 100.0, 5e-3  # for a value so small that R0 hardly feels it; up to 1% of it
_LINEAR = 1e-4  # a relative change of R0 over which a second-order difference is accurate
_CORNER = 1e-3  # between the two sides; curvature alone gives about _LINEAR
_NOISE = 1e-10  # of R0: a smaller change says nothing of its shape
_ROUNDING = 1e-14
_LEAST_DOUBLING = 1.9  # Δ(2h)/Δ(h) is 2 on a slope, 1 after a jump and √2 on a square root


def sensitivity(
    moved: Callable[[float], float], value: float, level: float, scale: float, inward: int
) -> Sensitivity:
    """`inward` is +1 at the lower end of the range of `level`, -1 at the upper, and else 0."""

    @cache
    def change(step: float) -> float:
        try:
            return moved(level + step) - value
        except InputError:  # past the edge of what is allowed, as below a lag of 0
            return np.nan

    for step in scale * np.array(_STEPS):
        if not np.fmax(abs(change(step)), abs(change(-step))) > _LINEAR * (value or 1.0):
            break
    else:  # R0 jumps, as when the least vaccination reaches everyone in the end
        return Sensitivity(np.nan, np.nan)
    while step < _LONGEST * scale and _is_faint(change, step, value):
        step *= _LONGER
    # At R0 = 0 the spectral radius has a kink, and only the side on which it is admissible counts.
    if np.isnan(change(step)) or (value == 0 and level > 0):
        rise = -_one_sided(change, -step, value)
    elif np.isnan(change(-step)) or value == 0:
        rise = _one_sided(change, step, value)
    else:
        rise = _two_sided(change, step, value, inward)
    slope = 0.0 if abs(rise) < _ROUNDING * value else float(rise / step)
    return Sensitivity(slope, slope * level / value + 0.0 if value else np.nan)


def _is_faint(change: Callable[[float], float], step: float, value: float) -> bool:
    """Whether rounding blurs the change, and a longer step meets no corner."""
    return all(
        np.fmax(abs(change(h * step)), abs(change(-h * step))) < h * _NOISE * value
        for h in (1.0, _LONGER)
    )


def _one_sided(change: Callable[[float], float], step: float, value: float) -> float:
    near, far = change(step), change(2 * step)
    if abs(far) < _LEAST_DOUBLING * abs(near) - _NOISE * (value or 1.0):
        return np.nan
    return 2 * near - far / 2


def _two_sided(change: Callable[[float], float], step: float, value: float, inward: int) -> float:
    up, down = change(step), change(-step)
    allowed = _CORNER * (abs(up) + abs(down)) + _NOISE * value
    if abs(up + down) > allowed:
        rises = {side: side * _one_sided(change, side * step, value) for side in (1, -1)}
        if not abs(rises[1] - rises[-1]) <= allowed:
            return rises.get(inward, np.nan)
    return (up - down) / 2
