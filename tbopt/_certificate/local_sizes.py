"""What the violation of a path constraint is relative to, from one time to the next.

Its size is that of its terms at their largest. A target that falls by orders would be lost in that,
and so would a cap that 1e9 lifts for a while. With the constant side c(t) = |g(z = 0, t)|,

    size(t) = min(size, max(K·c(t), K·c_low, ε Σ |z ∂g/∂z|))        wherever c(t) > 0.

c_low is a low quantile of c, since one that passes through 0 is no measure there.
Values are (times, constraints).
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import CANCELLING
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model

_LEEWAY = 100.0  # K: a limit is then met to 1e-4 of itself, and most keep the size that they have
_BRIEF = 0.02  # of the time that c is not 0: the quantile


def local_sizes(model: Model, along: Array, spans: Array, whole: Array) -> Callable[[Array], Array]:
    """A function of points, given some `along` a path with their quadrature weights."""
    lowest = _LEEWAY * np.array([_low(own, spans) for own in _constant_sides(model, along).T])
    # z = 0 means something else in logarithms, and in what a rewrite has added.
    own = np.array([limit.is_own and not model.logarithms.any() for limit in model.paths], bool)
    if not (own & (lowest < whole)).any():
        return lambda _: whole

    def at(points: Array) -> Array:
        sides = _constant_sides(model, points)
        terms = np.nan_to_num(model.derived(_terms)(points), nan=np.inf)
        local = np.maximum(np.maximum(_LEEWAY * sides, lowest), CANCELLING * terms)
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
    slopes = model.stacked_z[model.path_rows, :]
    return Pointwise([model.point], ca.fabs(slopes) @ ca.fabs(model.point[: model.nz]))
