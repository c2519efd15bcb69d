"""Where a control with a curved Hamiltonian meets its bounds.

It sits at its lower bound exactly while ∂K/∂v ≥ 0 there, and at its upper bound while
∂K/∂v ≤ 0 there. These slopes are as smooth as the states and costates, so their roots place
a corner far more precisely than the control's own values do.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._hamiltonian.active_set import held_multipliers
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Arc, ArcKind, Extremal

KINDS: dict[int, ArcKind] = {-1: "lower", 0: "interior", 1: "upper"}
_SAMPLES = np.linspace(0, 1, 17)
_SLIVER = 1e-7  # of the horizon
_INSET = 5  # roundings of the time, by which a sample that stands for a knot can lie before it


def is_curved(model: Model) -> Mask:
    """The controls that the minimum condition determines at each time."""
    return np.asarray(model.free & ~control_hamiltonian(model).linear & ~model.stepped)


def bound_arcs(
    model: Model,
    extremal: Extremal,
    times: Array,
    sides: Indices,
    controls: Sequence[int],
    binding: Mask | None = None,
) -> dict[int, list[Arc]]:
    """The arcs of some controls, from the `sides` (times, controls; keys of KINDS) they are on.

    `binding` (times, paths) marks the constraints that tie them to one another.
    """
    changes = []  # control, index of the time before, the bound's side, the side that follows
    for j in controls:
        for index in np.flatnonzero(np.diff(sides[:, j])).tolist():
            before, after = sides[index : index + 2, j].tolist()
            if before:
                changes.append((j, index, before, 0))
            if after:
                changes.append((j, index, after, after))
    binding = np.zeros((len(times), len(model.paths)), dtype=bool) if binding is None else binding
    roots = corner_times(model, extremal, times, sides, binding, changes)[0].tolist()
    arcs = {}
    for j in controls:
        own = [(time, c[3]) for time, c in zip(roots, changes, strict=True) if c[0] == j]
        starts = [(model.start, int(sides[0, j])), *own]
        arcs[j] = arcs_from(model, [(time, KINDS[side]) for time, side in starts])
    return arcs


def corner_times(
    model: Model,
    extremal: Extremal,
    times: Array,
    sides: Indices,
    binding: Mask,
    changes: Sequence[tuple[int, int, int, int]],
) -> tuple[Array, Mask]:
    """The time of each change, and whether a multiplier passes through zero there.

    A change is (control, the index of the time before it, the bound's side, the side that follows).
    A path constraint counts as one more control, whose lower bound it is on while it binds.
    """
    if not changes:
        return np.empty(0), np.empty(0, dtype=bool)
    control, index, side, following = np.array(changes).T
    rows, last = np.arange(len(changes)), len(times) - 1
    middle = (times[index] + times[index + 1]) / 2
    # One more time on each side: the sides were read from a solution with its own small errors.
    start = np.where(index > 0, times[np.maximum(index - 1, 0)], model.start)
    end = times[np.minimum(index + 2, last)]
    held = np.hstack([sides, -1 * binding])[index + (following == 0)]  # where it does not hold
    held[rows, control] = side
    held, nu = np.repeat(held, len(_SAMPLES), axis=0), model.nu
    free = (held[:, :nu] == 0) & is_curved(model)
    active = (held[:, nu:] != 0) & (free @ involvement(model).movers.T)
    moved = np.repeat(control[:, None] == np.arange(nu), len(_SAMPLES), axis=0)
    moved |= (held[:, :nu] != 0) & is_curved(model) & active.any(axis=1, keepdims=True)
    root = middle
    for _ in range(2):
        grid = start[:, None] + (end - start)[:, None] * _SAMPLES
        context = context_at(model, extremal, grid.ravel())
        context[:, model.control_columns][moved] = np.where(
            held[:, :nu] > 0, model.upper, model.lower
        )[moved]
        slopes = held_multipliers(model, context, free, active)
        rising = np.where(following != 0, -side, side)[:, None]
        slope = slopes.reshape(*grid.shape, -1)[rows, :, control] * rising
        crossing = (slope[:, :-1] < 0) & (slope[:, 1:] >= 0)
        nearest = np.where(crossing, np.abs(grid[:, :-1] - middle[:, None]), np.inf).argmin(axis=1)
        found = crossing[rows, nearest]
        below, above = slope[rows, nearest], slope[rows, nearest + 1]
        start, end = (np.where(found, grid[rows, nearest + i], root) for i in (0, 1))
        root = start - (end - start) * below / np.where(found, above - below, 1.0)
        # With no sign change, a control that reaches its bound only at the last time does so there.
        root = np.where(~found & (index + 1 == last) & (following != 0), model.end, root)
    # The slope may jump or touch zero instead of crossing it, but only at a knot.
    start, end = np.where(found, start, times[index]), np.where(found, end, times[index + 1])
    for knot in model.derived(fixed_knots)[1:-1]:
        root = np.where((start <= knot) & (knot <= end + _INSET * model.resolution), knot, root)
    return np.asarray(root), found


def arcs_from(
    model: Model, starts: Sequence[tuple[float, ArcKind]], sliver: float = _SLIVER
) -> list[Arc]:
    """Arcs from their starts and kinds, with slivers dropped and like neighbours joined."""
    edges = np.maximum.accumulate([time for time, _ in starts]).tolist()
    arcs: list[Arc] = []
    for start, end, (_, kind) in zip(edges, [*edges[1:], model.end], starts, strict=True):
        if arcs and (kind == arcs[-1].kind or end - start < sliver * model.duration):
            arcs[-1] = replace(arcs[-1], end=end)
        elif end - start >= sliver * model.duration:
            arcs.append(Arc(kind, start if arcs else model.start, end))
    return arcs


def policy_arcs(model: Model, policy: Policy, edges: Array) -> list[list[Arc]]:
    """The arcs of any policy, as far as its values between `edges` show them."""
    values = policy((edges[1:] + edges[:-1]) / 2)
    sides = np.where(values <= model.lower, -1, values >= model.upper)
    return [
        arcs_from(model, [(t, KINDS[side]) for t, side in zip(edges.tolist(), own, strict=False)])
        for own in sides.T
    ]


def held_arcs(model: Model, extremal: Extremal, control: int) -> list[Arc]:
    """The arcs of a control that is stepped or not in use."""
    return policy_arcs(model, extremal.policy, model.period_edges(control))[control]
