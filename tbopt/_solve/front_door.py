"""`solve`: run a method, certify its answer, and go further if the certificate asks for it."""

import time
from dataclasses import replace
from functools import cache
from math import inf

import casadi as ca

from tbopt._certificate.verdict import THRESHOLDS
from tbopt._common import limits
from tbopt._common.errors import InputError, SolverError
from tbopt._common.watch import allowing
from tbopt._direct.loop.refinement import UNSETTLED
from tbopt._direct.loop.starts import start_policies
from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.poles import GUESSES, guess_policy
from tbopt._indirect import bvp
from tbopt._indirect.sweep import sweep
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._solve import sensitivity
from tbopt._solve.assembly import FINISHED, assembled
from tbopt._solve.certified import certified_direct
from tbopt._solve.checker import Checked, Checker
from tbopt._solve.fallback import best_admissible
from tbopt._solve.options import Options
from tbopt._solve.runs import Named, Run
from tbopt._solve.simulation import as_policy
from tbopt._solve.solution import Solution
from tbopt._solve.tails import faint_stretches, with_tails
from tbopt._solve.undetermined import Undetermined, moved_rivals
from tbopt._trajectories.policy import Policy

_SMALL_MODEL = 20  # states
_NO_POLICY = "the equations cannot be integrated under the policy that was reached."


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
    starts: how many starts the direct method tries; 3 by default.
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
    began, model = time.perf_counter(), problem._model
    spec = model.spec
    if not spec.has_objective:
        raise InputError(
            'there is no cost. Give [objective] a running = "..." or terminal = "...".'
        )
    if model.point_terms or spec.decisions or any(c.rate for c in spec.controls):
        raise InputError("dates, peaks, rates and decisions can be simulated, but not optimised.")
    # However loose the tolerance, the answer has to pass the certificate's fixed thresholds.
    checker = Checker(model, min(tol, THRESHOLDS["cost_mismatch"]))
    with allowing(time_limit, inf if time_limit else _work_cap(model)):
        checked, others, undetermined = _best(problem, options, checker)
    seconds = {"solve": time.perf_counter() - began - checker.seconds, "check": checker.seconds}
    solution = assembled(problem, options, checked, others, undetermined, seconds)
    if solution.status not in FINISHED:
        raise SolverError(checked.answer.message, solution.status, solution)
    if sensitivities:
        found = sensitivity.sensitivities(
            problem, checked.rewrite, checked.answer.extremal, solution.objective
        )
        solution = replace(solution, sensitivities=Named(found))
    return solution


def _work_cap(model: Model) -> float:
    """Factorising an interval costs the cube of its states, and a large model is worth the wait."""
    return limits.SOLVE_WORK * max(1.0, model.nx / _SMALL_MODEL) ** 3


def _best(
    problem: Problem, options: Options, checker: Checker
) -> tuple[Checked, list[float], Undetermined]:
    """The answer with its final status, the other minima, and where the policy is undetermined."""
    model, others = checker.model, list[float]()
    policies = _starts(problem, options) if options.method == "direct" else []
    try:
        if policies:
            checked, others = certified_direct(checker, policies)
        else:
            checked = checker.check(_indirect(problem, options, checker.tolerance))
    except SolverError as error:
        if error.status in ("infeasible", "unbounded"):
            raise
        if found := best_admissible(model, None, policies, error.status, str(error)):
            return found, [], Undetermined()
        raise
    checked = _with_status(checked, options.tol)
    answer = checked.answer
    if answer.status != "optimal":
        rivals = [] if checked.certificate.passed else policies
        found = best_admissible(model, checked, rivals, answer.status, answer.message)
        if found is None:
            raise SolverError(
                answer.message or _NO_POLICY, answer.status.replace("unverified", "failed")
            )
        return found, others, Undetermined()
    if not policies:
        return checked, others, Undetermined(faint_stretches(model, answer))
    resolved, faint = with_tails(checker, checked)
    # A rival knows nothing of a resolved tail.
    policy = checked.written.extremal.policy
    rivals = moved_rivals(model, policy, checked.written_rival) if resolved is checked else []
    return resolved, others, Undetermined(faint, rivals)


def _with_status(checked: Checked, tolerance: float) -> Checked:
    """A cost that is accurate and certified is optimal, however the refinement ended."""
    answer, passed = checked.answer, checked.certificate.passed
    if answer.status == "optimal":
        status = "inaccurate" if answer.error > tolerance else "optimal"
        answer = replace(answer, status=status if passed else "unverified")
    elif answer.status in ("mesh_limit", "failed") and passed and answer.error <= tolerance:
        answer = replace(answer, status="optimal", message=UNSETTLED)
    return replace(checked, answer=answer)


def _starts(problem: Problem, options: Options) -> list[Policy]:
    policies = start_policies(problem._model, options.starts or len(GUESSES))
    if options.guess is None or options.guess == "direct":
        return policies
    return [first_policy(problem, options.guess), *(policies if options.starts else ())]


def first_policy(problem: Problem, guess: str | Run) -> Policy:
    if isinstance(guess, Run):
        return as_policy(problem, guess, hold=False)
    return guess_policy(problem._model, guess)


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
