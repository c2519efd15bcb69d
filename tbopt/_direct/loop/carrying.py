"""Carry stuck jumps to where their `secants` put them, by a change of time.

The next mesh and its start move from t to t + δ(t), with δ linear between anchors. It is a jump's
shift at that jump, at the junctions that came along with it, and at their echoes under a delay.
At the other junctions it is 0. The jump is then held in its new place while the rest is solved.
Unlike a slide this adds no unknown, so it serves delays and long series as well.
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, summed
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.holding import Hold
from tbopt._direct.loop.secants import Secant, secants
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots, merged, shifted

_TELLING = 2.0  # times the mesh's own error: such a gain has to show in the cost
_ALONG = 0.5  # of a jump's move: a junction that moved within this of it came along
_STRAIN = 0.5  # by which the time between two anchors may shrink or grow


@dataclass(frozen=True, eq=False)
class Carry:
    reading: MeshSolution  # from which it starts. Its error includes what is left to gain
    anchors: Array
    shifts: Array
    holds: list[Hold]
    telling: bool  # whether that gain is most of the error

    def __call__(self, times: Array) -> Array:
        return np.asarray(times + np.interp(times, self.anchors, self.shifts))

    def borne_out_by(self, new: MeshSolution) -> bool:
        return not self.telling or new.residuals.cost < self.reading.residuals.cost

    def mesh(self, model: Model, old: Mesh) -> Mesh:
        """With points on the fixed knots again, should those have moved off."""
        moved = self(old.breaks)
        breaks = merged(model, moved, model.derived(fixed_knots))
        parents = moved[1:-1].searchsorted((breaks[1:] + breaks[:-1]) / 2)
        return Mesh(
            breaks,
            old.degrees[parents],
            tuple(pin for pin in old.pins if pin.time in breaks),
            faint=None if old.faint is None else old.faint[parents],
            gains=None if old.gains is None else old.gains[parents],
        )

    @property
    def start(self) -> MeshSolution:
        return replace(self.reading, extremal=self.reading.extremal.at_times(self))


def carry_for(
    model: Model, old: MeshSolution, new: MeshSolution, last: Carry | None
) -> Carry | None:
    """From two solutions in a row, and the carry that led from one to the other."""
    if new.switching.bang_bang:  # its jumps get impulses
        return None
    found = secants(model, old, new, last or np.asarray)
    if not (steps := sorted(found, key=lambda step: -step.gain)):
        return None
    before, after = (np.array([j.time for j in own.junctions]) for own in (old, new))
    shifts = {model.start: 0.0, model.end: 0.0}
    for step in steps:
        room = _STRAIN * min(step.time - model.start, model.end - step.time)
        moving = np.append(step.time, _came_along(step, before, after))
        for time in np.append(moving, shifted(moving, model.delays)).tolist():
            _anchor(shifts, time, float(np.clip(step.shift, -room, room)))
    for time in np.append(after, model.derived(fixed_knots)).tolist():
        _anchor(shifts, time, 0.0)
    made = [(step, shifts.get(step.time, 0.0)) for step in steps]
    holds = [Hold(step.controls, step.time + shift, abs(shift)) for step, shift in made if shift]
    anchors, amounts = np.array(sorted(shifts.items())).T
    telling = steps[0].gain > _TELLING * new.residuals.error
    return Carry(_charged(new, steps), anchors, amounts, holds, telling)


def _charged(reading: MeshSolution, steps: list[Secant]) -> MeshSolution:
    """No residual shows what jumps gain by moving together, since each looks at one time."""
    mesh, old = reading.nodal.mesh, reading.residuals
    owners = mesh.containing(np.array([step.time for step in steps]))
    gains = summed(owners, np.array([step.gain for step in steps]), len(mesh.widths))
    return replace(reading, residuals=replace(old, cost_errors=old.cost_errors + gains))


def _came_along(step: Secant, before: Array, after: Array) -> Array:
    """The junctions that moved as this jump did, the nearest first."""
    moved, stayed = (np.abs(after[:, None] - by - before).min(axis=1) for by in (step.moved, 0.0))
    along = after[moved < np.minimum(stayed, _ALONG * abs(step.moved))]
    return np.asarray(along[np.argsort(np.abs(along - step.time))])


def _anchor(shifts: dict[float, float], time: float, shift: float) -> None:
    """Add one, unless that would strain the time to another too much."""
    inside = min(shifts) < time < max(shifts)
    if inside and all(abs(shift - s) <= _STRAIN * abs(time - t) for t, s in shifts.items()):
        shifts[time] = shift
