"""Newton's method for the times of jumps, inside the programme and on a fixed mesh.

Postponing a jump by δ adds the area δ · Δu, with Δu = u_before - u_after, and changes the cost by

    σ(s) δ + ½ σ'(s) δ² + (the response of the states),          σ = Δu · ∂K/∂v.

An impulse puts that area into one very short interval at s, which gives all terms but the second.
That one is added as its `stiffness`. Without it the cost would ripple as a jump crosses an
interval, and hold a jump that hardly matters in place. No mesh point has to move, so this serves
delays and series as well.

Controls that multiply each other would multiply their areas too. They jump one after another, each
at a node of its own, so that their effects add up to the whole change of the product.
"""

from collections.abc import Sequence

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.arcs.junctions import Jump, Junction
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.programme.mesh import Impulse, instant, top_degree
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian, path_prices
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots
from tbopt._trajectories.trajectory import points

# As shares of the horizon.
_REACH = (1e-3, 0.05)  # the least and the largest trust region of one step
_PROBE = 5e-4  # σ' is a difference over this, well clear of the last impulse

# Along a short arc σ is a parabola, flat in the middle. So its slope is extrapolated to the jump.
_PROBE_SHARE = 1 / 16  # of the shorter arc, which shows how fast σ turns
_SLOPE_AT_0 = np.array([-2.5, 4, -1.5])  # of the parabola through values at 1, 2 and 3
_MOVE, _EMPTY = 0.5, 1e-6  # of a state
_TRUST = 3.0  # times the junction's doubt
_ARC_SHARE = 0.45  # of the arc on either side, so that two jumps cannot cross


def impulses_for(
    model: Model, reading: MeshSolution, junctions: Sequence[Junction]
) -> tuple[Impulse, ...]:
    """One for each jump. Jumps at the same time share an interval."""
    jumps = [(j.time, j.doubt, j.jump) for j in junctions if j.jump]
    width = instant(model)
    knots, found = model.derived(fixed_knots), list[Impulse]()
    for time, doubt, jump in sorted(jumps, key=lambda entry: entry[0]):
        start = time - width / 2
        knot = float(knots[np.abs(knots - time).argmin()])
        if abs(time - knot) < 2 * width:  # the interval must not straddle it
            start = knot
        if not model.start < start < model.end - 2 * width:
            continue
        level = reading.extremal.policy(np.array([time]), left=True)[0]
        level[jump.controls] = (jump.before + jump.after)[jump.controls] / 2
        if found and start < found[-1].end + 2 * width:
            start, shared = found[-1].start, found[-1].level
            shared[jump.controls], level = level[jump.controls], shared
        change = jump.change
        sides = np.maximum([time - jump.room[0], jump.room[1] - time], width)
        reach = np.clip(_TRUST * doubt / model.duration, *_REACH) * model.duration
        reach = min(reach, _linear_reach(model, reading, time, change))
        earlier, later = np.minimum(_ARC_SHARE * sides, reach).tolist()
        stiffness = _stiffness(model, reading, time, jump, sides)
        factors, trust = _factors(model, change), (-earlier, later)
        found.append(Impulse(start, start + width, level, change, stiffness, trust, factors))
    return tuple(found)


def _factors(model: Model, change: Array) -> tuple[int, ...]:
    """The controls of a jump that multiply each other, as many as an interval has nodes for."""
    found = np.flatnonzero(control_hamiltonian(model).multiplied & (change != 0)).tolist()
    return tuple(found[: top_degree(model)]) if len(found) > 1 else ()


def _linear_reach(model: Model, reading: MeshSolution, time: float, change: Array) -> float:
    """The shift that moves some state by `_MOVE` of its value. One interval can follow no more."""
    point = points(model, reading.extremal, np.array([time, time]))
    point[1, model.control_columns] += change
    for column, lag in enumerate(model.lags, model.control_columns.stop):
        point[1, column] += change[lag.source - model.nx] if lag.source >= model.nx else 0.0
    rates = np.nan_to_num(np.abs(np.diff(model.values(point)[:, : model.nx], axis=0)[0]))
    sizes = reading.residuals.sizes.states
    # A population must not change sign. Another state may, and is measured by its size.
    populations = reading.nodal.states.min(axis=0) > _EMPTY * sizes
    populations &= ~model.logarithms
    values = np.where(populations, point[0, : model.nx], sizes)
    return float(_MOVE / max((rates / values).max(), 1 / model.duration))


def shift_slopes(model: Model, reading: MeshSolution, times: Array, jumps: Sequence[Jump]) -> Array:
    """The ∂K/∂v of σ, as (times, controls), for the jump that goes with each time."""
    context = context_at(model, reading.extremal, times)
    # Such a multiplier belongs to one side of the jump, and is not part of what a shift costs.
    path_prices(model, context)[:, involvement(model).controls_only] = 0
    hamiltonian, controls = control_hamiltonian(model), context[:, model.control_columns].copy()
    for own, jump in zip(controls, jumps, strict=True):
        # Halfway, the slopes of a product give its whole change.
        np.copyto(own, (jump.before + jump.after) / 2, where=jump.controls & hamiltonian.multiplied)
    return hamiltonian.derivatives(controls, context)[1]


def _stiffness(model: Model, reading: MeshSolution, time: float, jump: Jump, sides: Array) -> float:
    """σ', as the harmonic mean of both sides: 0 if σ vanishes along one of the arcs."""
    steps = min(_PROBE * model.duration, _PROBE_SHARE * sides.min()) * np.array([-1, 1])
    times, change = time + np.outer(steps, [1, 2, 3]).ravel(), jump.change
    slopes = shift_slopes(model, reading, times, [jump] * len(times))
    switching = np.nan_to_num(slopes[:, change != 0] @ change[change != 0]).reshape(2, 3)
    before, after = np.maximum(switching @ _SLOPE_AT_0 / steps, 0).tolist()
    return float(2 * before * after / (before + after or 1))
