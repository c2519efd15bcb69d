"""The optimum near the best drafts on the edges of `periods`, or on an edge itself.

If a decision switches a limit, the optimum V(p) is a staircase. A limit that counts for a moment of
a period holds that period's control throughout, so V can be lower on an edge than on either side.
No core sees that value, since a piece of its clock keeps its limits even when it takes no time. So
the best edge is also solved with the decisions held there. It is a minimum if

    V(p ± δ) ≥ V(p)     in each of them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from tbopt._certificate.decisions import scale_of
from tbopt._common.errors import InputError, SolverError, foremost, noting
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._solve.decisions.cells import gains, is_near_wall
from tbopt._solve.decisions.periods import edges
from tbopt._solve.decisions.pinned import Joined
from tbopt._solve.decisions.posing import Values
from tbopt._solve.optimum import Optimum

_BEST_EDGES = 2  # a minimum inside a period need not be next to the very best
_ON_EDGE = 1e-3  # of a decision's scale: a sensitivity's step moves an edge by less
_BESIDE = 2e-4  # δ, of the decision's scale: a slope that the certificate would see then shows


class Searched(Protocol):
    def __call__(
        self,
        points: Sequence[Values],
        pinned: Sequence[str],
        held: Sequence[str] = (),
        known: Sequence[Optimum] = (),
    ) -> Optimum: ...


@dataclass(frozen=True)
class AroundEdges:
    problem: Problem
    names: Sequence[str]  # the decisions that have edges
    pinned: Sequence[str]
    searched: Searched

    def best(self, drafts: Sequence[Optimum], points: Sequence[Values]) -> Optimum:
        """`drafts` are those on edges, the best first, and `points` the usual starts."""
        if not drafts:
            return self.searched(points, self.pinned)
        edge, errors, inside, held = drafts[0], list[SolverError](), None, None
        near = [point for draft in drafts[:_BEST_EDGES] for point in self._beside(draft.decisions)]
        search = partial(self.searched, [*near, *points], self.pinned)
        # A nearby problem's optimum may be the only start, and lie on the edge.
        if not all(_is_on(edge, point, self.names) for point in points):
            with noting(errors), suppress(Joined):
                inside = search(known=[edge])
        if inside and inside.optimal and inside.cost < edge.cost - edge.doubt:
            return inside
        with noting(errors):
            held = self._held(edge.decisions)
            if inside and not _prevails(held, inside):
                return inside
            if (held := self._with_slopes(held)).optimal and held.level:
                return held
        with noting(errors):
            inside = inside or search()
        if held and not (inside and inside.optimal and not gains(held, inside)):
            return self._descended(held)
        if not inside:
            raise foremost(errors)
        return inside

    def _beside(self, values: Values) -> Iterator[Values]:
        """The middles of the periods on both sides."""
        for name in self.names:
            own = edges(self.problem, values, name)
            place = int(np.abs(own - values[name]).argmin())
            for other in (own[k] for k in (place - 1, place + 1) if 0 <= k < len(own)):
                yield {**values, name: float(values[name] + other) / 2}

    def _held(self, values: Values) -> Optimum:
        return self.searched([values], self.pinned, self.names)

    def _with_slopes(self, held: Optimum) -> Optimum:
        if not held.optimal:
            return held
        decisions = [d for d in held.posed.problem._spec.decisions if d.name in self.names]
        slopes = {d.name: max(self._falls(held, d), key=abs, default=0.0) for d in decisions}
        level = held.level and not any(slopes.values())
        return replace(held, slopes={**held.slopes, **slopes}, level=level, wedged=True)

    def _descended(self, held: Optimum) -> Optimum:
        """V falls to one side, where no core has got. One solve after another may."""
        with noting([]):
            pinned = list(dict.fromkeys([*self.pinned, *self.names]))
            if held.optimal and gains(lower := self.searched([held.decisions], pinned), held):
                return lower
        return held

    def _falls(self, held: Optimum, decision: Decision) -> Iterator[float]:
        """The slope of V on each side where it falls. It is infinite where V is not known."""
        for step in (side * _BESIDE * scale_of(decision) for side in (-1, 1)):
            if not decision.lower <= (value := decision.value + step) <= decision.upper:
                continue
            try:
                other = self._held({**held.decisions, decision.name: value})
            except InputError:  # a date would leave the horizon
                continue
            except SolverError as error:
                yield 0.0 if error.status == "infeasible" else -step * np.inf
                continue
            doubt = (held.checked.answer.error + other.checked.answer.error) * abs(held.cost)
            if not other.optimal:
                yield -step * np.inf
            elif other.cost < held.cost - doubt:
                yield (other.cost - held.cost) / step


def _prevails(held: Optimum, found: Optimum) -> bool:
    """In a tie too, if the other may owe its prices to a piece of the clock that takes no time."""
    doubtful = not found.optimal or is_near_wall(found)
    return gains(held, found) or (held.optimal and doubtful and not gains(found, held))


def _is_on(edge: Optimum, point: Values, names: Sequence[str]) -> bool:
    own = (d for d in edge.posed.problem._spec.decisions if d.name in names)
    return all(abs(point[d.name] - d.value) < _ON_EDGE * scale_of(d) for d in own)
