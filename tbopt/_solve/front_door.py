"""`solve`: run a method, certify its answer, and go further if the certificate asks for it."""

import time
from dataclasses import replace
from functools import cache

import casadi as ca

from tbopt._certificate.certificate import THRESHOLDS
from tbopt._common.errors import InputError, SolverError
from tbopt._hamiltonian.answer import Answer
from tbopt._indirect import bvp
from tbopt._indirect.sweep import sweep
from tbopt._model.problem import Problem
from tbopt._solve import sensitivity
from tbopt._solve.assembly import FINISHED, assembled
from tbopt._solve.certified import Checker, certified_direct, first_policy
from tbopt._solve.options import Options
from tbopt._solve.runs import Named, Run
from tbopt._solve.solution import Solution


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
    checker = Checker(model, min(tol, THRESHOLDS["cost_mismatch"]))
    others: list[Answer] = []
    if method == "direct":
        answer, certificate, others = certified_direct(problem, options, checker)
    else:
        answer, certificate = checker.check(_indirect(problem, options, checker.tolerance))
    seconds = {"solve": time.perf_counter() - began - checker.seconds, "check": checker.seconds}
    solution = assembled(problem, options, answer, certificate, others, seconds)
    if solution.status not in FINISHED:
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


def _indirect(problem: Problem, options: Options, tolerance: float) -> Answer:
    model, guess = problem._model, options.guess
    if options.method == "bvp":
        bvp.check_applies(model)
    if guess == "direct":
        guess = solve(problem, tol=options.tol)
    if options.method == "sweep":
        # Each update starts as in the paper that uses it.
        policy = first_policy(
            problem, guess or ("full" if options.update == "time-weighted" else "off")
        )
        update, integrator = options.update or "anderson", options.integrator or "rk4"
        return sweep(model, tolerance, policy, update, integrator, options.steps)
    if isinstance(guess, Solution) and guess.problem == problem:
        return bvp.solve_bvp(model, tolerance, guess._path)
    return bvp.solve_bvp(
        model, tolerance, bvp.cold_start(model, first_policy(problem, guess or "full"))
    )
