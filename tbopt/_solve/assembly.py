"""A method's answer and its certificate, put together as the solution that users hold."""

from collections.abc import Iterator
from dataclasses import replace

from tbopt._certificate.certificate import Certificate
from tbopt._hamiltonian.answer import Answer
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._solve.options import Options
from tbopt._solve.runs import Named, assess
from tbopt._solve.solution import ConstraintReport, Solution
from tbopt._trajectories.knots import gauss

FINISHED = ("optimal", "unverified", "inaccurate")


def assembled(
    problem: Problem,
    options: Options,
    answer: Answer,
    certificate: Certificate,
    others: list[Answer],
    seconds: dict[str, float],
) -> Solution:
    model, status = problem._model, answer.status
    if status == "optimal" and not certificate.passed:
        status = "unverified"
    elif status == "optimal" and answer.error > options.tol:
        status = "inaccurate"
    outcomes, warnings = assess(problem, answer.extremal)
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
    return Solution(
        problem=problem,
        objective=model.sign * answer.cost,
        outcomes=outcomes,
        warnings=tuple(warnings),
        _path=answer.extremal,
        method=options.method,
        status=status,
        objective_error=answer.error,
        certificate=certificate,
        arcs=Named(dict(zip(problem.controls, map(tuple, answer.arcs), strict=True))),
        constraints=Named(dict(_constraints(model, answer))),
        other_minima=tuple(model.sign * other.cost for other in others),
        sensitivities=Named({}),
        iterations=answer.iterations,
        nodes=answer.nodes,
        history=tuple(replace(p, objective=model.sign * p.objective) for p in answer.history),
        seconds=Named(seconds),
    )


def _constraints(model: Model, answer: Answer) -> Iterator[tuple[str, ConstraintReport]]:
    prices = answer.extremal.prices
    for limit, price in zip(model.totals, prices.totals.tolist(), strict=True):
        shadow = -model.sign * limit.direction * price + 0.0
        yield limit.name, ConstraintReport(limit.equality or price != 0, shadow, ())
    rule = gauss(prices.density.breaks, 6)
    masses = (
        rule.weights @ prices.density(rule.times) + prices.atom_masses.sum(axis=0)
        if model.paths
        else ()
    )
    for limit, mass, spans in zip(model.paths, masses, answer.contacts, strict=True):
        yield (
            limit.name,
            ConstraintReport(bool(spans), -model.sign * limit.direction * float(mass) + 0.0, spans),
        )
