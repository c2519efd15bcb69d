"""Whether an extremal is a strict local minimum, a saddle, or cannot be told.

The measure is the least Q/M, from about -1 to 1, over the directions that the active limits allow.
A false alarm would reject a true optimum. So a negative value counts only as far as it outlasts
a finer grid and a finite variation. Where Q is flat, a simulation may still show a way down.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from tbopt._certificate.second_order.activity import has_kinks, with_room
from tbopt._certificate.second_order.basis import make_basis
from tbopt._certificate.second_order.cone import Cone
from tbopt._certificate.second_order.descent import Descent, descent_along
from tbopt._certificate.second_order.echoes import lagged_legendre
from tbopt._certificate.second_order.grid import event_times, make_grid
from tbopt._certificate.second_order.hessian import control_hessian
from tbopt._certificate.second_order.limits import Limits, linearised
from tbopt._certificate.second_order.probes import DISTANCES, broad_directions, falling, first_lower
from tbopt._certificate.second_order.response import follows_oscillations, respond
from tbopt._certificate.second_order.shapes import with_shapes
from tbopt._certificate.second_order.switches import Switch, find_switches
from tbopt._certificate.second_order.variation import (
    SecondVariation,
    finite_curvature,
    second_variation,
)
from tbopt._common.arrays import Array
from tbopt._common.caching import cached_property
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
    sizes = with_room(sizes)
    rival = replace(extremal, costates=rival_costates or extremal.costates)
    with np.errstate(all="ignore"):
        switches, complete = find_switches(model, extremal, sizes)
        kinked = model.derived(has_kinks)
        complete = complete and not kinked
        legendre, fast = lagged_legendre(model, extremal, sizes)
        if fast and legendre < -FLAT and _is_way_down(model, extremal, sizes, fast):
            return Curvature(min(-legendre, 1.0), descent=fast)
        events = event_times(model, extremal)
        trials = (_Trial(model, extremal, rival, sizes, switches, events, n) for n in _FINENESSES)
        first = next(trials)
        found = _on_grids(chain([first], trials))
        settled = found.descent or (found.strict and first.is_steady and not kinked)
        if not settled and (lower := first.probed()):
            return Curvature(1.0, descent=lower)
    return replace(found, strict=found.strict and complete and legendre > FLAT)


def _is_way_down(model: Model, extremal: Extremal, sizes: Sizes, fast: Descent) -> bool:
    """Legendre's condition is necessary, unless a kink or a period stops fast variations."""
    kinked = model.derived(has_kinks)
    if not (kinked or model.stepped.any()):
        return True
    return bool(first_lower(model, extremal, sizes, ((fast, far) for far in DISTANCES[:2])))


def _on_grids(trials: Iterable["_Trial"]) -> Curvature:
    coarser = None
    for trial in trials:
        if not trial.basis.size:
            return Curvature(strict=trial.grid.complete)
        # The last grid can show strictness, or confirm a fall that the one before it showed.
        last = coarser if trial.fineness == _FINENESSES[-1] else None
        if last and last.descent[0] >= 0 and not trial.is_fine_enough:
            break
        if not trial.is_finite:
            break
        if trial.bound >= -FLAT:
            if not (trial.is_regular and trial.grid.complete):
                break
            # The value converges from above at second order, so a third of its fall is left.
            error = abs(trial.bound - coarser.bound) / 2 if coarser else _CLEAR
            if trial.is_resolved and trial.bound > FLAT + error:
                return Curvature(strict=True)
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
        events: Array,
        fineness: int,
    ) -> None:
        self.model, self.extremal, self.rival, self.sizes = model, extremal, rival, sizes
        self.fineness = fineness
        times = np.array([switch.time for switch in switches])
        self.grid = grid = make_grid(model, extremal, sizes, times, events, fineness)
        self.basis = basis = make_basis(model, extremal, sizes, grid, switches)
        if basis.size:
            self.point = points(model, extremal, grid.times.ravel()).reshape(*grid.times.shape, -1)
            self.follows_events = grid.complete
            if grid.eventful:
                basis, enough = with_shapes(model, extremal, sizes, grid, basis, self.point)
                self.basis, self.follows_events = basis, enough and grid.complete

    @cached_property
    def response(self) -> Array:
        return respond(self.model, self.sizes, self.grid, self.basis, self.point)

    @cached_property
    def variation(self) -> SecondVariation:
        extremal, grid = self.extremal, self.grid
        doubt = _weight_error(extremal, self.rival, grid.times[:, 1:].ravel()) / FLAT
        return second_variation(self.model, extremal, grid, self.basis, self.response, doubt)

    @cached_property
    def limits(self) -> Limits:
        model, extremal = self.model, self.extremal
        return linearised(model, extremal, self.sizes, self.grid, self.basis, self.response)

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
        return not hiding and self.is_fine_enough

    @cached_property
    def is_fine_enough(self) -> bool:
        model, grid = self.model, self.grid
        return self.follows_events and follows_oscillations(model, grid, self.basis, self.point)

    @property
    def is_steady(self) -> bool:
        """Whether ∂²H/∂u² outlasts a small move. Near the zero of u⁴ it is only noise."""
        if not self.basis.size:
            return True
        model, edges = self.model, self.grid.nearest_edge(self.grid.blocks[:-1])
        steps = np.minimum(edges, len(self.point) - 1)  # a last block can be shorter than a step
        point, weight = self.point[steps, 1], weights(self.extremal, self.grid.times[steps, 1])
        moved, columns = point.copy(), model.control_columns
        upper_half = model.upper - point[:, columns] < point[:, columns] - model.lower
        inward = np.where(upper_half, -1.0, 1.0) * (self.basis.owner[steps] >= 0)
        moved[:, columns] += DISTANCES[0] * self.sizes.controls * inward
        here, there = (
            np.einsum("tii->ti", control_hessian(model, p, weight)) for p in (point, moved)
        )
        return bool((np.abs(there - here).sum(axis=0) <= np.abs(here).sum(axis=0)).all())

    def probed(self) -> Descent | None:
        """A way down that only a finite move shows."""
        model, sizes, grid, basis = self.model, self.sizes, self.grid, self.basis
        if not basis.size or not self.is_finite:
            return None
        guesses = broad_directions(model, grid, basis)
        rays = self.cone.flattest(self.variation.form, _CLEAR, guesses)
        if model.derived(has_kinks):  # on the ridge of one, Q says nothing of the way down
            rays = np.hstack([rays, guesses])
        rays = np.hstack([rays, -rays])
        rays[basis.outward[:, None] * rays > 0] = 0
        rays[basis.size - len(basis.switches) :] = 0
        lengths = np.abs(basis.profiles @ rays).max(axis=(0, 1))
        rays = rays[:, lengths > 0] / lengths[lengths > 0]
        found = falling(model, self.extremal, sizes, grid, self.point, self.response @ rays)
        moves = ((descent_along(model, sizes, grid, basis, rays[:, k]), far) for k, far in found)
        return first_lower(model, self.extremal, sizes, moves)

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
