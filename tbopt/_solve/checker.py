"""Put a method's answers before the certificate, and keep the time that this takes apart."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from tbopt._certificate.certificate import certify, way_down
from tbopt._certificate.second_order.descent import Descent
from tbopt._certificate.verdict import THRESHOLDS, Certificate, judged
from tbopt._common.caching import cached_property
from tbopt._common.watch import allowance
from tbopt._hamiltonian.candidate import Candidate
from tbopt._model.compiled import Model
from tbopt._rewrites.rewrite import Rewrite
from tbopt._trajectories.policy import Policy

# The check integrates a hundred times finer than the tolerance, within what the integrators can.
_MARGIN, _FINEST, _COARSEST = 100, 3e-14, 1e-10
_ON_KINKS = 30  # finer still: a state that rests on a kink pays in full for its error on one side
_CHECKING_WORK = 200.0  # for each node
_HOPELESS = 1e-5  # an estimated error far past the thresholds

UNCHECKED = "This policy is not put forward as an optimum, so only its constraints were checked."


@dataclass(frozen=True, eq=False)
class Checked:
    """An answer of a rewrite's core. Its error is no less than the mismatch that was found."""

    rewrite: Rewrite
    answer: Candidate
    certificate: Certificate
    rival: Callable[[float], Policy | None] = lambda sign: None  # see `undetermined`
    cautious: Callable[[float], Policy | None] | None = None  # one near it, with this much room

    @cached_property
    def written(self) -> Candidate:
        return self.rewrite.restored(self.answer)

    def written_rival(self, sign: float) -> Policy | None:
        if self.certificate.shown != "first_order" or not (policy := self.rival(sign)):
            return None
        return self.as_written(policy)

    def as_written(self, policy: Policy) -> Policy:
        other = replace(self.answer, extremal=replace(self.answer.extremal, policy=policy))
        return self.rewrite.restored(other).extremal.policy


@dataclass
class Checker:
    model: Model  # as the user wrote it
    tolerance: float
    seconds: float = field(default=0.0, init=False)

    def check(self, answer: Candidate, rewrite: Rewrite | None = None) -> Checked:
        rewrite = rewrite or Rewrite(self.model)
        rtol = min(self.tolerance / _MARGIN, _COARSEST)
        rtol = max(rtol / (_ON_KINKS if rewrite.core.slacks.any() else 1), _FINEST)
        with self._timed():
            rewritten = rewrite.core is not self.model
            written = (self.model, rewrite.restored(answer).extremal) if rewritten else None
            certificate = certify(rewrite.core, answer.extremal, answer.cost, rtol, written)
        allowance().spent += _CHECKING_WORK * answer.nodes
        error = max(answer.error, certificate["cost_mismatch"].value)
        if not (shortfall := certificate["minimum_condition"]).passed:
            error = max(error, shortfall.value)  # the method's own estimate has missed this
        return Checked(rewrite, replace(answer, error=error), certificate)

    def check_if_hopeful(self, answer: Candidate, rewrite: Rewrite) -> Checked:
        """An unfinished answer on a large mesh takes seconds to fail.

        Once the allowance is spent, only one that may well pass is worth them.
        """
        hopeless = THRESHOLDS["cost_mismatch"] if allowance().exhausted else _HOPELESS
        if answer.status == "optimal" or answer.error < hopeless:
            return self.check(answer, rewrite)
        return Checked(rewrite, answer, judged({"minimum_condition": np.inf}, UNCHECKED))

    def accepts(self, checked: Checked) -> bool:
        return checked.certificate.passed and checked.answer.error <= self.tolerance

    def way_down(self, core: Model, answer: Candidate) -> Descent | None:
        with self._timed():
            return way_down(core, answer.extremal, answer.cost)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began
