"""An optimum of a core, told and checked in the terms of the problem as it was written."""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._certificate import as_written
from tbopt._certificate.certificate import checking_rule, sizes_along
from tbopt._certificate.decisions import control_slopes, scale_of, stationarity
from tbopt._certificate.verdict import Certificate, Condition
from tbopt._hamiltonian.candidate import Candidate
from tbopt._integration.backward import costate_jumps
from tbopt._language.spec import Decision
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import Passage, decided
from tbopt._solve.decisions.posing import at_values
from tbopt._solve.optimum import Optimum
from tbopt._solve.sensitivity import slope_in
from tbopt._solve.undetermined import Undetermined

_MOVED = 0.05  # of its size: a rival this different leaves a decision undetermined
_UNSETTLED = "A better choice may lie past an event that these decisions rest against."


@dataclass(frozen=True, eq=False)
class Written:
    problem: Problem  # with the decisions made
    passage: Passage
    answer: Candidate
    certificate: Certificate


def as_it_was_written(found: Optimum) -> Written:
    lowered, checked = found.posed.lowered, found.checked
    problem, core = at_values(found.posed.problem, found.decisions), checked.written
    passage = Passage(lowered, decided(lowered, core.extremal.policy), problem._model)
    if lowered.core is lowered.written and not any(d.free for d in problem._spec.decisions):
        return Written(problem, passage, core, checked.certificate)
    answer, model = passage.answer(core), problem._model
    with np.errstate(all="ignore"):
        rule = checking_rule(lowered.core, core.extremal)
        sizes = sizes_along(lowered.core, core.extremal, core.cost, rule)
        conditions, run = as_written.replayed(model, answer.extremal, core.cost, sizes)
        if found.optimal:
            times, heights = costate_jumps(lowered.core, core.extremal, core.extremal.prices)
            explained = passage.time(times), heights[:, : model.nx]
            conditions += as_written.dated_jumps(model, answer.extremal, explained)
        elif run:  # the cost shown is the policy's own
            conditions = [c for c in conditions if c.name.endswith("violation")]
            answer = replace(answer, cost=float(run.totals[0]))
        if found.optimal or checked.certificate.passed:
            conditions += (stationary := _decision_conditions(found, problem))
            if not all(c.passed for c in stationary):  # the estimate is for these decisions only
                answer = replace(answer, error=np.inf)
    certificate = replace(as_written.extended(checked.certificate, conditions), _replay=run)
    held = passage.values.keys()
    unseen = any(d.free and d.name not in held for d in problem._spec.decisions)
    if certificate.shown == "strict_local_optimum" and unseen:  # by the second-order test
        certificate = replace(certificate, shown="first_order")
    if answer.status == "optimal" and not certificate.passed:
        message = answer.message if found.settled else _UNSETTLED
        answer = replace(answer, status="unverified", message=message)
    return Written(problem, passage, answer, certificate)


def _decision_conditions(found: Optimum, problem: Problem) -> list[Condition]:
    """In the innermost core, where the kinks have their multipliers."""
    lowered, inner, claim = (
        found.posed.lowered,
        found.checked.rewrite.core,
        found.checked.answer.extremal,
    )
    held = lowered.cell.names if lowered.cell else ()
    rule = checking_rule(inner, claim)
    own = control_slopes(inner, claim, rule) if held else np.empty(0)
    slopes: dict[Decision, float] = {}
    for decision in (decision for decision in problem._spec.decisions if decision.free):
        if decision.name not in held:
            known = found.slopes.get(decision.name)
            slopes[decision] = slope_in(found, decision.name) if known is None else known
            continue
        j = lowered.core.nu - len(held) + held.index(decision.name)
        if found.settled:  # the walls of its cell are as good as bounds
            decision = replace(decision, lower=lowered.core.lower[j], upper=lowered.core.upper[j])
        slopes[decision] = float(own[j]) if found.settled else np.nan
    return stationarity(slopes, sizes_along(inner, claim, found.cost, rule).stake)


def undetermined_as_written(
    written: Written, found: Optimum, core: Undetermined
) -> tuple[Undetermined, list[str]]:
    """The same for the user's controls, and the decisions that a rival makes differently."""
    passage, lowered = written.passage, found.posed.lowered
    if lowered.core is lowered.written:
        return core, []
    own = [j for j in range(passage.model.nu) if j not in lowered.ramped]
    faint = [(j, *passage.span(a, b)) for j, a, b in core.faint if j in own and passage.lasts(a, b)]
    loose = [
        d.name
        for d in written.problem._spec.decisions
        if any(
            abs(decided(lowered, r).get(d.name, d.value) - d.value) > _MOVED * scale_of(d)
            for r in core.rivals
        )
    ]
    return Undetermined(faint, [passage.policy(rival) for rival in core.rivals]), loose
