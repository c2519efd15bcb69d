"""The arcs of a control in which the Hamiltonian is linear, and how to place their junctions.

Off singular and constrained spans such a control is constant on each interval. One that is
between its bounds next to a change of bound holds a switch, at the time that keeps its area:

    s = a + ∫ₐᵇ (u - u_after) dt / (u_before - u_after)

A switch is narrowed down by subdividing that interval. This cannot work next to a singular arc,
where short intervals leave the control undetermined. There one very short interval with wide
bounds acts as an impulse, whose area says how far the junction has to move.
"""

from dataclasses import dataclass, field

import numpy as np

from tbopt._common.arrays import Array, Mask, runs
from tbopt._direct.programme.mesh import Span
from tbopt._direct.programme.nodal import Nodal
from tbopt._hamiltonian.corners import arcs_from
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.trajectory import Arc, ArcKind

# All as shares of the horizon.
_PLACED = 8e-5  # an interval this short places a switch well enough
_IMPULSE_WIDTH = 2e-7
_IMPULSE_SETTLED = 1e-6
_IMPULSE_REACH = 0.02


@dataclass(frozen=True)
class Jump:
    """Between `start` and `end` the control is really `before` until `time`, then `after`."""

    control: int
    start: float
    time: float
    end: float
    before: float
    after: float


@dataclass
class Switching:
    """What was found, and what the next mesh needs."""

    arcs: dict[int, list[Arc]] = field(default_factory=dict)
    jumps: list[Jump] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    coarse: list[int] = field(default_factory=list)  # intervals too long for their switch
    holding: list[int] = field(default_factory=list)  # intervals that hold or border a switch
    replaced: list[tuple[float, float]] = field(default_factory=list)  # by a moved impulse
    fresh: bool = False  # a singular arc that has no polynomials yet
    wandering: bool = False  # an impulse that has not come to rest

    @property
    def settled(self) -> bool:
        return not (self.coarse or self.fresh or self.wandering)


@dataclass
class _Run:
    kind: ArcKind  # "interior" stands for a passage from one arc to the next
    first: int
    stop: int
    start: float
    end: float


def find_switches(
    model: Model, nodal: Nodal, curve: Piecewise, held: Mask, linear: Mask
) -> Switching:
    """`curve` interpolates the nodal controls; `held` is where a constraint bears on each."""
    found = Switching()
    for control in np.flatnonzero(linear).tolist():
        _Reader(model, nodal, curve, control, found).read(held[:, control])
    return found


