"""What a problem's formulations have given so far: which one to try next, and which answer wins."""

from dataclasses import dataclass, field
from math import inf

from tbopt._certificate.verdict import THRESHOLDS
from tbopt._common.errors import SolverError, foremost
from tbopt._common.watch import allowance
from tbopt._direct.loop.advice import capped
from tbopt._direct.loop.method import SlacksOverlap, credible
from tbopt._model.compiled import Model
from tbopt._model.kinks import find_kinks
from tbopt._rewrites.kinks import ever_pays
from tbopt._rewrites.rewrite import Rewrite
from tbopt._solve.checker import Checked, Checker
from tbopt._trajectories.policy import Policy

_GROSS = 100 * THRESHOLDS["minimum_condition"]  # too much for an accurate answer's mesh to explain
_INADMISSIBLE = {"constraint_violation", "bound_violation", "unresolved_events"}
_CLEARLY = 1e-4  # of a cost: more than a policy gains from the violation that the check tolerates
_FINAL = ("infeasible", "unbounded", "time_limit")

Result = tuple[Checked, list[float]]  # a formulation's best answer, and its other minima's costs


@dataclass
class Tally:
    checker: Checker
    results: list[Result] = field(default_factory=list)
    errors: list[SolverError] = field(default_factory=list)
    diverged: bool = False
    unreachable: bool = False  # in logarithms, which alone can see a faint target
    overlapped: Rewrite | None = None  # the first formulation whose slacks did

    def _relaxed(self, rewrite: Rewrite) -> bool:
        """Unknowns that stand in for a kink can grow without limit where the kink cannot."""
        return rewrite.core.nu > self.checker.model.nu

    def rules_out(self, rewrite: Rewrite) -> bool:
        if self.diverged and self._relaxed(rewrite):
            return True
        if self.unreachable and not rewrite.core.logarithms.any():
            return True
        if self.overlapped and rewrite.core.slacks.any():
            rescaled = self.overlapped.core.logarithms.any() != rewrite.core.logarithms.any()
            if rescaled:
                return True
        misled = (slacks_mislead(self.checker.model, checked) for checked, _ in self.results)
        return bool(rewrite.core.slacks.any() and any(misled))

    def add_failure(self, rewrite: Rewrite, error: SolverError) -> None:
        self.diverged |= error.status == "unbounded"
        self.unreachable |= error.status == "infeasible" and bool(rewrite.core.logarithms.any())
        if isinstance(error, SlacksOverlap):
            self.overlapped = self.overlapped or rewrite
        if error.status == "unbounded" and self._relaxed(rewrite):
            return
        # IPOPT stalls on a kink as it is written, which casts no doubt on what its slacks showed.
        shown = any(earlier.status == "infeasible" for earlier in self.errors)
        if not (shown and error.status == "failed" and rewrite.core.derived(find_kinks)):
            self.errors.append(error)

    @property
    def warm_starts(self) -> list[Policy]:
        """The latest credible policy, if there is one."""
        known = [checked for checked, _ in self.results if credible(checked.answer)]
        return [checked.written.extremal.policy for checked in known[-1:]]

    @property
    def settled(self) -> bool:
        return any(self.checker.accepts(c) and not self._beaten(c) for c, _ in self.results)

    @property
    def lost(self) -> bool:
        """Nothing credible was found, and no error says why."""
        return not self.warm_starts and all(error.status not in _FINAL for error in self.errors)

    def _beaten(self, checked: Checked) -> bool:
        """Whether another answer, as its check simulated it, is admissible and costs less."""
        ceiling = checked.answer.cost - _CLEARLY * abs(checked.answer.cost)
        return any(_simulated_cost(c) < ceiling for c, _ in self.results if c is not checked)

    def best(self) -> Result:
        """A verified local optimum wins, unless a cheaper policy is known."""
        if not self.results:
            raise self._cause()
        return min(
            self.results,
            key=lambda r: (self._beaten(r[0]), not r[0].certificate.passed, r[0].answer.error),
        )

    def _cause(self) -> SolverError:
        cause = foremost(self.errors) if self.errors else None
        if cause is None or (cause.status == "failed" and allowance().exhausted):
            return capped(0, 0, inf)
        return cause


def _simulated_cost(checked: Checked) -> float:
    replay, failures = checked.certificate._replay, set(checked.certificate.failures)
    return float(replay.totals[0]) if replay and not failures & _INADMISSIBLE else inf


def slacks_mislead(model: Model, checked: Checked) -> bool:
    """While a kink pays, its other slack lowers H on any mesh. A later formulation has none."""
    gross = _GROSS < checked.certificate["minimum_condition"].value < inf
    lifted = checked.rewrite.core.slacks.any() and checked.answer.status == "optimal"
    return bool(gross and lifted and ever_pays(model, checked.written.extremal))
