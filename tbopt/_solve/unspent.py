"""The price of a limit that leaves nothing to spend, such as a budget of 0 or a late delivery.

The controls that would spend rest on their bounds, and no tighter limit could be met. Any price m
that keeps them there is then a multiplier, and IPOPT's can be a million times the least. With

    ∂K/∂u = σ₀(t) + m σ₁(t),        the first unit gains   max -σ₀/σ₁,

over the times, or the periods of a stepped control, at which σ₁ is not 0.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from tbopt._common.arrays import Array, Mask, rows_with, summed
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.minimiser import context_at, control_hamiltonian
from tbopt._hamiltonian.sizes import decay_rates, measure
from tbopt._integration.backward import integrate_costates
from tbopt._model.batch import Symbolic
from tbopt._model.compiled import Limit, Model
from tbopt._solve.solution import ConstraintReport
from tbopt._trajectories.knots import Quadrature, filled, fixed_knots, gauss, merged
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.trajectory import Extremal, Prices, final_point, points

_PIECES = 500  # of the horizon, which find the crest of a gain to five digits
_STILL = 1e-7  # of a state's first value, or of 1: what the barrier lets in
_ON_BOUND = 1e-3  # of a control's range, or of 1: the programme may spend a little on it
_TOUCHING = 1e-9  # the same for a bound that stops the spending, which is met to rounding
_DOUBT = 1e-3  # of the horizon: more than that in the end of a contact
_FELT = 1e-5  # of the largest σ₁: less is the error of its integration
_INSIDE = 1e-4  # of a piece: its ends are read on its own side of a jump


@dataclass(frozen=True, eq=False)
class _Suspect:
    """A priced limit that may be such, and the prices without it."""

    limit: Limit
    free: Prices
    unit: Prices  # with a price of 1 on it
    later: float = 0.0  # what its multiplier adds up to after that stretch
    leaks: bool = False  # its stock decays, so that one more unit can be spent again and again


def least_prices(
    model: Model, extremal: Extremal, cost: float, reports: Mapping[str, ConstraintReport]
) -> tuple[dict[str, ConstraintReport], list[str]]:
    """The reports with such prices corrected, and warnings of those that cannot be."""
    found, doubtful = dict(reports), list(_echoes(model, extremal, reports))
    # These costates know nothing of dates and peaks, nor do the slopes of decisions.
    plain = model.point_terms is None and not any(d.free for d in model.spec.decisions)
    for suspect in (*_totals(model, extremal, reports), *_caps(model, extremal, reports)):
        name = suspect.limit.name
        try:
            gain = _first_gain(model, extremal, cost, suspect)
        except SolverError:  # the costates of unstable dynamics; the optimum itself is verified
            doubtful.append(name)
            continue
        if gain is not None and plain and not suspect.leaks:
            found[name] = _at_gain(model, suspect, found[name], gain)
        elif gain is not None:
            doubtful.append(name)
    return found, [
        f"'{name}' leaves nothing to spend from the start, so its shadow price is only an upper "
        "limit on what one more unit would gain. Relax it slightly for the price."
        for name in doubtful
    ]


def least_prices_of_decisions(
    model: Model, core: Model, claim: Extremal, cost: float, reports: Mapping[str, ConstraintReport]
) -> dict[str, ConstraintReport]:
    """The same for limits on the decisions alone, which are controls of the `core`."""
    found = dict(reports)
    for k, limit in enumerate(model.totals):
        if _is_priced(limit, model, reports) and not np.concatenate(_read_by(model, k)).any():
            suspect = _on_total(core, claim.prices, [t.name for t in core.totals].index(limit.name))
            with suppress(SolverError):
                if (gain := _first_gain(core, claim, cost, suspect)) is not None:
                    found[limit.name] = _at_gain(core, suspect, found[limit.name], gain)
    return found


def _at_gain(
    model: Model, suspect: _Suspect, report: ConstraintReport, gain: float
) -> ConstraintReport:
    price = -model.sign * suspect.limit.direction * (gain + suspect.later)
    return replace(report, shadow_price=price + 0.0)


def _first_contact(model: Model, report: ConstraintReport) -> tuple[float, float]:
    return report.intervals[0] if report.intervals else (model.end, model.end)


def _sides(model: Model, controls: Array, within: float) -> Array:
    """1 on the lower bound, -1 on the upper, else 0."""
    play = within * np.minimum(model.upper - model.lower, 1)
    return np.asarray((controls < model.lower + play) * 1.0 - (controls > model.upper - play))


def _is_priced(limit: Limit, model: Model, reports: Mapping[str, ConstraintReport]) -> bool:
    """As an inequality with one side."""
    alone = sum(constraint.name == limit.name for constraint in model.spec.constraints) == 1
    return alone and not limit.equality and bool(reports[limit.name].shadow_price)


def _totals(
    model: Model, extremal: Extremal, reports: Mapping[str, ConstraintReport]
) -> Iterator[_Suspect]:
    """Those whose states never move, and whose integrand has only controls that do not either."""
    prices, chosen = extremal.prices, any(decision.free for decision in model.spec.decisions)
    states = extremal.states
    still = np.ptp(states(states.breaks), axis=0) <= _STILL * np.maximum(np.abs(model.initial), 1)
    for k, limit in enumerate(model.totals):
        if not _is_priced(limit, model, reports):
            continue
        read, spenders = _read_by(model, k)
        steady = _steady_while_counted(model, extremal, k)
        timed = chosen and limit.size and not read.any()  # a decision can meet it at full effort
        fixed = np.append(still[read], steady[spenders])
        if len(fixed) and fixed.all() and not timed:
            yield _on_total(model, prices, k)


def _read_by(model: Model, total: int) -> tuple[Mask, Mask]:
    """The states in its final value, and the controls in its integrand, lagged or not."""
    states = _entries_in(model, model.terminal[total + 1])[: model.nx]
    counted = _entries_in(model, model.stacked[model.nx + 1 + total])[: model.nz]
    return states, np.isin(model.nx + np.arange(model.nu), model.sources[counted])


def _on_total(model: Model, prices: Prices, total: int) -> _Suspect:
    own = np.arange(len(model.totals)) == total
    free, unit = (replace(prices, totals=np.where(own, m, prices.totals)) for m in (0, 1))
    return _Suspect(model.totals[total], free, unit)


def _steady_while_counted(model: Model, extremal: Extremal, total: int) -> Mask:
    """By control. An integral may cover only part of the horizon."""
    knots = merged(model, extremal.policy.knots, model.derived(fixed_knots))
    point = points(model, extremal, gauss(knots, 2).times)
    weight = np.tile(np.eye(model.stacked.numel())[model.nx + 1 + total], (len(point), 1))
    columns, moved = np.flatnonzero(model.sources >= model.nx), point.copy()
    moved[:, columns] += _ON_BOUND  # or a square would show no slope
    counted = model.gradient(moved, weight)[:, columns] != 0
    counted &= point[:, [model.nz]] > model.start + model.lateness[columns]  # not the history
    owners = np.where(counted, model.sources[columns] - model.nx, -1)
    values = (point[:, columns][owners == j] for j in range(model.nu))
    return np.array([not len(own) or np.ptp(own) <= _ON_BOUND for own in values], dtype=bool)


def _caps(
    model: Model, extremal: Extremal, reports: Mapping[str, ConstraintReport]
) -> Iterator[_Suspect]:
    """Caps on states alone that bind from the start. The least measure is an atom at the exit."""
    alone = involvement(model).pure & ~rows_with(involvement(model).controls)
    for k, limit in enumerate(model.paths):
        if not (alone[k] and _is_priced(limit, model, reports)):
            continue
        entry, exit_ = _first_contact(model, reports[limit.name])
        if entry == model.start < exit_:
            free, last = _lifted(model, extremal.prices, k, exit_)
            masses = np.vstack([free.atom_masses, np.eye(len(model.paths))[k]])
            unit = replace(free, atom_times=np.append(free.atom_times, last), atom_masses=masses)
            later = float(free.masses[k])
            stock = involvement(model).states[k]
            decays = decay_rates(
                model, points(model, extremal, np.array([entry, exit_]), left=True)
            )
            yield _Suspect(limit, free, unit, later, bool((decays[:, stock] > 0).any()))


def _echoes(
    model: Model, extremal: Extremal, reports: Mapping[str, ConstraintReport]
) -> Iterator[str]:
    """The limits by which a history holds controls on their bounds, as in u ≤ v(t - 1)."""
    involved, start = involvement(model), np.array([model.start])
    resting = _sides(model, extremal.policy(start), _ON_BOUND)[0]
    for k, limit in enumerate(model.paths):
        if involved.echoing[k] and _is_priced(limit, model, reports):
            pushes = model.path_gradient(points(model, extremal, start), k)[0]
            pressed = (resting * pushes[model.control_columns])[involved.controls[k]] > 0
            binds = _first_contact(model, reports[limit.name])[0] == model.start
            if binds and len(pressed) and pressed.all():
                yield limit.name


def _entries_in(model: Model, row: Symbolic) -> Mask:
    return np.array(ca.which_depends(row, model.point), dtype=bool)


def _lifted(model: Model, prices: Prices, path: int, exit_: float) -> tuple[Prices, float]:
    """Without one constraint's multiplier up to the exit, which its last atom there dates."""
    masses = prices.atom_masses.reshape(len(prices.atom_times), len(model.paths))
    own = np.arange(len(model.paths)) == path
    early = (prices.atom_times <= exit_ + _DOUBT * model.duration) & (masses[:, path] > 0)
    last = float(max(prices.atom_times[early], default=exit_))

    def density(times: Array) -> Array:
        return np.where(np.outer(times < last, own), 0.0, prices.density(times))

    curve = fitted(density, merged(model, prices.density.breaks, [last]), prices.density.degree)
    return replace(prices, density=curve, atom_masses=masses * ~np.outer(early, own)), last


