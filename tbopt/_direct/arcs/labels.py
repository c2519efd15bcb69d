"""Which arc each interval of a control lies on, from the labels of its nodes; see `activity`.

An interval whose nodes disagree, or that still holds part of a jump, is a PASSAGE.
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask, runs
from tbopt._direct.arcs.activity import FREE
from tbopt._direct.programme import radau
from tbopt._direct.programme.basis import HELD_DEGREE, may_ring
from tbopt._direct.programme.mesh import Mesh
from tbopt._model.compiled import Model

PASSAGE = -3  # a label
_RAMP = 0.02  # of a control's size
_RAMP_INTERVALS = 3  # a blurred jump and its overshoot reach no further
COURSE = 2.5  # how much steeper than its neighbour an interval of a smooth arc may be


@dataclass(frozen=True)
class Run:
    label: int
    first: int  # interval
    stop: int


def interval_labels(mesh: Mesh, labels: Indices, held: Mask) -> Indices:
    """The last node of an interval lies on a break, where the next arc may claim it."""
    first = labels[mesh.first]
    agrees = labels == first[mesh.interval]
    agrees[mesh.last] = True
    found = np.where(np.logical_and.reduceat(agrees, mesh.first), first, PASSAGE)
    # A constant meets a constraint at one node at most; next to another arc, it may hold the jump.
    found = np.where(held, np.maximum.reduceat(labels, mesh.first), found)
    differs = np.diff(found) != 0
    found[held & (found >= FREE) & (np.append(differs, False) | np.append(False, differs))] = (
        PASSAGE
    )
    found[mesh.guards] = PASSAGE
    return found


def peel_ramps(mesh: Mesh, labels: Indices, values: Array) -> None:
    """Hand to the passages those end intervals of an interior arc that still hold a jump.

    They vary far more than the course of the next interval explains.
    """
    inner = np.where(mesh.rank == mesh.degrees[mesh.interval] - 1, np.roll(values, 1), values)
    low, high = np.minimum.reduceat(inner, mesh.first), np.maximum.reduceat(inner, mesh.first)
    slopes = (high - low) / mesh.widths
    for first, stop in (run for run in runs(labels) if labels[run[0]] >= FREE):
        for k, step in ((first, 1), (stop - 1, -1)):
            if k - step in (-1, len(labels)):
                continue
            depth, ramps = min(_RAMP_INTERVALS, (stop - first) // 2), 0
            for outer in range(k, k + step * depth, step):
                edge = inner[mesh.first[outer + 1] if step > 0 else mesh.last[outer - 1]]
                spread = max(high[outer], edge) - min(low[outer], edge)
                course = slopes[outer + step] * (mesh.widths[outer] + mesh.widths[outer + step] / 3)
                ramps = abs(outer - k) + 1 if spread > _RAMP + COURSE * course else ramps
            labels[k + step * np.arange(ramps)] = PASSAGE


def continued(
    model: Model, mesh: Mesh, control: int, values: Array, at_nodes: Indices, labels: Indices
) -> Array:
    """The values, with each last node that the next arc claims given back to its own."""
    values = values.copy()
    for k in np.flatnonzero((labels != PASSAGE) & (at_nodes[mesh.last] != labels)).tolist():
        degree, first = int(mesh.degrees[k]), int(mesh.first[k])
        if labels[k] < FREE or (degree <= HELD_DEGREE and may_ring(model)[control]):
            values[mesh.last[k]] = values[first]
        else:  # the value that leaves the polynomial one degree lower
            top = radau.NODAL_INVERSE[degree, degree - 1, :degree]
            values[mesh.last[k]] -= top @ values[first : first + degree] / top[-1]
    return values


def arc_runs(labels: Indices) -> list[Run]:
    found: list[Run] = []
    for first, stop in (run for run in runs(labels) if labels[run[0]] != PASSAGE):
        if found and found[-1].label == labels[first]:
            found[-1] = replace(found[-1], stop=stop)
        else:
            found.append(Run(int(labels[first]), first, stop))
    return found
