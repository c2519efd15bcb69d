"""The direct method, driven on until the certificate accepts its answer.

An inaccurate answer is refined further. A saddle is left downhill, by a new search from either
side of it. If one formulation of the problem gives no verified optimum, the next is tried.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from tbopt._certificate.second_order.descent import Descent
from tbopt._certificate.verdict import THRESHOLDS, Certificate
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, allowing
from tbopt._direct.loop.drift import DriftCharge, limited, priced
from tbopt._direct.loop.method import ERROR_MARGIN, LocalMinima, credible, solve_direct
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.programme.condensed.choice import allowed_work, uncondensed
from tbopt._hamiltonian.candidate import SAME_COST, Candidate
from tbopt._hamiltonian.residuals import CONSTRAINT_TARGET
from tbopt._rewrites.choice import formulations
from tbopt._rewrites.rewrite import Rewrite
from tbopt._solve.checker import Checked, Checker
from tbopt._solve.fallback import best_start
from tbopt._solve.tally import Result, Tally, slacks_mislead
from tbopt._trajectories.policy import Policy

# The targets leave a tenfold margin to the thresholds. After three such steps rounding is near.
_TIGHTENING, _MOST_CHECKS = 10.0, 4  # one more, for an answer that is only compensated
_INSISTING = 2.0  # on targets that were not met: enough that the same mesh is not accepted again
# From a saddle, in units of the controls' size: first far enough that a coarse search does not
# fall back, then nearer in case that overshot the valley, then to the bounds.
_DISTANCES = (0.5, 0.1, 2.0)
_OF_STATES = {"state_defect", "constraint_violation"}
_SEEN = 2.0  # times a violation at the method's own samples: what the certificate's may show
_CAUGHT_UP = 1e-3  # of the rise in a cost: the error that is left in it after such a change
_LOST = "no optimum was reached, though one of the starts meets the constraints."
_MOST_SADDLES = 12  # like regions can part one at a time, each time through another saddle


@dataclass(frozen=True, eq=False)
class _Reached:
    """An answer, with the way down if it is a saddle. Only a search's best is checked."""

    answer: Candidate
    descent: Descent | None
    checked: Checked | None = None


def certified_direct(checker: Checker, policies: Sequence[Policy]) -> Result:
    """The best answer, and the costs of the other minima."""
    tally = Tally(checker)
    for rewrite in formulations(checker.model, policies):
        if tally.rules_out(rewrite):
            continue
        try:
            starts = [rewrite.to_core(policy) for policy in tally.warm_starts or policies]
            tally.results.append(local_optima(checker, rewrite, starts))
        except SolverError as error:
            # A rewritten form may fail to simulate the very start that is admissible.
            refuted = error.status == "infeasible" and best_start(checker.model, policies, inf)
            tally.add_failure(rewrite, SolverError(_LOST) if refuted else error)
        if allowance().exhausted or tally.settled:
            break
    if tally.lost and (whole := uncondensed(rewrite.core)):
        rewrite = rewrite.then(Rewrite(whole))
        with allowing(None, allowed_work(whole)), suppress(SolverError):
            starts = [rewrite.to_core(policy) for policy in policies]
            tally.results.append(local_optima(checker, rewrite, starts))
    return tally.best()


def local_optima(checker: Checker, rewrite: Rewrite, policies: Sequence[Policy]) -> Result:
    """The same for one formulation, from policies of its core."""
    reached = _search(checker, rewrite, policies)
    best, left = reached[0], list[_Reached]()
    for _ in range(_MOST_SADDLES):
        saddles = [r for r in reached if r.descent and not any(_same(r, s) for s in left)]
        if not saddles:
            break
        left.append(min(saddles, key=lambda saddle: saddle.answer.cost))
        if below := _leave(checker, rewrite, left[-1]):
            best = below[0] if _improves(below[0], best, checker.tolerance) else best
            reached += below
    assert best.checked
    minima = [best]
    for other in sorted(reached, key=lambda other: other.answer.cost):
        is_minimum = other.answer.status == "optimal" and not other.descent
        if is_minimum and other.answer.cost > best.answer.cost and not _same(other, minima[-1]):
            minima.append(other)
    return best.checked, [other.answer.cost for other in minima[1:]]


def _search(checker: Checker, rewrite: Rewrite, policies: Sequence[Policy]) -> list[_Reached]:
    """Where the starts lead, the best first."""
    found = solve_direct(rewrite.core, checker.tolerance, policies)
    best = _tightened(checker, rewrite, found)
    if not checker.accepts(best):
        best = _overtaken(checker, rewrite, found, best) or best
    descent = best.certificate._descent
    unfinished = best.certificate.shown == "nothing" and credible(best.answer)
    if unfinished and not allowance().exhausted:
        # A saddle may be why the refinement did not finish.
        descent = checker.way_down(rewrite.core, best.answer)
    return [
        _Reached(best.answer, descent, best),
        *(_Reached(other, checker.way_down(rewrite.core, other)) for other in found.others),
    ]


