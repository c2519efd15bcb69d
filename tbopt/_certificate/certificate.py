"""The certificate: Pontryagin's conditions, checked with none of the solver's discretisation.

The states are integrated again under the returned policy, and the costates backward from the
differentiated Hamiltonian, both by adaptive Runge-Kutta steps. docs/certificate.md defines
each measure. Where these first-order conditions hold, the second-order one is tested too.
"""

from dataclasses import replace

import numpy as np

from tbopt._certificate.feasibility import bound_violation, constraint_measures
from tbopt._certificate.instability import restart_times
from tbopt._certificate.kink_prices import following, with_costates
from tbopt._certificate.pairs import paired_shortfall
from tbopt._certificate.second_order.curvature import curvature
from tbopt._certificate.second_order.descent import Descent
from tbopt._certificate.verdict import CAVEAT, THRESHOLDS, Certificate, judged, with_second_order
from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._hamiltonian import minimiser, valleys
from tbopt._hamiltonian.involvement import involvement
from tbopt._hamiltonian.periods import period_steps
from tbopt._hamiltonian.repricing import balanced_context
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._hamiltonian.stakes import with_stake
from tbopt._integration.backward import atom_gradients, final_costate, integrate_costates
from tbopt._integration.forward import Simulated, simulate
from tbopt._model.compiled import Model
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import Quadrature, event_knots, gauss, merged, resolution, shifted
from tbopt._trajectories.trajectory import Extremal, final_point, points, weights

_RESIDUE = 1e-12  # of a cost's size: what slacks leave of a cost of 0
_FOLLOWED = 1e3  # the integrator keeps its relative accuracy 1e5 times below a size


def way_down(model: Model, claim: Extremal, cost: float) -> Descent | None:
    """The second-order test alone, on the claim's own costates: None unless it is a saddle."""
    with np.errstate(all="ignore"):
        sizes = sizes_along(model, claim, cost, checking_rule(model, claim))
    return curvature(model, claim, sizes).descent


def sizes_along(model: Model, claim: Extremal, cost: float, rule: Quadrature) -> Sizes:
    along = points(model, claim, rule.times)
    sizes = measure(model, along, final_point(model, claim), cost)
    return with_stake(model, sizes, along, weights(claim, rule.times), rule.weights)


def certify(
    model: Model,
    claim: Extremal,
    cost: float,
    rtol: float = 1e-10,
    written: tuple[Model, Extremal] | None = None,
) -> Certificate:
    """Check a claimed extremal and its cost.

    A rewrite can be wrong too. If the model is one, the problem as `written` is replayed as well.
    """
    with np.errstate(all="ignore"):
        certificate = _certify(model, claim, cost, rtol, [], written)
        if certificate.shown == "nothing" and (
            restarts := restart_times(*(written or (model, claim)))
        ):
            note = (
                f"{CAVEAT} The dynamics are too unstable to integrate in one piece, "
                f"so the check ran over {len(restarts) + 1} windows."
            )
            windowed = _certify(model, claim, cost, rtol, restarts, written)
            return replace(windowed, note=note) if windowed.note == CAVEAT else windowed
    return certificate


def _certify(
    model: Model,
    claim: Extremal,
    cost: float,
    rtol: float,
    restarts: list[float],
    written: tuple[Model, Extremal] | None,
) -> Certificate:
    rule = checking_rule(model, claim)
    sizes = sizes_along(model, claim, cost, rule)
    claimed_costates = claim.costates(rule.times)
    costate_sizes = sizes.costates(claimed_costates)
    try:
        if written is None:
            measures, replay = _replayed(model, claim, cost, rtol, restarts, rule, sizes)
        else:
            its_rule = checking_rule(*written)
            its_sizes = sizes_along(*written, cost, its_rule)
            if its_sizes.cost < _RESIDUE * sizes.cost:  # flat around 0, as a hinge that is clear
                its_sizes = replace(its_sizes, cost=sizes.cost, stake=sizes.stake)
            measures, replay = _replayed(*written, cost, rtol, restarts, its_rule, its_sizes)
            # The rewrite's own constraints tie its unknowns to the states that the costates follow.
            final = model.terminal_values(final_point(model, claim))[0, len(replay.totals) :]
            own = Simulated(claim.states, claim.policy, np.append(replay.totals, final))
            added = constraint_measures(model, own, claim.prices, rule, sizes)[0]
            if model.logarithms.any():  # these are followed to their own digits, however small
                added["state_defect"] = _replayed(model, claim, cost, rtol, restarts, rule, sizes)[
                    0
                ]["state_defect"]
            measures |= {k: float(np.maximum(v, measures.get(k, 0.0))) for k, v in added.items()}
        # Along the claimed states, which the replay vouches for: on long horizons the costates
        # would otherwise amplify the replay's own drift.
        kinks = following(model, claim)
        costates = integrate_costates(
            model, claim, claim.prices, costate_sizes, 10 * rtol, restarts, claim.costates, kinks
        )
    except SolverError as error:
        return judged(dict.fromkeys(list(THRESHOLDS)[:6], np.inf), f"The check failed: {error}")
    checked = with_costates(model, claim, costates, kinks)
    gap = shortfall(model, checked, rule)[0]
    measures |= {
        "transversality": (_transversality(model, claim) / costate_sizes).max(),
        "costate_mismatch": (np.abs(costates(rule.times) - claimed_costates) / costate_sizes).max(),
        "minimum_condition": float(rule.weights @ gap) / sizes.stake,
    }
    measures["minimum_condition"] += (
        paired_shortfall(model, checked, rule.knots, sizes) / sizes.stake
    )
    if written and _controls_in_kinks(model):
        # Slacks tie a control to its side of a kink, and H may be lower on the other.
        its_gap = shortfall(*written, its_rule, may_rest=True)[0]
        across = float(its_rule.weights @ its_gap) / its_sizes.stake
        measures["minimum_condition"] = float(np.maximum(measures["minimum_condition"], across))
    if replay.doubts:
        measures["unresolved_events"] = len(replay.doubts)
    found = judged(
        measures, f"Not resolved: {' '.join(replay.doubts)}" if replay.doubts else CAVEAT
    )
    if found.passed:
        found = with_second_order(found, curvature(model, checked, sizes, claim.costates))
    return replace(found, _replay=None if restarts else replay, _cost_size=sizes.cost)


