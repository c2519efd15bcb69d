"""Cut time into cells on which given terms are proved smooth or flat, and sample them there.

A cell is split until the enclosure of every term shows that it is analytic around the cell with
modest growth, or constant on it. What is left at the resolution of time is a kink. Samples on
such cells miss nothing, so all later questions are put to the samples.

Cells are (cells, 2), by their ends. Samples are flat and in time order: (samples, terms).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, Mask
from tbopt._model.compiled import Model
from tbopt._model.enclosure import EPSILON, REACH, Enclosure, enclosed
from tbopt._model.terms import Terms
from tbopt._trajectories.piecewise import Piecewise, spread

_GROWTH = 4.0  # the rest of a smooth term, over its linear part: a quarter period of a wave
_FLAT = 1e-14  # of a term's peak: over the horizon, 1e-8 of the shortest event's area
_NARROWEST = 1e-8  # of the horizon; meshes do not tell closer times apart
_STATE_ERROR = 1e-6  # relative: what the direct method aims at
_NEARLY_A_POINT = 1000  # times the resolution: rounding may blur a kink this much
_FEW_CELLS = 256  # below this, the overhead of a round outweighs its cells
_BATCH = 8192  # cells enclosed at once, to bound the memory
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, eq=False)
class Survey:
    evaluate: Callable[[Array], Array]  # the terms at any times; 0 where they are not finite
    edges: Array  # of the cells
    kinks: Array
    times: Array
    weights: Array
    values: Array
    noise: Array
    doubts: tuple[str, ...]  # what could not be resolved, in words
    complete: bool  # whether every cell was settled within the limit


class _Verdict(NamedTuple):
    """For each cell and term."""

    smooth: Mask
    variation: Array  # infinite across a kink
    centre: Array  # |value|
    bound: Array  # on |f| over the cell
    noise: Array


def survey(model: Model, terms: Terms, inputs: Piecewise) -> Survey:
    """Examine terms while their `columns` follow the `inputs`, over the span of these."""

    def points(times: Array) -> Array:
        point = np.zeros((len(times), model.point.numel()))
        point[:, terms.columns] = inputs(times)
        point[:, model.nz] = times
        return point

    def evaluate(times: Array) -> Array:
        return np.nan_to_num(terms.values(points(times)), posinf=0.0, neginf=0.0)

    with np.errstate(all="ignore"):
        cells, noise, bounds, stubborn, crowded = _cells(model, terms, inputs)
        edges = np.append(cells[:, 0], cells[-1, 1])
        times, weights = spread(edges, _NODES).ravel(), np.outer(np.diff(edges) / 2, _WEIGHTS)
        values, noise = evaluate(times), noise.repeat(len(_NODES), axis=0)
        heights = np.maximum(np.abs(values), bounds.repeat(len(_NODES), axis=0)) - 4 * noise
        narrow = heights.max(axis=0) * _NARROWEST * model.duration > weights.ravel() @ abs(values)
        for j in np.flatnonzero(narrow).tolist():
            top = points(times[[heights[:, j].argmax()]])
            narrow[j] = not _highest_nearby(model, terms, top)[j] > 2 * heights[:, j].max()
    doubts = [
        f"{terms.places[j]} has a spike near t = {times[heights[:, j].argmax()]:.9g} that is "
        f"narrower than {_NARROWEST:g} of the horizon, and may be missed. Widen it, or look for "
        "a denominator that reaches zero."
        for j in np.flatnonzero(narrow & (not crowded)).tolist()
    ]
    doubts += [
        f"{place} has too many oscillations or kinks to follow, so a short event may be missed. "
        "Replace what is fast by its mean, or shorten the horizon."
        for place in crowded
    ]
    kinks = _kinks(stubborn, model.resolution)
    found = tuple(dict.fromkeys(doubts))
    return Survey(evaluate, edges, kinks, times, weights.ravel(), values, noise, found, not crowded)


def _highest_nearby(model: Model, terms: Terms, point: Array) -> Array:
    """Within the states' error. A hinge that is only grazed is far higher there; a spike is not."""
    errors = _STATE_ERROR * np.eye(point.shape[1])[[c for c in terms.columns if c < model.nz]]
    values = terms.values(point * (1 + np.vstack([errors, -errors])))
    return np.asarray(np.abs(np.nan_to_num(values)).max(axis=0, initial=0.0))


