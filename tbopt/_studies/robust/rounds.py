"""Solve for a few draws, run all of them, and choose the few again, until nothing changes.

A draw joins with a constraint that it breaks, or with a cost above the worst so far. The others
have multipliers of 0 there. For the mean, the few are weighted to have the slopes of all.
"""

from dataclasses import dataclass, field

import numpy as np

from tbopt._certificate.verdict import THRESHOLDS
from tbopt._common import limits
from tbopt._common.arrays import Array
from tbopt._common.caching import cached_property
from tbopt._common.errors import InputError, SolverError
from tbopt._common.watch import allowance
from tbopt._hamiltonian.poles import GUESSES
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._integration.rough import sampled
from tbopt._model.kinks import find_kinks
from tbopt._rewrites.draws import Part
from tbopt._solve.front_door import solve
from tbopt._solve.simulation import decided_as
from tbopt._solve.solution import Solution
from tbopt._studies.robust.ensemble import Ensemble, Unfit
from tbopt._studies.robust.stacks import Draws, stack
from tbopt._studies.robust.weights import features, matching_weights, mismatch
from tbopt._trajectories.policy import Policy

MATCHED = THRESHOLDS["minimum_condition"] / 2  # the rest is left to the solve
ROUGHLY = 1e-3  # a mismatch that changes a cost by about its square
_BROKEN = THRESHOLDS["constraint_violation"] / 2
_NEAR = 0.05  # after a larger mismatch the policy will still move too far for a close match to last
_FALL = 0.3  # a mismatch that falls by less shows that the few lack the curvature of all
_SPARE = 4.0  # a match is this much closer than is needed, as the next solve loosens it
_FEW_STATES = 40  # up to here, one solve of all the draws costs less than several of a few
_MOST_ROUNDS = 40
_MOMENT = 1e-3  # seconds: a solve that is out of time still returns a policy


@dataclass(frozen=True, eq=False)
class Standing:
    """All the draws under one policy, measured."""

    runs: Ensemble

    @cached_property
    def sizes(self) -> Sizes:
        model = self.runs.problem._model
        along = sampled(model, self.runs.policy)
        with np.errstate(all="ignore"):
            return measure(model, along, along[-1:], float(self.runs.costs.mean()))

    @cached_property
    def violations(self) -> Array:
        """(draws, their own constraints), relative."""
        sizes, own = self.sizes, self.runs.batches[0].stack.draws.constraints
        totals, paths = iter(sizes.totals), iter(sizes.paths)
        units = [next(paths if c.on_path else totals) for c in self.runs.problem._spec.constraints]
        return np.asarray(self.runs.excesses / np.array(units)[list(own)])

    @cached_property
    def slopes(self) -> Array:
        return features(self.runs, self.sizes)


@dataclass(frozen=True, eq=False)
class Round:
    sample: Solution  # of the few draws side by side
    standing: Standing
    weights: Array  # of each draw in that solve's mean
    mismatch: float

    @property
    def cost(self) -> float:
        """The solve's, corrected by what the few draws miss of the mean."""
        own = self.sample.problem._model.sign * self.sample.objective
        costs = self.standing.runs.costs
        return own + float((1 / len(costs) - self.weights) @ costs) * bool(self.weights.any())

    @property
    def violations(self) -> Array:
        """With one more column, for the cost above the worst case's."""
        costs, size = self.standing.runs.costs, self.standing.sizes.cost
        above = (costs - self.cost) / (abs(self.cost) or size) * (not self.weights.any())
        return np.column_stack([self.standing.violations, above])


