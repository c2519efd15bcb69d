"""Jumps of the controls whose time can move.

Putting off a jump at s by ξ keeps u⁻ in force in place of u⁺. At s, and at s + τ for each delay
of that control, the states and the integrals get a *kick* (F⁻ - F⁺) ξ. With Δ = H⁻ - H⁺, summed
over those times, the second variation gains

    Δ'(s) ξ² + 2 ξ ∂Δ/∂x · (δx(s-) + δx(s+))/2.

Δ' is the steepest of its differences before, across and after s. So a jump that is pinned to a
break in the data, where Δ itself jumps, comes out as very stiff.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tbopt._certificate.second_order.activity import (
    activity,
    involvement,
)
from tbopt._certificate.second_order.hessian import (
    control_entries,
    control_hessian,
    control_rows,
    finite,
)
from tbopt._common.arrays import Array, Indices, Mask
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, points, weights

_JUMP = 1e-2  # of a control's size; the pieces of a continuous control meet better than this
_NOISE = 1e-6  # of its size: a control that stays on its bound moves less
_MOST_JUMPS = 100
_OFFSETS = 1e-4 * np.array([-2, -1, 1, 2])  # of the horizon: the accuracy of a junction


@dataclass(frozen=True, eq=False)
class Kick:
    time: float
    rates: Array  # F⁻ - F⁺
    gradient: Array  # ∂Δ/∂z, of which only the states' entries are kept


@dataclass(frozen=True, eq=False)
class Switch:
    time: float
    controls: Indices
    stiffness: float  # Δ'
    terms: float  # the size of the terms of Δ
    kicks: tuple[Kick, ...]


def find_switches(model: Model, extremal: Extremal, sizes: Sizes) -> tuple[list[Switch], bool]:
    """The switches, and whether they stand for every way in which the jumps can move."""
    policy = extremal.policy
    times = policy.curve.breaks[1:-1]
    times = times[(times > model.start) & (times < model.end)]
    heights = np.abs(policy(times) - policy(times, left=True)) / sizes.controls
    stepping = (heights > _JUMP) & model.stepped
    heights *= model.free & ~model.stepped
    jumping = heights > _JUMP
    jumps = np.flatnonzero(jumping.any(axis=1))
    switches, complete = [], len(jumps) <= _MOST_JUMPS
    for index in jumps[:_MOST_JUMPS].tolist():
        time = float(times[index])
        active = activity(model, extremal, sizes, np.nextafter(time, [-np.inf, np.inf]))
        involved = model.derived(involvement)
        held = active.resting | (active.binding @ involved)
        # A constraint that binds on both sides holds its controls' jump to a stepped control's.
        pinned = (active.binding.all(axis=0) & (involved @ stepping[index])) @ involved
        ties = involved[active.binding.any(axis=0)]
        for controls in _groups(model, _with_partners(heights[index], ties), ties):
            switch, bend = _switch(model, extremal, time, controls)
            # Where H is convex between the two values the jump is a steep ramp, or is pinned.
            # Where it is linear and one side is free, that side's blocks do the moving.
            movable = bend < 0 or (bend == 0 and bool(held[:, controls].all(axis=0).any()))
            movable &= not pinned[controls].all()
            switches += [switch] if movable else []
            complete &= bend > 0 or (movable and len(controls) == 1)
    return switches, complete


def _with_partners(heights: Array, binding: Mask) -> Mask:
    """The controls that jump, and those whose lesser jump keeps a `binding` constraint met."""
    jumping = heights > _JUMP
    for _ in binding:
        jumping |= ((binding @ jumping) @ binding) & (heights > _NOISE)
    return jumping


def _groups(model: Model, jumping: Mask, binding: Mask) -> Iterator[Indices]:
    """Controls that jump at once move apart, unless H or a `binding` constraint ties them."""
    controls = np.flatnonzero(jumping)
    pattern = model.derived(control_rows).sparsity()
    crossed = any(pattern.has_nz(a, model.nx + b) for a, b in combinations(controls.tolist(), 2))
    if crossed or (binding[:, controls].sum(axis=1) > 1).any():
        yield controls
    else:
        yield from controls[:, None]


def _switch(
    model: Model, extremal: Extremal, time: float, controls: Indices
) -> tuple[Switch, float]:
    """The switch, and the curvature of H halfway between its two values."""
    source, offsets = model.sources, _OFFSETS * model.duration
    sides = [extremal.policy(np.array([time]), left)[0] for left in (True, False)]
    tied = model.path_rows.start + np.flatnonzero(model.derived(involvement)[:, controls].any(1))
    gaps, kicks, bend, terms = np.zeros(len(offsets)), [], 0.0, 0.0
    for delay in (0.0, *model.control_delays):
        own = np.isin(source, model.nx + controls) & (model.lateness == delay)
        columns, times = np.flatnonzero(own), time + delay + offsets
        if not own.any() or times[1] >= model.end:
            continue
        # Arrays are (u⁻ or u⁺, offsets, ...). A mixed constraint's multiplier goes with its side.
        within = times.clip(model.start, model.end)
        point = np.stack([points(model, extremal, within)] * 2)
        weight = np.stack([weights(extremal, within)] * 2)
        point[:, :, columns] = np.array(sides)[:, None, source[columns] - model.nx]
        weight[:, :, tied] = weight[0, 1:3][:, None, tied]
        values = finite(np.stack([model.values(side) for side in point]))
        gradient = finite(np.stack(list(map(model.gradient, point, weight))))
        gaps += (weight[0] * values[0] - weight[1] * values[1]).sum(axis=1) * (times <= model.end)
        rates = (values[0] - values[1])[1:3].mean(axis=0)
        terms += float(np.abs(weight[0, 1] * rates).sum())
        jump = (point[0, 1] - point[1, 1])[control_entries(model)]
        halfway = (both[:, 1].mean(axis=0, keepdims=True) for both in (point, weight))
        bend += float(jump @ control_hessian(model, *halfway)[0] @ jump)
        change = (gradient[0] - gradient[1])[1:3].mean(axis=0)
        kicks.append(Kick(time + delay, rates, change * (source < model.nx)))
    stiffness = max(float((np.diff(gaps) / np.diff(offsets)).max()), 0.0)
    return Switch(time, controls, stiffness, terms, tuple(kicks)), bend
