"""A junction: a time at which the active set changes, and how well that time is known.

Every kind is placed by whatever passes through zero there:

    a control jumps                    the area between its two levels; see `jumps`
    a curved control meets a bound     the bound's multiplier ∂K/∂v; see `_hamiltonian.corners`
    an inequality is reached           its slack, extrapolated from the nodes on the free side

Where the slack only grazes zero, the junction lies between the nodes that disagree.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from tbopt._common.arrays import Array, Mask, runs
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.compiled import Model

PLACED = 7.5e-5  # of the horizon: a doubt that keeps the documented 1e-4
_WHOLE = 0.999  # of a control's range; the barrier keeps it from the rest


class Followed(Enum):
    """The junctions that get mesh points. A jump that does not stays blurred."""

    ALL = auto()
    # Jumps only if no arc is interior. Its level is an estimate, and its control would answer
    # another's impulse with a spike that no true shift of a jump allows.
    BANG_BANG = auto()
    NONE = auto()


@dataclass(frozen=True, eq=False)
class Jump:
    """Between `start` and `end` the mesh blurs a jump of some controls from `before` to `after`."""

    start: float
    end: float
    controls: Mask
    before: Array
    after: Array
    room: tuple[float, float]  # the far ends of the arcs on both sides

    @property
    def change(self) -> Array:
        return np.where(self.controls, self.before - self.after, 0.0)

    def is_whole(self, model: Model) -> bool:
        """Whether some control goes from one of its bounds to the other."""
        return bool((np.abs(self.change) > _WHOLE * (model.upper - model.lower)).any())


@dataclass(frozen=True, eq=False)
class Junction:
    time: float
    doubt: float  # how far off `time` may be
    jump: Jump | None = None
    corner: bool = False  # the controls and all multipliers are continuous across it
    reported: bool = True  # it is among the user's arcs or contacts, and not only a kink's

    def placed(self, model: Model) -> bool:
        return self.doubt <= PLACED * model.duration


def reached(mesh: Mesh, slack: Array | None, free: int, step: int) -> Junction:
    """Where an inequality becomes active, between node `free` and node `free + step`."""
    ends = mesh.times[[free, free + step]]
    bracket = Junction(float(ends.mean()), float(np.ptp(ends)) / 2)
    nodes = free - step * np.arange(3)
    if slack is None or nodes.min() < 0 or nodes.max() >= mesh.size:
        return bracket
    t, s = mesh.times[nodes], slack[nodes]
    if not 0 < s[0] < s[1] < s[2]:
        return bracket
    # Inverse interpolation in Newton's form, whose last term is the doubt.
    slopes = np.diff(t) / np.diff(s)
    bend = s[0] * s[1] * (slopes[1] - slopes[0]) / (s[2] - s[0])
    time = t[0] - s[0] * slopes[0] + bend
    if abs(bend) > bracket.doubt or abs(time - bracket.time) > bracket.doubt + abs(bend):
        return bracket
    return Junction(float(time), float(abs(bend)))


def contact_ends(
    model: Model, mesh: Mesh, held: Mask, slack: Array | None
) -> list[tuple[Junction, Junction]]:
    """The entry and exit of each stretch on which one path constraint is `held`."""
    found = []
    for first, stop in (run for run in runs(held) if held[run[0]]):
        ends = [Junction(model.start, 0.0), Junction(model.end, 0.0)]
        for side, (node, step) in enumerate(((first, 1), (stop - 1, -1))):
            if not 0 <= node - step < mesh.size:
                continue
            if slack is not None:
                ends[side] = reached(mesh, slack, node - step, step)
            else:  # the junction may lie on either side of the node that first feels it
                around = mesh.times[max(node - 1, 0) : node + 2]
                time = float(mesh.times[node])
                ends[side] = Junction(time, float(np.abs(around - time).max()))
        found.append((ends[0], ends[1]))
    return found
