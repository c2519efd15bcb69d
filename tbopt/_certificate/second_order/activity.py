"""What holds the controls at each time, read from an extremal alone.

The slope of the Lagrangian in a control is

    σ(t) = ∂H/∂u(t) + Σ_τ ∂H/∂u_τ(t + τ) for t + τ ≤ T.

It is taken just above and just below u, which differ on a kink such as that of |u|, and is
judged against the size of its own terms, so that neither units nor discounting matter.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._certificate.second_order.hessian import control_entries, control_rows, finite
from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.batch import Pointwise, kink_nodes
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal, points, weights

NEGLIGIBLE = 1e-4  # of the terms it balances: a smaller multiplier may be a solver's zero
NEAR = 1e-4  # of a constraint's size: with less slack than this it binds
_NEAR_BOUND = 1e-3  # of a control's size; controls are less accurate than states
_ASIDE = 1e-6  # of a control's size: off a kink, yet far too little to move σ by NEGLIGIBLE


@dataclass(frozen=True, eq=False)
class Activity:
    """Masks of (times, controls), and for `binding` of (times, path constraints)."""

    lower: Mask
    upper: Mask
    kink: Mask
    binding: Mask

    @property
    def resting(self) -> Mask:
        return self.lower | self.upper | self.kink


@dataclass(frozen=True, eq=False)
class Slopes:
    """σ just above and below the controls, and the size of its terms: (times, controls)."""

    above: Array
    below: Array
    terms: Array


def with_room(sizes: Sizes) -> Sizes:
    """A control that barely leaves zero may be a solver's zero, so its range is its size."""
    idle = sizes.controls < _NEAR_BOUND * sizes.ranges
    return replace(sizes, controls=np.where(idle, sizes.ranges, sizes.controls))


def z_sizes(model: Model, sizes: Sizes) -> Array:
    return np.concatenate([sizes.states, sizes.controls * model.free])[model.sources]


def involvement(model: Model) -> Mask:
    """Which controls appear in each path constraint, lagged or not: (paths, controls)."""
    found = np.zeros((model.stacked.numel(), model.nx + model.nu), dtype=bool)
    if model.paths:
        rows, columns = model.stacked_z.sparsity().get_triplet()
        found[rows, model.sources[columns]] = True
    return found[model.path_rows, model.nx :] & model.free


def has_kinks(model: Model) -> bool:
    """Whether abs, min or max is applied to anything that the controls can move."""
    function = ca.Function("F", [model.point], [model.stacked, model.terminal])
    return bool(ca.depends_on(kink_nodes(function), model.point[: model.nz]))


def _slope_and_terms(model: Model) -> Pointwise:
    """[ ∂H/∂v | Σ |W · ∂F/∂v| + |∂²H/∂v∂z| · size ] for the controls v in z, lagged or not."""
    columns = control_entries(model)
    size = ca.SX.sym("size", model.nz)
    terms = ca.mtimes(ca.fabs(model.stacked_z[:, columns]).T, ca.fabs(model.weights))
    terms += ca.mtimes(ca.fabs(model.derived(control_rows)), size)
    return Pointwise(
        [model.point, model.weights, size], ca.vertcat(model.hamiltonian_z[columns], terms)
    )


def slopes(model: Model, extremal: Extremal, sizes: Sizes, times: Array) -> Slopes:
    columns = control_entries(model)
    controls, delays = model.sources[columns] - model.nx, model.lateness[columns]
    size = z_sizes(model, sizes)
    total = np.zeros((2, len(times), 2, model.nu))  # above or below; slope or terms
    for delay in (0.0, *model.control_delays):
        inside = times + delay <= model.end
        later, own = times[inside] + delay, delays == delay
        point, weight = points(model, extremal, later), weights(extremal, later)
        for side, sign in enumerate((1, -1)):
            moved = point.copy()
            aside = point[:, columns] + sign * _ASIDE * size[columns]
            moved[:, columns] = aside.clip(model.lower[controls], model.upper[controls])
            values = model.derived(_slope_and_terms)(moved, weight, np.tile(size, (len(later), 1)))
            values = values.reshape(len(later), 2, len(columns))[:, :, own]
            total[side, inside] += finite(values) @ np.eye(model.nu)[controls[own]]
    return Slopes(total[0, :, 0], total[1, :, 0], total[:, :, 1].max(axis=0))


def activity(model: Model, extremal: Extremal, sizes: Sizes, times: Array) -> Activity:
    point = points(model, extremal, times)
    controls, near = point[:, model.control_columns], _NEAR_BOUND * sizes.controls
    kink = np.zeros(controls.shape, dtype=bool)
    if model.derived(has_kinks):
        slope = slopes(model, extremal, sizes, times)
        kink = slope.above - slope.below > NEGLIGIBLE * slope.terms
    paths = model.values(point)[:, model.path_rows] if model.paths else point[:, :0]
    return Activity(
        controls <= model.lower + near,
        controls >= model.upper - near,
        kink,
        paths >= -NEAR * sizes.paths,
    )
