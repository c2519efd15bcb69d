"""Minima beyond the threshold of a condition, such as a grant's. No slope leads there."""

from collections.abc import Iterator

from tbopt._solve.decisions.cells import within_cell
from tbopt._solve.decisions.held import HeldDrafts
from tbopt._solve.decisions.posing import Values, stride_in, towards, walls_at
from tbopt._solve.optimum import Optimum

_PAST = 0.01  # of a stride: far enough to be posed there, and short of the next threshold


def beyond_thresholds(drafts: HeldDrafts, found: Optimum) -> Optimum | None:
    """A lower draft, by turning one condition at a time for as long as that gains."""
    best = found
    while True:
        made = filter(None, (drafts.at(values, ()) for values in _turned(best)))
        lowest = min(made, key=lambda draft: draft.cost, default=best)
        if not lowest.undercuts(best.cost):
            return None if best is found else best
        best = lowest


def _turned(found: Optimum) -> Iterator[Values]:
    """The nearest decisions at which each condition has the other truth."""
    cell, values = found.posed.lowered.cell, within_cell(found)
    if cell is None or not cell.conditions:
        return
    point = cell.point(values)
    gaps, slopes = (part[-cell.conditions :] for part in walls_at(cell, point))
    for gap, slope in zip(gaps, slopes, strict=True):
        past = point + towards(slope, -gap - _PAST * stride_in(cell))
        yield values | cell.named(past)
