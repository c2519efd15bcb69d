"""The best of a search, with each parameter's profile. A profile may lead to a better one."""

from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Mask, rows_with
from tbopt._common.errors import SolverError
from tbopt._common.watch import counted
from tbopt._fitting.identifiability import Tie, ties
from tbopt._fitting.likelihood import Likelihood, Point
from tbopt._fitting.profiles import RISE, LowerPoint, Side, profile, valley_from
from tbopt._fitting.search import SAME_LEVEL, SAME_PLACE, levels, polished

_RESTARTS = 10
_FADED = 0.05  # of the largest effect that a parameter was seen to have on the model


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
        if best.value == np.inf:
            raise SolverError(_unpolished(likelihood, lowest))
        others = [end for end in levels([best, *ends])[1:] if _apart(likelihood, best, end)]
        found = Optimum(best, ends, ties(likelihood, best), [], others)
        if not intervals or restart == _RESTARTS:
            break
        try:
            for index in counted(range(len(best.z))):
                lower, upper = (_side(likelihood, found, index, sign) for sign in (-1, 1))
                found.sides.append((lower, upper))
            seeds = list(_out_of_reach(likelihood, found))
            found.sides[:] = [
                (
                    _tried_again(likelihood, found, index, -1, seeds),
                    _tried_again(likelihood, found, index, 1, seeds),
                )
                for index in range(len(best.z))
            ]
            break
        except LowerPoint as lower_point:
            found.sides.clear()
            lowest = lower_point.point
    return found


def _unpolished(likelihood: Likelihood, point: Point) -> str:
    values = ", ".join(f"{k} = {v:.6g}" for k, v in likelihood.coordinates.named(point.z).items())
    return (
        f"at the best values found, {values}, the model changes too fast to be followed "
        "accurately. Narrow the bounds."
    )


def on_bounds(likelihood: Likelihood, point: Point) -> Mask:
    coordinates = likelihood.coordinates
    return np.asarray((point.z <= coordinates.lower) | (point.z >= coordinates.upper))


def _apart(likelihood: Likelihood, best: Point, end: Point) -> bool:
    """A descent that only stalled near the best has no rise between the two."""
    if end.value > best.value + RISE:
        return True
    coordinates = likelihood.coordinates
    # A valley that is straight in θ is sharply bent in z, where it passes through 0.
    straight = coordinates.z((coordinates.theta(best.z) + coordinates.theta(end.z)) / 2)
    middles = ((best.z + end.z) / 2, straight)
    return all(likelihood(z, best.final_tolerance, False).value > end.value for z in middles)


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
    # One whose effect fades there, as that of b² does near 0, could gain nothing beyond it.
    seen = [point for point in (*found.ends, *side.points) if point.value < np.inf]
    stopped = on_bounds(likelihood, side.points[-1]) & ~_faded(likelihood, seen)
    for tie in found.ties:
        if index in tie.members and stopped[tie.members].any():
            return replace(side, ending="open")
    return side


def _faded(likelihood: Likelihood, seen: list[Point]) -> Mask:
    """At the last point, for a change of one unit and of one per cent alike.

    A factor in a product loses only the first as it grows, and a term in a sum only the second.
    """
    coordinates = likelihood.coordinates
    absolute = np.array(
        [np.abs(np.diag(p.information)) ** 0.5 / coordinates.slopes(p.z) for p in seen]
    )
    relative = absolute * np.abs([coordinates.theta(point.z) for point in seen])
    return np.asarray(
        np.all([e[-1] < _FADED * e.max(axis=0) for e in (absolute, relative)], axis=0)
    )


def _tried_again(
    likelihood: Likelihood, found: Optimum, index: int, sign: int, seeds: list[tuple[int, float]]
) -> Side:
    """The end of an interval, from wherever no slope would lead the other parameters."""
    side = found.sides[index][sign > 0]
    for other, limit in seeds:
        if other == index or side.ending != "crossed":
            continue
        z = side.points[-1].z.copy()
        z[[index, other]] = side.end, limit
        point = valley_from(likelihood, found.best, z, index)
        if point.value < found.best.value + RISE - SAME_LEVEL:
            beyond = profile(likelihood, found.best, point, index, sign)
            side = replace(beyond, points=side.points + beyond.points)
    return side


def _out_of_reach(likelihood: Likelihood, found: Optimum) -> Iterator[tuple[int, float]]:
    """Parameters with the ends of their own intervals.

    One with a single end may lie on a plateau, such as that of a cap which is never reached. A date
    or a lag may lie across a ridge, where a switch passes a datum.
    """
    theta = likelihood.coordinates.theta(found.best.z)
    timed = rows_with(np.vstack(likelihood.march.equations.at(theta)[1:3])[:, 1:].T != 0)
    for index, own in enumerate(found.sides):
        limits = [limit.end for limit in own if limit.ending == "crossed"]
        if timed[index] or len(limits) == 1:
            yield from ((index, limit) for limit in limits)
