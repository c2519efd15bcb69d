"""The part of the Hamiltonian that the control at time t acts on, and its minimum.

    K(t, v) = H(t) with u = v   +   Σ_τ H(t + τ) with u_τ = v, for t + τ ≤ T

Controls are (times, controls). The `context` holds, row by row, everything in K but v:
[ p(t) | W(t) ], then for each control delay [ p(t + τ) | W(t + τ) | t + τ ≤ T ].
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Indices, Mask
from tbopt._model.batch import Pointwise, kink_nodes
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, points, weights

_NEWTON_STEPS = 80
_ALL_BUT = 1e-6  # of the range; if the control belongs nearer still, K gains only the square


@dataclass(frozen=True, eq=False)
class ControlHamiltonian:
    value: Pointwise  # K
    expansion: Pointwise  # [ K | ∂K/∂v | ∂²K/∂v², only its diagonal if `separable` ]
    linear: Mask  # free, unstepped controls in which K is linear, or is taken to be
    coupled: Mask  # the controls whose slope depends on another's value
    quadratic: bool  # or less
    hilly: Mask  # the controls in which K is more than a parabola, and may have several valleys
    kinked: Mask  # those of them that appear in a min, max or abs
    multiplied: Mask  # the user's linear ones that are coupled, if several; they may jump as one

    @property
    def separable(self) -> bool:
        return not self.coupled.any()

    def derivatives(self, controls: Array, context: Array) -> tuple[Array, Array, Array]:
        """K, its gradient, and the diagonal of its Hessian."""
        values, count = self.expansion(controls, context), controls.shape[1]
        stride = 1 if self.separable else count + 1
        return values[:, 0], values[:, 1 : 1 + count], values[:, 1 + count :: stride]

    def concave(self, controls: Array, context: Array) -> Mask:
        """The controls in which K bends downward at any of these points."""
        with np.errstate(all="ignore"):
            return np.asarray((self.derivatives(controls, context)[2] < 0).any(axis=0))


def _build(model: Model) -> ControlHamiltonian:
    inputs = ca.vertcat(model.point, model.weights)
    hamiltonian = ca.Function("H", [inputs], [model.hamiltonian])
    controls = model.point[model.control_columns] if model.nu else ca.SX(0, 1)
    unused = ca.SX.sym("u", model.nu)
    context = [ca.substitute(inputs, controls, unused)]
    total = model.hamiltonian
    for delay in model.control_delays:
        later, inside = ca.SX.sym("later", inputs.numel()), ca.SX.sym("inside")
        context += [later, inside]
        argument = ca.SX(later)
        for column, lag in enumerate(model.lags, model.control_columns.stop):
            if lag.delay == delay and lag.source >= model.nx and model.free[lag.source - model.nx]:
                argument[column] = controls[lag.source - model.nx]
        total = total + ca.if_else(inside, hamiltonian(argument), 0)
    hessian, gradient = ca.hessian(total, controls)
    hessian = ca.sparsify(hessian)
    diagonal = ca.diag(hessian)
    rows, columns = (np.array(part, dtype=int) for part in hessian.sparsity().get_triplet())
    coupled = np.isin(np.arange(model.nu), rows[rows != columns])
    flat = np.array([diagonal[j].is_zero() for j in range(model.nu)], dtype=bool)
    flat[list(model.straight)] = True
    arguments = [controls, ca.vertcat(*context)]
    kinks = kink_nodes(ca.Function("K", arguments, [total]))
    kinked = np.array([ca.depends_on(kinks, controls[j]) for j in range(model.nu)], dtype=bool)
    bent = np.array([ca.depends_on(diagonal[j], controls[j]) for j in range(model.nu)], dtype=bool)
    expansion = ca.vertcat(total, gradient, ca.vec(hessian) if coupled.any() else diagonal)
    linear = flat & model.free & ~model.stepped
    factors = linear & coupled & ~model.slacks
    return ControlHamiltonian(
        Pointwise(arguments, total),
        Pointwise(arguments, expansion),
        linear,
        coupled,
        not ca.depends_on(hessian, controls),
        kinked | bent,
        kinked,
        factors & (factors.sum() > 1),
    )


def control_hamiltonian(model: Model) -> ControlHamiltonian:
    return model.derived(_build)


def context_at(
    model: Model, extremal: Extremal, times: Array, present: tuple[Array, Array] | None = None
) -> Array:
    """The context of K. `present` is (p, W) at `times`, if the caller already has them."""
    columns = list(present or (points(model, extremal, times), weights(extremal, times)))
    for delay in model.control_delays:
        later = np.minimum(times + delay, model.end)
        inside = (times + delay < model.end).astype(float)[:, None]
        columns += [points(model, extremal, later), weights(extremal, later), inside]
    return np.concatenate(columns, axis=1)


def path_prices(model: Model, context: Array) -> Array:
    """A view of the path constraints' present multipliers."""
    return context[:, model.point.numel() :][:, : model.weights.numel()][:, model.path_rows]


def beyond_rounding(values: Array, lowest: Array) -> Array:
    """K(u) - min K, without the noise that a huge constant in K would leave in it."""
    return np.asarray(np.maximum(values - lowest - 4 * np.spacing(np.abs(values)), 0))