def _first_gain(model: Model, extremal: Extremal, cost: float, suspect: _Suspect) -> float | None:
    """None if some control that feels the price is off its bounds or switches, and so fixes it."""
    knots = merged(model, extremal.policy.knots, model.derived(fixed_knots))
    rule = _with_ends(gauss(filled(model, knots, _PIECES), 3))
    free, unit = (_slopes(model, extremal, cost, p, rule) for p in (suspect.free, suspect.unit))
    controls, gains = extremal.policy(rule.times), []
    sides, apart = _sides(model, controls, _ON_BOUND), _sides(model, controls, _TOUCHING) == 0
    reach = np.abs(unit - free).max(axis=0) * np.minimum(model.upper - model.lower, 1)
    for j in np.flatnonzero(reach > _FELT * reach.max(initial=0.0)).tolist():
        rows = np.array([free[:, j], unit[:, j] - free[:, j], sides[:, j], apart[:, j]])
        if model.stepped[j]:
            period = model.period_edges(j)[1:-1].searchsorted(rule.times)
            rows = np.array([summed(period, rule.weights * v) for v in rows])
        base, effect, side, room = rows
        felt, pressed = np.abs(effect) > _FELT * np.abs(effect).max(), side * effect > 0
        if (felt & ~pressed & (room > 0)).any() or len(set(np.sign(side[felt]))) > 1:
            return None
        gains += np.where(pressed[felt], -base[felt] / effect[felt], 0.0).tolist()
    return max(0.0, *gains) if gains else None


def _with_ends(rule: Quadrature) -> Quadrature:
    """A gain is often largest at a knot, so both sides of each are added, with no weight."""
    inset = _INSIDE * np.diff(rule.knots)
    times = np.concatenate([rule.times, rule.knots[:-1] + inset, rule.knots[1:] - inset])
    return Quadrature(rule.knots, times, np.pad(rule.weights, (0, 2 * len(inset))))


def _slopes(model: Model, claim: Extremal, cost: float, prices: Prices, rule: Quadrature) -> Array:
    """∂K/∂u (times, controls) under other prices."""
    along = points(model, claim, rule.times)
    sizes = measure(model, along, final_point(model, claim), cost)
    costates = integrate_costates(model, claim, prices, sizes.cost / sizes.states)
    context = context_at(model, replace(claim, costates=costates, prices=prices), rule.times)
    return control_hamiltonian(model).derivatives(along[:, model.control_columns], context)[1]
