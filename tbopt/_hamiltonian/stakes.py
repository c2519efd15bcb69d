"""How much the cost can depend on each control at each time.

    sⱼ(t) = Σᵢ |Wᵢ ∂Fᵢ/∂uⱼ| · size + ½ |∂²H/∂uⱼ²| · size² + mⱼ² · cₓ + Σᵢ mᵢⱼ · pᵢ

is (times, controls). The terms are summed without their signs, since at an optimum they cancel. The
last two count where the costates vanish. mᵢⱼ ≤ 1 is how far uⱼ can move state i, and mⱼ all states.
cₓ is the cost's curvature in them, and pᵢ = Σₖ |μₖ ∂gₖ/∂xᵢ| · size what presses one on its limits,
with what the final terms cancel of each other.
A constant in the cost adds nothing to the stakes, and a discount factor scales them.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, points, weights

HELD_LEVEL = 1e-6  # below this IPOPT's barrier, not the cost, shapes a control

_LEVERAGE = 100.0  # a cost up to this many times the controls' stake is a fair measure of them
_LEAST_SHARE = 1e-12  # of the cost; below this its rounding hides the controls


def _stakes(model: Model) -> Pointwise:
    """A lagged control is counted with the present one, while its effect is within the horizon."""
    nx, states, controls = model.nx, ca.SX.sym("x", model.nx), ca.SX.sym("u", model.nu)
    slopes, bends = ca.fabs(model.stacked_z), ca.fabs(model.bends) / 2
    prices, last = model.weights[model.running_rows], ca.SX.sym("last", model.point.numel())
    ends_count = ca.SX.sym("ends")
    terminal = ca.substitute(model.terminal, model.point, last)  # it may have poles on the way
    final = ca.dot(prices, terminal)
    final_bends = ca.fabs(ca.diag(ca.hessian(final, last[:nx])[0])) / 2 / model.duration
    # The logarithm of what is left of a state is sharply bent there, but not over the state's size.
    final_bends = ca.fmin(final_bends, ca.substitute(final_bends, last[:nx], states))
    curved = ca.dot(bends[:nx] + ends_count * final_bends, states**2)
    pressed = (slopes[model.path_rows, :nx].T @ ca.fabs(model.weights[model.path_rows, 0])) * states
    ends = ca.jacobian(terminal, last[:nx]).T
    opposed = ca.fabs(ends) @ ca.fabs(prices) - ca.fabs(ends @ prices) if model.totals else 0
    pressed = (pressed if model.paths else 0) + opposed * states / model.duration
    found = ca.SX(model.nu, 1)
    for column in np.flatnonzero(model.sources >= nx).tolist():
        j = int(model.sources[column]) - nx
        effects = slopes[:, column] * controls[j]
        shifts = effects[:nx] / states * model.duration
        moves = ca.fmin(ca.sum1(shifts), 1)
        own = ca.dot(ca.fabs(model.weights), effects) + bends[column] * controls[j] ** 2
        own += ca.dot(ca.fmin(shifts, 1), pressed)
        delay = model.lags[column - nx - model.nu].delay if column >= nx + model.nu else -np.inf
        found[j] += (own + moves**2 * curved) * (model.point[model.nz] + delay < model.end)
    shared = ca.vertcat(states, controls, last, ends_count)
    return Pointwise([model.point, model.weights, shared], found)


def stakes(model: Model, point: Array, weight: Array, sizes: Sizes, ends: bool = True) -> Array:
    """The points run up to the end of the horizon. Without `ends`, φ adds nothing to cₓ."""
    shared = np.tile(np.r_[sizes.states, sizes.controls, point[-1], ends], (len(point), 1))
    found = np.nan_to_num(model.derived(_stakes)(point, weight, shared), posinf=0)
    return np.asarray(found * (model.free & ~model.slacks))


def levels(model: Model, extremal: Extremal, times: Array, sizes: Sizes) -> Array:
    """The stakes, over the mean stake that a policy is judged by.

    On a binding state constraint the costates may vanish, and yet the controls are held to it.
    So they are to a kink that costs on both sides.
    """
    with np.errstate(all="ignore"):
        point, weight = points(model, extremal, times), weights(extremal, times)
        found = stakes(model, point, weight, sizes)
    held = np.abs(weight[:, model.path_rows]) @ (sizes.paths * involvement(model).pure)
    if model.slacks.any():
        sides = np.nan_to_num(model.gradient(point, weight))[:, model.control_columns][
            :, model.slacks
        ]
        held += np.minimum(sides[:, ::2], sides[:, 1::2]).max(axis=1).clip(0)
    return np.asarray(np.maximum(found, held[:, None]) * model.duration / sizes.stake)


def with_stake(model: Model, sizes: Sizes, point: Array, weight: Array, spans: Array) -> Sizes:
    """The sizes, with the one that a policy is judged by. `spans` are quadrature weights."""
    total = float(spans @ stakes(model, point, weight, sizes).sum(axis=1))
    return replace(sizes, stake=judging_size(sizes.cost, total))


def judging_size(cost: float, stake: float) -> float:
    """The cost's size, unless the controls can change only a small part of it."""
    return float(np.clip(_LEVERAGE * stake, _LEAST_SHARE * cost, cost)) if stake else cost
