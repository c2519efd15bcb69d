"""Estimate a problem's parameters from its data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import InputError, SolverError, located
from tbopt._common.signals import interruptible
from tbopt._fitting.entries import fitted_span, omissions
from tbopt._fitting.likelihood import Likelihood, Point, scored
from tbopt._fitting.noise import EXACT
from tbopt._fitting.optimum import Optimum, on_bounds, optimum
from tbopt._fitting.recheck import event_knots, recomputed
from tbopt._fitting.sampling import sample
from tbopt._fitting.search import search
from tbopt._language.evaluate import Evaluator
from tbopt._problem import Problem
from tbopt._solve.options import check_count
from tbopt._solve.runs import Named
from tbopt._studies.fit import curves, remarks
from tbopt._studies.fit.fitted_file import original_of
from tbopt._studies.fit.results import Compared, Estimate, Fit, OtherOptimum

_AGREED = 1e-4  # in the negative log-likelihood, where an interval's end is at 1.92


@interruptible()
def fit(
    problem: Problem,
    *,
    starts: int | None = None,
    intervals: bool = True,
    draws: int = 500,
    seed: int = 0,
) -> Fit:
    """Maximum-likelihood estimates of the parameters in [estimate], with the controls off.

    By default `starts` go on until new optima have become unlikely. `draws` may be 0.
    """
    _check_options(starts, draws, seed)
    fixed = {u.name: u.lower for u in problem._spec.estimated if not u.free}
    given = problem._changed(fixed) if fixed else problem
    with located(problem._origin):
        likelihood = Likelihood(given._spec)
        for _ in range(2):
            if not (ends := search(likelihood, starts, seed)):
                raise SolverError(_why_not(likelihood))
            found = optimum(likelihood, ends, intervals)
            fitted = given._changed(likelihood.coordinates.named(found.best.z))
            value, verified = _checked(fitted, found.best)
            if verified:
                break
            # An estimate may have moved a pulse to where a long step passed over it.
            likelihood.shorten_steps(event_knots(fitted_span(fitted._spec)[0]))
    drawn = sample(likelihood, found, draws, seed) if draws else None
    best, coordinates = found.best, likelihood.coordinates
    entries = list(zip(likelihood.entries, best.models, best.scores, strict=True))
    return Fit(
        problem=fitted,
        neg_log_likelihood=best.value,
        recomputed=value,
        verified=verified,
        estimates=Named(dict(_estimates(likelihood, found))),
        at_bounds=tuple(np.array(coordinates.names)[on_bounds(likelihood, best)].tolist()),
        noise=Named(
            {
                e.stated.name: {
                    "sd" if "normal" in e.stated.noise else "dispersion": float(s.spread)
                }
                for e, _, s in entries
                if e.estimates_spread
            }
        ),
        data=Named(
            {e.stated.name: Compared(e.times, e.values, m, s.residuals) for e, m, s in entries}
        ),
        other_optima=tuple(
            OtherOptimum(point.value, coordinates.named(point.z)) for point in found.others
        ),
        starts=len(ends),
        draws=tuple(map(coordinates.named, drawn.z)) if drawn else (),
        effective_sample_size=drawn.effective_size if drawn else None,
        prior=remarks.prior(coordinates, drawn) if drawn else None,
        seed=seed,
        unidentified=tuple(remarks.unidentified(likelihood, found)),
        warnings=tuple(remarks.warnings(likelihood, found, drawn, intervals)),
        notes=(
            *(note for entry in likelihood.entries for note in omissions(entry, given._spec)),
            *(
                remarks.narrowness(likelihood)
                if intervals
                else ["The intervals were not computed."]
            ),
        ),
        _curves=dict(curves.model_curves(likelihood, best, drawn)),
        _profiles=dict(curves.profiles(coordinates, found)),
        _original=original_of(problem),
    )


def _check_options(starts: int | None, draws: int, seed: int) -> None:
    check_count("starts", starts, limits.STARTS)
    if draws:
        check_count("draws", draws, limits.SCAN_POINTS)
    if seed < 0:
        raise InputError(f"the seed is {seed}. Give a whole number from 0.")


def _checked(fitted: Problem, best: Point) -> tuple[float, bool]:
    """The likelihood of the problem as it will be written, and whether it is the fit's own.

    With numbers that are exact to seven digits only the models can agree, and then they must.
    """
    spec, entries = fitted_span(fitted._spec)
    try:
        models = recomputed(spec, entries, best.final_tolerance / 10)
    except SolverError:
        return np.nan, False
    constant, value = Evaluator(spec.formulas), 0.0
    with np.errstate(all="ignore"):
        for entry, model in zip(entries, models, strict=True):
            spread = constant(entry.stated.spread) if entry.stated.spread else 0.0
            value += float(scored(entry, model, spread).value)
    pairs = zip(models, best.models, strict=True)
    alike = all(np.allclose(model, own, rtol=EXACT / 10, atol=0) for model, own in pairs)
    return value, abs(value - best.value) <= _AGREED or alike


def _why_not(likelihood: Likelihood) -> str:
    """What goes wrong at the problem's own values."""
    opening = "no start gave a finite likelihood. At the values in [parameters],"
    try:
        models = recomputed(likelihood.spec, likelihood.entries)
    except SolverError as error:
        return f"{opening} {error}"
    for entry, model in zip(likelihood.entries, models, strict=True):
        impossible = (model <= 0) & (entry.values > 0) & (entry.stated.noise != "normal")
        for i in np.flatnonzero(impossible | ~np.isfinite(model))[:1]:
            return (
                f"{opening} the model of [data] {entry.stated.name} is {model[i]:g} at t = "
                f"{entry.times[i]:g}, where {entry.stated.noise} noise cannot give "
                f"{entry.values[i]:g}. Correct the model, or leave that row out with `between`."
            )
    return f"{opening} the model changes too fast to be followed. Narrow the bounds."


def _estimates(likelihood: Likelihood, found: Optimum) -> Iterator[tuple[str, Estimate]]:
    coordinates = likelihood.coordinates
    for index, (name, value) in enumerate(coordinates.named(found.best.z).items()):
        estimate = Estimate(value, None, None)
        if found.sides:
            lower, upper = (
                coordinates.single(index, side.end) if side.ending == "crossed" else None
                for side in found.sides[index]
            )
            estimate = replace(estimate, lower=lower, upper=upper)
        yield name, estimate
