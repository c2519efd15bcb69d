"""The numbers that a fit uses: those of each entry within the model's time span."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._common.errors import InputError, located
from tbopt._language.evaluate import Evaluator
from tbopt._language.fitting import listed
from tbopt._language.spec import Observations, Spec, from_initial_time

_WIDTH = 3.919928  # of a 95% interval, in standard deviations
_ROUNDING = 1e-9  # of the span
_BEYOND = 1e-6  # of the span: a switch at the last time of the data must still be seen


@dataclass(frozen=True, eq=False)
class Entry:
    stated: Observations
    times: Array
    values: Array
    period: float  # 0 for values at a time
    interval: Array | None  # (2, numbers)
    sd: Array | None  # from the interval
    outside: Array  # the times that were left out

    @property
    def estimates_spread(self) -> bool:
        return self.stated.noise != "poisson" and not (self.stated.spread or self.stated.interval)


def fitted_span(spec: Spec) -> tuple[Spec, list[Entry]]:
    """The problem from its initial values to its last number, and the entries within it."""
    if not spec.data:
        raise InputError("there is nothing to fit to. Add a [data.NAME] with a model and a file.")
    spec, entries = from_initial_time(spec), []
    for stated in spec.data:
        with located(f"[data] {stated.name}"):
            entries.append(_entry(spec, stated))
    last = max(entry.times[-1] + entry.period for entry in entries)
    end = last + _BEYOND * (spec.end - spec.start)
    return replace(spec, end=float(min(spec.end, end))), entries


def _entry(spec: Spec, stated: Observations) -> Entry:
    period = float(Evaluator(spec.formulas)(stated.period)) if stated.period else 0.0
    every, slack = np.array(stated.times), _ROUNDING * (spec.end - spec.start)
    kept = (every >= spec.start - slack) & (every + period <= spec.end + slack)
    if not kept.any():
        raise InputError(
            f"its times, {every[0]:g} to {every[-1] + period:g}, are outside the model's, "
            f"{spec.start:g} to {spec.end:g}. Change the horizon, or give an initial_time."
        )
    times, values = every[kept], np.array(stated.values)[kept]

    def refuse(wrong: Mask, fault: str, remedy: str) -> None:
        if wrong.any():
            raise InputError(f"{fault} at {listed(times[wrong].tolist())}. {remedy}")

    logarithmic, interval, sd = stated.noise == "lognormal", None, None
    if logarithmic:
        refuse(values <= 0, "a number is not positive", 'For counts, use "negative_binomial".')
    elif stated.noise != "normal":
        refuse(values < 0, "a count is negative", "Correct it, or use normal noise.")
    if stated.interval:
        interval = np.array(stated.interval)[:, kept]
        remedy = "Give `sd` in its place, or leave those rows out with `between`."
        refuse(interval[1] <= interval[0], "the interval is empty or reversed", remedy)
        refuse((interval[0] <= 0) & logarithmic, "the interval reaches 0", remedy)
        sd = np.diff(np.log(interval) if logarithmic else interval, axis=0)[0] / _WIDTH
    return Entry(stated, times, values, period, interval, sd, every[~kept])


def omissions(entry: Entry, spec: Spec) -> Iterator[str]:
    name, start, end = entry.stated.name, from_initial_time(spec).start, spec.end
    if blank := [time for time in entry.stated.blank if start <= time <= end]:
        yield f"{name}: skipped what is blank, at {listed(blank)}."
    for times in (entry.outside[entry.outside < start], entry.outside[entry.outside >= start]):
        if len(times):
            yield (
                f"{name}: left out {listed(times.tolist())}, outside the model's time span, "
                f"{start:g} to {end:g}."
            )
