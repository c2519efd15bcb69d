"""The multipliers of constraints on the controls alone, chosen anew at each time.

The `context` is that of `minimiser`.
"""

from itertools import product

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian, path_prices, search_box
from tbopt._hamiltonian.overlaps import overlaps
from tbopt._hamiltonian.periods import period_means, period_steps
from tbopt._model.batch import Pointwise
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import Extremal

_REPRICING_ROUNDS = 3  # over constraints that share controls
_ACTIVE = 1e-8  # a relative slack whose worth is far below every threshold
_ROUNDING = 1e-13  # of the terms of a gap
_BESIDE, _BREAK = 1e-6, 1e-3  # a relative move, and the change in a slope that shows a kink in it
_HALVINGS = 30  # give a shadow price nine digits


def _path_slopes(model: Model) -> Pointwise:
    rows = model.stacked_z[model.path_rows.start :, model.control_columns]
    return Pointwise([model.point], rows.T)


def _all_slopes(model: Model, points: Array) -> Array:
    slopes = model.derived(_path_slopes)(points).reshape(len(points), len(model.paths), model.nu)
    return np.nan_to_num(slopes)


def path_slopes(model: Model, points: Array) -> Array:
    """∂g/∂u in the freely varying controls, (times, paths, controls)."""
    return np.where(involvement(model).movers, _all_slopes(model, points), 0.0)


def filled(model: Model, points: Array) -> Mask:
    """(times, paths): where a constraint on the controls has no slack."""
    # Of all controls: the free ones may be 0 while a stepped one takes up the whole limit.
    terms = np.abs(_all_slopes(model, points) * points[:, None, model.control_columns]).sum(axis=2)
    return np.asarray(np.abs(model.values(points)[:, model.path_rows]) <= _ACTIVE * terms)


def repriced(model: Model, context: Array) -> Array:
    """The context with the best multiplier for each active constraint on the controls alone.

    No costate feels such a multiplier, and with a bound active as well it is not unique. For any
    admissible value K(u) - min K bounds H(u) - min H over the admissible controls from above, so
    the least of these bounds is the true measure. It is reached where the multiplier or one slope
    of K vanishes. Of equal ones it takes that which prices a larger right-hand side; or the
    nearest, if a stepped control appears, whose condition is on the mean over each period.
    """
    return _repriced(model, context, _directions(model) * ~_periodic(model))


def balanced_context(model: Model, extremal: Extremal, times: Array, spans: Array) -> Array:
    """The repriced context, with multipliers that also suit each period of a stepped control.

    What repricing adds to one at some times can be taken back at others, where a bound leaves
    play. The mean slope is linear in the share of that play which is used.
    """
    context, periodic = repriced(model, context_at(model, extremal, times)), _periodic(model)
    if not periodic.any():
        return context

    def gains(priced: Array) -> Array:
        return period_steps(model, extremal, priced, times, spans)[1]

    for side, j in product((-1, 1), np.flatnonzero(model.stepped).tolist()):
        far = _repriced(model, context, np.where(periodic, side, _directions(model)))
        here, there = (period_means(model, extremal, c, times, spans)[0] for c in (context, far))
        before = gains(context)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(here / (here - there))[:, j].clip(0, 1) * (before[:, j] > 0)
        moved = context + shares[:, None] * (far - context)
        if spans @ (gains(moved) - before).sum(axis=1) < 0:
            context = moved
    return context


def marginal_context(model: Model, extremal: Extremal, times: Array, spans: Array) -> Array:
    """The context whose multipliers price a larger right-hand side, with stepped controls too.

    In each period they move from the nearest towards those of the other controls alone, until
    the stepped control's condition is about to fail. `spans` are quadrature weights for `times`.
    """
    nearest = balanced_context(model, extremal, times, spans)
    if not _periodic(model).any():
        return nearest
    move = _repriced(model, nearest, _directions(model)) - nearest

    def gains(shares: Array) -> Array:
        moved = nearest + shares[:, None] * move
        return np.asarray(period_steps(model, extremal, moved, times, spans)[1].sum(axis=1))

    shares = np.zeros(len(times))
    allowed = gains(shares)
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        shares += step * (gains(shares + step) <= allowed)
    return np.asarray(nearest + shares[:, None] * move)


