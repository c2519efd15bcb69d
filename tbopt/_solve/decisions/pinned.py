"""Decisions that no core can hold, such as a lag: descend on the optimum V(p), one solve a point.

Each solve gives dV/dp too, by the envelope theorem. The constraints are eased
(an augmented Lagrangian), so that V is finite and smooth where they could not be met, and their
prices are corrected until they are.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from tbopt._certificate.certificate import checking_rule, sizes_along
from tbopt._certificate.decisions import THRESHOLD, scale_of, stationarity
from tbopt._common.arrays import Array
from tbopt._common.errors import InputError, SolverError
from tbopt._common.watch import allowance
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.sizes import measure
from tbopt._integration.rough import rough_run, sampled
from tbopt._language.spec import Decision
from tbopt._rewrites.core.lowering import Easing
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.decisions.cells import pose_near, walked, written_policy
from tbopt._solve.optimum import Optimum, Posed, Solver
from tbopt._solve.sensitivity import slope_in
from tbopt._trajectories.policy import Policy

_STIFFNESS = 300.0  # times the cost: a round then cuts a miss by about this factor
_MET = 1e-7  # of a constraint's size
_ROUNDS = 8
_MOST_STALLS = 2  # rounds that fail to halve a miss, though each is far stiffer than the last
_MOST_SOLVES = 40  # in one round
_FIRST_STEP = 0.1  # of a decision's scale
_CLOSER = 0.05  # a later round starts with this share of the last one's first step
_MARGIN = 0.01  # of the certificate's threshold on the slope; the cost errs by about its square
SAME_PLACE = 1e-2  # of a decision's scale: a descent this near a known optimum ends there too
_GAIN = 1e-8  # of the cost: less is within the solves' errors
_WALL = 10.0  # times the cost: what a point with no optimum counts as, for the line search


class _Known(Exception):
    """A descent has reached the neighbourhood of an optimum that is already found."""


@dataclass
class _Descent:
    solver: Solver
    best: Optimum
    names: Sequence[str]
    known: Sequence[Optimum]

    def solved(self, values: Array, easing: Easing | None) -> Optimum:
        posed, given = self.best.posed, dict(zip(self.names, values.tolist(), strict=True))
        movable = posed.lowered.cell.names if posed.lowered.cell else ()
        near = pose_near(posed.problem, self.best.decisions | given, movable, easing)
        start = into_core(near.lowered, written_policy(self.best))
        return walked(self.solver, near, [start])

    @property
    def decisions(self) -> list[Decision]:
        """Those that it moves, at the best point so far."""
        return [d for d in self.best.posed.problem._spec.decisions if d.name in self.names]

    def place(self, found: Optimum) -> Array:
        return np.array([found.decisions[name] for name in self.names])

    def slopes(self, found: Optimum) -> Array:
        return np.array([slope_in(found, name) for name in self.names])

    def leave(self, origin: Array) -> bool:
        """Try both sides in each decision that has not moved, which may sit on a crest."""
        first, made = self.best, self.decisions
        here, error = self.place(first), _GAIN * _stake(first)
        for k, side in product(np.flatnonzero(here == origin).tolist(), (-1, 1)):
            values = here.copy()
            values[k] += side * SAME_PLACE * scale_of(made[k])
            with suppress(InputError, SolverError):
                inside = made[k].lower < values[k] < made[k].upper
                found = self.solved(values, first.posed.easing) if inside else first
                if found.optimal and found.cost < first.cost - error:
                    self.best = found
                    return True
        return False

    def run(self, step: float) -> None:
        from scipy.optimize import minimize

        scales, origin = np.array([scale_of(d) for d in self.decisions]), self.place(self.best)
        lower, upper = np.array([(d.lower, d.upper) for d in self.decisions]).T
        stake, units, first = _stake(self.best), step * scales, self.best
        # In these units the slope is 1 at the origin, and so is the length of the first step.
        steepness = float(np.linalg.norm(self.slopes(first) * units))
        size = max(np.nan_to_num(steepness), _MARGIN * THRESHOLD * step * stake)
        wall = (first.cost + _WALL * stake) / size, np.zeros(len(origin))

        def value(point: Array) -> tuple[float, Array]:
            allowance().check_time()
            values = np.clip(origin + point * units, lower, upper)
            try:
                found = self.solved(values, first.posed.easing) if point.any() else first
            except (InputError, SolverError):
                return wall
            slopes = self.slopes(found)
            if not (found.optimal and np.isfinite(slopes).all()):
                return wall
            if _is_better(found, self.best, stake):
                self.best = found
                for other in self.known:
                    near = (np.abs(self.place(other) - values) < SAME_PLACE * scales).all()
                    if near and other.optimal and found.cost >= other.cost:
                        self.best = other
                        raise _Known
            return found.cost / size, slopes * units / size

        bounds = np.column_stack([lower - origin, upper - origin]) / units[:, None]
        flat = _MARGIN * THRESHOLD * step * stake / size
        options = {"gtol": flat, "ftol": 0, "maxfun": _MOST_SOLVES}
        minimize(value, np.zeros(len(origin)), jac=True, bounds=bounds, options=options)
        slopes = dict(zip(self.decisions, self.slopes(self.best), strict=True))
        conditions = stationarity(slopes, stake)
        self.best = replace(self.best, level=all(c.passed for c in conditions))


def _is_better(found: Optimum, best: Optimum, size: float) -> bool:
    """Near the end costs differ by less than their errors, and the later point is the nearer."""
    return found.cost <= best.cost + (found.checked.answer.error + best.checked.answer.error) * size


def _stake(found: Optimum) -> float:
    core, answer = found.checked.rewrite.core, found.checked.answer
    rule = checking_rule(core, answer.extremal)
    with np.errstate(all="ignore"):
        return sizes_along(core, answer.extremal, answer.cost, rule).stake


def _first_easing(posed: Posed, start: Policy) -> Easing | None:
    core, written = posed.lowered.core, posed.lowered.written
    if not written.totals and not written.paths:
        return None
    along, cost = sampled(core, start), getattr(rough_run(core, start)[0], "totals", [0.0])[0]
    with np.errstate(all="ignore"):
        sizes = measure(core, along, along[-1:], float(cost))
    own = np.append(sizes.totals[: len(written.totals)], sizes.paths[: len(written.paths)])
    # One that no state is in can be met whatever the decisions, and may hold at a single value.
    own[len(written.totals) :] *= ~involvement(written).controls_only
    return Easing(tuple(own.tolist()), (0.0,) * len(own), _STIFFNESS * sizes.cost)


def _misses(found: Optimum, easing: Easing) -> Array:
    lowered = found.posed.lowered
    first = lowered.written.nu + len(lowered.ceilings)
    controls = found.checked.written.extremal.policy(np.array([lowered.core.start]))[0]
    return np.asarray(controls[first : first + len(easing.sizes)])


def descended(
    solver: Solver,
    posed: Posed,
    policies: Sequence[Policy],
    names: Sequence[str],
    known: Sequence[Optimum],
) -> Optimum:
    """The optimum over the decisions `names` too, from their values in `posed`."""
    if easing := _first_easing(posed, into_core(posed.lowered, policies[0])):
        movable = posed.lowered.cell.names if posed.lowered.cell else ()
        values = {d.name: d.value for d in posed.problem._spec.decisions}
        posed = pose_near(posed.problem, values, movable, easing)
    starts = [into_core(posed.lowered, policy) for policy in policies]
    descent = _Descent(solver, walked(solver, posed, starts), names, known)
    step, last, stalls, origin = _FIRST_STEP, np.inf, 0, descent.place(descent.best)
    for _ in range(_ROUNDS):
        if not descent.best.optimal:
            break
        try:
            descent.run(step)
            if step == _FIRST_STEP and descent.leave(origin):
                descent.run(step)
        except _Known:
            break
        except SolverError:  # the time is up
            return replace(descent.best, settled=False)
        if easing is None or (miss := np.abs(misses := _misses(descent.best, easing)).max()) < _MET:
            break
        stalls += miss > last / 2
        if stalls > _MOST_STALLS:
            raise SolverError("no decisions were found that meet the constraints.", "infeasible")
        prices = np.array(easing.prices) + easing.stiffness * misses
        stiffness = easing.stiffness * (_STIFFNESS if miss > last / 2 else 1.0)
        easing, last = Easing(easing.sizes, tuple(prices.tolist()), stiffness), miss
        descent.best, step = descent.solved(descent.place(descent.best), easing), step * _CLOSER
    return descent.best
