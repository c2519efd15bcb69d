"""A method's answer and its certificate, put together as the solution that users hold."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.minimiser import path_prices
from tbopt._hamiltonian.repricing import marginal_context
from tbopt._language.syntax import SWITCH
from tbopt._language.trees import calls_in
from tbopt._model.compiled import Model
from tbopt._model.switches import ramp_width
from tbopt._solve.arc_names import borne_out
from tbopt._solve.optimum import Optimum
from tbopt._solve.options import Options
from tbopt._solve.poor_scales import poor_scales
from tbopt._solve.runs import Named, assess
from tbopt._solve.singularities import singularities
from tbopt._solve.solution import ConstraintReport, Solution
from tbopt._solve.undetermined import Undetermined, warnings_of
from tbopt._solve.unspent import least_prices, least_prices_of_decisions
from tbopt._solve.written import Written, as_it_was_written, undetermined_as_written
from tbopt._trajectories.knots import gauss, merged

FINISHED = ("optimal", "unverified", "inaccurate")
_LARGER = 10.0  # times the cost: an error that is relative to such a size overstates its digits


def assembled(
    found: Optimum, options: Options, undetermined: Undetermined, seconds: dict[str, float]
) -> Solution:
    began, written = time.perf_counter(), as_it_was_written(found)
    seconds = seconds | {"check": seconds["check"] + time.perf_counter() - began}
    problem, answer, certificate = written.problem, written.answer, written.certificate
    undetermined, loose = undetermined_as_written(written, found, undetermined)
    model, core = problem._model, found.checked.written
    status = answer.status
    # The mesh resolves what the cost needs. An outcome may rest on much less, so it is read from
    # the check's own integration.
    outcomes, warnings = assess(problem, certificate._replay or answer.extremal)
    reports = _by_name(_own_constraints(written, core))
    slack = [name for name, report in reports.items() if not report.active]
    warnings += warnings_of(problem, answer.extremal.policy, undetermined, outcomes, slack)
    warnings += [
        f"Other values of {name} cost about the same, so it is undetermined." for name in loose
    ]
    if "constraint_violation" in certificate.failures:
        warnings.append("No admissible policy was found. This one breaks a constraint.")
    if status != "optimal":
        warnings += [*singularities(model), *poor_scales(model, answer.extremal, answer.cost)]
    else:
        warnings += _near_zero(answer, found.checked.certificate._cost_size)
    if answer.message and status in FINISHED:
        warnings.append(answer.message)
    if certificate.shown == "saddle":
        remedy = (
            "No better policy was reached from it. Try more starts, or another guess."
            if options.method == "direct"
            else "Use the direct method, which leaves saddles, or another guess."
        )
        warnings.append(f"The method ended on a saddle, which is not an optimum. {remedy}")
    if options.method != "direct" and options.guess != "direct" and status == "optimal":
        warnings.append(
            "An indirect method follows one start, and may end at a worse local minimum. "
            "`compare` sets it beside the direct method's search."
        )
    arcs = [borne_out(model, answer.extremal.policy, j, own) for j, own in enumerate(answer.arcs)]
    if status == "optimal" and reports:
        reports, doubts = least_prices(model, answer.extremal, answer.cost, reports)
        warnings += doubts
        if (lowered := found.posed.lowered).cell:
            reports = least_prices_of_decisions(
                model, lowered.core, core.extremal, core.cost, reports
            )
    return Solution(
        problem=problem,
        objective=model.sign * answer.cost,
        outcomes=outcomes,
        warnings=tuple(warnings),
        _path=answer.extremal,
        method=options.method,
        status=status,
        objective_error=max(answer.error, _least_error(model)),
        certificate=replace(certificate, _replay=None),
        arcs=Named(dict(zip(problem.controls, map(tuple, arcs), strict=True))),
        constraints=Named(reports),
        other_minima=tuple(model.sign * cost for cost in found.others),
        sensitivities=Named({}),
        iterations=answer.iterations,
        nodes=answer.nodes,
        history=tuple(replace(p, objective=model.sign * p.objective) for p in answer.history),
        seconds=Named(seconds),
        _core=None if core is answer else core.extremal,
    )


def _near_zero(answer: Candidate, size: float) -> Iterator[str]:
    if size > _LARGER * abs(answer.cost):
        yield (
            "The objective is near 0 for this problem's scale. Its error is relative to "
            f"{size:.0e}, not to its value, and policies within that error are not told apart."
        )


def _least_error(model: Model) -> float:
    """A jump in a history is solved as a very steep ramp, which no residual can show."""
    shares = [
        ramp_width(model.start - lag.delay, model.start) / lag.delay
        for lag in model.lags
        if any(call.name == SWITCH for call in calls_in(model.spec.history(lag.source)))
    ]
    return max(shares, default=0.0)


def _by_name(reports: Iterator[tuple[str, ConstraintReport]]) -> dict[str, ConstraintReport]:
    """The two sides of a range as one, whose price is that of moving both."""
    joined: dict[str, ConstraintReport] = {}
    for name, report in reports:
        other = joined.get(name, ConstraintReport(False, 0.0, ()))
        joined[name] = ConstraintReport(
            report.active or other.active,
            report.shadow_price + other.shadow_price,
            tuple(sorted(report.intervals + other.intervals)),
        )
    return joined


def _own_constraints(written: Written, core: Candidate) -> Iterator[tuple[str, ConstraintReport]]:
    """The core prices them; those that a rewrite added are left out."""
    passage, own = written.passage, {c.name for c in written.problem._spec.constraints}
    for name, report in _constraints(passage.lowered.core, core):
        if name in own:
            spans = tuple(passage.span(*span) for span in report.intervals)
            yield name, replace(report, intervals=spans) if passage.lowered.cell else report


def _constraints(model: Model, answer: Candidate) -> Iterator[tuple[str, ConstraintReport]]:
    prices = answer.extremal.prices
    # A total that is also a path holds that at the first instant.
    contacts = dict(zip(model.paths, answer.contacts, strict=False))
    clear = [path for path, spans in contacts.items() if not spans or spans[0][0] > model.start]
    for limit, price in zip(model.totals, prices.totals.tolist(), strict=True):
        shadow = -model.sign * limit.direction * price + 0.0
        touch = ((model.start, model.start),) if price and limit in clear else ()
        yield limit.name, ConstraintReport(limit.equality or price != 0, shadow, touch)
    if not model.paths:
        return
    rule = gauss(merged(model, prices.density.breaks, answer.extremal.policy.knots), 6)
    with np.errstate(all="ignore"):
        context = marginal_context(model, answer.extremal, rule.times, rule.weights)
    masses = rule.weights @ path_prices(model, context) + prices.atom_masses.sum(axis=0)
    for limit, mass, spans in zip(model.paths, masses, answer.contacts, strict=True):
        yield (
            limit.name,
            ConstraintReport(bool(spans), -model.sign * limit.direction * float(mass) + 0.0, spans),
        )
