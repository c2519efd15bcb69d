"""The numbers behind a fit's figures."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tbopt._common.arrays import Array
from tbopt._fitting.coordinates import Coordinates
from tbopt._fitting.entries import Entry
from tbopt._fitting.likelihood import Likelihood, Point
from tbopt._fitting.marching import Unreachable
from tbopt._fitting.noise import Score
from tbopt._fitting.optimum import Optimum
from tbopt._fitting.profiles import ROOT
from tbopt._fitting.sampling import Sample
from tbopt._studies.fit.results import Curve, Profile

_TIMES, _BAND = 150, 120  # along a curve; the draws that make its band
_VISIBLE = 1e-3  # the integration's tolerance for those


def model_curves(
    likelihood: Likelihood, best: Point, drawn: Sample | None
) -> Iterator[tuple[str, Curve]]:
    spec, entries = likelihood.spec, likelihood.entries
    grids = [np.linspace(spec.start, spec.end - entry.period, _TIMES) for entry in entries]
    models, runs = likelihood.models(best.z, grids, _VISIBLE**2), []
    for z in drawn.z[:_BAND] if drawn else ():
        with suppress(Unreachable):
            runs.append(likelihood.models(z, grids, _VISIBLE))
    for i, (entry, score) in enumerate(zip(entries, best.scores, strict=True)):
        with np.errstate(invalid="ignore"):
            band = np.quantile([run[i][:, 0] for run in runs], [0.025, 0.975], 0) if runs else None
        noise, bars = entry.stated.noise, _bars(entry, score)
        yield entry.stated.name, Curve(noise, entry.period, grids[i], models[i][:, 0], band, bars)


def _bars(entry: Entry, score: Score) -> Array:
    """The interval as given, or else the models that would put each number within 1.96 sd."""
    y, reach = entry.values, np.array([[-ROOT], [ROOT]])
    if entry.interval is not None:
        return entry.interval
    if entry.stated.noise == "normal":
        return np.asarray(y + reach * score.spread)
    if entry.stated.noise == "lognormal":
        return np.asarray(y * np.exp(reach * score.spread))
    # The logarithm of a count has the variance 1/y + dispersion; half a count serves for 0.
    bars = (y + 0.5) * np.exp(reach * np.sqrt(1 / (y + 0.5) + score.spread))
    return np.asarray([np.minimum(bars[0], y), bars[1]])


def profiles(coordinates: Coordinates, found: Optimum) -> Iterator[tuple[str, Profile]]:
    for index, sides in enumerate(found.sides):
        lowest: dict[float, float] = {}
        for point in (point for side in sides for point in side.points if point.value < np.inf):
            value = coordinates.single(index, point.z[index])
            lowest[value] = min(lowest.get(value, np.inf), max(point.value - found.best.value, 0))
        values, rises = np.array(sorted(lowest.items())).T
        wide = bool(values[0] > 0 and values[-1] > 30 * values[0])
        yield coordinates.names[index], Profile(values, rises, wide)
