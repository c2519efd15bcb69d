"""The direct method, driven on until the certificate accepts its answer.

An inaccurate answer is refined further. A saddle is left downhill, by a new search from either
side of it.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tbopt._certificate.certificate import Certificate, certify, way_down
from tbopt._certificate.second_order.descent import Descent
from tbopt._common.errors import SolverError
from tbopt._direct.loop.method import Found, solve_direct
from tbopt._direct.loop.starts import start_policies
from tbopt._hamiltonian.answer import Answer
from tbopt._hamiltonian.barriers import GUESSES, guess_policy
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._rewrites.signed_parts import rejoined, with_signed_parts
from tbopt._rewrites.signed_policy import parted
from tbopt._solve.options import Options
from tbopt._solve.runs import Run
from tbopt._solve.simulation import as_policy
from tbopt._trajectories.policy import Policy

_TIGHTENINGS = (10.0, 100.0, 1000.0)
# From a saddle, in units of the controls' size: first far enough that a coarse search does not
# fall back, then nearer in case that overshot the valley, then to the bounds.
_DISTANCES = (0.5, 0.1, 2.0)
_MOST_SADDLES = 12  # like regions can part one at a time, each time through another saddle
_SAME_COST = 1e-6
_CREDIBLE = 1e-3  # an unfinished answer this accurate still has a cost worth comparing


@dataclass
class Checker:
    model: Model
    tolerance: float
    seconds: float = field(default=0.0, init=False)

    def check(self, answer: Answer) -> tuple[Answer, Certificate]:
        """The certificate, and the answer with an error no less than the mismatch it found."""
        began = time.perf_counter()
        rtol = float(np.clip(self.tolerance / 100, 3e-14, 1e-10))
        certificate = certify(self.model, answer.extremal, answer.cost, rtol)
        self.seconds += time.perf_counter() - began
        return replace(
            answer, error=max(answer.error, certificate["cost_mismatch"].value)
        ), certificate

    def way_down(self, answer: Answer) -> Descent | None:
        began = time.perf_counter()
        descent = way_down(self.model, answer.extremal, answer.cost)
        self.seconds += time.perf_counter() - began
        return descent


@dataclass(frozen=True, eq=False)
class _Reached:
    """An answer, with the way down if it is a saddle. Only a search's best has a certificate."""

    answer: Answer
    descent: Descent | None
    certificate: Certificate | None = None


def certified_direct(
    problem: Problem, options: Options, checker: Checker
) -> tuple[Answer, Certificate, list[Answer]]:
    """The best answer with its certificate, and the other minima."""
    model = checker.model
    smooth = with_signed_parts(model)
    policies = start_policies(smooth, options.starts or len(GUESSES))
    if options.guess is not None and options.guess != "direct" and smooth is model:
        policies = [first_policy(problem, options.guess), *(policies if options.starts else ())]
    reached = _search(checker, smooth, policies)
    best, left = reached[0], list[_Reached]()
    for _ in range(_MOST_SADDLES):
        saddles = [r for r in reached if r.descent and not any(_same(r, s) for s in left)]
        if not saddles:
            break
        left.append(min(saddles, key=lambda saddle: saddle.answer.cost))
        if below := _leave(checker, smooth, left[-1]):
            best = below[0] if _improves(below[0], best) else best
            reached += below
    assert best.certificate
    minima = [best]
    for other in sorted(reached, key=lambda other: other.answer.cost):
        is_minimum = other.answer.status == "optimal" and not other.descent
        if is_minimum and other.answer.cost > best.answer.cost and not _same(other, minima[-1]):
            minima.append(other)
    return best.answer, best.certificate, [other.answer for other in minima[1:]]


def _search(checker: Checker, smooth: Model, policies: Sequence[Policy]) -> list[_Reached]:
    """Where the starts lead, the best first."""
    found = solve_direct(smooth, checker.tolerance, policies)
    answer, certificate = _tightened(checker, smooth, found)
    descent = certificate._descent
    if certificate.shown == "nothing" and answer.error < _CREDIBLE:
        descent = checker.way_down(answer)  # a saddle may be why the refinement did not finish
    others = (rejoined(checker.model, smooth, other) for other in found.others)
    return [
        _Reached(answer, descent, certificate),
        *(_Reached(other, checker.way_down(other)) for other in others),
    ]


def _tightened(checker: Checker, smooth: Model, found: Found) -> tuple[Answer, Certificate]:
    """The best answer, refined further for as long as the certificate finds it inaccurate."""
    model, tolerance = checker.model, checker.tolerance
    answer, certificate = checker.check(rejoined(model, smooth, found.best))
    for tightening in _TIGHTENINGS:
        accurate = certificate.passed and answer.error <= tolerance
        if answer.status != "optimal" or accurate or certificate.shown == "saddle":
            break
        if "minimum_condition" in certificate.failures:
            found.refinement.search_globally()
        further = rejoined(model, smooth, found.refinement.run(tolerance, tightening))
        if further.status != "optimal" and further.error > tolerance:
            break
        answer, certificate = checker.check(
            replace(further, status="optimal", message=answer.message)
        )
    return answer, certificate


def _leave(checker: Checker, smooth: Model, saddle: _Reached) -> list[_Reached]:
    """What a search from both sides of a saddle reaches, if that is lower."""
    model, policy = checker.model, saddle.answer.extremal.policy
    assert saddle.descent
    for distance in _DISTANCES:
        starts = (saddle.descent.followed(model, policy, sign * distance) for sign in (1, -1))
        try:
            below = _search(checker, smooth, [parted(model, smooth, start) for start in starts])
        except SolverError as error:
            if error.status == "unbounded":
                raise
            continue
        if _improves(below[0], saddle):
            return below
    return []


def _improves(new: _Reached, old: _Reached) -> bool:
    """Lower beyond its own error; or, against a saddle, a verified optimum that is no higher."""
    gain, size = old.answer.cost - new.answer.cost, abs(new.answer.cost)
    if old.descent and new.certificate and new.certificate.passed:
        return gain >= -(old.answer.error + new.answer.error) * size
    return new.answer.error < _CREDIBLE and gain > max(10 * new.answer.error, _SAME_COST) * size


def _same(first: _Reached, second: _Reached) -> bool:
    return abs(first.answer.cost - second.answer.cost) <= _SAME_COST * abs(second.answer.cost)


def first_policy(problem: Problem, guess: str | Run) -> Policy:
    if isinstance(guess, Run):
        return as_policy(problem, guess, hold=False)
    return guess_policy(problem._model, guess)
