"""Decisions that no core can hold, such as a lag: descend on the optimum V(p), one solve a point.

Each solve gives dV/dp too, by the envelope theorem. The `steps` are in units of the decisions'
scales and of the stake. The descent runs on drafts, and then goes on with full solves. It keeps the
curvature that it has learnt, so that these are few.

Only if it comes to a point where the constraints cannot be met are they eased; see `easing`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np

from tbopt._certificate.certificate import checking_rule, sizes_along
from tbopt._certificate.decisions import THRESHOLD, scale_of, stationarity
from tbopt._common.arrays import Array
from tbopt._common.caching import cached_property
from tbopt._common.errors import InputError, SolverError
from tbopt._language.spec import Decision
from tbopt._rewrites.core.lowering import Easing
from tbopt._solve.decisions.cells import walked_on, written_policy
from tbopt._solve.decisions.drafts import Drafter
from tbopt._solve.decisions.easing import blur, corrected, eased, misses_of
from tbopt._solve.decisions.posing import Starts
from tbopt._solve.decisions.steps import Steps
from tbopt._solve.decisions.wedges import end_in_next_period, lowest_period, wedged
from tbopt._solve.optimum import Optimum, Solver
from tbopt._solve.sensitivity import slope_in

_MET, _NEARLY_MET = 1e-7, 1e-4  # of a constraint's size, in a full solve and in a draft
_ROUNDS = 8
_SLOW = 0.2  # of a miss: if each round leaves more, they will not suffice, so the next is stiffer
_STALLED, _MOST_STALLS = 0.5, 2  # rounds that leave this much, though each is far stiffer
_MOST_SOLVES = 40  # in one round
_LEAST_STEP = 1e-10
_ON_KINK = 1e-6  # of a range: near enough for `wedges` to bracket it
_MARGIN = 0.01  # of the certificate's threshold on the slope; the cost errs by about its square
_DRAFT_GAIN = 1e-3  # of a draft's error, which changes little from one to the next
SAME_PLACE = 1e-2  # of a decision's scale: a descent this near another's way goes on as that did
_GAIN = 1e-8  # of the cost: less is within the solves' errors


class Joined(Exception):
    """A descent has come upon the trail of an earlier one."""


class _Blocked(Exception):
    """The constraints cannot be met at a point that the descent tried."""


@dataclass
class Descent:
    """With no `names` it has nothing to move, and only walks from cell to cell."""

    names: Sequence[str]
    best: Optimum
    steps: Steps = field(default_factory=Steps)
    trail: list[tuple[Array, float]] = field(default_factory=list)  # its places, and their costs
    ahead: Array | None = None  # where a step leads that would gain too little for a draft

    @property
    def decisions(self) -> list[Decision]:
        """Those that it moves, at the best point so far."""
        made = {d.name: d for d in self.best.posed.problem._spec.decisions}
        return [made[name] for name in self.names]

    @property
    def place(self) -> Array:
        return np.array([d.value for d in self.decisions])

    @cached_property
    def scales(self) -> Array:
        """The ranges, which do not depend on where time is counted from. They stay as it moves."""
        spans = np.array([d.upper - d.lower for d in self.decisions])
        return np.where(spans < np.inf, spans, [scale_of(d) for d in self.decisions])

    def finished(self, solver: Solver, starts: Starts) -> Optimum:
        """The optimum that full solves lead to."""
        easing, found = self.best.posed.easing, None
        if self.ahead is not None:
            with suppress(InputError):  # no draft has been there, so it may not even be a problem
                found = self._solved(solver, self.ahead, easing, starts)
        if not found or found.cost - found.doubt > self.best.cost + self.best.doubt:  # past a jump
            here = self._solved(solver, self.place, easing, starts)
            found = found if found and found.optimal and found.cost < here.cost else here
        self.best = found
        return self.settled(solver)

    def settled(self, solver: Solver) -> Optimum:
        """The same, if the best point so far is a full solve."""
        self.go_on(solver)
        if self.names and self.best.optimal and self.best.level and self._leave(solver):
            self.go_on(solver)
        if self.names and self.best.optimal and not self.best.level:
            self._wedge(solver)
        if self.names and self.best.optimal and not self.best.level:
            self._ease(solver)
        return self.best

    def _ease(self, solver: Solver) -> None:
        """Where constraints can only just be met their prices are unbounded, and mislead too."""
        stalled, written = self.best, self.best.posed.lowered.written
        if stalled.posed.easing or solver.exhausted or not (written.totals or written.paths):
            return
        with suppress(SolverError):
            self.best, self.steps = eased(solver, stalled.posed, [written_policy(stalled)]), Steps()
            self.go_on(solver)
            if self.best.optimal and self.best.level and self.best.slopes:
                return
        self.best = stalled

    def _wedge(self, solver: Solver) -> None:
        """A kink may be why the descent has stalled."""
        self.best = self._with_slopes(solver, self.best)
        across, slopes = self.steps.crease.across, _slopes(self.best) * self.scales
        jumps = slopes if across is None else across.slope - slopes / _stake(self.best)
        name = self.names[int(np.abs(jumps).argmax())]
        tried = partial(self._exactly, solver, name)
        exact = tried(self.best.decisions[name]) if self.best.posed.easing else self.best
        if not (exact and (first := wedged(exact, name, _stake(exact), tried)).wedged):
            return
        self.best = lowest_period(first, name, tried)
        if self.best is not first:
            self.best = wedged(self.best, name, _stake(self.best), tried)
        if not self.best.wedged:
            self.go_on(solver)
        else:
            self.best = replace(self.best, level=self._steepness(_stake(self.best)) <= 1)

    def _exactly(self, solver: Solver, name: str, value: float) -> Optimum | None:
        """The optimum at another value of one decision, with no constraint eased."""
        decision = self.decisions[self.names.index(name)]
        if solver.exhausted or not decision.lower <= value <= decision.upper:
            return None
        with suppress(_Blocked):
            return self._tried(
                solver, np.where(np.array(self.names) == name, value, self.place), None
            )
        return None

    def go_on(self, solver: Solver, earlier: Sequence["Descent"] = ()) -> None:
        """Until the slopes vanish and the constraints are met."""
        last, stalls = None, 0
        for _ in range(_ROUNDS):
            if not (self.names and self.best.optimal):
                return
            easing, self.steps = self.best.posed.easing, self.steps.resumed()
            try:
                self._descend(solver, [point for other in earlier for point in other.trail])
            except _Blocked:
                self.best = eased(solver, self.best.posed, [written_policy(self.best)])
                continue
            if easing is None:
                return
            miss = np.abs(misses := misses_of(self.best, easing)).max()
            if miss < (_NEARLY_MET if isinstance(solver, Drafter) else _MET):
                return
            if solver.exhausted:
                break
            left = _share_left(misses, last)
            stalls += left > _STALLED
            if stalls > _MOST_STALLS and miss < _NEARLY_MET:
                break
            if stalls > _MOST_STALLS:
                raise SolverError(
                    "no decisions were found that meet the constraints.", "infeasible"
                )
            self.best = self._solved(solver, self.place, corrected(easing, misses, left > _SLOW))
            last, earlier = misses, ()
        self.best = replace(self.best, level=False)

    def _solved(
        self, solver: Solver, values: Array, easing: Easing | None, starts: Starts | None = None
    ) -> Optimum:
        given = dict(zip(self.names, values.tolist(), strict=True))
        return walked_on(solver, self.best, given, easing, starts)

    def _tried(self, solver: Solver, values: Array, easing: Easing | None) -> Optimum | None:
        """With its slopes. None where there is no optimum."""
        try:
            found = self._solved(solver, values, easing)
        except (InputError, SolverError) as error:
            if isinstance(error, SolverError) and error.status == "infeasible" and not easing:
                raise _Blocked from error
            return None
        found = self._with_slopes(solver, found) if found.optimal else found
        return found if found.optimal and np.isfinite(_slopes(found)).all() else None

    def _with_slopes(self, solver: Solver, found: Optimum) -> Optimum:
        if found.slopes:
            return found
        slopes = {name: slope_in(found, name) for name in self.names}
        if "horizon" in slopes and (later := end_in_next_period(found)) is not None:
            values = [later if name == "horizon" else found.decisions[name] for name in slopes]
            with suppress(_Blocked):
                beyond = self._tried(solver, np.array(values), found.posed.easing)
                slopes["horizon"] = beyond.slopes["horizon"] if beyond else np.nan
        return replace(found, slopes=slopes)

    def _steepness(self, stake: float) -> float:
        """Up to 1, the certificate finds it stationary."""
        slopes = dict(zip(self.decisions, _slopes(self.best), strict=True))
        return max(condition.value for condition in stationarity(slopes, stake)) / THRESHOLD

    def _descend(self, solver: Solver, trodden: Sequence[tuple[Array, float]]) -> None:
        scales = self.scales
        lower, upper = np.array([(d.lower, d.upper) for d in self.decisions]).T
        self.best = self._with_slopes(solver, self.best)
        self.ahead, stake = None, _stake(self.best)
        for _ in range(_MOST_SOLVES):
            best, here, steepness = self.best, self.place, self._steepness(stake)
            self.trail.append((here, best.cost))
            if not _MARGIN < steepness < np.inf or solver.exhausted:
                break
            slope, error = _slopes(best) * scales / stake, best.checked.answer.error
            room = (lower - here) / scales, (upper - here) / scales
            step = self.steps.proposed(slope, *room)
            reached = [step <= room[0] + _LEAST_STEP, step >= room[1] - _LEAST_STEP]
            values = np.select(reached, [lower, upper], here + step * scales)
            if any(
                cost < best.cost and _passes(step, (place - here) / scales)
                for place, cost in trodden
            ):
                raise Joined
            gain = np.inf if self.steps.curvature is None else -slope @ step / 2
            worth, shortest = (
                (1.0, _ON_KINK) if self.steps.crease.kink else (_DRAFT_GAIN, _LEAST_STEP)
            )
            if isinstance(solver, Drafter) and gain < max(worth * error, _GAIN):
                self.ahead = values
                break
            if (steepness < 1 / 2 and gain < error) or np.abs(step).max() < shortest:
                break
            if (found := self._tried(solver, values, self.best.posed.easing)) is None:
                self.steps.failed(step)
                continue
            rise, doubt = (found.cost - best.cost) / stake, error + found.checked.answer.error
            doubt += blur(best.posed.easing) / stake
            if self.steps.taken(step, slope, _slopes(found) * scales / stake, rise, doubt):
                self.best = found
        self.best = replace(self.best, level=self._steepness(stake) <= 1)

    def _leave(self, solver: Solver) -> bool:
        """Try both sides in each decision that has not moved, which may sit on a crest."""
        first, made, here, stake = self.best, self.decisions, self.place, _stake(self.best)
        for k, side in product(np.flatnonzero(here == self.trail[0][0]).tolist(), (-1, 1)):
            values, scale = here.copy(), scale_of(made[k])
            values[k] += side * SAME_PLACE * scale
            pressed = abs(_slopes(first)[k]) * scale > THRESHOLD * stake
            if pressed or not made[k].lower < values[k] < made[k].upper:
                continue
            with suppress(_Blocked):
                found = self._tried(solver, values, self.best.posed.easing)
                if found and found.cost < first.cost - _GAIN * stake:
                    self.best = found
                    return True
        return False


def _slopes(found: Optimum) -> Array:
    return np.array(list(found.slopes.values()))


def _share_left(misses: Array, last: Array | None) -> float:
    """One that has changed sides only had too high a price, and more stiffness would add noise."""
    if last is None or misses @ last <= 0:
        return 0.0
    return float(np.abs(misses).max() / np.abs(last).max())


def _passes(step: Array, offset: Array) -> bool:
    """Whether a step comes near the place at this offset from its start."""
    nearest = step * np.clip(offset @ step / (step @ step), 0, 1)
    return bool((np.abs(offset - nearest) < SAME_PLACE).all() and offset @ step > 0)


def _stake(found: Optimum) -> float:
    core, answer = found.checked.rewrite.core, found.checked.answer
    rule = checking_rule(core, answer.extremal)
    with np.errstate(all="ignore"):
        return sizes_along(core, answer.extremal, answer.cost, rule).stake
