"""Answer a failed check by refining where the states drift, and nowhere else.

Each interval passes on a small error in the states, its drift. These can all be within their
targets and still add up to more than the certificate allows. Tighter targets for everything would
mend that too, at several times the nodes.
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.excess import common_ceiling

_MARGIN = 1.5  # the drift that matters may not fall as fast as the rest
_DEAREST = 100.0  # times what a drift is estimated to cost, and at least its own relative size


@dataclass(frozen=True)
class DriftCharge:
    price: float = 0.0  # the error in the cost for each drift
    ceiling: float = np.inf  # on one interval's drift

    def on(self, reading: MeshSolution) -> MeshSolution:
        old = reading.residuals
        costs = old.cost_errors + self.price * old.drifts
        shapes = np.maximum(old.shape_errors, old.drifts / self.ceiling)
        return replace(reading, residuals=replace(old, cost_errors=costs, shape_errors=shapes))


def priced(drifts: Array, exposure: float, mismatch: float) -> DriftCharge | None:
    """The drifts as an error in the cost, if they can explain this one.

    States that drift off a kink pay for it at first order, which no residual shows.
    """
    if mismatch >= _DEAREST * max(exposure, 1) * drifts.sum():
        return None
    return DriftCharge(price=_MARGIN * mismatch / float(drifts.sum()))


def limited(drifts: Array, ratio: float) -> DriftCharge | None:
    """The ceiling under which their sum is `ratio` times smaller."""
    if not drifts.any():
        return None
    return DriftCharge(ceiling=common_ceiling(drifts, float(drifts.sum()) / (_MARGIN * ratio)))
