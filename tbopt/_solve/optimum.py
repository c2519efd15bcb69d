"""The certified optimum of one core problem, or else the best that was reached."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import inf

from tbopt._certificate.verdict import THRESHOLDS
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, allowing
from tbopt._direct.loop.refinement import UNSETTLED
from tbopt._direct.programme.condensed.choice import allowed_work
from tbopt._hamiltonian.candidate import SAME_COST, Candidate
from tbopt._model.compiled import Model
from tbopt._problem import Problem
from tbopt._rewrites.core.lowering import Easing, Lowered
from tbopt._rewrites.core.passage import decided
from tbopt._solve.certified import certified_direct
from tbopt._solve.checker import Checked, Checker
from tbopt._solve.fallback import best_admissible
from tbopt._solve.options import Options
from tbopt._solve.tails import faint_stretches, with_tails
from tbopt._solve.undetermined import Undetermined, moved_rivals
from tbopt._trajectories.policy import Policy

MORE_STARTS, MORE_WORK = 10, 0.3  # of a solve's work: about as much as a hard problem takes

_NO_POLICY = "the equations cannot be integrated under the policy that was reached."
_SETUP_WORK = 1.5e4  # to compile and simulate a core, which adds up over many solves
_ERROR_MARGIN = 3.0  # times an estimated error, which on a first mesh is only rough
_LEAST_SHARE = 0.03  # of the work: enough for a first mesh, and so for some policy


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem at the values of its decisions that its core was built around."""

    problem: Problem
    lowered: Lowered
    easing: Easing | None = None


@dataclass(frozen=True, eq=False)
class Optimum:
    posed: Posed
    checked: Checked
    others: tuple[float, ...] = ()  # the costs of other local minima
    settled: bool = True  # whether the decisions beyond its cell were found to be no better
    level: bool = True  # whether the descent in the decisions that it does not hold came to rest
    slopes: Mapping[str, float] = field(default_factory=dict)  # in those decisions
    wedged: bool = False  # whether it rests on a kink in them, where 0 is among its slopes

    @property
    def cost(self) -> float:
        return self.checked.answer.cost

    @property
    def doubt(self) -> float:
        """How much lower the cost may turn out."""
        return (self.checked.answer.error * _ERROR_MARGIN + SAME_COST) * abs(self.cost)

    @property
    def optimal(self) -> bool:
        return self.checked.answer.status == "optimal"

    @property
    def complete(self) -> bool:
        """Optimal, with nothing left open in its decisions."""
        return self.optimal and self.settled and self.level

    def undercuts(self, cost: float) -> bool:
        return self.cost + SAME_COST * abs(self.cost) < cost

    @property
    def decisions(self) -> dict[str, float]:
        """All of them, whether the core chose them or not."""
        given = {d.name: d.value for d in self.posed.problem._spec.decisions}
        return given | decided(self.posed.lowered, self.checked.written.extremal.policy)


@dataclass
class Solver:
    """Solves cores with one set of options, and adds up the time that checking takes."""

    options: Options
    checkers: list[Checker] = field(default_factory=list)
    spent: float = 0.0  # of the work that one solve is allowed
    cap: float = 1.0  # on that, for all its solves together

    @property
    def exhausted(self) -> bool:
        return self.spent >= self.cap or allowance().seconds_left <= 0

    @property
    def seconds_checking(self) -> float:
        return sum(checker.seconds for checker in self.checkers)

    @property
    def tolerance(self) -> float:
        """However loose the user's, the answer has to pass the certificate's fixed thresholds."""
        return min(self.options.tol, THRESHOLDS["cost_mismatch"])

    def _checker(self, core: Model) -> Checker:
        self.checkers.append(Checker(core, self.tolerance))
        return self.checkers[-1]

    def direct(self, posed: Posed, starts: Sequence[Policy]) -> Optimum:
        """From policies of the core."""
        return self._finished(posed, starts, lambda checker: certified_direct(checker, starts))

    def indirect(self, posed: Posed, method: Callable[[], Candidate]) -> Optimum:
        return self._finished(posed, [], lambda checker: (checker.check(method()), []))

    def _finished(
        self,
        posed: Posed,
        starts: Sequence[Policy],
        method: Callable[[Checker], tuple[Checked, list[float]]],
    ) -> Optimum:
        core = posed.lowered.core
        with self.working(core, self.cap - self.spent):
            try:
                checked, others = method(self._checker(core))
            except SolverError as error:
                if error.status in ("infeasible", "unbounded"):
                    raise
                if found := best_admissible(core, None, starts, error.status, str(error)):
                    return Optimum(posed, found)
                raise
            checked = _with_status(checked, self.options.tol)
            answer = checked.answer
            if answer.status == "optimal":
                return Optimum(posed, checked, tuple(others))
            rivals = [] if checked.certificate.passed else starts
            found = best_admissible(core, checked, rivals, answer.status, answer.message)
        if found is None:
            status = answer.status.replace("unverified", "failed")
            raise SolverError(answer.message or _NO_POLICY, status)
        return Optimum(posed, found, tuple(others))

    @contextmanager
    def working(self, core: Model, share: float = 1.0) -> Iterator[None]:
        whole = inf if self.options.time_limit else allowed_work(core)
        work = whole * min(max(share, _LEAST_SHARE), 1.0)
        with allowing(None, work, every_start=self.options.starts is not None):
            try:
                yield
            finally:
                self.spent += (allowance().spent + _SETUP_WORK) / whole

    def determined(self, found: Optimum) -> tuple[Optimum, Undetermined]:
        """The optimum with its faint end resolved, and where its policy is still undetermined."""
        core, checked = found.posed.lowered.core, found.checked
        if not found.optimal:
            return found, Undetermined()
        if self.options.method != "direct":
            return found, Undetermined(faint_stretches(core, checked.answer))
        with self.working(core):
            if found.posed.lowered.has_constants:  # which a tail could not choose anew
                resolved, faint = checked, faint_stretches(checked.rewrite.core, checked.answer)
            else:
                resolved, faint = with_tails(self._checker(core), checked)
            # A rival knows nothing of a resolved tail.
            policy, tilted = checked.written.extremal.policy, checked.written_rival
            rivals = moved_rivals(core, policy, tilted) if resolved is checked else []
        return replace(found, checked=resolved), Undetermined(faint, rivals)


def _with_status(checked: Checked, tolerance: float) -> Checked:
    """A cost that is accurate and certified is optimal, however the refinement ended."""
    answer, passed = checked.answer, checked.certificate.passed
    if answer.status == "optimal":
        status = "inaccurate" if answer.error > tolerance else "optimal"
        answer = replace(answer, status=status if passed else "unverified")
    elif answer.status in ("mesh_limit", "failed") and passed and answer.error <= tolerance:
        answer = replace(answer, status="optimal", message=UNSETTLED)
    return replace(checked, answer=answer)
