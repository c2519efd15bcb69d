"""The integrals that outcomes are made of, along a trajectory and with error control.

The cells of a survey hold every kink and pulse of the integrands. Gauss rules of two orders are
compared on each, and the cells that differ most are halved. Arrays are (cells, integrands).
"""

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model
from tbopt._model.terms import outcome_terms
from tbopt._trajectories.events import joined, survey_along
from tbopt._trajectories.knots import gauss_rule, polynomial_knots
from tbopt._trajectories.trajectory import Trajectory, points

_ORDERS = (8, 5)  # the difference is the error of the second, so it overstates that of the first
_TOLERANCE = 1e-9  # of ∫ |integrand|
_MOST_HALVINGS = 20_000
_PRINTED = 1e-6  # an error above this could show in a report


def surveyed_knots(model: Model, path: Trajectory) -> tuple[Array, list[str]]:
    """Cells on which every operand of the outcomes is smooth, and any doubts."""
    knots = polynomial_knots(model, path)
    if not (terms := model.derived(outcome_terms)):
        return knots, []
    found = survey_along(model, terms, path, knots)
    if found.complete:
        knots = joined(model, joined(model, knots, found.kinks), found.edges)
    return knots, list(found.doubts)


def outcome_integrals(model: Model, path: Trajectory) -> tuple[Array, list[str]]:
    """The integral of each term of the outcomes (0 if it is no integral), and any doubts."""
    if not model.outcomes.of_kind("integral").any():
        return np.zeros(len(model.outcomes.terms)), []
    knots, doubts = surveyed_knots(model, path)
    knots = joined(model, knots, _windows(model).ravel())
    with np.errstate(all="ignore"):
        integrals, errors = _adaptive(model, path, knots)
    if not doubts and (errors > _PRINTED).any():
        doubts.append(
            f"an integral in [outcomes] is accurate only to {np.nanmax(errors):.0e} of its size. "
            "Look for a denominator that reaches zero."
        )
    return integrals, doubts


def _windows(model: Model) -> Array:
    """(start | end, terms): what each is integrated over, which is nothing if it is no integral."""
    whole, nothing = (model.start, model.end), (model.start, model.start)
    spans = [t.times or whole if t.kind == "integral" else nothing for t in model.outcomes.terms]
    return np.array(spans).T


def _adaptive(model: Model, path: Trajectory, knots: Array) -> tuple[Array, Array]:
    """The integrals, and their relative errors."""
    cells = np.column_stack([knots[:-1], knots[1:]])
    sums = _on_cells(model, path, cells)
    while True:
        integrals, sizes, errors = sums
        shares = errors / sizes.sum(axis=0)
        unfinished = shares[:, shares.sum(axis=0) > _TOLERANCE]
        split = (unfinished > _TOLERANCE / len(cells)).any(axis=1)
        split &= cells[:, 1] - cells[:, 0] > 8 * model.resolution
        if not split.any() or len(cells) > len(knots) + _MOST_HALVINGS:
            return integrals.sum(axis=0), shares.sum(axis=0)
        (starts, ends), middles = cells[split].T, cells[split].mean(axis=1)
        halves = np.column_stack([np.append(starts, middles), np.append(middles, ends)])
        cells = np.concatenate([cells[~split], halves])
        sums = np.concatenate([sums[:, ~split], _on_cells(model, path, halves)], axis=1)


def _on_cells(model: Model, path: Trajectory, cells: Array) -> Array:
    """∫ f, ∫ |f| and the error of the first, stacked."""
    (nodes, weights), (other_nodes, other_weights) = map(gauss_rule, _ORDERS)
    halves = np.diff(cells) / 2
    times = cells[:, :1] + halves * (np.append(nodes, other_nodes) + 1)
    values = model.outcomes.operands(points(model, path, times.ravel())).reshape(*times.shape, -1)
    middles, (starts, ends) = cells.mean(axis=1)[:, None, None], _windows(model)
    values = np.where((starts < middles) & (middles < ends), values, 0.0)
    own, other = values[:, : len(nodes)], other_weights @ values[:, len(nodes) :]
    sums: Array = halves * [weights @ own, weights @ np.abs(own), np.abs(weights @ own - other)]
    return sums
