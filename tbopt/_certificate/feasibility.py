"""The certificate's measures of bounds and constraints.

For constraints c ≤ 0 with multipliers m, relative to the constraints' sizes and the cost J:

    violation = max c⁺/size,     sign = Σ m⁻ · size/J,     complementarity = Σ |m · c|/J

The maximum is sought between the samples too. Sums over a path constraint are
integrals against its density, plus its atoms.
"""

from collections.abc import Callable

import numpy as np

from tbopt._certificate.local_sizes import local_sizes
from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._integration.forward import Simulated
from tbopt._integration.point_values import zoomed
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import Quadrature, gauss, trajectory_knots
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Prices, final_point, no_prices, points

_INSIDE = 1e-3  # of a segment: its ends are read on its own side of a jump
_ZOOMS = 2  # these leave a thousandth of what the samples miss of a crest
_NEGLIGIBLE = 1e-8  # a hundredth of the threshold


def bound_violation(model: Model, policy: Policy, rule: Quadrature, sizes: Sizes) -> float:
    """The largest excess over the bounds, or change of a stepped control within a period."""
    values = np.concatenate([policy(rule.times), policy(rule.knots), policy(rule.knots, left=True)])
    excess = np.maximum(values - model.upper, model.lower - values).max(axis=0)
    for j in np.flatnonzero(model.stepped).tolist():
        first = np.unique(model.period_edges(j).searchsorted(rule.times), return_index=True)[1]
        own = values[: len(rule.times), j]
        spreads = np.maximum.reduceat(own, first) - np.minimum.reduceat(own, first)
        excess[j] = max(excess[j], spreads.max())
    return float((excess / sizes.controls).max(initial=0.0))


def violation_of(model: Model, run: Simulated, rough: bool = False) -> float:
    """The largest relative violation of the constraints along any simulation."""
    if not model.totals and not model.paths:
        return 0.0
    rule = gauss(trajectory_knots(model, run), 8)
    with np.errstate(all="ignore"):
        along = points(model, run, rule.times)
        sizes = measure(model, along, final_point(model, run), float(run.totals[0]))
        measures = constraint_measures(model, run, no_prices(model), rule, sizes, rough)[0]
    return float(np.nan_to_num(measures.get("constraint_violation", 0.0), nan=np.inf))


def constraint_measures(
    model: Model,
    replay: Simulated,
    prices: Prices,
    rule: Quadrature,
    sizes: Sizes,
    rough: bool = False,
) -> tuple[dict[str, float], float]:
    """The three measures (none without constraints), and the signed sum Σ m · c."""
    if not model.totals and not model.paths:
        return {}, 0.0
    along = points(model, replay, rule.times)
    sampled = np.concatenate([along, points(model, replay, prices.atom_times, left=True)])
    values = model.values(sampled)[:, model.path_rows]
    masses = np.zeros_like(values)
    masses[: len(rule.times)] = prices.density(rule.times) * rule.weights[:, None]
    if len(prices.atom_times):
        masses[len(rule.times) :] = prices.atom_masses
    violation = sign = slackness = priced = 0.0
    if model.paths:
        size_at = local_sizes(model, along, rule.weights, sizes.paths, rough)
        relative = values[: len(along)] / size_at(along)
        violation = _worst_on_paths(model, replay, rule, relative, size_at)
    for limits, value, mass, size in (
        (model.paths, values, masses, sizes.paths),
        (model.totals, replay.totals[None, 1:], prices.totals[None], sizes.totals),
    ):
        equality = np.array([limit.equality for limit in limits], dtype=bool)
        excess = np.where(equality, np.abs(value), value) / size
        violation = float(np.maximum(violation, excess.max(initial=0.0)))
        sign += float((np.maximum(-mass, 0) * size)[:, ~equality].sum())
        slackness += float(np.abs(mass * value).sum())
        priced += float(np.vdot(mass, value))
    measures = {
        "constraint_violation": violation,
        "multiplier_sign": sign / sizes.cost,
        "complementarity": slackness / sizes.cost,
    }
    return measures, priced


def _worst_on_paths(
    model: Model,
    replay: Simulated,
    rule: Quadrature,
    along: Array,
    size_at: Callable[[Array], Array],
) -> float:
    """The largest relative violation, at the segments' ends and on their crests too.

    `along` has the path constraints at the rule's times, over their sizes there.
    """
    equality = np.array([limit.equality for limit in model.paths])

    def beyond(values: Array) -> Array:
        return np.where(equality, np.abs(values), values)

    def excess(times: Array) -> Array:
        point = points(model, replay, times)
        return beyond(model.values(point)[:, model.path_rows] / size_at(point))

    margin = _INSIDE * np.diff(rule.knots)
    first, last = rule.knots[:-1] + margin, rule.knots[1:] - margin
    times = np.column_stack([first, rule.by_segment(rule.times), last])
    parts = excess(first)[:, None], rule.by_segment(beyond(along)), excess(last)[:, None]
    samples = np.concatenate(parts, axis=1)  # (segments, times, constraints)
    worst = float(np.maximum(samples.max(), 0))
    padded = np.pad(samples, ((0, 0), (1, 1), (0, 0)), "edge")
    beside = np.array([padded[:, :-2], padded[:, 2:]])
    # A crest rises above its highest sample by less than that sample does above a neighbour.
    hiding = 2 * samples - beside.min(axis=0) > max(worst, _NEGLIGIBLE)
    for k, crests in enumerate(np.moveaxis(hiding & (samples >= beside.max(axis=0)), 2, 0)):
        segment, place = np.nonzero(crests)

        def curve(times: Array, k: int = k) -> Array:
            return excess(times)[:, k]

        if len(segment):
            ends = (place[:, None] + [-1, 1]).clip(0, times.shape[1] - 1)
            brackets = times[segment[:, None], ends]
            tops = zoomed(curve, brackets, lambda rows: rows.argmax(axis=1), _ZOOMS)
            worst = float(np.maximum(worst, curve(tops).max()))
    return worst