def _controls_in_kinks(model: Model) -> bool:
    involved = involvement(model)
    kinks = (involved.controls & model.slacks).any(axis=1)
    return bool((involved.controls[kinks] & ~model.slacks).any() or involved.echoing[kinks].any())


def _replayed(
    model: Model,
    claim: Extremal,
    cost: float,
    rtol: float,
    restarts: list[float],
    rule: Quadrature,
    sizes: Sizes,
) -> tuple[dict[str, float], Simulated]:
    """The measures that a new simulation gives, and that simulation."""
    # A state is followed down to where it still counts in the cost, however small that is.
    counts = _FOLLOWED * sizes.cost / np.abs(claim.costates(rule.times)).max(axis=0)
    replay = simulate(
        model,
        claim.policy,
        rtol,
        sizes=np.concatenate([np.fmin(sizes.states, counts), [sizes.cost], sizes.totals]),
        restarts=restarts,
        anchor=claim.states,
    )
    constraints, priced = constraint_measures(model, replay, claim.prices, rule, sizes)
    times = np.append(rule.times, model.end)
    mismatch = abs(replay.totals[0] + priced + _restart_worth(claim, replay, restarts) - cost)
    measures = {
        "state_defect": (np.abs(replay.states(times) - claim.states(times)) / sizes.states).max(),
        "cost_mismatch": mismatch / sizes.cost,
        "bound_violation": bound_violation(model, claim.policy, rule, sizes),
    }
    return measures | constraints, replay


def checking_rule(model: Model, extremal: Extremal) -> Quadrature:
    """Gauss points between the knots of K, on segments no longer than 1/32 of the horizon."""
    knots = merged(
        model,
        extremal.policy.knots,
        extremal.states.breaks,
        extremal.costates.breaks,  # a cap on a lagged state makes them jump a lag before it binds
        extremal.prices.atom_times,
        extremal.prices.density.breaks,
    )
    knots = joined(model, knots, event_knots(model, extremal))
    earlier = shifted(knots, (-delay for delay in model.control_delays))
    grid = np.linspace(model.start, model.end, 33)
    return gauss(merged(model, knots, earlier, grid), 8 if len(knots) < 500 else 4)


def shortfall(
    model: Model, extremal: Extremal, rule: Quadrature, may_rest: bool = False
) -> tuple[Array, Array]:
    """K(u) - min K at the rule's times, and the controls that reach that minimum.

    `may_rest` is as for `period_steps`.
    """
    context = balanced_context(model, extremal, rule.times, rule.weights)
    controls = context[:, model.control_columns].copy()
    if not model.free.any():
        return np.zeros(len(controls)), controls
    current = minimiser.control_hamiltonian(model).value(controls, context)[:, 0]
    box = minimiser.search_box(model, controls)
    best, lowest = valleys.global_minimum(model, context, controls, box)
    steps, gains = period_steps(model, extremal, context, rule.times, rule.weights, may_rest)
    return minimiser.beyond_rounding(current, lowest) + gains.sum(axis=1), best + steps


def _transversality(model: Model, claim: Extremal) -> Array:
    at_end = claim.prices.atom_times >= model.end - resolution(model)
    required = final_costate(model, claim, claim.prices)
    required = required + atom_gradients(model, claim, claim.prices)[at_end, : model.nx].sum(axis=0)
    return np.asarray(np.abs(claim.costates(np.array([model.end]))[0] - required))


def _restart_worth(claim: Extremal, replay: Simulated, restarts: list[float]) -> float:
    """To first order, the cost of the small jumps that the restarts took out."""
    times = np.array(restarts)
    jumps = replay.states(times, left=True) - claim.states(times)
    return float(np.vdot(claim.costates(times), jumps))