def search_box(model: Model, controls: Array) -> tuple[Array, Array]:
    """The bounds, row by row, with stepped controls held and far limits where there are none."""
    reach = np.maximum(np.abs(controls).max(axis=0, initial=0.0), 1.0)
    reach = reach * np.where(control_hamiltonian(model).linear, 1.0, 1e3)
    lower = np.where(np.isfinite(model.lower), model.lower, controls - reach)
    upper = np.where(np.isfinite(model.upper), model.upper, controls + reach)
    return np.where(model.stepped, controls, lower), np.where(model.stepped, controls, upper)


def at_far_limits(model: Model, controls: Array, box: tuple[Array, Array]) -> Mask:
    """At a limit that only the search has, there is no minimum; the next would lie further out."""
    below = (controls <= box[0]) & (controls > model.lower)
    return np.asarray(below | ((controls >= box[1]) & (controls < model.upper)))


def local_minimum(
    model: Model,
    context: Array,
    start: Array,
    box: tuple[Array, Array],
    springs: Array | None = None,
) -> tuple[Array, Array]:
    """The minimiser of K nearest `start`, and K there, by projected Newton steps.

    For coupled controls, `springs` S (times, controls, controls) add ½ δᵀ S δ for a move δ.
    """
    hamiltonian, (lower, upper) = control_hamiltonian(model), box
    controls, rows = start.copy(), np.arange(len(start))

    def expanded(at: Array, rows: Indices) -> Array:
        found = hamiltonian.expansion(at, context[rows])
        if springs is None:
            return found
        pulls = np.einsum("tij,tj->ti", springs[rows], at - start[rows])
        energy = (pulls * (at - start[rows])).sum(axis=1) / 2
        return np.asarray(
            found + np.column_stack([energy, pulls, springs[rows].reshape(len(at), -1)])
        )

    with np.errstate(all="ignore"):
        expansion = expanded(controls, rows)
        damping = np.ones((len(rows), 1))
        size = np.minimum(
            upper - lower, np.abs(start).max(axis=0, initial=0.0) + 1e-3 * (upper - lower)
        )
        for _ in range(_NEWTON_STEPS):
            current, low, high = controls[rows], lower[rows], upper[rows]
            step = _newton_step(hamiltonian.separable, expansion[rows], current, low, high)
            step = (np.clip(current + step, low, high) - current) * damping[rows]
            moving = (np.abs(step) > 1e-11 * size[rows]).any(axis=1)
            # A step that was refused is not worth retrying once rounding would hide its gain.
            gains = np.abs(expansion[rows, 1 : 1 + step.shape[1]] * step).sum(axis=1)
            moving &= (damping[rows, 0] == 1) | ~(gains <= np.spacing(np.abs(expansion[rows, 0])))
            rows, step = rows[moving], step[moving]
            if not len(rows):
                break
            trial = np.clip(controls[rows] + step, lower[rows], upper[rows])
            values = expanded(trial, rows)
            # Below rounding level K cannot rank two points; there Newton is trusted.
            tiny = (np.abs(step) <= 1e-7 * size[rows]).all(axis=1)
            finite = np.isfinite(values).all(axis=1)
            better = finite & (tiny | (values[:, 0] <= expansion[rows, 0]))
            controls[rows[better]], expansion[rows[better]] = trial[better], values[better]
            # A pole at the bound is approached by nine tenths of the way at a time.
            retreat = np.where(~finite & (damping[rows, 0] == 1), 0.9, 0.3)
            damping[rows, 0] = np.where(better, 1.0, damping[rows, 0] * retreat)
    return controls, expansion[:, 0]


def _newton_step(
    separable: bool, expansion: Array, controls: Array, lower: Array, upper: Array
) -> Array:
    """A descent step. Where K is flat or concave it runs to the edge of the box."""
    count, width = controls.shape[1], upper - lower
    gradient = np.nan_to_num(expansion[:, 1 : 1 + count]) * width
    # A control that is all but on its bound would cut every coupled step short.
    room = np.where(gradient > 0, lower, upper) - controls
    held = ((controls <= lower) & (gradient >= 0)) | ((controls >= upper) & (gradient <= 0))
    held |= (np.abs(room) <= _ALL_BUT * width) & (gradient != 0) & (not separable)
    landing = np.where(held & (gradient != 0), room, 0.0)
    gradient = np.where(held, 0.0, gradient)
    hessian = np.nan_to_num(expansion[:, 1 + count :])
    if separable:
        curvature = np.maximum(hessian * width**2, np.abs(gradient) / 2 + 1e-300)
        return -gradient / curvature * width
    active = np.where(held, 0.0, width)
    scaled = hessian.reshape(-1, count, count) * active[:, :, None] * active[:, None, :]
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(scaled))
    along = np.einsum("pij,pi->pj", vectors, gradient)
    floor = 1e-14 * np.abs(gradient).max(axis=1, keepdims=True) + 1e-300
    along /= np.maximum(eigenvalues, np.abs(along) / 2 + floor)
    step: Array = -np.einsum("pij,pj->pi", vectors, along) * active + landing
    return step
