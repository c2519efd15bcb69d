"""How far a policy computed elsewhere is from optimal, and where it goes wrong."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tbopt._certificate.certificate import checking_rule, shortfall, sizes_along
from tbopt._certificate.decisions import scale_of
from tbopt._certificate.feasibility import bound_violation, constraint_measures
from tbopt._certificate.second_order.activity import has_kinks
from tbopt._certificate.second_order.curvature import FLAT, Curvature, curvature
from tbopt._certificate.second_order.probes import DISTANCES, first_lower
from tbopt._certificate.verdict import Certificate, Condition, with_second_order
from tbopt._common.arrays import Array, runs
from tbopt._common.errors import InputError, SolverError
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._hamiltonian.sizes import Sizes, measure
from tbopt._integration import forward
from tbopt._integration.backward import integrate_costates
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._rewrites.core.lowering import lowered
from tbopt._rewrites.core.passage import into_core
from tbopt._solve.front_door import solve
from tbopt._solve.simulation import PolicySource, Simulation, simulate
from tbopt._solve.solution import Solution
from tbopt._trajectories.knots import Quadrature
from tbopt._trajectories.rates import excess_rates
from tbopt._trajectories.trajectory import Extremal, Prices, final_point, no_prices, points

_NOTICEABLE, _NOISE = 0.02, 1e-6  # of a control's size; the optimum's is no surer than the second
_MOST_FAULTS = 4  # for each control


@dataclass(frozen=True)
class Fault:
    """A stretch on which a control is "too low" or "too high", by up to `largest`."""

    control: str
    direction: str
    start: float
    end: float
    largest: float


@dataclass(frozen=True, eq=False, repr=False)
class PolicyCheck(Result):
    problem: Problem
    simulation: Simulation
    solution: Solution
    excess: float
    certificate: Certificate
    faults: tuple[Fault, ...]
    _gap: tuple[Array, Array]  # times, and H(u) - min H there; empty with decisions

    @property
    def objective(self) -> float:
        return self.simulation.objective

    @property
    def optimum(self) -> float:
        return self.solution.objective

    @property
    def verified(self) -> bool:
        return self.certificate.passed

    def to_dict(self) -> dict[str, Any]:
        return {
            "verified": self.verified,
            **self.simulation.to_dict(),
            "optimum": self.optimum,
            "optimal_decisions": self.solution.decisions,
            "excess": self.excess,
            "certificate": self.certificate.to_dict(),
            "faults": [asdict(fault) for fault in self.faults],
        }


@interruptible()
def check(
    problem: Problem, policy: PolicySource, *, hold: bool = False, threshold: float = 1e-4
) -> PolicyCheck:
    """Judge a policy (given as to `simulate`) by its true cost and by Pontryagin's principle.

    It is verified if its excess over the optimum, its shortfall in the minimum condition and
    its violation of bounds and constraints are each within the relative `threshold`, and it is
    not a saddle.
    """
    if not 0 < threshold < np.inf:
        raise InputError(f"the threshold is {threshold}. Give a positive relative error.")
    simulation = simulate(problem, policy, hold=hold)
    solution = _reference(problem, simulation)
    model, path, best = simulation.problem._model, simulation._path, solution._path
    cost, optimal = model.sign * solution.objective, solution.problem._model
    sizes = sizes_along(optimal, best, cost, checking_rule(optimal, best))
    excess = (model.sign * simulation.objective - cost) / sizes.cost
    measures = {"excess": excess}
    gap: tuple[Array, Array] = np.empty(0), np.empty(0)
    # With other decisions the optimum's multipliers say nothing about this policy.
    priced = None if any(d.free for d in problem._spec.decisions) else _priced(simulation, solution)
    if priced:
        gap = priced.rule.times, shortfall(priced.core, priced.extremal, priced.rule)[0]
        measures["minimum_condition"] = float(priced.rule.weights @ gap[1]) / priced.stake
    rule = checking_rule(model, Extremal(path.states, path.policy, best.costates, best.prices))
    prices = best.prices if priced else replace(no_prices(model), totals=best.prices.totals)
    measures |= _violations(simulation, prices, rule, sizes)
    certificate = Certificate(
        tuple(Condition(k, value, threshold) for k, value in measures.items())
    )
    if priced and set(certificate.failures) <= {"excess"} and priced.slackness <= threshold:
        # A policy within `threshold` in cost is within its root in the controls and curvature.
        allowed = max(FLAT, threshold**0.5)
        certificate = with_second_order(certificate, priced.curvature(cost), allowed)
    errors = (path.policy(rule.times) - best.policy(rule.times)) * (rule.times < optimal.end)[
        :, None
    ]
    faults = () if certificate.passed else _faults(problem, rule, errors, sizes.controls)
    return PolicyCheck(problem, simulation, solution, excess, certificate, faults, gap)


@dataclass(frozen=True, eq=False)
class _Priced:
    """A policy in the core problem, with its own costates."""

    core: Model
    extremal: Extremal
    rule: Quadrature
    stake: float
    slackness: float  # if it leaves a priced constraint slack, the multipliers are not its own

    def curvature(self, cost: float) -> Curvature:
        core, extremal = self.core, self.extremal
        along, final = points(core, extremal, self.rule.times), final_point(core, extremal)
        sizes = measure(core, along, final, cost)
        found = curvature(core, extremal, sizes)
        if not (found.descent and core.derived(has_kinks)):
            return found
        # On a kink the curvature is that of one side, whose slope the costates do not have.
        moves = ((found.descent, side * far) for far in DISTANCES[1:3] for side in (1, -1))
        return found if first_lower(core, extremal, sizes, moves) else Curvature()


def _priced(simulation: Simulation, solution: Solution) -> _Priced:
    """A table has no multipliers, so the constraints are priced as at the optimum."""
    posed, path, best = lowered(simulation.problem._model), simulation._path, solution._path
    core = posed.core
    if core is not posed.written:
        assert solution._core
        path, best = forward.simulate(core, into_core(posed, path.policy)), solution._core
    rule = checking_rule(core, Extremal(path.states, path.policy, best.costates, best.prices))
    sizes = sizes_along(core, best, core.sign * solution.objective, rule)
    costate_sizes = sizes.costates(best.costates(rule.times))
    costates = integrate_costates(core, path, best.prices, costate_sizes, 1e-8)
    # Nor has it a subgradient for a kink that it rests on. The optimum's costates have one.
    rivals = [costates, best.costates] if core.derived(has_kinks) else [costates]
    found = [Extremal(path.states, path.policy, own, best.prices) for own in rivals]
    if len(found) > 1:
        found.sort(key=lambda extremal: rule.weights @ shortfall(core, extremal, rule)[0])
    slackness = constraint_measures(core, path, best.prices, rule, sizes)[0].get("complementarity")
    return _Priced(core, found[0], rule, sizes.stake, slackness or 0.0)


def _violations(
    run: Simulation, prices: Prices, rule: Quadrature, sizes: Sizes
) -> dict[str, float]:
    model, path = run.problem._model, run._path
    outside = [
        max(d.lower - d.value, d.value - d.upper) / (scale_of(d) or 1) for d in model.spec.decisions
    ]
    found = {"bound_violation": max([bound_violation(model, path.policy, rule, sizes), *outside])}
    constraints, saved = constraint_measures(model, path, prices, rule, sizes)
    if constraints:  # a limit far from 0, such as a year, can hide a breach that pays well
        found["constraint_violation"] = max(constraints["constraint_violation"], saved / sizes.cost)
    if rates := excess_rates(model, path.policy):
        found["rate_violation"] = max(rates.values())
    return found


def _reference(problem: Problem, simulation: Simulation) -> Solution:
    """The verified optimum. A policy that beats it shows where to look for a better one."""
    solution, sign = solve(problem), problem._model.sign
    if sign * (simulation.objective - solution.objective) < -1e-6 * abs(solution.objective):
        with suppress(SolverError):  # it may be cheaper only because it breaks a constraint
            other = solve(problem, guess=simulation, starts=3)
            solution = other if sign * (other.objective - solution.objective) < 0 else solution
    if not solution.verified:
        raise SolverError("no verified optimum was found to compare with.", solution.status)
    return solution


def _faults(problem: Problem, rule: Quadrature, errors: Array, sizes: Array) -> tuple[Fault, ...]:
    edges = np.concatenate(
        [rule.knots[:1], (rule.times[1:] + rule.times[:-1]) / 2, rule.knots[-1:]]
    )
    level = np.clip((np.abs(errors) / sizes).max(initial=0.0) / 2, _NOISE, _NOTICEABLE) * sizes
    faults = []
    for name, error, least in zip(problem.controls, errors.T, level, strict=True):
        signs = np.sign(error) * (np.abs(error) > least)
        stretches = [(a, b) for a, b in runs(signs) if signs[a]]
        stretches.sort(key=lambda s: -float(rule.weights[slice(*s)] @ error[slice(*s)] ** 2))
        for a, b in sorted(stretches[:_MOST_FAULTS]):
            direction, largest = "too high" if signs[a] > 0 else "too low", np.abs(error[a:b]).max()
            faults.append(Fault(name, direction, float(edges[a]), float(edges[b]), float(largest)))
    return tuple(faults)
