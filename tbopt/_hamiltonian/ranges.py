"""How much of a control's range has to do with the problem.

A bound of 1e9 often stands for none, and a price of 1e12 for a ban. The range is then no measure of
the control, and whatever was measured by it would seem negligible. So it is cut to the largest move
that overwhelms neither the cost, nor a limit, nor all the states that it drives:

    |Δ∫L| + |Δφ| ≤ K |J|,    |Δg| ≤ K |limit|,    |Δfᵢ| ≤ K |xᵢ| (1/T + decayᵢ) for some i.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array
from tbopt._model.compiled import Model

_OVERWHELMING = 1e3  # K. Up to ten times more, errors relative to the range still leave room
_SHARES = 10.0 ** -np.arange(19)  # of the range, tried in turn
_PROBED = 0.5  # of each, which keeps off a pole on the bound


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """What moves are held against. One of 0 says nothing."""

    values: Array  # F before any move
    rates: Array  # by state
    cost: float


def spans(model: Model) -> Array:
    """The ranges, or 1 for a control that has none."""
    return np.where(np.isfinite(model.upper - model.lower), model.upper - model.lower, 1.0)


def telling_span(model: Model, sample: Array, control: int, against: Yardsticks) -> float:
    """Along the points of `sample`, the last of which is the final one."""
    span = float(spans(model)[control])
    for share in _SHARES:
        if not _overwhelms(model, sample, control, _PROBED * share * span, against):
            return float(share * span)
    return span  # a jump, which no move is small enough for


def _overwhelms(
    model: Model, sample: Array, control: int, move: float, against: Yardsticks
) -> bool:
    nx, moved, before = model.nx, sample.copy(), against.values
    columns = np.flatnonzero(model.sources == nx + control)
    moved[:, columns] += move if model.upper[control] >= -model.lower[control] else -move
    with np.errstate(all="ignore"):
        changes = np.where(np.isfinite(before), model.values(moved) - before, 0.0)
        changes = np.nan_to_num(changes, nan=np.inf)
        # A state without a size of its own, such as a tally of doses, is judged by what reads it.
        ends = np.tile(sample[-1], (2, 1))
        ends[1, :nx] += np.where(against.rates, 0, changes[:, :nx].mean(axis=0) * model.duration)
        final = np.abs(np.diff(np.nan_to_num(model.terminal_values(ends)), axis=0))[0]
        changes = np.abs(changes)
        totals = changes[:, model.running_rows].mean(axis=0) * model.duration + final
    effects = np.append(totals, changes[:, model.path_rows].max(axis=0))
    limits = np.array([against.cost, *(limit.size for limit in (*model.totals, *model.paths))])
    pushes = changes[:, :nx].max(axis=0)
    driven = (pushes > 0) & (against.rates > 0)
    swamped = driven.any() and (pushes > _OVERWHELMING * against.rates)[driven].all()
    return bool(swamped or (effects > _OVERWHELMING * limits)[limits > 0].any())
