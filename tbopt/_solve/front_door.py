"""`solve`: run a method, certify its answer, and go further if the certificate asks for it."""

import time
from dataclasses import replace
from functools import cache, partial
from math import inf, nan

import casadi as ca
import numpy as np

from tbopt._common.errors import InputError, SolverError
from tbopt._common.signals import interruptible
from tbopt._common.watch import allowance, allowing, out_of_time
from tbopt._direct.loop.seeds import Seed
from tbopt._direct.loop.starts import start_policies
from tbopt._hamiltonian.candidate import SAME_COST, Candidate
from tbopt._hamiltonian.poles import GUESSES, guess_policy
from tbopt._indirect import bvp
from tbopt._indirect.sweep import sweep
from tbopt._problem import Problem
from tbopt._rewrites.core.passage import into_core
from tbopt._solve import sensitivity
from tbopt._solve.assembly import FINISHED, assembled
from tbopt._solve.decisions.deciding import decide
from tbopt._solve.decisions.posing import first_guess, pose
from tbopt._solve.decisions.search import best_of
from tbopt._solve.optimum import MORE_STARTS, MORE_WORK, Optimum, Solver
from tbopt._solve.options import Options
from tbopt._solve.runs import Named, Run
from tbopt._solve.simulation import as_policy, decided_as
from tbopt._solve.solution import Solution
from tbopt._trajectories.policy import Policy


@interruptible()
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
    time_limit: float | None = None,
) -> Solution:
    """The optimum of a problem, with its certificate.

    method: "direct" (collocation), "sweep" (forward-backward) or "bvp".
    tol: the relative error allowed in the objective.
    starts: how many starts the direct method tries; 3 by default, and 10 if they disagree.
    guess: "off", "middle", "full", "direct" or a solution or simulation to start from.
    update, integrator, steps: the kind of sweep; see docs/comparison.md.
    sensitivities: also differentiate the optimum in every parameter.
    time_limit: seconds after which to stop with the status "time_limit".

    Raises `SolverError`, with the best admissible policy found, if the method does not finish.
    """
    if not isinstance(problem, Problem):
        raise InputError("solve takes a Problem. Make one with tbopt.load(...).")
    options = Options(method, tol, starts, guess, update, integrator, steps, time_limit)
    _load_libraries()
    if not problem._spec.has_objective:
        raise InputError('there is no cost. Give [objective] running = "..." or terminal = "...".')
    with np.errstate(all="ignore"):  # trial points may overflow; the certificate judges the result
        return _solution(problem, options, sensitivities)


def _solution(problem: Problem, options: Options, sensitivities: bool) -> Solution:
    began, solver, time_limit = time.perf_counter(), Solver(options), options.time_limit
    with allowing(time_limit, inf):
        found, undetermined = solver.determined(_optimum(problem, solver))
        late = allowance().seconds_left <= 0
    checking = solver.seconds_checking
    seconds = {"solve": time.perf_counter() - began - checking, "check": checking}
    solution = assembled(found, options, undetermined, seconds)
    if late and solution.status == "unverified":  # more time might have mended that
        error = out_of_time()
        raise SolverError(str(error), error.status, replace(solution, status=error.status))
    if solution.status not in FINISHED:
        raise SolverError(found.checked.answer.message, solution.status, solution)
    if late:
        cut = "The time limit ended the search, so not every start may have been followed."
        solution = replace(solution, warnings=(*solution.warnings, cut))
    if sensitivities:
        nearby = partial(_nearby_optimum, solution, options.tol, began + (time_limit or inf))
        slopes = sensitivity.sensitivities(found, solution, nearby)
        solution = replace(solution, sensitivities=Named(slopes))
    return solution


def _nearby_optimum(solution: Solution, tol: float, deadline: float, problem: Problem) -> float:
    """NaN unless it is verified by the deadline."""
    if (left := deadline - time.perf_counter()) <= 0:
        return nan
    again = partial(solve, problem, tol=tol, time_limit=left if left < inf else None)
    try:
        try:
            other = again(guess=solution)
        except InputError:  # that policy does not cover this horizon
            other = again()
    except SolverError:
        return nan
    return other.objective if other.status == "optimal" else nan


def _optimum(problem: Problem, solver: Solver) -> Optimum:
    options, spec = solver.options, problem._spec
    if options.method == "direct" and any(decision.free for decision in spec.decisions):
        if isinstance(options.guess, Run):
            problem = decided_as(problem, options.guess)
        return decide(problem, solver, partial(_starts, options))
    posed = pose(problem, first_guess(problem))
    if options.method == "direct":
        starts = [into_core(posed.lowered, policy) for policy in _starts(options, posed.problem)]
        found = solver.direct(posed, starts)
        by_default = options.starts is None and options.guess is None
        return _with_more_starts(solver, found) if by_default and found.others else found
    if posed.lowered.core is not posed.lowered.written or any(d.free for d in spec.decisions):
        raise InputError(
            f"the {options.method} method does not apply to decisions, rates, peaks or values at "
            "dates. Use the direct method."
        )
    return solver.indirect(posed, partial(_indirect, posed.problem, options, solver.tolerance))


def _with_more_starts(solver: Solver, found: Optimum) -> Optimum:
    """Where three starts reach different minima there are often more, and lower ones."""
    if not found.optimal or solver.exhausted or solver.spent > MORE_WORK:
        return found
    posed, options = found.posed, replace(solver.options, starts=MORE_STARTS)
    starts = [into_core(posed.lowered, policy) for policy in _starts(options, posed.problem)]
    try:
        other = replace(solver, options=options, cap=solver.spent + MORE_WORK).direct(posed, starts)
    except SolverError:
        return found
    lower = other.optimal and other.cost < found.cost - SAME_COST * abs(found.cost)
    return best_of([found, other]) if lower else found


def _starts(options: Options, problem: Problem) -> list[Policy]:
    policies = start_policies(problem._model, options.starts or len(GUESSES))
    if options.guess is None or options.guess == "direct":
        return policies
    guess = options.guess
    if isinstance(guess, Run):  # whose horizon may fall short of this start's
        problem = decided_as(problem, guess)
    return [first_policy(problem, guess), *(policies if options.starts else ())]


def first_policy(problem: Problem, guess: str | Run) -> Policy:
    if not isinstance(guess, Run):
        return guess_policy(problem._model, guess)
    policy = as_policy(problem, guess, hold=False)
    if isinstance(guess, Solution) and guess.method == "direct" and guess.status == "optimal":
        return Seed(policy.curve, policy.lower, policy.upper, guess._path)
    return policy


@cache
def _load_libraries() -> None:
    """Done apart, so that the times reported are those of the computation."""
    import scipy.integrate  # noqa: F401

    ca.has_nlpsol("ipopt")


def _indirect(problem: Problem, options: Options, tolerance: float) -> Candidate:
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
