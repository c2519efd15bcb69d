"""One problem put to tbopt, and its policy judged by the independent simulation."""

import contextlib
import time
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from benchmarks.policies.equations import Equations
from benchmarks.policies.generator import PolicyProblem
from benchmarks.policies.referee import Verdict, cached_referee
from benchmarks.policies.restated import for_referee, restated
from benchmarks.policies.simulation import Policy, Simulation
from benchmarks.policies.workers import Unanswered

SOLVE_LIMIT, JUDGE_LIMIT, QUICK = 30, 120, 5  # seconds
TOLERANCE = 1e-6  # relative: for violations, for the reported cost, and for being beaten
SAMPLES = 20_001  # of a policy, for its bounds and its jumps
CRESTS = 100  # samples of each step, which find a peak to the tolerance
USUAL, FINEST = 1e-11, 1e-13  # of the simulation. Along a kink the first can miss a cost by 1e-6
JUMP = 1e-3  # smaller ones are left to the integrator's error control

_latest = {}  # in a worker: the solution, kept between the timed call and its judging


@dataclass(frozen=True)
class Trial:
    drawn: PolicyProblem
    status: str
    seconds: float
    verified: bool = False
    objective: float | None = None
    violation: float | None = None  # this and the cost are simulated, if there is a policy
    cost: float | None = None
    note: str = ""
    verdict: Verdict | None = None
    decisions: dict = field(default_factory=dict)

    @property
    def optimal(self):
        return self.status == "optimal" and self.verified

    @property
    def admissible(self):
        return self.violation is not None and self.violation <= TOLERANCE

    @property
    def mismatch(self):
        return None if self.cost is None else abs(self.objective / self.cost - 1)

    @property
    def contradicted(self):
        """Verified, yet the simulation does not bear out its policy or its cost."""
        return self.verified and not (self.admissible and self.mismatch <= TOLERANCE)

    @property
    def gap(self):
        """How much more the referee's policy costs."""
        if self.verdict is None or self.verdict.cost is None or not self.objective:
            return None
        return (self.verdict.cost - self.objective) / abs(self.objective)

    @property
    def beaten(self):
        return self.verified and self.gap is not None and self.gap < -TOLERANCE

    @property
    def quick(self):
        return self.seconds < QUICK and self.status != "crashed"

    @property
    def fell_short(self):
        return not (self.optimal and self.quick) or self.contradicted or self.beaten


def run_trial(worker, drawn):
    try:
        trial = worker.call(SOLVE_LIMIT, _solve, drawn)
    except Unanswered as reason:
        return Trial(drawn, str(reason), SOLVE_LIMIT)
    try:
        return worker.call(JUDGE_LIMIT, _judge_latest, trial)
    except Unanswered as reason:
        return replace(trial, note=f"judging {reason}")


def add_verdict(worker, trial):
    """The referee makes no decisions. It tries their first guess, and tbopt's."""
    verdicts, drawn = [Verdict(None)], trial.drawn
    for decisions in [{}, *filter(None, [trial.decisions])]:
        with contextlib.suppress(Unanswered):
            posed = for_referee(drawn.problem, drawn.witness, decisions)
            verdicts.append(worker.call(JUDGE_LIMIT, cached_referee, *posed))
    return replace(trial, verdict=min(verdicts, key=lambda verdict: verdict.cost or np.inf))


def judge(problem, solution, tolerance=USUAL):
    """The largest relative violation and the cost of a solution's policy."""
    problem, peak_weight = restated(problem, _decisions(solution))
    equations = Equations(problem)

    def controls(times):
        return np.transpose([solution.control(name, times) for name in equations.controls])

    times = np.linspace(equations.start, equations.end, SAMPLES)
    values = controls(times)
    if not np.isfinite(values).all():
        raise ArithmeticError("The policy is not finite")
    breaks = [arc.start for arcs in solution.arcs.values() for arc in arcs]
    breaks += [*equations.revisions(), *_jumps(controls, times, values)]
    run = Simulation(equations, Policy(lambda t: controls(t).tolist(), breaks), tolerance)
    violations = [0, np.max(equations.lower - values), np.max(values - equations.upper)]
    violations += [*run.excesses(), *_drifts(equations, times, values)]
    for column, control in zip(values.T, problem["controls"].values(), strict=True):
        if "rate" in control:
            leads = np.outer([1, -1], column - control["history"]) - control["rate"] * (
                times - times[0]
            )
            violations.append(np.max(leads - np.minimum.accumulate(leads.clip(max=0), axis=1)))
    peak = run.values("I", run.times(CRESTS)).max() if peak_weight else 0.0
    return float(np.max(violations)), run.cost + peak_weight * peak


def _decisions(solution):
    return getattr(solution, "decisions", {})  # an earlier release has none


def _jumps(controls, times, values):
    """Bisect each steep change, and keep those that stay steep."""
    steep = np.abs(np.diff(values, axis=0)).max(axis=1) > JUMP
    if not steep.any():
        return []

    def change(a, b):
        return np.abs(controls(b) - controls(a)).max(axis=1)

    left, right = times[:-1][steep], times[1:][steep]
    for _ in range(30):
        middle = (left + right) / 2
        early = change(left, middle) > change(middle, right)
        left, right = np.where(early, left, middle), np.where(early, middle, right)
    return right[change(left, right) > JUMP]


def _drifts(equations, times, values):
    """How much each stepped control moves within each of its periods."""
    instant = (times[1] - times[0]) / 100
    for column, step in zip(values.T, equations.steps, strict=True):
        if step:
            for a, b in pairwise([*np.arange(equations.start, equations.end, step), equations.end]):
                yield np.ptp(column[(times > a + instant) & (times < b - instant)])


def _solve(drawn):
    import tbopt

    began, solution, note = time.perf_counter(), None, ""
    try:
        solution = tbopt.solve(tbopt.Problem.from_dict(drawn.problem))
        status = solution.status
    except tbopt.SolverError as error:
        status, solution = error.status, error.solution
    except Exception as error:  # a fault of tbopt's is a result like any other
        status, note = type(error).__name__, " ".join(str(error).split())[:80]
    trial = Trial(drawn, status, time.perf_counter() - began, note=note)
    _latest["solution"] = solution
    if solution is None:
        return trial
    trial = replace(trial, decisions=_decisions(solution))
    return replace(trial, verified=bool(solution.verified), objective=float(solution.objective))


def _judge_latest(trial):
    solution = _latest.pop("solution")
    if solution is None:
        return trial
    try:
        violation, cost = judge(trial.drawn.problem, solution)
        if abs(trial.objective / cost - 1) > TOLERANCE / 10:
            violation, cost = judge(trial.drawn.problem, solution, FINEST)
    except ArithmeticError as error:
        return replace(trial, note=str(error)[:80])
    return replace(trial, violation=violation, cost=cost)
