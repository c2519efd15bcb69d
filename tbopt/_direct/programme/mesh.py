"""A mesh: intervals between `breaks`, each with its own number of Radau nodes.

Node arrays are flat, in time order, with one row per node. The last node of an interval lies
on its right break and belongs to that interval.
"""

from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._common.caching import cached_property
from tbopt._direct.programme import radau
from tbopt._direct.programme.condensed.choice import condenses
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise, through

_TOP_DEGREE = 8  # the monomial form of a higher one loses digits
_TOP_DEGREE_OF_MANY = 5
_INSTANT = 2e-8  # of the horizon
_ROUNDINGS = 1e3  # of time, so that an instant's nodes stay apart in calendar years
_SLIVER = 50  # roundings of the time, which then tells the nodes of an interval apart
SLIVER_DEGREE = 2  # with more nodes than that, the rounding of their times blurs the costates
# Of the date, whose rounding then leaves six digits of a multiplier on an instant; but no more of
# the horizon than this, or the states would move too far before a cap is first enforced.
_SHARP, _LONGEST_INSTANT = 3e-10, 1e-7


def top_degree(model: Model) -> int:
    """IPOPT factorises a dense block of states × degree, unless the states are eliminated."""
    return _TOP_DEGREE_OF_MANY if model.is_large and not condenses(model) else _TOP_DEGREE


def instant(model: Model) -> float:
    """The width of an interval that stands for one time. The states hardly move across it."""
    sharp = min(_SHARP * max(abs(model.start), abs(model.end)), _LONGEST_INSTANT * model.duration)
    return max(_INSTANT * model.duration, _ROUNDINGS * model.resolution, sharp)


def sliver(model: Model) -> float:
    """The width of an interval that only serves to put a node after a date; see `drops`."""
    return _SLIVER * model.resolution


def are_slivers(model: Model, breaks: Array) -> Mask:
    return np.asarray(np.diff(breaks) < sliver(model) + model.resolution)


@dataclass(frozen=True)
class Pin:
    """The node at a corner, where a control has other bounds than its own; see `corner_nodes`."""

    control: int
    time: float
    bounds: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Impulse:
    """An unknown shift δ of a jump, as the area δ · `change` on one interval; see `impulses`."""

    start: float
    end: float
    level: Array  # of the controls, without it
    change: Array
    stiffness: float
    reach: tuple[float, float]  # the bounds of δ
    factors: tuple[int, ...] = ()  # controls that multiply each other; the k-th jumps at node k


@dataclass(frozen=True)
class Implied:
    """A stretch on which a path constraint is enforced only at the last node; see `stocks`."""

    path: int
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Mesh:
    breaks: Array
    degrees: Indices
    pins: tuple[Pin, ...] = ()
    impulses: tuple[Impulse, ...] = ()
    faint: Mask | None = None  # (intervals, controls): where the cost hardly depends on a control
    gains: Array | None = None  # (intervals, controls): what ringing could gain; see `ringing`
    defects: Array | None = None  # (intervals, states): added to the states; see `compensation`
    implied: tuple[Implied, ...] = ()

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def middles(self) -> Array:
        return self.breaks[:-1] + self.widths / 2

    @cached_property
    def size(self) -> int:
        return int(self.degrees.sum())

    @cached_property
    def degree(self) -> int:
        return int(self.degrees.max())

    @cached_property
    def first(self) -> Indices:
        """The first node of each interval."""
        return np.cumsum(self.degrees) - self.degrees

    @cached_property
    def last(self) -> Indices:
        return np.cumsum(self.degrees) - 1

    @cached_property
    def guards(self) -> Indices:
        """The interval of each impulse."""
        return self.containing(np.array([(i.start + i.end) / 2 for i in self.impulses]))

    @cached_property
    def interval(self) -> Indices:
        """The interval of each node."""
        return np.repeat(np.arange(len(self.degrees)), self.degrees)

    @cached_property
    def rank(self) -> Indices:
        """The place of each node within its interval."""
        return np.arange(self.size) - self.first[self.interval]

    @cached_property
    def times(self) -> Array:
        local = radau.NODES[self.degrees[self.interval], self.rank]
        times: Array = self.breaks[self.interval + 1] + self.widths[self.interval] * (local - 1) / 2
        return times

    @cached_property
    def inner_times(self) -> Array:
        """The nodes, each last one moved just inside, so that no rounding puts it past a jump."""
        nudge = 1e-12 * (self.breaks[-1] - self.breaks[0]) + 2e-15 * np.abs(self.breaks).max()
        return np.asarray(np.minimum(self.times, self.breaks[self.interval + 1] - 2 * nudge))

    @cached_property
    def weights(self) -> Array:
        local = radau.WEIGHTS[self.degrees[self.interval], self.rank]
        weights: Array = self.widths[self.interval] * local / 2
        return weights

    def containing(self, times: Array) -> Indices:
        return self.breaks[1:-1].searchsorted(times, "right")

    def is_faint(self, control: int) -> Mask:
        """By node."""
        if self.faint is None:
            return np.zeros(self.size, dtype=bool)
        return np.asarray(self.faint[self.interval, control])

    def is_implied(self, path: int) -> Mask:
        """By node."""
        found, following = np.zeros(self.size, dtype=bool), np.append(self.inner_times[1:], np.inf)
        for span in (span for span in self.implied if span.path == path):
            found |= (self.times > span.start) & (following <= span.end)
        return found

    def nodes_of(self, impulse: Impulse) -> Indices:
        interval = self.guards[self.impulses.index(impulse)]
        return np.arange(self.first[interval], self.last[interval] + 1)

    def means(self, values: Array) -> Array:
        """Of values (nodes, components) over each interval."""
        totals = np.add.reduceat(values * self.weights[:, None], self.first)
        return np.asarray(totals / self.widths[:, None])

    def nodal_curve(self, values: Array) -> Piecewise:
        """The discontinuous polynomials of degree d - 1 through the values at the nodes."""
        rows = np.minimum(self.first[:, None] + np.arange(self.degree), self.size - 1)
        inverse = radau.NODAL_INVERSE[self.degrees, : self.degree, : self.degree]
        return Piecewise(self.breaks, through(values[rows], inverse))

    def state_curve(self, initial: Array, values: Array) -> Piecewise:
        """The continuous polynomials of degree d that also pass through `initial`."""
        rows = np.minimum(self.first[:, None] + np.arange(self.degree + 1), self.size)
        inverse = radau.STATE_INVERSE[self.degrees, : self.degree + 1, : self.degree + 1]
        return Piecewise(self.breaks, through(np.vstack([initial, values])[rows], inverse))

    def lagrange(self, intervals: Indices, times: Array) -> Array:
        """Each interval's nodal basis at its row of `times`: (intervals, times, degree)."""
        local = (times - self.middles[intervals, None]) * 2 / self.widths[intervals, None]
        inverse = radau.NODAL_INVERSE[self.degrees[intervals], : self.degree, : self.degree]
        basis: Array = local[:, :, None] ** np.arange(self.degree) @ inverse
        return basis
