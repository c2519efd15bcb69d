"""`solve`: run a method, certify its answer, and go further if the certificate asks for it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import casadi as ca
import numpy as np

from tbopt._certificate.certificate import THRESHOLDS, Certificate, certify
from tbopt._common.errors import InputError, SolverError
from tbopt._direct.loop.method import solve_direct
from tbopt._direct.loop.starts import start_policies
from tbopt._hamiltonian.answer import Answer
from tbopt._hamiltonian.barriers import GUESSES, guess_policy
from tbopt._indirect import bvp
from tbopt._indirect.sweep import sweep
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._rewrites.signed_parts import rejoined, with_signed_parts
from tbopt._solve import sensitivity
from tbopt._solve.options import Options
from tbopt._solve.runs import Named, Run, assess
from tbopt._solve.simulation import as_policy
from tbopt._solve.solution import ConstraintReport, Solution
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.policy import Policy

_FINISHED = ("optimal", "unverified", "inaccurate")
_TIGHTENINGS = (10.0, 100.0, 1000.0)


def solve(
    problem: Problem,
    method: str = "direct",
    *,
    tol: float = 1e-8,
    starts: int | None = None,
    guess: str | Run | None = None,
    update: str | None = None,
    integrator: str | None = None,
    steps: int | None = None,
    sensitivities: bool = False,
) -> Solution:
    """The optimum of a problem, with its certificate.

    method: "direct" (collocation), "sweep" (forward-backward) or "bvp".
    tol: the relative error allowed in the objective.
    starts: how many starts the direct method tries; 3 by default.
    guess: "off", "middle", "full", "direct" or a solution or simulation to start from.
    update, integrator, steps: the kind of sweep; see docs/comparison.md.
    sensitivities: also differentiate the optimum in every parameter.

    Raises `SolverError`, with what was reached, if the method does not finish.
    """
    if not isinstance(problem, Problem):
        raise InputError("solve takes a Problem. Make one with tbopt.load(...).")
    options = Options(method, tol, starts, guess, update, integrator, steps)
    _load_libraries()
    began = time.perf_counter()
    model = problem._model
    # However loose the tolerance, the answer has to pass the certificate's fixed thresholds.
    checker = _Checker(model, min(tol, THRESHOLDS["cost_mismatch"]))
    others: list[Answer] = []
    if method == "direct":
        answer, certificate, others = _direct(problem, options, checker)
    else:
        answer, certificate = checker.check(_indirect(problem, options, checker.tolerance))
    seconds = {"solve": time.perf_counter() - began - checker.seconds, "check": checker.seconds}
    solution = _solution(problem, options, answer, certificate, others, seconds)
    if solution.status not in _FINISHED:
        raise SolverError(answer.message, solution.status, solution)
    if sensitivities:
        found = sensitivity.sensitivities(problem, answer.extremal, solution.objective)
        solution = replace(solution, sensitivities=Named(found))
    return solution


@cache
def _load_libraries() -> None:
    """Done apart, so that the times reported are those of the computation."""
    import scipy.integrate  # noqa: F401

    ca.has_nlpsol("ipopt")


@dataclass
class _Checker:
    model: Model
    tolerance: float
    seconds: float = field(default=0.0, init=False)

    def check(self, answer: Answer) -> tuple[Answer, Certificate]:
        """The certificate, and the answer with an error no less than the mismatch it found."""
        began = time.perf_counter()
        rtol = float(np.clip(self.tolerance / 100, 3e-14, 1e-10))
        certificate = certify(self.model, answer.extremal, answer.cost, rtol)
        self.seconds += time.perf_counter() - began
        return replace(
            answer, error=max(answer.error, certificate["cost_mismatch"].value)
        ), certificate


def _direct(
    problem: Problem, options: Options, checker: _Checker
) -> tuple[Answer, Certificate, list[Answer]]:
    model, tolerance = checker.model, checker.tolerance
    smooth = with_signed_parts(model)
    policies = start_policies(smooth, options.starts or len(GUESSES))
    if options.guess is not None and options.guess != "direct" and smooth is model:
        policies = [_first_policy(problem, options.guess), *(policies if options.starts else ())]
    found = solve_direct(smooth, tolerance, policies)
    answer, certificate = checker.check(rejoined(model, smooth, found.best))
    for tightening in _TIGHTENINGS:
        if answer.status != "optimal" or (certificate.passed and answer.error <= tolerance):
            break
        if "minimum_condition" in certificate.failures:
            found.refinement.search_globally()
        further = rejoined(model, smooth, found.refinement.run(tolerance, tightening))
        if further.status != "optimal" and further.error > tolerance:
            break
        answer, certificate = checker.check(
            replace(further, status="optimal", message=answer.message)
        )
    return answer, certificate, found.others


def _first_policy(problem: Problem, guess: str | Run) -> Policy:
    if isinstance(guess, Run):
        return as_policy(problem, guess, hold=False)
    return guess_policy(problem._model, guess)


def _indirect(problem: Problem, options: Options, tolerance: float) -> Answer:
    model, guess = problem._model, options.guess
    if options.method == "bvp":
        bvp.check_applies(model)
    if guess == "direct":
        guess = solve(problem, tol=options.tol)
    if options.method == "sweep":
        # Each update starts as in the paper that uses it.
        policy = _first_policy(
            problem, guess or ("full" if options.update == "time-weighted" else "off")
        )
        update, integrator = options.update or "anderson", options.integrator or "rk4"
        return sweep(model, tolerance, policy, update, integrator, options.steps)
    if isinstance(guess, Solution) and guess.problem == problem:
        return bvp.solve_bvp(model, tolerance, guess._path)
    return bvp.solve_bvp(
        model, tolerance, bvp.cold_start(model, _first_policy(problem, guess or "full"))
    )


def _solution(
    problem: Problem,
    options: Options,
    answer: Answer,
    certificate: Certificate,
    others: list[Answer],
    seconds: dict[str, float],
) -> Solution:
    model, status = problem._model, answer.status
    if status == "optimal" and not certificate.passed:
        status = "unverified"
    elif status == "optimal" and answer.error > options.tol:
        status = "inaccurate"
    outcomes, warnings = assess(problem, answer.extremal)
    if answer.message and status in _FINISHED:
        warnings.append(answer.message)
    if options.method != "direct" and options.guess != "direct" and status == "optimal":
        warnings.append(
            "An indirect method follows one start, and may end at a worse local minimum or a "
            "saddle. `compare` sets it beside the direct method's search."
        )
    return Solution(
        problem=problem,
        objective=model.sign * answer.cost,
        outcomes=outcomes,
        warnings=tuple(warnings),
        _path=answer.extremal,
        method=options.method,
        status=status,
        objective_error=answer.error,
        certificate=certificate,
        arcs=Named(dict(zip(problem.controls, map(tuple, answer.arcs), strict=True))),
        constraints=Named(dict(_constraints(model, answer))),
        other_minima=tuple(model.sign * other.cost for other in others),
        sensitivities=Named({}),
        iterations=answer.iterations,
        nodes=answer.nodes,
        history=tuple(replace(p, objective=model.sign * p.objective) for p in answer.history),
        seconds=Named(seconds),
    )


def _constraints(model: Model, answer: Answer) -> Iterator[tuple[str, ConstraintReport]]:
    prices = answer.extremal.prices
    for limit, price in zip(model.totals, prices.totals.tolist(), strict=True):
        shadow = -model.sign * limit.direction * price + 0.0
        yield limit.name, ConstraintReport(limit.equality or price != 0, shadow, ())
    rule = gauss(prices.density.breaks, 6)
    masses = (
        rule.weights @ prices.density(rule.times) + prices.atom_masses.sum(axis=0)
        if model.paths
        else ()
    )
    for limit, mass, spans in zip(model.paths, masses, answer.contacts, strict=True):
        yield (
            limit.name,
            ConstraintReport(bool(spans), -model.sign * limit.direction * float(mass) + 0.0, spans),
        )
