"""The refinement policy: after each mesh, what to do next. It sees figures, never a solution.

Junctions are first followed: each gets mesh points at its estimated time, which converges in a few
meshes if the arcs were read rightly. Whenever a way of refining stops paying, the next one takes
over, which assumes less:

    FOLLOW_ALL      every junction is followed
    FOLLOW          but jumps only if the policy is bang-bang throughout
    SUBDIVIDE       intervals are only divided where the error is, as when a control chatters

While the junctions creep, or ripples in the cost hold them on the mesh, it may SLIDE with them in
between, unless they can be carried, which is cheaper.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf

from tbopt._common import limits
from tbopt._hamiltonian.residuals import NEAR_TARGET

AMPLE_WORK = 3e5  # about two seconds; past it, nothing is spent on what is only nice to have

_GAIN = 2.0  # a mesh pays if it divides the best excess so far by this
_LEAP = 10.0  # one that divides it by this has no need of a slide, which costs several meshes
_PATIENCE = 3  # meshes in a row that do not pay; a new arc takes that many to resolve
_CHEAP_WORK = 3e4  # FOLLOW_ALL often fails on larger problems, where a wasted mesh is dear
_LAST_PATIENCE = 5
_FUTILE_GROWTH = 6.0  # of the nodes; even an error of first order would have paid by then
_WORTH_SLIDING = 10.0  # an excess that two meshes remove; a slide thins the mesh, and costs three
_SETTLING = 3  # meshes spent on junction times alone, once the cost is accurate
_DESCENT = 1e-7  # a relative fall in the cost that shows junctions still on their way
_CREEP = 2e-4  # of the horizon: a junction that moves further is not just being placed
_MOST_SLIDING = 40  # junctions. Each is a dense column; with hundreds one step takes a second
_MOST_SLIDING_NODES = 1600  # a slide starts almost cold, and would take the whole allowance


class Step(Enum):
    FOLLOW_ALL = auto()
    FOLLOW = auto()
    SUBDIVIDE = auto()
    SLIDE = auto()
    ACCEPT = auto()
    GIVE_UP = auto()


_NEXT = {Step.FOLLOW_ALL: Step.FOLLOW, Step.FOLLOW: Step.SUBDIVIDE, Step.SUBDIVIDE: Step.GIVE_UP}


@dataclass(frozen=True)
class Verdict:
    """How good the solution on one mesh is."""

    excess: float  # its errors over their targets; at most 1 if it is accurate
    placed: bool = True  # whether every junction is
    descent: float = 0.0  # the relative fall below the lowest cost so far, beyond its error
    movement: float = 0.0  # of the junctions since the last mesh, in horizons
    work: float = 0.0  # that the whole solve has spent so far
    nodes: int = 1
    rippled: bool = False  # there are jumps, and IPOPT met much negative curvature
    junctions: int = 0
    accurate: bool = False  # in its cost, whatever the shapes
    error: float = inf  # of its cost
    carried: bool = False  # most of that is in jumps which the next mesh carries ahead


@dataclass
class Schedule:
    may_slide: bool = False
    way: Step = Step.FOLLOW_ALL
    meshes: int = 0
    _best: float = field(default=inf, init=False)
    _idle: int = field(default=0, init=False)
    _settling: int = field(default=0, init=False)
    _slid: bool = field(default=False, init=False)
    _gained: bool = field(default=True, init=False)  # since the last slide
    _movement: float = field(default=0.0, init=False)
    _record: tuple[Verdict, int] = field(default=(Verdict(inf), 0), init=False)  # and its mesh

    def after(self, verdict: Verdict) -> Step:
        self.meshes += 1
        self._settling += verdict.excess <= 1 or self._settling > 0
        if verdict.descent > _DESCENT and self.meshes < limits.REFINEMENT_PASSES:
            self._settling = min(self._settling, 1)  # the cost only seemed accurate
        if self._settling:
            return self._settle(verdict)
        if self.meshes >= limits.REFINEMENT_PASSES or self._futile(verdict):
            return Step.GIVE_UP
        pays, descends = verdict.excess * _GAIN <= self._best, verdict.descent > _DESCENT
        if verdict.accurate and not pays and verdict.excess <= NEAR_TARGET:
            return Step.ACCEPT
        leaps = verdict.excess * _LEAP <= self._best < inf
        self._best = verdict.excess if pays else self._best
        self._idle = 0 if pays else self._idle + (not descends)
        if self._slid and descends and self.way is Step.SUBDIVIDE:
            self.way = Step.FOLLOW  # it was the creeping that kept following from paying
        creeps = _CREEP < self._movement < _GAIN * verdict.movement and not leaps
        creeps |= verdict.rippled and not self._slid and (verdict.movement > _CREEP or not pays)
        creeps &= verdict.descent > verdict.error or verdict.excess > _WORTH_SLIDING
        self._movement = 0.0 if creeps else verdict.movement
        dear = self.way is Step.FOLLOW_ALL and verdict.work > _CHEAP_WORK
        if dear or self._idle >= (_LAST_PATIENCE if self.way is Step.SUBDIVIDE else _PATIENCE):
            self.assume_less()
        self._gained |= pays or descends  # or another slide would only repeat the last
        small = verdict.junctions <= _MOST_SLIDING and verdict.nodes <= _MOST_SLIDING_NODES
        creeps &= self._gained and small and not verdict.carried
        self._slid = self.may_slide and creeps and self.way is not Step.GIVE_UP
        self._gained &= not self._slid
        return Step.SLIDE if self._slid else self.way

    def _futile(self, verdict: Verdict) -> bool:
        """Whether the error is not the mesh's, since a far larger one has it too."""
        record, when = self._record
        # The cost's error is of second order in the amplitudes that the excess measures.
        if verdict.excess * _GAIN <= record.excess or verdict.error * _GAIN**2 < record.error:
            self._record = verdict, self.meshes
            return False
        return self.meshes - when >= _PATIENCE and verdict.nodes > _FUTILE_GROWTH * record.nodes

    def _settle(self, verdict: Verdict) -> Step:
        """There is an accurate solution to fall back on, so every junction can be followed."""
        done = verdict.excess <= 1 and verdict.placed
        if done or self._settling > _SETTLING or verdict.work > AMPLE_WORK:
            return Step.ACCEPT
        return Step.FOLLOW_ALL

    def assume_less(self) -> None:
        way, record = _NEXT[self.way], self._record
        self.resume()
        self.way, self._record = way, record

    def resume(self) -> None:
        """Start counting again, as for tighter targets."""
        self._best, self._idle, self._settling = inf, 0, 0
        self._record = Verdict(inf), self.meshes
        self.way = Step.SUBDIVIDE if self.way is Step.GIVE_UP else self.way
