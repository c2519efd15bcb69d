"""The best of a search, with each parameter's profile. A profile may lead to a better one."""

from bisect import insort
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Mask
from tbopt._common.watch import counted
from tbopt._fitting.identifiability import Tie, ties
from tbopt._fitting.likelihood import Likelihood, Point
from tbopt._fitting.profiles import RISE, LowerPoint, Side, profile
from tbopt._fitting.search import SAME_PLACE, levels, polished

_RESTARTS = 10


@dataclass(frozen=True, eq=False)
class Optimum:
    best: Point
    ends: list[Point]  # of all descents
    ties: list[Tie]
    sides: list[tuple[Side, Side]]  # by parameter; none if they were not asked for or not found
    others: list[Point]  # the other optima, the lowest first


def optimum(likelihood: Likelihood, ends: list[Point], intervals: bool) -> Optimum:
    lowest = ends[0]
    for restart in range(_RESTARTS + 1):
        best = polished(likelihood, lowest)
        others = [end for end in levels([best, *ends])[1:] if _apart(likelihood, best, end)]
        found = Optimum(best, ends, ties(likelihood, best), [], others)
        if not intervals or restart == _RESTARTS:
            break
        try:
            for index in counted(range(len(best.z))):
                lower, upper = (_side(likelihood, found, index, sign) for sign in (-1, 1))
                found.sides.append((lower, upper))
            break
        except LowerPoint as lower_point:
            lowest = lower_point.point
    return found


def on_bounds(likelihood: Likelihood, point: Point) -> Mask:
    coordinates = likelihood.coordinates
    return np.asarray((point.z <= coordinates.lower) | (point.z >= coordinates.upper))


def _apart(likelihood: Likelihood, best: Point, end: Point) -> bool:
    """A descent that only stalled near the best has no rise between the two."""
    if end.value > best.value + RISE:
        return True
    return likelihood((best.z + end.z) / 2, best.final_tolerance, False).value > end.value


def _side(likelihood: Likelihood, found: Optimum, index: int, sign: int) -> Side:
    """An interval covers every optimum that the data do not reject."""
    side = profile(likelihood, found.best, found.best, index, sign)
    likely = [end for end in found.ends if end.value < found.best.value + RISE]
    farthest = max([found.best, *likely], key=lambda end: sign * end.z[index])
    if sign * farthest.z[index] > sign * side.end + 1e-3:
        beyond = profile(likelihood, found.best, farthest, index, sign)
        side = replace(beyond, points=side.points + beyond.points)
        # It may be on the best's own level, as when two rates can change places.
        if all(np.abs(farthest.z - other.z).max() > SAME_PLACE for other in found.others):
            insort(found.others, farthest, key=lambda other: other.value)
    # A tie is flat until a partner meets its bound, and that is not the data's doing.
    stopped = on_bounds(likelihood, side.points[-1])
    for tie in found.ties:
        if index in tie.members and stopped[tie.members].any():
            return replace(side, ending="open")
    return side