@dataclass
class Search:
    draws: Draws
    worst: bool
    tol: float
    starts: int | None
    level: float  # about the worst cost for each unit of time
    watched: set[tuple[int, int]] = field(default_factory=set)  # draws, with columns of violations
    fragile: set[int] = field(default_factory=set)  # draws that some plan could not run
    failure: str = ""  # why the last solve that fell short did

    def last_round(
        self, standing: Standing, matched: float, guess: Solution | None = None
    ) -> Round:
        """From the draws under a first policy."""
        costs = standing.runs.costs
        self._watch(standing, np.column_stack([standing.violations, costs]), -np.inf)
        accuracy, thinned, before = max(ROUGHLY, matched), self._thins(standing), np.inf
        remembered: list[Array] = []  # the slopes at policies whose match did not last
        done, searched = None, len(self.watched)
        for _ in range(_MOST_ROUNDS):
            weights = np.full(len(costs), (not self.worst) / len(costs))
            if thinned:
                rest = ~np.isin(standing.runs.draws, list(self.fragile))
                slopes = np.hstack([*remembered, standing.slopes])[rest]
                weights[rest] = (
                    matching_weights(slopes, accuracy / _SPARE) * rest.mean() if rest.any() else 0
                )
            # A draw that has joined can make another valley the lowest, or the only one.
            anew, searched = guess is None or len(self.watched) > searched, len(self.watched)
            sample = self._solved(standing.runs, weights, guess, anew)
            try:
                runs = standing.runs.under(
                    decided_as(standing.runs.problem, sample), _shared(sample, standing.runs)
                )
            except Unfit as unfit:
                self._keep(unfit)
                guess = None if isinstance(unfit.error, InputError) else guess
                continue
            earlier, standing, guess = standing, Standing(runs), sample
            missed = mismatch(standing.slopes, weights) if np.ptp(weights) else 0.0
            done = Round(sample, standing, weights, missed)
            more = self._watch(standing, done.violations, _BROKEN)
            if (not more and missed <= matched) or sample.status == "time_limit":
                break
            if thinned and missed > min(_NEAR, _FALL * before):
                remembered.append(earlier.slopes)
                guess = None if missed > _NEAR else guess  # it may be in the wrong valley
            accuracy, before = matched if missed < _NEAR else accuracy, missed
        if done is None:
            raise SolverError(
                "no policy was found under which all draws can be integrated.", "diverged"
            )
        return done

    def _keep(self, unfit: Unfit) -> None:
        """From now on that draw is solved for, at its own weight and with all its constraints."""
        if unfit.draw in self.fragile:
            raise unfit.error
        self.fragile.add(unfit.draw)
        self.watched |= {(unfit.draw, k) for k in range(len(self.draws.constraints) + self.worst)}

    def _watch(self, standing: Standing, violations: Array, least: float) -> bool:
        """Add the worst draw of each constraint that is not watched yet. Is there any?"""
        before, draws = len(self.watched), standing.runs.draws.tolist()
        for k, column in enumerate(violations.T[: None if self.worst else -1]):
            new = (i for i in np.argsort(-column).tolist() if (draws[i], k) not in self.watched)
            if (i := next(new, None)) is not None and column[i] > least:
                self.watched.add((draws[i], k))
        return len(self.watched) > before

    def _thins(self, standing: Standing) -> bool:
        """Slopes say too little of a cost with kinks, peaks or dates, which takes every draw."""
        model, count = standing.runs.problem._model, len(standing.runs.draws)
        if self.worst or count * model.nx <= _FEW_STATES:
            return False
        pointed = model.point_terms is not None and not model.point_terms.results[0].is_zero()
        if not pointed and not model.derived(find_kinks):
            return True
        if count * model.nx > limits.STATES:
            raise InputError(
                "with a kink in the model, or a peak or a date in its cost, all draws are solved "
                f"together. Give at most {limits.STATES // model.nx} of them, or smooth the kink."
            )
        return False

    def _solved(
        self, runs: Ensemble, weights: Array, guess: Solution | None, anew: bool
    ) -> Solution:
        """From the guess, and from the usual starts too if `anew`."""
        shares = dict(zip(runs.draws.tolist(), weights.tolist(), strict=True))
        own = self.draws.constraints
        chosen = {draw for draw, weight in shares.items() if weight} | {d for d, _ in self.watched}
        parts = {
            draw: Part(
                shares[draw],
                tuple(place for k, place in enumerate(own) if (draw, k) in self.watched),
                (draw, len(own)) in self.watched,
            )
            for draw in sorted(chosen)
        }
        problem = stack(runs.problem, self.draws, parts, self.level if self.worst else None)
        left, starts = allowance().seconds_left, self.starts or (len(GUESSES) if guess else None)
        try:
            return solve(
                problem,
                tol=self.tol,
                starts=starts if anew else None,
                guess=guess,
                time_limit=max(left, _MOMENT) if left < np.inf else None,
            )
        except SolverError as error:
            if not isinstance(error.solution, Solution):
                raise
            self.failure = str(error)
            return error.solution


def _shared(sample: Solution, runs: Ensemble) -> Policy:
    """Its policy without the worst cost's ceiling."""
    policy, own = sample._path.policy, slice(len(runs.problem.controls))
    return Policy(policy.curve.columns(own), policy.lower[own], policy.upper[own])
