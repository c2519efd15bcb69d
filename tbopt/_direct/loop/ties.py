"""A mesh that repeats with the lag, while a limit binds on a variable together with its own past.

    g(y(t), y(t - τ)) = 0

passes every kink of y on to t + τ undamped, and every jump of its multiplier back to t - τ. Only
where an interval and its echo are alike do the rows of the one say just what the other must do.
So the breaks of all periods are folded onto one, by their phase t mod τ, and laid out again.
The same goes for a limit that only a lagged control can keep.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.junction_points import SHORTEST
from tbopt._direct.programme.mesh import Mesh
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import fixed_knots, merged

_MOST_PERIODS = 20  # with more, the echoes of each junction's intervals outnumber all the others
_MARGIN = 0.5  # of a lag, beyond what the contacts read, since their ends still move
_NEAR = 0.3  # of its shorter interval: a phase this near a break does as well as the break
_SMALL, _DEARER = 1000, 2.0  # nodes, and times those of a plain mesh: more cost more than they gain


@dataclass(frozen=True)
class Tie:
    period: float
    start: float
    end: float

    def covers(self, times: Array | float) -> Mask:
        return np.asarray((self.start <= times) & (times <= self.end))

    def distances(self, times: Array, time: Array | float) -> Array:
        """Between their phases."""
        return np.asarray(np.abs((times - time + self.period / 2) % self.period - self.period / 2))


def tie_in(model: Model, reading: MeshSolution) -> Tie | None:
    """That of the first such limit, around the time for which it binds."""
    for period, contacts in zip(involvement(model).periods, reading.contacts, strict=True):
        if period and contacts:
            start = max(contacts[0][0] - (1 + _MARGIN) * period, model.start)
            end = min(contacts[-1][1] + _MARGIN * period, model.end)
            if end - start <= _MOST_PERIODS * period:
                return Tie(float(period), start, end)
    return None


def affordable(tied: Mesh, plain: Mesh) -> bool:
    return tied.size <= max(_SMALL, _DEARER * plain.size)


def repeating(model: Model, tie: Tie, breaks: Array, exact: Array) -> Array:
    """`breaks` with the same phases in every period. The `exact` ones are not approximated."""
    knots, widths = model.derived(fixed_knots), np.diff(breaks)
    play = _NEAR * np.minimum(np.append(widths, np.inf), np.append(np.inf, widths))
    play[np.isin(breaks, exact)] = 0
    play[np.isin(breaks, knots)] = -1
    inside, kept = np.flatnonzero(tie.covers(breaks)), list[float]()
    for k in inside[play[inside].argsort(kind="stable")].tolist():
        nearest = tie.distances(np.array(kept), breaks[k]).min(initial=np.inf)
        if nearest > max(play[k], SHORTEST * model.duration / 2):
            kept.append(breaks[k])
    count = np.ceil((tie.end - tie.start) / tie.period)
    echoes = np.add.outer(kept, tie.period * np.arange(-count, count + 1)).ravel()
    others = merged(model, knots, breaks[~tie.covers(breaks)])
    return joined(model, others, echoes[tie.covers(echoes)], SHORTEST / 4)


def repeating_degrees(model: Model, tie: Tie, mesh: Mesh) -> Indices:
    """The highest of each phase."""
    degrees, inside = mesh.degrees.copy(), np.flatnonzero(tie.covers(mesh.middles))
    inside = inside[(mesh.middles[inside] % tie.period).argsort()]
    times = mesh.middles[inside]
    # The phases lie on a circle, so the last group may be the first again.
    apart = tie.distances(times, np.roll(times, 1)) >= SHORTEST * model.duration / 8
    groups = np.cumsum(apart) % max(apart.sum(), 1)
    highest = np.zeros_like(degrees)
    np.maximum.at(highest, groups, degrees[inside])
    degrees[inside] = highest[groups]
    return degrees
