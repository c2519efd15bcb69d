"""What one mesh's solution has gained or lost against the last."""

import numpy as np

from tbopt._direct.arcs.reading import MeshSolution
from tbopt._hamiltonian.residuals import STATE_TARGET

GUARDED_ERROR = 1e-2  # a mesh this poor may let a population change sign
_DOUBTFUL = 0.05  # with larger errors, a mesh's cost says little of what its policy really costs
_SETBACK = 10.0  # times the last excess: junctions that move can do that much harm by themselves
ERROR_SHARE = 0.1  # of the estimate, which is cautious: a fall in the cost beyond it is real
_UNANSWERED = 5e-4  # of the next interval: its control is then off by about this share of the jump


def no_worse(new: MeshSolution, old: MeshSolution, tolerance: float) -> bool:
    """Where IPOPT stopped short its multipliers may be far off, and would mislead the next mesh."""
    after, before = new.residuals, old.residuals
    lower = after.cost + after.error * after.sizes.cost < before.cost
    return lower or after.excess(tolerance) <= _SETBACK * before.excess(tolerance)


def strayed(new: MeshSolution, old: MeshSolution) -> bool:
    """Whether moving the junctions has led far uphill, as over an epidemic's tipping point."""
    after, before = new.residuals, old.residuals
    rise = (after.cost - before.cost) / before.sizes.cost
    return min(rise, after.error) > max(_SETBACK * before.error, GUARDED_ERROR)


def wandered(new: MeshSolution, old: MeshSolution, tolerance: float) -> bool:
    """Whether a solve that ran long has lowered the cost by no more than either one's error."""
    after, before = new.residuals, old.residuals
    level = before.cost - after.cost <= ERROR_SHARE * before.error * before.sizes.cost
    return level or not no_worse(new, old, tolerance)


def cost_at_most(reading: MeshSolution) -> float:
    """A finer mesh that is still placing many junctions can have larger errors at a lower cost."""
    residuals = reading.residuals
    doubt = residuals.error + STATE_TARGET * float(residuals.shape_errors.max())
    return residuals.cost + doubt * residuals.sizes.cost if doubt < _DOUBTFUL else np.inf


def movement(old: MeshSolution, new: MeshSolution, tolerance: float) -> float:
    """How far most of the junctions lie from any of the last mesh; 0 if that has gained nothing."""
    gain = (old.residuals.cost - new.residuals.cost) / new.residuals.sizes.cost
    if new.residuals.error <= tolerance and gain <= old.residuals.error:
        return 0.0
    before, after = (np.array([j.time for j in own.junctions if j.reported]) for own in (old, new))
    if not len(before) or not len(after):
        return 0.0
    return float(np.median(np.abs(after[:, None] - before).min(axis=1)))


def answered(reading: MeshSolution) -> bool:
    """Whether an impulse has moved a jump so far that an interior arc beside it makes up for that.

    The cost hardly shows it, but the control is off next to the jump.
    """
    mesh, interior = reading.nodal.mesh, reading.switching.interior
    for guard in mesh.guards.tolist():
        shift = min((abs(j.time - mesh.middles[guard]) for j in reading.junctions), default=0.0)
        beside = [k for k in (guard - 1, guard + 1) if interior[k]]
        if (shift > _UNANSWERED * mesh.widths[beside]).any():
            return True
    return False
