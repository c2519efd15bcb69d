"""Every branch of equilibria over a range of one parameter.

The full search is run at several values, and each equilibrium that lies on no branch yet starts
one. It is run again on both sides of each branch point, for the branch that crosses there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tbopt._common.arrays import Array
from tbopt._steady.equilibria.balance import Balance
from tbopt._steady.equilibria.bifurcations import BRANCH_POINT, CHANGE, Station, stations
from tbopt._steady.equilibria.curve import Curve
from tbopt._steady.equilibria.following import followed, passes_through
from tbopt._steady.equilibria.search import Found, search
from tbopt._steady.equilibria.stability import is_singular

# Shares of the range. The inner ones avoid round values, at which models tend to be special.
_SLICES = (*((np.array([3, 1, 5, 0, 2, 4, 6]) + np.sqrt(0.3)) / 7).tolist(), 0.0, 1.0)
_BESIDE = 1e-3  # of the range: how far from a branch point its other branch is looked for
_MOST_SLICES = 40
_MODELS_KEPT = 512  # neighbouring steps and the location of events come back to the same values


@dataclass(frozen=True)
class Diagram:
    branches: list[list[Station]]
    searches: dict[float, Found]  # by the value of the parameter
    lost: list[float]  # the values at which a branch could not be followed further
    layout: Balance


def diagram(
    build: Callable[[float, Balance | None], Balance], low: float, high: float, own: float
) -> Diagram:
    """`build(value, like)` gives the equations at a value, and `own` is one more to search at."""
    levels = [low * (1 - share) + high * share for share in _SLICES] + [own] * (low < own < high)
    layout = build(levels[0], None)
    balance_at = lru_cache(_MODELS_KEPT)(lambda level: build(float(level), layout))
    searches = {level: search(balance_at(level)) for level in levels}
    sizes = np.abs(np.vstack([found.points for found in searches.values()])).max(0, initial=0.0)
    curve = Curve(balance_at, low, high, np.where(sizes > 0, sizes, layout.population))
    result = Diagram([], searches, [], layout)
    for level in levels:  # which grows
        if level not in searches:
            searches[level] = search(balance_at(level))
        for point in searches[level].points:
            if _is_new(curve, result, seed := np.append(point, level)):
                nodes, lost = followed(curve, seed)
                result.branches.append(stations(curve, nodes))
                result.lost.extend(place[-1] for place in lost)
                levels += _beside(curve, result.branches[-1])[: _MOST_SLICES - len(levels)]
    return result


def _is_new(curve: Curve, known: Diagram, seed: Array) -> bool:
    if is_singular(curve.balance_at(seed[-1]), seed[:-1]):
        return False  # it has no one tangent
    places = (np.array([station.place for station in branch]) for branch in known.branches)
    return not any(passes_through(curve, own, seed) for own in places)


def _beside(curve: Curve, branch: list[Station]) -> list[float]:
    crossings = [float(s.place[-1]) for s in branch if s.event in (BRANCH_POINT, CHANGE)]
    gap = _BESIDE * (curve.high - curve.low)
    levels = [level + side * gap for level in crossings for side in (-1, 1)]
    return [level for level in levels if curve.low < level < curve.high]
