"""Each interval's `excess`: its error amplitude over the target.

The cost is second order in the amplitude, so its share enters by the square root.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._hamiltonian.residuals import Residuals

_NEARLY_SPENT = 0.9  # of the tolerance: a cost's error this near it could cause one more mesh
_GAP_SHARE = 0.3  # of an interval's cost error, above which the minimum condition is its cause
_SHAPE_OVER_COST = 10.0  # the usual ratio of the two excesses at a blurred jump
_JUNCTION_GAIN = 30.0  # what one mesh gains at a junction: about the square of its zoom


def paced(reading: MeshSolution, excess: Array, tolerance: float) -> Array:
    """The arcs are refined no further ahead than the junctions can follow on the next mesh.

    Those take several meshes, which this keeps small. Their error also shows along the arcs.
    A shape that is off at a junction, at little cost, does not hold the arcs back: it may stay so.
    """
    times = np.array([junction.time for junction in reading.junctions if not junction.corner])
    slow = rows_with(reading.switching.passages)
    slow[reading.nodal.mesh.containing(times)] = True
    in_cost = np.sqrt(reading.residuals.cost_errors[slow].sum() / tolerance)
    behind = min(excess[slow].max(initial=0.0), _SHAPE_OVER_COST * in_cost)
    return np.where(slow, excess, excess / max(behind / _JUNCTION_GAIN, 1))


def common_ceiling(errors: Array, total: float) -> float:
    """The c for which Σ min(errorᵢ, c) = `total`, which must be less than their sum."""
    ordered = np.sort(errors)
    shares = (total - np.cumsum(ordered) + ordered) / np.arange(len(errors), 0, -1)
    return float(shares[np.argmax(ordered > shares)])


def interval_excess(
    residuals: Residuals, tolerance: float, tightening: float
) -> tuple[Array, Mask]:
    """Each interval's excess, and whether the minimum condition is what causes it."""
    errors, budget = residuals.cost_errors, tolerance / tightening
    # Half the budget is shared out. Intervals far within an even share leave theirs to the others.
    spent = residuals.error > _NEARLY_SPENT * budget
    share = common_ceiling(errors, budget / 2) if spent else np.inf
    cost, shape = (
        np.sqrt(errors / np.maximum(share, budget / 2 / len(errors))),
        residuals.shape_errors * tightening,
    )
    return np.maximum(cost, shape), (cost > shape) & (residuals.gaps > _GAP_SHARE * errors)