def _cells(
    model: Model, terms: Terms, inputs: Piecewise
) -> tuple[Array, Array, Array, Array, list[str]]:
    """The cells in order, with their noise and a bound on the terms in those left unsettled;
    the tiny cells that were unsettled on the way; and the places that broke the limit."""
    cells = np.column_stack([inputs.breaks[:-1], inputs.breaks[1:]])
    room, peak = limits.EVENT_CELLS + 8 * len(cells), np.zeros(len(terms.places))
    kept, stubborn, crowded = [], [], []
    while len(cells):
        batches = (cells[k : k + _BATCH] for k in range(0, len(cells), _BATCH))
        verdicts = [_examine(model, terms, inputs, batch) for batch in batches]
        verdict = _Verdict(*map(np.concatenate, zip(*verdicts, strict=True)))
        peak = np.maximum(peak, verdict.centre.max(axis=0))
        open_terms = ~verdict.smooth & ~(verdict.variation <= _FLAT * peak)
        unsettled, widths = open_terms.any(axis=1), cells[:, 1] - cells[:, 0]
        stubborn.append(cells[unsettled & (widths <= _NEARLY_A_POINT * model.resolution)])
        split = unsettled & (widths > model.resolution)
        parts = 8 if split.sum() < _FEW_CELLS else 2
        room -= int(split.sum()) * (parts - 1)
        if room < 0:
            crowded, split[:] = [terms.places[open_terms.sum(axis=0).argmax()]], False
        kept.append([part[~split] for part in (cells, verdict.noise, verdict.bound * open_terms)])
        cuts = np.linspace(cells[split, 0], cells[split, 1], parts + 1, axis=1)
        cells = np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    cells, noise, bounds = map(np.concatenate, zip(*kept, strict=True))
    order = np.lexsort(cells.T[::-1])
    return cells[order], noise[order], bounds[order], np.concatenate(stubborn), crowded


def _examine(model: Model, terms: Terms, inputs: Piecewise, cells: Array) -> _Verdict:
    centres, halves = cells.mean(axis=1), (cells[:, 1] - cells[:, 0]) / 2
    entries = dict(zip(terms.columns, _polynomials(inputs, centres, halves), strict=True))
    unkinked, rounding = np.zeros(len(cells), dtype=bool), EPSILON * np.abs(centres)
    entries[model.nz] = Enclosure(
        centres, REACH * halves, 0 * halves, cells[:, 0], cells[:, 1], rounding, unkinked
    )
    f = Enclosure(*map(np.column_stack, zip(*terms.enclose(entries), strict=True)))
    centre, bound = np.nan_to_num(np.abs([f.value, np.maximum(f.high, -f.low)]), posinf=0.0)
    smooth = np.isfinite(f.rest) & (f.rest <= _GROWTH * (centre + abs(f.slope)) + f.noise)
    return _Verdict(smooth, np.where(f.kinked, np.inf, f.high - f.low), centre, bound, f.noise)


def _polynomials(curve: Piecewise, centres: Array, halves: Array) -> list[Enclosure]:
    """The enclosure of each component, on cells that lie within its pieces."""
    pieces, k = curve.piece(centres), np.arange(curve.degree + 1)
    start, end, coefficients = curve.breaks[pieces], curve.breaks[pieces + 1], curve.coefficients
    scale, coefficients = (2 / (end - start))[:, None], coefficients[pieces]
    local = ((centres - start) - (end - centres))[:, None] * scale / 2
    radius = REACH * halves[:, None] * scale
    curvature = k * (k - 1) / 2 * radius**2 * (np.abs(local) + radius) ** np.maximum(k - 2, 0)
    value, slope, rest = (
        np.einsum("ck,ckj->jc", basis, factors)
        for basis, factors in (
            (local**k, coefficients),
            (k * local ** np.maximum(k - 1, 0) * radius, coefficients),
            (curvature, np.abs(coefficients)),
        )
    )
    noise = np.abs(coefficients).sum(axis=1).T + np.abs(slope * centres) / (REACH * halves)
    whole = np.full(value.shape, np.inf)
    bounds = enclosed(Enclosure(value, slope, rest, -whole, whole, EPSILON * noise, whole < 0))
    return [Enclosure(*fields) for fields in zip(*bounds, strict=True)]


def _kinks(stubborn: Array, resolution: float) -> Array:
    """The centre of the narrowest cells in each cluster, as the round number it usually is."""
    if not len(stubborn):
        return np.empty(0)
    cells = stubborn[stubborn[:, 0].argsort()]
    begins = np.append(True, cells[1:, 0] > np.maximum.accumulate(cells[:-1, 1]) + resolution)
    cluster, widths = np.cumsum(begins) - 1, cells[:, 1] - cells[:, 0]
    narrowest = widths <= 1.5 * np.minimum.reduceat(widths, np.flatnonzero(begins))[cluster]
    centres = np.bincount(cluster, cells.mean(axis=1) * narrowest) / np.bincount(cluster, narrowest)
    rounded = np.round(centres, -int(np.ceil(np.log10(4 * resolution))))
    return np.where(np.abs(rounded - centres) <= resolution, rounded, centres)
