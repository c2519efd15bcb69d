"""How far a computed extremal is from the true one, interval by interval.

With the residuals r = f - x' and ρ = λ' + ∂H/∂x (advanced terms included), the value

    J ≈ ∫ [1, ν] · r + μ · g + λ · (f - x') dt + [1, ν] · φ

is exact to second order in the errors of x, u and λ. What remains is estimated by

    ∫ K(u) - min K dt   +   ∫ |e| · |ρ| dt,        e(t) = ∫ (f - x') from the interval's start,

plus the error of the quadrature, what the constraints' violation is worth, and the `exposure` of e.
These estimates steer the solvers. The certificate does not use them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from tbopt._common.arrays import Array, Indices, summed
from tbopt._hamiltonian import minimiser
from tbopt._hamiltonian.brief_arcs import NO_ARCS, brief_arcs, unseen_gaps
from tbopt._hamiltonian.exposure import exposure
from tbopt._hamiltonian.gaps import SINGULAR_PLAY, edge_gaps, lapses, pointwise_gap, resolved_arcs
from tbopt._hamiltonian.periods import period_steps
from tbopt._hamiltonian.sizes import Sizes, decay_rates, measure
from tbopt._hamiltonian.stakes import with_stake
from tbopt._integration.backward import advanced_gradient
from tbopt._model.batch import kink_nodes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import (
    Quadrature,
    gauss,
    gauss_rule,
    merged,
    shifted,
    trajectory_knots,
)
from tbopt._trajectories.trajectory import Arc, Extremal, final_point, points, weights

# Local errors this small usually add up to less than the certificate's thresholds.
STATE_TARGET = 1e-6  # the costates inherit a state's error, up to tenfold
COSTATE_TARGET = 1e-5
CONSTRAINT_TARGET = 1e-7
# Shapes that stall this near their targets often pass the certificate. Further off, no mesh is the
# last, and what a curved control gains between the Gauss points can wait.
NEAR_TARGET = 30.0
_EXPOSED_SHARE = 0.1  # an error is at its largest only briefly, and mostly on the cheaper side
_KINK_SHARE = 0.04  # of the last coefficient: about what Gauss's rule misses of a kink
_PER_SQUARED_SHIFT = 6.0  # it is about 1, and a few times that where the cost's terms cancel
_THOROUGH_PIECES = 200  # of the horizon; with their Gauss points these show arcs of 1e-3 of it


@dataclass(frozen=True, eq=False)
class Residuals:
    cost: float
    sizes: Sizes
    cost_errors: Array  # by interval, relative
    gaps: Array  # the part of `cost_errors` that comes from K(u) - min K
    shape_errors: Array  # by interval: of states, costates and constraints, over their targets
    centres: Array  # where in each interval its gap is concentrated
    drifts: Array  # by interval: the relative error that it passes on in the states
    exposure: float  # the relative cost of a relative drift, where the states rest on a kink
    lapses: int  # how many separate stretches have a gap
    missing: Array  # (arcs, 2): the spans of those that lie within one interval

    @property
    def error(self) -> float:
        return float(self.cost_errors.sum())

    def excess(self, tolerance: float, tightening: float = 1.0) -> float:
        """The largest error amplitude over its target. The cost is second order in those."""
        cost = np.sqrt(self.error * tightening / tolerance)
        return float(max(cost, self.shape_errors.max() * tightening))

    def within(self, tolerance: float, tightening: float = 1.0) -> bool:
        return self.excess(tolerance, tightening) <= 1


@cache
def _spectral(count: int) -> tuple[Array, Array]:
    """On Gauss points of [-1, 1]: the running integral, and the last Legendre coefficients."""
    nodes = gauss_rule(count)[0]
    to_series = np.linalg.inv(legendre.legvander(nodes, count - 1))
    integral = legendre.legvander(np.append(nodes, 1), count) @ legendre.legint(to_series, lbnd=-1)
    return integral, to_series[-4:]


def estimate(
    model: Model,
    extremal: Extremal,
    breaks: Array,
    arcs: Sequence[Sequence[Arc]] = (),
    thorough: bool = False,
) -> Residuals:
    """The residuals of an extremal on the intervals between `breaks`.

    K is minimised near the given controls, or over all of them if `thorough`.
    """
    # A junction just off a break leaves a sliver that the Gauss points would otherwise miss.
    junctions = [arc.start for own in arcs for arc in own]
    arcs = resolved_arcs(arcs, breaks)
    knots = merged(
        model, breaks, junctions, trajectory_knots(model, extremal), adjoint_knots(model, extremal)
    )
    if thorough:  # a brief arc can lie between the Gauss points of a long interval
        knots = merged(model, knots, np.linspace(model.start, model.end, _THOROUGH_PIECES + 1))
    rule = gauss(knots, extremal.states.degree + 3)
    owner = breaks[1:-1].searchsorted((knots[1:] + knots[:-1]) / 2)
    point, weight = points(model, extremal, rule.times), weights(extremal, rule.times)
    final, prices, nx = final_point(model, extremal), extremal.prices, model.nx
    with np.errstate(all="ignore"):
        values = model.values(point)
        values[:, :nx] -= extremal.states.derivative()(rule.times)
        integrand = np.einsum("pi,pi->p", weight, values)
        atoms = model.values(points(model, extremal, prices.atom_times, left=True))
        cost = float(
            rule.weights @ np.where(np.isfinite(integrand), integrand, 0)
            + prices.cost_weights @ model.terminal_values(final)[0]
            + np.vdot(prices.atom_masses, atoms[:, model.path_rows])
        )
        sizes = measure(model, point, final, cost, rough=True)
        sizes = with_stake(model, sizes, point, weight, rule.weights)
        adjoint = adjoint_residual(model, extremal, rule.times, (point, weight))
        decay = rule.by_segment(decay_rates(model, point)).min(axis=1)
        state_error, costate_error = (_drift(rule, r, decay) for r in (values[:, :nx], adjoint))
        costates = rule.by_segment(np.abs(weight[:, :nx])).max(axis=1)
        state_shape = state_error * np.maximum(1 / sizes.states, 0.1 * costates / sizes.cost)
        shape = np.maximum(
            state_shape.max(axis=1) / STATE_TARGET,
            (costate_error / sizes.costates(costates)).max(axis=1) / COSTATE_TARGET,
        )
        context = minimiser.context_at(model, extremal, rule.times, (point, weight))
        gap = pointwise_gap(model, rule, context, point[:, model.control_columns], arcs, thorough)
        linear = minimiser.control_hamiltonian(model).linear.any()
        between = thorough or linear or shape.max() <= NEAR_TARGET
        brief = brief_arcs(model, extremal, rule, context) if between else NO_ARCS
        gap += unseen_gaps(model, extremal, rule, brief, arcs)
        stepped = period_steps(model, extremal, context, rule.times, rule.weights)[1]
        # A constant's slope is not a fault of any one interval, so refining cannot answer it.
        gap += SINGULAR_PLAY * stepped[:, ~model.constants].sum(axis=1)
        gap *= sizes.cost / sizes.stake
        errors = rule.integrals(gap) + (state_error * costate_error).sum(axis=1) * 4
        errors += _quadrature_errors(rule, integrand)
        if between:
            errors += edge_gaps(model, extremal, rule, arcs, thorough) * sizes.cost / sizes.stake
        if model.paths:
            violation, worth = _path_errors(model, extremal, rule, values, weight, sizes)
            shape, errors = np.maximum(shape, violation / CONSTRAINT_TARGET), errors + worth
        exposed = rule.by_segment(exposure(model, point, weight) * rule.weights[:, None]).sum(
            axis=1
        )
        errors += _EXPOSED_SHARE * (exposed * state_error).sum(axis=1)
        shapes = np.zeros(len(breaks) - 1)
        np.maximum.at(shapes, owner, np.nan_to_num(shape, nan=1e6, posinf=1e6))
        passed_on = _net_drifts(rule, owner, adjoint) / sizes.costates(costates)
        if model.slacks.any():
            # A kink's multiplier cuts an interval into many segments, whose drifts add up.
            shapes = np.maximum(shapes, np.abs(passed_on).max(axis=1) / COSTATE_TARGET)
        drifts = np.abs(_net_drifts(rule, owner, values[:, :nx]) / sizes.states).max(axis=1)
        gaps, moments, errors = (
            summed(owner, np.nan_to_num(part / sizes.cost, nan=1, posinf=1), len(shapes))
            for part in (rule.integrals(gap), rule.integrals(gap * rule.times), errors)
        )
        if model.derived(_keeps_kinks):
            errors += _misplaced_kinks(passed_on)
        centres = np.where((gaps > 0) & (gaps < 1), moments / gaps, (breaks[1:] + breaks[:-1]) / 2)
    per_drift = _EXPOSED_SHARE * float(exposed.sum(axis=0) @ sizes.states) / sizes.cost
    by_interval = errors, gaps, shapes, centres, drifts
    return Residuals(cost, sizes, *by_interval, per_drift, lapses(gap), brief.spans)


def adjoint_knots(model: Model, extremal: Extremal) -> Array:
    """Where the costates or the multipliers, present or advanced, may not be smooth."""
    own = np.append(extremal.costates.breaks, extremal.prices.density.breaks)
    advanced = extremal.prices.density.breaks if model.paths else np.empty(0)
    return np.append(own, shifted(advanced, (-delay for delay in model.delays)))


def adjoint_residual(
    model: Model, extremal: Extremal, times: Array, present: tuple[Array, Array] | None = None
) -> Array:
    """ρ. `present` is (p, W) at `times`, if the caller already has them."""
    point, weight = present or (points(model, extremal, times), weights(extremal, times))
    slopes = extremal.costates.derivative()(times) + model.gradient(point, weight)[:, : model.nx]
    return np.asarray(slopes + advanced_gradient(model, extremal, times))


def _net_drifts(rule: Quadrature, owner: Indices, residual: Array) -> Array:
    """What a residual adds up to over each interval, (intervals, states)."""
    drifts = np.einsum("sq,sqx->sx", rule.by_segment(rule.weights), rule.by_segment(residual))
    firsts = owner.searchsorted(np.arange(owner[-1] + 1))
    return np.asarray(np.nan_to_num(np.add.reduceat(drifts, firsts)))


def _keeps_kinks(model: Model) -> bool:
    """Whether a kink that moves with the solution has been left as it is written."""
    kinks = kink_nodes(model.values.function)
    return bool(ca.depends_on(kinks, model.point[: model.nz]))


def _misplaced_kinks(drifts: Array) -> Array:
    """By interval, from the costates' relative drifts.

    The nodes place the jump in λ' only roughly. That shifts the earlier costates, and the policy
    with them, so no gap shows it. It costs about the square of the shift.
    """
    shift, parts = np.abs(np.cumsum(drifts, axis=0)).max(), np.abs(drifts).max(axis=1)
    return np.asarray(_PER_SQUARED_SHIFT * shift**2 * parts / (parts.sum() or 1.0))


def _quadrature_errors(rule: Quadrature, integrand: Array) -> Array:
    """By segment, from the last Legendre coefficients and from how fast they fall.

    Gauss's rule is exact to twice their degree. They are taken to fall for four more degrees only.
    """
    segments = rule.by_segment(integrand)
    series = np.abs(_spectral(segments.shape[1])[1] @ segments.T)
    earlier, last = series[:2].max(axis=0), series[2:].max(axis=0)
    return np.asarray(_KINK_SHARE * np.diff(rule.knots) * last * np.fmin(last / earlier, 1) ** 2)


def _drift(rule: Quadrature, residual: Array, decay: Array) -> Array:
    """The largest error that a residual builds up within each segment, (segments, states)."""
    segments = rule.by_segment(residual)
    widths = np.diff(rule.knots)[:, None]
    drift: Array = np.abs(_spectral(segments.shape[1])[0] @ segments).max(axis=1) * widths / 2
    # In a stiff component the error settles at residual/decay instead.
    return np.asarray(np.fmin(drift, np.abs(segments).max(axis=1) / decay))


def _path_errors(
    model: Model, extremal: Extremal, rule: Quadrature, values: Array, weight: Array, sizes: Sizes
) -> tuple[Array, Array]:
    """By segment: the relative violation of the path constraints, and its worth in cost."""
    equality = np.array([limit.equality for limit in model.paths])
    margin = 1e-6 * np.diff(rule.knots)
    ends = [
        model.values(points(model, extremal, times))[:, None, model.path_rows]
        for times in (rule.knots[:-1] + margin, rule.knots[1:] - margin)
    ]
    slack = np.concatenate([rule.by_segment(values[:, model.path_rows]), *ends], axis=1)
    excess = np.maximum(np.where(equality, np.abs(slack), slack).max(axis=1), 0)
    masses = rule.by_segment(weight[:, model.path_rows] * rule.weights[:, None])
    negative = np.where(equality, 0, np.maximum(-masses, 0).sum(axis=1)) * sizes.paths / sizes.cost
    prices, atoms = extremal.prices, np.zeros((len(excess) + 2, len(equality)))
    if len(prices.atom_times):
        np.add.at(atoms, rule.knots.searchsorted(prices.atom_times), np.abs(prices.atom_masses))
    worth = (excess * (atoms[:-2] + atoms[1:-1] + 0.1 * np.abs(masses).sum(axis=1))).sum(axis=1)
    worth += np.abs((masses * slack[:, :-2]).sum(axis=(1, 2)))
    return np.maximum(excess / sizes.paths, negative).max(axis=1), worth