class _Reader:
    def __init__(
        self, model: Model, nodal: Nodal, curve: Piecewise, control: int, found: Switching
    ) -> None:
        self.model, self.nodal, self.control, self.found = model, nodal, control, found
        self.mesh = mesh = nodal.mesh
        self.bounds = float(model.lower[control]), float(model.upper[control])
        self.means = (
            np.add.reduceat(nodal.controls[:, control] * mesh.weights, mesh.first) / mesh.widths
        )
        self.starts: Array = curve(mesh.breaks[:-1])[:, control].clip(*self.bounds)
        self.ends: Array = curve(mesh.breaks[1:], left=True)[:, control].clip(*self.bounds)
        self.shapes = np.full(len(mesh.widths), "constant", dtype="U12")
        for span in mesh.spans:
            if span.control == control:
                self.shapes[mesh.within(span)] = span.kind
        self.small_jump = 0.02 * np.abs(self.means[self.shapes != "impulse"]).max()

    def read(self, held: Mask) -> None:
        arcs = self._runs(held)
        for index, run in enumerate(arcs):
            before = arcs[index - 1] if index else None
            after = arcs[index + 1] if index + 1 < len(arcs) else None
            if run.kind == "singular":
                self._singular(before, run, after)
            elif run.kind == "interior":
                self._passage(before, run, after)
            elif after and after.kind not in ("singular", "interior") and not self._fixed(run.end):
                self._narrow([run.stop - 1, run.stop])
            if run.kind == "constrained":
                self.found.spans.append(Span(self.control, "constrained", run.start, run.end))
        self.found.arcs[self.control] = arcs_from(
            self.model, [(r.start, r.kind) for r in arcs], 1e-6
        )

    def _runs(self, held: Mask) -> list[_Run]:
        mesh, sides = self.mesh, self.nodal.sides[:, self.control]
        low, high, bound = (
            np.add.reduceat(x.astype(int), mesh.first) for x in (sides < 0, sides > 0, held)
        )
        kinds = np.full(len(low), "interior", dtype="U12")
        kinds[bound >= np.where(self.shapes == "constrained", mesh.degrees, 1)] = "constrained"
        kinds[
            (self.shapes == "impulse") | ((self.shapes == "singular") & (bound < mesh.degrees / 2))
        ] = "interior"
        kinds[low == mesh.degrees], kinds[high == mesh.degrees] = "lower", "upper"
        found = []
        for first, stop in runs(kinds):
            run = _Run(kinds[first].item(), first, stop, *mesh.breaks[[first, stop]].tolist())
            extended = stop - first >= 3 or "singular" in self.shapes[first:stop]
            if (
                run.kind == "interior"
                and extended
                and run.end - run.start > 2e-4 * self.model.duration
            ):
                run.kind = "singular"
            found.append(run)
        return found

    def _fixed(self, time: float) -> bool:
        return bool(
            np.abs(self.model.derived(fixed_knots) - time).min() < 1e-9 * self.model.duration
        )

    def _narrow(self, intervals: list[int]) -> None:
        coarse = [k for k in intervals if self.mesh.widths[k] > _PLACED * self.model.duration]
        self.found.coarse += coarse
        self.found.holding += intervals if len(intervals) <= 4 else []

    def _area_time(self, first: int, stop: int, before: float, after: float) -> float:
        area = (self.means[first:stop] - after) @ self.mesh.widths[first:stop]
        return float(self.mesh.breaks[first] + area / (before - after))

    def _jump(self, first: int, stop: int, time: float, before: float, after: float) -> None:
        start, end = self.mesh.breaks[[first, stop]].tolist()
        self.found.jumps.append(
            Jump(self.control, start, min(max(time, start), end), end, before, after)
        )

    def _passage(self, before: _Run | None, run: _Run, after: _Run | None) -> None:
        """Intervals between two arcs: hand them over to those, at the switching time."""
        self._narrow(list(range(run.first, run.stop)))
        if before and after:
            left, right = float(self.ends[run.first - 1]), float(self.starts[run.stop])
            time = (run.start + run.end) / 2
            if abs(left - right) > self.small_jump:
                time = min(
                    max(self._area_time(run.first, run.stop, left, right), run.start), run.end
                )
                self._jump(run.first, run.stop, time, left, right)
            run.kind, after.start = before.kind, time
        elif neighbour := before or after:
            run.kind = neighbour.kind

    def _singular(self, before: _Run | None, run: _Run, after: _Run | None) -> None:
        start, end = run.start, run.end
        if before:
            run.start, start = self._junction(run, float(self.ends[run.first - 1]), entering=True)
        if after:
            after.start, end = self._junction(run, float(self.starts[run.stop]), entering=False)
        self.found.spans.append(Span(self.control, "singular", start, end))
        self.found.fresh |= "singular" not in self.shapes[run.first : run.stop]

    def _junction(self, run: _Run, bound: float, entering: bool) -> tuple[float, float]:
        """The time of a jump from or to `bound`, and the edge of the next mesh's singular span."""
        inward = np.arange(run.first, run.stop)[:: 1 if entering else -1]
        smooth = np.flatnonzero(self.shapes[inward] == "singular")
        cells = inward[: smooth[0] if len(smooth) else 1]
        edge = run.start if entering else run.end
        if len(smooth):
            level = float((self.starts if entering else self.ends)[inward[smooth[0]]])
        else:
            level = float(self.means[inward[1:3]].mean())
        if abs(level - bound) <= self.small_jump:
            return edge, edge  # the singular control runs into its bound: no jump to place
        values, time = ((bound, level) if entering else (level, bound)), edge
        if len(cells):
            first, stop = int(cells.min()), int(cells.max()) + 1
            time = self._area_time(first, stop, *values)
        on_edge = abs(time - edge) < 0.1 * self.mesh.widths[inward[0]]
        if on_edge and self._fixed(edge) and "impulse" not in self.shapes[cells]:
            return edge, edge
        if len(cells):
            self._jump(first, stop, time, *values)
        return self._impulse(
            run, time, self.mesh.breaks[[*cells, *(cells + 1)]].tolist(), values, entering
        )

    def _impulse(
        self, run: _Run, time: float, old: list[float], values: tuple[float, float], entering: bool
    ) -> tuple[float, float]:
        duration = self.model.duration
        reach = min(_IMPULSE_REACH * duration, (run.end - run.start) / 3)
        half = _IMPULSE_WIDTH * duration / 2
        height = abs(values[0] - values[1]) * reach / (2 * half)
        bounds = min(values) - height, max(values) + height
        time = min(max(time, self.model.start + 10 * half), self.model.end - 10 * half)
        self.found.spans.append(Span(self.control, "impulse", time - half, time + half, bounds))
        touched = [*old, time - half, time + half]
        self.found.replaced.append((min(touched), max(touched)))
        self.found.wandering |= not old or np.ptp(touched) > _IMPULSE_SETTLED * duration
        return time, time + half if entering else time - half
