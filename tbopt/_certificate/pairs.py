"""The minimum condition for two controls at different times, where H couples them.

In u(t)·v(t - τ), neither may gain by changing alone, and yet both together. So at each time s the
one is set to a bound there, and the other to a bound one lag apart:

    ΔH(s) = Σ H(changed) - H(as it is),  over the times at which one of those values acts.

Like the shortfall of one control, ∫ max(-ΔH, 0) ds vanishes at an optimum.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from tbopt._certificate.second_order.hessian import control_entries, control_rows
from tbopt._common.arrays import Array, rows_with
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss, merged
from tbopt._trajectories.trajectory import Extremal, points, weights

_SAMPLES = 6  # between two knots
_KEPT = 1e-9  # of a constraint's size: rounding

Pair = tuple[int, int, float]  # two controls, and by how much the second comes later


def paired_shortfall(model: Model, extremal: Extremal, knots: Array, sizes: Sizes) -> float:
    """That of the pair which could gain most. The extremal is smooth between the `knots`."""
    gains = [0.0]
    for pair in model.derived(_pairs):
        rule = gauss(merged(model, knots, knots - pair[2]), _SAMPLES)
        changes = [np.zeros(len(rule.times)), *_changes(model, extremal, sizes, pair, rule.times)]
        gains.append(-float(rule.weights @ np.min(changes, axis=0)))
    return max(gains)


def _pairs(model: Model) -> set[Pair]:
    if not model.control_delays:
        return set()
    entries = control_entries(model)
    delays, controls = model.lateness[entries], model.sources[entries] - model.nx
    varies = (model.free & ~model.stepped & ~model.slacks)[controls]
    return {
        (int(controls[a]), int(controls[b]), float(delays[a] - delays[b]))
        for a, b in zip(
            *model.derived(control_rows)[:, entries].sparsity().get_triplet(), strict=True
        )
        if varies[a] and varies[b] and delays[a] > delays[b]
    }


def _changes(
    model: Model, extremal: Extremal, sizes: Sizes, pair: Pair, starts: Array
) -> Iterator[Array]:
    """ΔH for each choice of bounds, or 0 where that would break a constraint."""
    *controls, gap = pair
    offsets = np.sort(np.add.outer([0.0, gap], [0.0, *model.control_delays]).ravel())
    offsets = offsets[np.diff(offsets, prepend=-np.inf) > model.resolution]
    times = np.add.outer(starts, offsets)
    inside, within = times < model.end, np.minimum(times, model.end).ravel()
    old, weight = points(model, extremal, within), weights(extremal, within)
    before, equality = model.values(old), np.array([k.equality for k in model.paths], dtype=bool)
    bounds = np.array([model.lower, model.upper]).T[controls]
    for values in product(*(own[np.isfinite(own)] for own in bounds)):
        new = old.reshape(*times.shape, -1).copy()
        for control, place, value in zip(controls, (0.0, gap), values, strict=True):
            for column in np.flatnonzero(model.sources == model.nx + control):
                acting = np.abs(offsets - place - model.lateness[column]).argmin()
                new[:, acting, column] = value
        change = model.values(new.reshape(old.shape)) - before
        was, rise = before[:, model.path_rows], change[:, model.path_rows]
        excess = np.where(equality, np.abs(rise), rise + np.minimum(was, 0))
        broken = rows_with(rows_with(excess > _KEPT * sizes.paths).reshape(times.shape) & inside)
        # A multiplier prices small moves only, so the constraints' terms are left out.
        costs = (weight * change)[:, : model.path_rows.start].sum(axis=1).reshape(times.shape)
        total = np.where(inside, costs, 0).sum(axis=1)
        yield np.where(broken | ~np.isfinite(total), 0.0, total)
