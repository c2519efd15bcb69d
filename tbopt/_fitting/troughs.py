"""Follow the states that sink below the march's floor, where the data can tell.

Below its floor a state loses its digits. That shows in a datum m if |∂m/∂x|·floor exceeds |m|, or
if the state can grow back, which is judged as in `_integration.troughs`.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._fitting.course import Course
from tbopt._fitting.marching import March, Unreachable
from tbopt._integration.troughs import DEEPER, DEPTHS, most_growth, returns

_SUNK = 1e-2  # of a floor: where two digits are lost
_TIMES = 100  # at which the growth is read, besides the steps' ends


def followed(
    march: March, theta: Array, tolerance: float, derivatives: bool, instants: Array
) -> Course:
    """The course, with floors as low as it takes. Data are read from it at the `instants`."""
    depths, best = np.ones(march.partials.shape[1]), None
    for depth in range(DEPTHS):
        try:
            best = march.run(theta, tolerance, derivatives, depths)
        except Unreachable:  # a population that noise has made negative can run away
            if best or not march.course.count:
                break
        lost = _lost(march, instants if best else instants[:0], depth)
        if not lost.any():
            break
        depths[: march.nx][lost] *= DEEPER
    if best is None:
        raise Unreachable
    march.course = best
    return best


def _lost(march: March, instants: Array, depth: int) -> Mask:
    course, nx = march.course, march.nx
    values = np.abs(course.nodes[: course.count, -1, :, 0])
    peaks = np.maximum.accumulate(np.maximum(values, np.abs(course.nodes[0, 0, :, 0])))
    floors = _SUNK * march.floors(peaks)
    below = ((values < floors) & (peaks > march.first_floor))[:, :nx]
    sunk: Mask = np.asarray(below.any(axis=0))
    if not sunk.any():
        return sunk
    sources = np.append(np.arange(nx), march.equations.sources)
    columns = slice(1, 1 + len(sources))
    if len(instants):
        models = np.abs(march.equations.observed(march.points(instants)))
        doubts = np.nan_to_num(models[..., columns]) @ (floors[-1, :nx] * sunk)[sources]
        if (doubts > models[..., 0]).any():
            return sunk
    ends = course.breaks[below.any(axis=1).argmax() : course.count + 1]
    times = np.union1d(ends, np.linspace(ends[0], ends[-1], _TIMES))
    slopes = march.equations.rates(march.points((times[1:] + times[:-1]) / 2))[:, :nx, columns]
    rates = slopes[:, sunk].sum(axis=1) @ (sources[:, None] == np.flatnonzero(sunk))
    return sunk & returns(most_growth(rates, times), depth)