def _tightened(checker: Checker, rewrite: Rewrite, found: LocalMinima) -> Checked:
    """The best answer, refined further for as long as the certificate finds it inaccurate."""
    checked = checker.check_if_hopeful(found.best, rewrite)
    tightening, latest = 1.0, found.best
    for _ in range(_MOST_CHECKS):
        answer, certificate = checked.answer, checked.certificate
        if answer.status != "optimal" or checker.accepts(checked) or certificate.shown == "saddle":
            break
        if "unresolved_events" in certificate.failures:
            break
        if slacks_mislead(checker.model, checked):  # the model as written can judge without them
            if checker.accepts(plain := checker.check(rewrite.restored(latest))):
                return plain
            certificate = plain.certificate
            if "minimum_condition" in certificate.failures or certificate.shown == "saddle":
                break
        if "minimum_condition" in certificate.failures:
            found.refinement.search_globally()
        charge = _drift_charge(certificate, found.refinement)
        if charge and (steadier := found.compensated(checker.tolerance)):
            latest = replace(steadier, message=answer.message)
            checked = checker.check(latest, rewrite)
            continue
        if charge:
            found.refinement.charge_drift(charge)
        else:
            # Shapes that had stalled short of their targets explain the failure by themselves.
            met = found.refinement.reading.residuals.within(checker.tolerance, tightening)
            tightening *= _TIGHTENING if met else _INSISTING
        further = found.tightened(checker.tolerance, tightening)
        if further.status != "optimal" and further.error > checker.tolerance:
            break
        if further.nodes == answer.nodes and further.cost == answer.cost:
            continue  # it met these targets already
        latest = replace(further, status="optimal", message=answer.message)
        checked = checker.check(latest, rewrite)
        if further.status != "optimal":
            break
    return replace(checked, rival=found.rival, cautious=found.cautious)


def _overtaken(
    checker: Checker, rewrite: Rewrite, found: LocalMinima, best: Checked
) -> Checked | None:
    """A verified runner-up, if the best answer only seemed lower until it was refined."""
    ceiling = best.answer.cost + _CAUGHT_UP * (best.answer.cost - found.best.cost)
    checked = (checker.check(other, rewrite) for other in found.others if other.cost <= ceiling)
    return next(filter(checker.accepts, checked), None)


def _drift_charge(certificate: Certificate, refinement: Refinement) -> DriftCharge | None:
    """For failures that the states' drift alone can explain."""
    failures, residuals = set(certificate.failures), refinement.reading.residuals
    drifts = residuals.drifts
    if refinement.model.slacks.any() and failures <= {"cost_mismatch"}:
        return priced(drifts, residuals.exposure, certificate["cost_mismatch"].value)
    if failures == {"constraint_violation"}:
        known = CONSTRAINT_TARGET * float(residuals.shape_errors.max())
        if certificate["constraint_violation"].value < _SEEN * known:
            return None  # the answer's own states break it
    if failures and failures <= _OF_STATES and refinement.drift.ceiling == inf:
        return limited(drifts, max(certificate[f].value / THRESHOLDS[f] for f in failures))
    return None


def _leave(checker: Checker, rewrite: Rewrite, saddle: _Reached) -> list[_Reached]:
    """What a search from both sides of a saddle reaches, if that is lower."""
    core, policy = rewrite.core, saddle.answer.extremal.policy
    assert saddle.descent
    fell_back = 0.0  # from this distance, and so it would from any nearer
    for distance in _DISTANCES:
        if allowance().exhausted or distance < fell_back:
            continue
        starts = [saddle.descent.followed(core, policy, sign * distance) for sign in (1, -1)]
        try:
            below = _search(checker, rewrite, starts)
        except SolverError as error:
            if error.status == "unbounded":
                raise
            continue
        if _improves(below[0], saddle, checker.tolerance):
            return below
        fell_back = distance if _same(below[0], saddle) else fell_back
    return []


def _improves(new: _Reached, old: _Reached, tolerance: float) -> bool:
    """Lower beyond its own error; or, against a saddle, a verified optimum that is no higher."""
    gain, size = old.answer.cost - new.answer.cost, abs(new.answer.cost)
    if old.descent and new.checked and new.checked.certificate.passed:
        return gain >= -max(old.answer.error + new.answer.error, tolerance) * size
    return credible(new.answer) and gain > max(ERROR_MARGIN * new.answer.error, SAME_COST) * size


def _same(first: _Reached, second: _Reached) -> bool:
    return abs(first.answer.cost - second.answer.cost) <= SAME_COST * abs(second.answer.cost)
