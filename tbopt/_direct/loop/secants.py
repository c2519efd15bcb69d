"""Where the jumps belong that the mesh holds back, by the secant method over two meshes.

Beside a singular or constrained arc, a jump moves together with the ends of that arc. Splitting
an interval then costs more than the move gains, so the jump stays on a mesh point and creeps by one
point a mesh. But while it is stuck at the time s, the cost's slope in that time,

    σ(s) = (u_before - u_after) · ∂K/∂v,

already allows for the answer of everything else, and is nearly linear in s. So two meshes give
its zero, and what is left to gain: -σ δ/2 for a shift δ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._direct.arcs.junctions import Jump
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.gains import ERROR_SHARE
from tbopt._direct.loop.impulses import shift_slopes
from tbopt._model.compiled import Model

_FURTHEST = 6.0  # times its last move: σ is seldom linear beyond
_SAME_JUMP = 0.05  # of the horizon: one that started further off was another
_MOST_JUMPS = 20  # more lie so close, as in seasons, that one is taken for another
_SHORTFALL = 0.7  # of the change in the cost that σ gives for the last move; past it σ is noise


@dataclass(frozen=True, eq=False)
class Secant:
    """For the jump of some controls at `time`, which has `moved` since the last mesh."""

    controls: Mask
    time: float
    moved: float
    shift: float
    gain: float  # relative


def secants(
    model: Model, old: MeshSolution, new: MeshSolution, sent: Callable[[Array], Array]
) -> Iterator[Secant]:
    """One for each jump that is stuck in both solutions, and has come downhill.

    `sent` gives the times from which the old jumps started on the new mesh.
    """
    if not (earlier := _stuck(model, old)):
        return
    starts = sent(np.array([jump.start for jump, _ in earlier]))
    senses = np.sign([jump.change for jump, _ in earlier])
    before, after = old.residuals, new.residuals
    fall = before.cost - after.cost + ERROR_SHARE * before.error * before.sizes.cost
    for jump, slope in _stuck(model, new):
        distances = np.where(senses @ np.sign(jump.change) > 0, np.abs(starts - jump.start), np.inf)
        then, was = earlier[distances.argmin()]
        moved = jump.start - then.start
        if distances.min() > _SAME_JUMP * model.duration or moved * was >= 0:
            continue
        promised = -moved * (slope + was) / 2
        if promised - fall <= _SHORTFALL * abs(promised):
            left = slope / was
            shift = moved * (min(left / (1 - left), _FURTHEST) if left < 1 else _FURTHEST)
            gain = -slope * shift / 2 / after.sizes.cost
            yield Secant(jump.controls, jump.start, moved, shift, gain)


def _stuck(model: Model, reading: MeshSolution) -> list[tuple[Jump, float]]:
    """The jumps from bound to bound that lie on a mesh point, each with its σ."""
    jumps = [j.jump for j in reading.junctions if j.jump and j.jump.is_whole(model)]
    if reading.nodal.mesh.impulses or len(jumps) > _MOST_JUMPS:
        return []
    if not (jumps := [jump for jump in jumps if jump.start == jump.end]):
        return []
    slopes = shift_slopes(model, reading, np.array([jump.start for jump in jumps]), jumps)
    return [(j, float(j.change @ s)) for j, s in zip(jumps, np.nan_to_num(slopes), strict=True)]
