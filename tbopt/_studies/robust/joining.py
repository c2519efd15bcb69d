"""The solution for a few draws side by side, told as one of the problem and of all its draws."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tbopt._certificate.as_written import extended
from tbopt._certificate.verdict import Certificate, judged
from tbopt._common.arrays import Array
from tbopt._rewrites.draws import of_draw
from tbopt._solve.runs import Named
from tbopt._solve.solution import ConstraintReport, Solution
from tbopt._studies.robust.rounds import Round
from tbopt._studies.robust.stacks import Stack
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.trajectory import Extremal, Prices

_BAND_TIMES = 101
_MOST_WARNINGS = 3  # of the draws' own, which may be one for each


def solution_fields(
    last: Round, outcomes: Mapping[str, Array], warnings: list[str]
) -> dict[str, Any]:
    """Those of a `Solution`, with `binding` and `_curves`."""
    sample, runs = last.sample, last.standing.runs
    problem, certificate = runs.problem, _for_all(last)
    status = (
        "unverified" if sample.status == "optimal" and not certificate.passed else sample.status
    )
    reports = {
        name: _reports(sample, name)
        for name in dict.fromkeys(c.name for c in problem._spec.constraints)
    }
    more = [f"And {len(warnings) - _MOST_WARNINGS} more warnings on single draws."]
    curves = np.vstack(list(runs.states(np.linspace(*problem.horizon, _BAND_TIMES))))
    return {field.name: getattr(sample, field.name) for field in fields(sample)} | {
        "problem": problem,
        "objective": problem._model.sign * last.cost,
        "status": status,
        "certificate": certificate,
        "outcomes": Named({name: float(values.mean()) for name, values in outcomes.items()}),
        "warnings": tuple(
            dict.fromkeys(
                [
                    *(text for text in sample.warnings if " (draw " not in text),
                    *warnings[:_MOST_WARNINGS],
                    *(more if len(warnings) > _MOST_WARNINGS else []),
                ]
            )
        ),
        "arcs": Named({name: sample.arcs[name] for name in problem.controls}),
        "constraints": Named({name: _joined(list(own.values())) for name, own in reports.items()}),
        "binding": Named(
            {
                name: tuple(draw + 1 for draw, report in own.items() if report.active and draw >= 0)
                for name, own in reports.items()
            }
        ),
        "other_minima": () if np.ptp(last.weights) else sample.other_minima,
        "_path": _mean_extremal(last),
        "_core": None,
        "_draws": len(runs.draws),
        "_curves": curves[runs.draws.argsort()],
    }


def _for_all(last: Round) -> Certificate:
    """The few draws' certificate, with what the others add to two of its measures."""
    certificate = last.sample.certificate
    measures = {
        c.name: c.value + last.mismatch
        for c in certificate.conditions
        if c.name == "minimum_condition"
    }
    if last.standing.violations.size or not last.weights.any():
        measures["constraint_violation"] = max(float(last.violations.max()), 0.0)
    if certificate.shown == "strict_local_optimum" and np.ptp(last.weights):
        certificate = replace(certificate, shown="first_order")  # the curvature was the few draws'
    return extended(certificate, list(judged(measures).conditions))


def _reports(sample: Solution, name: str) -> dict[int, ConstraintReport]:
    """By draw. A constraint that all share has the number -1."""
    assert isinstance(sample.problem, Stack)
    names = {draw: of_draw(name, draw) for draw in sample.problem.parts} | {-1: name}
    return {
        draw: sample.constraints[own] for draw, own in names.items() if own in sample.constraints
    }


def _joined(reports: list[ConstraintReport]) -> ConstraintReport:
    spans = sorted(span for report in reports for span in report.intervals)
    return ConstraintReport(
        any(report.active for report in reports), sum(r.shadow_price for r in reports), tuple(spans)
    )


def _mean_extremal(last: Round) -> Extremal:
    """Costates and multipliers are summed: they price a change that is made in every draw."""
    sample, runs, own = last.sample.problem, last.standing.runs, last.sample._path
    assert isinstance(sample, Stack)
    constraints, count = runs.problem._spec.constraints, len(runs.draws)
    places = [k for k in range(len(constraints)) if k not in sample.draws.constraints]
    for part in sample.parts.values():
        places += [*part.constraints, *[-1] * part.bounded]

    def sums(on_path: bool) -> Array:
        pairs = zip(places, sample._spec.constraints, strict=True)
        theirs = [place for place, c in pairs if c.on_path == on_path]
        return (
            np.equal.outer(theirs, [k for k, c in enumerate(constraints) if c.on_path == on_path])
            * 1.0
        )

    def mean(times: Array) -> Array:
        return np.asarray(sum(batch.sum(axis=0) for batch in runs.states(times)) / count)

    prices, costates, paths = own.prices, own.costates.coefficients, sums(True)
    costates = costates.reshape(*costates.shape[:2], len(sample.parts), -1).sum(axis=2)
    return Extremal(
        fitted(mean, own.states.breaks, own.states.degree),
        runs.policy,
        Piecewise(own.costates.breaks, costates),
        Prices(
            prices.totals @ sums(False),
            Piecewise(prices.density.breaks, prices.density.coefficients @ paths),
            prices.atom_times,
            prices.atom_masses.reshape(len(prices.atom_times), len(paths)) @ paths,
        ),
    )
