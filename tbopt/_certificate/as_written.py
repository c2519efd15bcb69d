"""The check of a core's answer against the problem as the user wrote it.

The policy is simulated in real time, with its dates and peaks read off the result, and must give
the claimed states and cost and keep every constraint. At a date s the costates must jump by

    λ(s-) - λ(s+) = ∂([1, ν] · φ)/∂x(s).
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._certificate.certificate import checking_rule, sizes_along
from tbopt._certificate.feasibility import bound_violation, constraint_measures
from tbopt._certificate.instability import restart_times
from tbopt._certificate.verdict import THRESHOLDS, Certificate, Condition
from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._hamiltonian.sizes import Sizes
from tbopt._integration.forward import Simulated, simulate
from tbopt._integration.point_values import point_values
from tbopt._model.batch import Pointwise, column, kink_nodes
from tbopt._model.compiled import Model
from tbopt._trajectories.rates import excess_rates
from tbopt._trajectories.trajectory import Extremal, final_point

# A simulated peak passes its ceiling by as much as any path constraint may be broken.
_AS_WRITTEN = THRESHOLDS["constraint_violation"]
_ON_KINK = 1e-6  # of a value: as near as a constraint has to be met
_ROUNDING = 1e-12  # of a state's size: what is left where its flows cancel


def replayed(
    model: Model, claim: Extremal, cost: float, core: Sizes
) -> tuple[list[Condition], Simulated | None]:
    """The conditions, and the simulation if it ran in one piece. `core` has the core's sizes."""
    with np.errstate(all="ignore"):
        conditions, run = _replayed(model, claim, cost, core, [])
        if not all(c.passed for c in conditions) and (restarts := restart_times(model, claim)):
            return _replayed(model, claim, cost, core, restarts)[0], None
    return conditions, run


def _replayed(
    model: Model, claim: Extremal, cost: float, core: Sizes, restarts: list[float]
) -> tuple[list[Condition], Simulated | None]:
    rule = checking_rule(model, claim)
    sizes = sizes_along(model, claim, cost, rule)
    sizes = replace(sizes, cost=core.cost, totals=core.totals[: len(model.totals)])
    try:
        run = simulate(model, claim.policy, restarts=restarts, anchor=claim.states)
    except SolverError:
        return [Condition("cost_as_written", np.inf, _AS_WRITTEN)], None
    found, priced = constraint_measures(model, run, claim.prices, rule, sizes)
    times = np.append(rule.times, model.end)
    # A state that a decision leaves empty has no size, but for what it could reach in the core.
    states = run.states(times)
    reach = core.states[: model.nx]
    scales = np.where(np.abs(states).max(axis=0) > _ROUNDING * reach, sizes.states, reach)
    measures = {
        "state_defect": (np.abs(states - claim.states(times)) / scales).max(),
        "bound_violation": bound_violation(model, claim.policy, rule, sizes),
    }
    if found:
        measures["constraint_violation"] = found["constraint_violation"]
    conditions = [Condition(name, _finite(v), THRESHOLDS[name]) for name, v in measures.items()]
    mismatch = abs(run.totals[0] + priced - cost) / sizes.cost
    conditions.append(Condition("cost_as_written", _finite(mismatch), _AS_WRITTEN))
    if excess := excess_rates(model, claim.policy):
        conditions.append(Condition("rate_violation", max(excess.values()), _AS_WRITTEN))
    return conditions, run


def _finite(value: float) -> float:
    return float(np.nan_to_num(value, nan=np.inf, posinf=np.inf))


def dated_jumps(model: Model, claim: Extremal, explained: tuple[Array, Array]) -> list[Condition]:
    """`explained` are the times and heights of the jumps that path constraints cause."""
    terms = model.point_terms
    if terms is None or not (dated := terms.of_kind("value")).any():
        return []
    weighted = ca.dot(ca.DM(claim.prices.cost_weights), terms.results)
    slopes = Pointwise([terms.symbols, terms.point], ca.gradient(weighted, terms.symbols))
    values = point_values(model, terms, claim)
    # On a kink, any slope between those of its sides will do.
    kinked = kink_nodes(Pointwise([terms.symbols, terms.point], weighted).function).numel() > 0
    nudges = np.diag(_ON_KINK * np.where(values, np.abs(values), 1.0) * kinked)
    beside = values + np.vstack([nudges, -nudges])
    sides = slopes(beside, np.tile(final_point(model, claim), (len(beside), 1)))
    wanted, play = (sides.max(axis=0) + sides.min(axis=0)) / 2, np.ptp(sides, axis=0) / 2
    dates = np.array([term.times[0] for term in terms.terms if term.kind == "value"])
    read = column([term.operand for term in terms.terms if term.kind == "value"])
    states = np.array(ca.evalf(ca.jacobian(read, terms.point[: model.nx])))
    near, rule = 1e3 * model.resolution, checking_rule(model, claim)
    inside = dates[(dates > model.start + near) & (dates < model.end - near)]
    jumps = claim.costates(inside - near) - claim.costates(inside + near)
    on_date = np.abs(inside[:, None] - dates) < near
    jumps -= on_date @ (wanted[dated, None] * states)
    jumps -= (np.abs(inside[:, None] - explained[0]) < near) @ explained[1]
    with np.errstate(all="ignore"):
        sizes = sizes_along(model, claim, 0.0, rule).costates(claim.costates(rule.times))
    excess = np.abs(jumps) - on_date @ np.abs(play[dated, None] * states)
    worst = _finite((excess / sizes).max(initial=0.0))
    return [Condition("costate_jumps", worst, THRESHOLDS["costate_mismatch"])]


def extended(certificate: Certificate, more: list[Condition]) -> Certificate:
    """With further conditions. One that is there already keeps the larger of its values."""
    conditions = {condition.name: condition for condition in certificate.conditions}
    for condition in more:
        if condition.name not in conditions or condition.value > conditions[condition.name].value:
            conditions[condition.name] = condition
    shown = certificate.shown if all(c.passed for c in more) else "nothing"
    return replace(certificate, conditions=tuple(conditions.values()), shown=shown)
