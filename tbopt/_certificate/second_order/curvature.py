"""Whether an extremal is a strict local minimum, a saddle, or cannot be told.

The measure is the least Q/M, from about -1 to 1, over the directions that the active limits allow.
A false alarm would reject a true optimum. So a negative value counts only as far as it outlasts
a finer grid and a finite variation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tbopt._certificate.second_order.activity import has_kinks, with_room
from tbopt._certificate.second_order.basis import make_basis
from tbopt._certificate.second_order.cone import Cone
from tbopt._certificate.second_order.descent import Descent, descent_along
from tbopt._certificate.second_order.grid import make_grid
from tbopt._certificate.second_order.limits import linearised
from tbopt._certificate.second_order.response import follows_oscillations, respond
from tbopt._certificate.second_order.switches import Switch, find_switches
from tbopt._certificate.second_order.variation import finite_curvature, second_variation
from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.trajectory import Extremal, points, weights

# The first-order conditions allow 1e-6 in the cost, and so about its root in the controls and Q.
FLAT = 1e-3
_CLEAR = 0.05  # a value this far above zero is beyond the error of the coarsest grid
_FINENESSES = (1, 2, 4)
_WEIGHT_ERROR = 1e-6  # the least relative error assumed in a costate or a multiplier
_LEGENDRE = 1e-6  # the least eigenvalue of the controls' own curvature, given a unit diagonal
_RESOLVED = 0.5  # a block whose states undo more of that curvature may hide a saddle within it


@dataclass(frozen=True, eq=False)
class Curvature:
    downward: float = 0.0  # the confirmed negative part of the measure
    strict: bool = False
    descent: Descent | None = None


def curvature(
    model: Model, extremal: Extremal, sizes: Sizes, rival_costates: Piecewise | None = None
) -> Curvature:
    """Test an extremal. `rival_costates`, found another way, show the error in its own."""
    if not model.free.any():
        return Curvature(strict=True)
    sizes = with_room(model, sizes)
    rival = replace(extremal, costates=rival_costates or extremal.costates)
    with np.errstate(all="ignore"):
        switches, complete = find_switches(model, extremal, sizes)
        complete = complete and not model.derived(has_kinks)
        coarser = None
        for fineness in _FINENESSES:
            trial = _Trial(model, extremal, rival, sizes, switches, fineness)
            if not trial.basis.size:
                return Curvature(strict=complete)
            if not trial.is_finite:
                break
            if trial.bound >= -FLAT:
                if not trial.is_regular:
                    break
                # The value converges from above at second order, so a third of its fall is left.
                error = abs(trial.bound - coarser.bound) / 2 if coarser else _CLEAR
                if trial.is_resolved and trial.bound > FLAT + error:
                    return Curvature(strict=complete)
            elif coarser and (found := trial.confirmed(coarser)).downward > FLAT:
                return found
            coarser = trial
    return Curvature()


class _Trial:
    """The second variation on one grid."""

    def __init__(
        self,
        model: Model,
        extremal: Extremal,
        rival: Extremal,
        sizes: Sizes,
        switches: list[Switch],
        fineness: int,
    ) -> None:
        self.model, self.extremal, self.sizes = model, extremal, sizes
        times = np.array([switch.time for switch in switches])
        self.grid = grid = make_grid(model, extremal, sizes, times, fineness)
        self.basis = basis = make_basis(model, extremal, sizes, grid, switches)
        if basis.size:
            self.point = points(model, extremal, grid.times.ravel()).reshape(*grid.times.shape, -1)
            self.response = respond(model, sizes, grid, basis, self.point)
            doubt = _weight_error(extremal, rival, grid.times[:, 1:].ravel()) / FLAT
            self.variation = second_variation(model, extremal, grid, basis, self.response, doubt)
            self.limits = linearised(model, extremal, sizes, grid, basis, self.response)

    @property
    def is_finite(self) -> bool:
        """Very unstable dynamics overflow."""
        return bool(np.isfinite(self.variation.yardstick.sum() + self.limits.terms.sum()))

    @cached_property
    def cone(self) -> Cone:
        return Cone(self.variation.yardstick, self.limits)

    @cached_property
    def bound(self) -> float:
        return self.cone.lower_bound(self.variation.form)

    @cached_property
    def descent(self) -> tuple[float, Array]:
        return self.cone.descent(self.variation.form + np.diag(self.basis.ramp))

    @property
    def is_regular(self) -> bool:
        """Legendre's strict condition. It covers the variations that are finer than a block."""
        direct, whole = self.variation.direct, self.basis.whole
        direct = np.where(whole | whole[:, None], np.eye(len(whole)), direct)
        return Cone(np.diag(np.abs(np.diag(direct))), self.limits).lower_bound(direct) > _LEGENDRE

    @property
    def is_resolved(self) -> bool:
        margin = self.variation.form - _RESOLVED * self.variation.direct
        hiding = (self.cone.negative_alone(margin) & ~self.basis.whole).any()
        return not hiding and follows_oscillations(self.model, self.grid, self.basis, self.point)

    def confirmed(self, coarser: "_Trial") -> Curvature:
        (value, direction), earlier = self.descent, coarser.descent[0]
        if max(value, earlier) >= 0:
            return Curvature()
        # An error of first order in the grid would shrink by as much again; allow twice that.
        error = 2 * max(value - earlier, 0.0)
        model, sizes, variation = self.model, self.sizes, self.variation
        finite = finite_curvature(model, self.extremal, sizes, self.grid, self.response @ direction)
        missed = finite - direction @ variation.smooth @ direction
        error += float(np.maximum(missed / (direction @ variation.yardstick @ direction), 0.0))
        descent = descent_along(model, sizes, self.grid, self.basis, direction)
        return Curvature(float(np.fmax(-value - error, 0.0)), descent=descent)


def _weight_error(extremal: Extremal, rival: Extremal, times: Array) -> Array:
    """Its entries are uneven, so that they do not cancel where the weights themselves do."""
    weight = weights(extremal, times)
    uneven = np.cos(np.arange(weight.shape[1]))
    return np.asarray(weights(rival, times) - weight + _WEIGHT_ERROR * uneven * weight)
