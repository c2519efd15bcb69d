"""Which points of a scan start from a neighbour's solution, and which from the default starts.

Points are solved in rounds, coarse to fine, each point as far as can be from those before it. The
first round has the default starts. A later point looks at the nearest earlier one on either side
along every axis. If each of them saw a single minimum, and their policies are alike, it continues
from one. Where two branches of minima overlap, the points on either side differ or see
both, so the points between them are searched in full.

The rounds depend only on the set of points: not on its order, nor on the number of workers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tbopt._common.arrays import Array
from tbopt._solve.solution import Solution

_SEARCHED = 0.04  # the share of the points in the first round, besides those that span the axes
_MOST_KEPT = 512  # solutions; the points after these form one last round
_ALIKE = 0.15  # the mean gap between two policies, over the control's range or largest value
_TIMES = 51


def outline(solution: Solution) -> Array:
    """The policy at even times, each control over its range if it has one."""
    policy = solution._path.policy
    span = policy.upper - policy.lower
    values = policy(np.linspace(*solution.problem.horizon, _TIMES))
    return np.asarray(values / np.where(np.isfinite(span) & (span > 0), span, 1.0))


def alike(outlines: Sequence[Array]) -> bool:
    if len({own.shape for own in outlines}) > 1:
        return False
    together = np.array(outlines)
    gaps = np.ptp(together, axis=0).mean(axis=0)
    return bool((gaps <= _ALIKE * np.abs(together).max(axis=(0, 1)).clip(_ALIKE)).all())


@dataclass
class Neighbours:
    points: Mapping[int, Mapping[str, float]]
    _kept: dict[int, tuple[Solution, Array]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        names = sorted(next(iter(self.points.values()), ()))
        self._indices = sorted(self.points, key=lambda i: [self.points[i][name] for name in names])
        # By rank, so that neither units nor a logarithmic spacing matter.
        ranks = [
            np.unique([self.points[i][name] for i in self._indices], return_inverse=True)[1]
            for name in names
        ]
        self._places = np.array([own / own.max() for own in ranks if own.max()]).T
        self._rows = {index: row for row, index in enumerate(self._indices)}

    def rounds(self) -> list[list[int]]:
        """The points' indices. Each round after the first doubles the number solved."""
        if not self._places.size:
            return [self._indices]
        order, gaps = [0], np.full(len(self._indices), np.inf)
        while len(order) < min(len(gaps), _MOST_KEPT):
            gaps = np.minimum(gaps, ((self._places - self._places[order[-1]]) ** 2).sum(axis=1))
            gaps[order[-1]] = -1
            order.append(int(gaps.argmax()))
        first = 1 + self._places.shape[1] + int(_SEARCHED * len(gaps))
        cuts = [first * 2**k for k in range(_MOST_KEPT.bit_length()) if first * 2**k < len(order)]
        rounds = [*np.split(np.array(order), cuts), np.setdiff1d(np.arange(len(gaps)), order)]
        return [[self._indices[row] for row in own.tolist()] for own in rounds if len(own)]

    def keep(self, index: int, solution: Solution | None) -> None:
        if solution:
            self._kept[index] = solution, outline(solution)

    def guesses(self, pending: Sequence[int], solved: Sequence[int]) -> dict[int, Solution | None]:
        if not solved:
            return dict.fromkeys(pending)
        places = self._places[[self._rows[index] for index in solved]]
        return {
            index: self._guess(index, solved, places - self._places[self._rows[index]])
            for index in pending
        }

    def _guess(self, index: int, solved: Sequence[int], offsets: Array) -> Solution | None:
        nearest = np.argsort((offsets**2).sum(axis=1), kind="stable")
        sides = np.hstack([offsets > 0, offsets < 0])[nearest]
        around = [solved[k] for k in nearest[np.union1d([0], sides.argmax(axis=0))].tolist()]
        if not all(own in self._kept for own in around):
            return None
        solutions, outlines = zip(*(self._kept[own] for own in around), strict=True)
        end = self.points[index].get("horizon", -np.inf)  # which a guess has to cover
        covering = (own for own in solutions if own.problem.horizon[1] >= end)
        # Refinement only adds nodes, so they would pile up along a line of nearest neighbours.
        return min(covering, key=lambda own: own.nodes, default=None) if alike(outlines) else None
