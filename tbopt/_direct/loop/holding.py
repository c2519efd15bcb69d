"""Hold a bang-bang policy on its bounds, so that only the times of its jumps are unknown.

An unknown is held where the last solution presses it against its bound, and within the reach of
an impulse, which does the moving there. Elsewhere the switching function has the wrong sign, and
it stays free to open a new arc. IPOPT drops what is held. With no barrier to lower on thousands of
bounds, it then takes the few steps of Newton's method.

A single jump is held too, while something else moves it: a slide or a carry. Where it would
rather cross an interval than split it, the cost is concave, and IPOPT would crawl.

Whatever is held wrongly shows in the residuals, and is free on the next mesh.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Mask
from tbopt._direct.programme.basis import may_ring
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nlp import Iterate
from tbopt._direct.programme.transcription import Transcription
from tbopt._hamiltonian.involvement import involvement
from tbopt._trajectories.trajectory import Extremal, points

_ON_BOUND = 1e-3  # of a control's size


@dataclass(frozen=True, eq=False)
class Hold:
    """A jump of some controls, which stay on their bounds within `reach` of it."""

    controls: Mask
    time: float
    reach: float


def held(nlp: Transcription, guess: Extremal, start: Iterate) -> Iterate:
    """A warm start, with its box closed on the unknowns that are held."""
    assert start.bound_multipliers is not None
    (eligible, reached), tied = np.zeros((2, len(start.variables)), dtype=bool), _tied(nlp, guess)
    for j in np.flatnonzero(may_ring(nlp.model)).tolist():
        unknowns = nlp.layout.controls[j]
        eligible[unknowns.place] = True
        eligible[unknowns.columns[tied[:, j]]] = False
        reached[unknowns.columns[_reached(nlp.mesh, j)]] = True
    low, high = (eligible & (reached | (side * start.bound_multipliers > 0)) for side in (-1, 1))
    return _closed(start, low, high)


def held_around(
    nlp: Transcription, guess: Extremal, start: Iterate, holds: Sequence[Hold]
) -> Iterate:
    """The same for single jumps. Under a tight constraint, only those that are off stay so."""
    if not holds:
        return start
    (near, stuck), tied = np.zeros((2, len(start.variables)), dtype=bool), _tied(nlp, guess)
    mesh = nlp.mesh
    for hold in holds:
        nodes = (np.abs(mesh.middles - hold.time) < hold.reach + mesh.widths / 2)[mesh.interval]
        for j in np.flatnonzero(hold.controls & may_ring(nlp.model)).tolist():
            near[nlp.layout.controls[j].columns[nodes]] = True
            stuck[nlp.layout.controls[j].columns[tied[:, j]]] = True
    return _closed(start, near, near & ~stuck)


def _closed(start: Iterate, low: Mask, high: Mask) -> Iterate:
    """With those of these unknowns held that start on their lower, and on their upper bound."""
    assert start.box
    variables, (lower, upper) = start.variables, start.box
    low, high = low & (variables < lower + _ON_BOUND), high & (variables > upper - _ON_BOUND)
    box = np.where(high, upper, lower), np.where(low, lower, upper)
    return replace(start, variables=variables.clip(*box), box=box)


def inequalities(nlp: Transcription, start: Iterate) -> int:
    """How many are left to the barrier: the unknowns with bounds, and the rows."""
    assert start.box
    (lower, upper), floor, ceiling = start.box, nlp.programme.floor, nlp.programme.ceiling
    bounded = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
    return int(bounded.sum() + (np.isinf(floor) & np.isfinite(ceiling)).sum())


def _reached(mesh: Mesh, control: int) -> Mask:
    """The nodes of the intervals into which an impulse may move one of a control's jumps."""
    intervals = np.zeros(len(mesh.widths), dtype=bool)
    for impulse in mesh.impulses:
        if impulse.change[control]:
            first, last = mesh.containing(impulse.start + np.array(impulse.reach))
            intervals[first : last + 1] = True
    return intervals[mesh.interval]


def _tied(nlp: Transcription, guess: Extremal) -> Mask:
    """(nodes, controls): in a tight constraint that no control between its bounds can keep.

    Held, they would leave it no interior, and nothing would determine its multiplier.
    """
    model, involved = nlp.model, involvement(nlp.model)
    point = points(model, guess, nlp.mesh.inner_times)
    controls, play = point[:, model.control_columns], _ON_BOUND * nlp.sizes.controls
    between = (controls > model.lower + play) & (controls < model.upper - play)
    tight = model.values(point)[:, model.path_rows] > -_ON_BOUND * nlp.sizes.paths
    stuck = tight & ~(between @ involved.movers.T) & ~involved.kinks
    return np.asarray(stuck @ involved.bearing)
