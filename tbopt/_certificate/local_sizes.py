"""What the violation of a path constraint is relative to, from one time to the next.

Its size is that of its terms at their largest. A target that falls by orders would be lost in that,
and so would a cap that 1e9 lifts for a while. With the constant side c(t) = |g(z = 0, t)|,

    size(t) = min(size, max(K·c(t), K·c_low, ε Σ |z ∂g/∂z|))        wherever c(t) > 0.

c_low is a low quantile of c, since one that passes through 0 is no measure there. A state that can
be drained to 0 keeps a share of its largest value. Values are (times, constraints).
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import CANCELLING
from tbopt._integration.troughs import drains
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model

_LEEWAY = 100.0  # K: a limit is then met to 1e-4 of itself, and most keep the size that they have
_KEPT = 0.1  # of its largest value: the least size of a state that can be drained to 0
_BRIEF = 0.02  # of the time that c is not 0: the quantile


def local_sizes(
    model: Model, along: Array, spans: Array, whole: Array, rough: bool
) -> Callable[[Array], Array]:
    """A function of points, given some `along` a path with their quadrature weights.

    A `rough` path has too few digits for anything but the `whole` sizes.
    """
    if rough or model.logarithms.any():  # in which z = 0 means something else
        return lambda _: whole
    lowest = _LEEWAY * np.array([_low(sides, spans) for sides in _constant_sides(model, along).T])
    own = np.array([limit.is_own for limit in model.paths])  # as it does in what a rewrite adds
    if not (own & (lowest < whole)).any():
        return lambda _: whole
    # An error in a state that is drained does not shrink with it, as one in a population does.
    read = np.array(ca.which_depends(model.stacked[model.path_rows], model.point[: model.nx]))
    drained = np.append(drains(model, along, read), np.zeros(model.nu, dtype=bool))[model.sources]
    least = _KEPT * np.abs(along[:, : model.nz]).max(axis=0) * drained

    def at(points: Array) -> Array:
        sides = _constant_sides(model, points)
        values = np.maximum(CANCELLING * np.abs(points[:, : model.nz]), least)
        terms = np.nan_to_num(model.derived(_terms)(points, values), nan=np.inf)
        local = np.maximum(np.maximum(_LEEWAY * sides, lowest), terms)
        return np.where(own & (sides > 0), np.minimum(local, whole), whole)

    return at


def _constant_sides(model: Model, points: Array) -> Array:
    """0 where there is none, as in a ratio."""
    empty = points.copy()
    empty[:, : model.nz] = 0
    return np.nan_to_num(np.abs(model.values(empty)[:, model.path_rows]), posinf=0)


def _low(values: Array, spans: Array) -> float:
    order = np.flatnonzero(values)[np.argsort(values[values > 0])]
    passed = np.cumsum(spans[order])
    return float(values[order[passed.searchsorted(_BRIEF * passed[-1])]]) if len(order) else np.inf


def _terms(model: Model) -> Pointwise:
    slopes, values = model.stacked_z[model.path_rows, :], ca.SX.sym("z", model.nz)
    return Pointwise([model.point, values], ca.fabs(slopes) @ values)
