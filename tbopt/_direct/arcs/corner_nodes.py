"""The node and the policy at a corner, where a control meets or leaves its bound.

The node's own bound is degenerate: neither slack nor pressed. It slows IPOPT down, and the
smallest misplacement of the corner bends the whole interval's polynomial. So the node continues
the arc that it ends: it is fixed after an arc on the bound, and may pass the bound after an
interior arc. The returned policy is clipped, and is judged as clipped.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from tbopt._common.arrays import Array
from tbopt._direct.programme.mesh import Pin
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import fixed_knots, merged
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.trajectory import Arc, Extremal

_LEEWAY = 0.05  # of the control's size, or of an interval
_BESIDE = 1e-9  # of the control's size: just off the bound
_KINK = 1e-3  # of the slope's change over the leeway; a smooth one changes far less beside it


def corner_pins(
    model: Model, extremal: Extremal, arcs: dict[int, list[Arc]], sizes: Array
) -> list[Pin]:
    if model.paths:
        return []
    pins, relaxed = [], []
    knots = model.derived(fixed_knots)
    for j, own in arcs.items():
        bounds = {"lower": float(model.lower[j]), "upper": float(model.upper[j])}
        for arc, following in pairwise(own):
            if arc.end in knots or "interior" not in (arc.kind, following.kind):
                continue
            if arc.kind in bounds:
                pins.append(Pin(j, arc.end, (bounds[arc.kind],) * 2))
            else:
                outward = float(sizes[j]) * (1 if following.kind == "upper" else -1)
                relaxed.append((j, arc.end, bounds[following.kind], outward))
        if own[-1].kind == "interior":
            # Without a terminal cost a control typically ends exactly on its bound.
            last = extremal.policy(np.array([model.end]))[0, j]
            side = min(bounds, key=lambda kind: abs(bounds[kind] - last))
            if abs(bounds[side] - last) < _LEEWAY * sizes[j]:
                outward = float(sizes[j]) * (1 if side == "upper" else -1)
                relaxed.append((j, model.end, bounds[side], outward))
    for (j, time, bound, outward), smooth in zip(
        relaxed, _smooth_past(model, extremal, relaxed), strict=True
    ):
        if smooth:
            edges = [model.lower[j], model.upper[j], bound + _LEEWAY * outward]
            pins.append(Pin(j, time, (min(edges), max(edges))))
    return pins


def with_exact_corners(
    model: Model, extremal: Extremal, breaks: Array, arcs: dict[int, list[Arc]]
) -> Extremal:
    """Where a corner lies just across a break, carry the interior arc's polynomial up to it."""
    policy, slivers = extremal.policy, []
    for j, own in arcs.items() if not model.paths else ():
        for arc in (arc for arc in own if arc.kind == "interior"):
            inside = breaks[(breaks >= arc.start) & (breaks <= arc.end)]
            if len(inside) > 1:
                ends = (arc.start, inside[0], inside[1]), (arc.end, inside[-1], inside[-2])
                slivers += [
                    (j, min(corner, edge), max(corner, edge), (edge + far) / 2)
                    for corner, edge, far in ends
                    if 0 < abs(corner - edge) < _LEEWAY * abs(far - edge)
                ]
    if not slivers:
        return extremal

    def controls(times: Array) -> Array:
        values = policy.curve(times)
        for j, start, end, donor in slivers:
            inside = (times > start) & (times < end)
            values[inside, j] = policy.curve.on_pieces(
                times[inside], policy.curve.piece(np.full(inside.sum(), donor))
            )[:, j]
        return values

    edges = merged(model, policy.curve.breaks, [time for sliver in slivers for time in sliver[1:3]])
    return replace(
        extremal, policy=replace(policy, curve=fitted(controls, edges, policy.curve.degree))
    )


def _smooth_past(
    model: Model, extremal: Extremal, corners: list[tuple[int, float, float, float]]
) -> list[bool]:
    """Whether the Hamiltonian is finite and has no kink just beyond each corner's bound."""
    if not corners:
        return []
    control, time, bound, outward = np.repeat(corners, 3, axis=0).T
    context = context_at(model, extremal, time)
    values, own = (
        context[:, model.control_columns].copy(),
        (np.arange(len(time)), control.astype(int)),
    )
    values[own] = bound + outward * np.tile([-_BESIDE, _BESIDE, _LEEWAY], len(corners))
    inside, outside, far = (
        control_hamiltonian(model).derivatives(values, context)[1][own].reshape(-1, 3).T
    )
    with np.errstate(invalid="ignore"):
        smooth = (np.abs(outside - inside) < _KINK * np.abs(far - outside)) & np.isfinite(far)
    return [bool(flag) for flag in smooth]