def _periodic(model: Model) -> Mask:
    """The constraints in which a stepped control appears."""
    return np.asarray((involvement(model).controls & model.stepped).any(axis=1))


def _directions(model: Model) -> Array:
    return np.array([limit.direction for limit in model.paths], dtype=float)


def _repriced(model: Model, context: Array, sides: Array) -> Array:
    """Of equally good multipliers, a side of 1 takes the lowest, -1 the highest, 0 the nearest."""
    involved, size = involvement(model), model.point.numel()
    own = np.flatnonzero(involved.controls_only & involved.mixed).tolist()
    if not own:
        return context
    context, point = context.copy(), context[:, :size]
    controls, pushes = point[:, model.control_columns], path_slopes(model, point)
    active = filled(model, point) & ~_on_kinks(model, context)[:, None]
    slopes = np.nan_to_num(control_hamiltonian(model).derivatives(controls, context)[1])
    lower, upper = (edge - controls for edge in search_box(model, controls))
    for k in own * min(len(own), _REPRICING_ROUNDS):
        price, push = path_prices(model, context)[:, k], pushes[:, k]
        with np.errstate(all="ignore"):
            changes = np.column_stack([0 * price, np.where(push != 0, -slopes / push, 0.0)])
        if not model.paths[k].equality:
            changes = np.maximum(np.column_stack([changes, -price]), -price[:, None])
        tried = slopes[:, None] + changes[:, :, None] * push[:, None]
        gaps = _linear_gap(tried, lower[:, None], upper[:, None])
        noise = _ACTIVE * np.abs(tried * (upper - lower)[:, None]).sum(axis=2).max(axis=1)
        tied = gaps <= (gaps.min(axis=1) + noise)[:, None]
        preference = sides[k] * changes if sides[k] else np.abs(changes)
        best = changes[np.arange(len(changes)), np.where(tied, preference, np.inf).argmin(axis=1)]
        best = np.where(active[:, k] & np.isfinite(best), best, 0.0)
        price += best
        slopes += best[:, None] * push
    prices = path_prices(model, context)
    _reprice_jointly(model, prices, slopes, pushes * active[:, :, None], lower, upper)
    return context


def _on_kinks(model: Model, context: Array) -> Mask:
    """The times at which a control rests on a kink, and K has no one slope to choose a price by."""
    hamiltonian, controls = control_hamiltonian(model), context[:, model.control_columns]
    found = np.zeros(len(context), dtype=bool)
    for j in np.flatnonzero(hamiltonian.kinked).tolist():
        nudge = _BESIDE * (np.abs(controls[:, j]).max() or 1.0) * np.eye(model.nu)[j]
        slopes = [hamiltonian.derivatives(controls + k * nudge, context)[1][:, j] for k in (-1, 1)]
        found |= np.ptp(slopes, axis=0) > _BREAK * np.abs(slopes).max(axis=0)
    return found


def _linear_gap(slopes: Array, lower: Array, upper: Array) -> Array:
    """What the best steps between `lower` and `upper` gain. Controls are the last axis."""
    return np.asarray(-np.minimum(slopes * lower, slopes * upper).sum(axis=-1))


def _reprice_jointly(
    model: Model, prices: Array, slopes: Array, pushes: Array, lower: Array, upper: Array
) -> None:
    """Replace `prices` where a basis leaves less gap. One limit at a time can stall far from it."""
    shared, signed = overlaps(model), np.array([not limit.equality for limit in model.paths])
    for basis in shared.bases:
        rivals = shared.limits[involvement(model).movers[shared.limits][:, basis.controls].any(1)]
        tried = prices.copy()
        tried[:, rivals] *= ~pushes[:, rivals].any(axis=2)
        bare = slopes + np.einsum("tk,tku->tu", tried - prices, pushes)
        found = -np.einsum("tuk,tu->tk", basis.inverse(pushes), bare[:, basis.controls])
        tried[:, basis.limits] = found
        moved = bare + np.einsum("tk,tku->tu", found, pushes[:, basis.limits])
        noise = _ROUNDING * np.abs(bare * (upper - lower)).sum(axis=1)
        better = _linear_gap(moved, lower, upper) < _linear_gap(slopes, lower, upper) - noise
        better &= (found * signed[basis.limits] >= 0).all(axis=1)
        prices[better], slopes[better] = tried[better], moved[better]
