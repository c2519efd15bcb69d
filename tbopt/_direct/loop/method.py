"""The direct method as a whole: search from several starts, then refine what was found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance
from tbopt._direct.arcs.reading import MeshSolution
from tbopt._direct.loop.advancing import Advanced, advanced
from tbopt._direct.loop.caution import cautious_policy
from tbopt._direct.loop.coarse_mesh import coarse_mesh
from tbopt._direct.loop.feasibility import (
    check_start,
    infeasibility,
    search_feasible,
    seems_feasible,
)
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.loop.schedule import AMPLE_WORK
from tbopt._direct.loop.search import local_minima
from tbopt._direct.loop.starts import simulated_guess
from tbopt._direct.loop.straightening import straightened
from tbopt._direct.loop.tilt import tilted_policy
from tbopt._hamiltonian.candidate import SAME_COST, Candidate
from tbopt._integration.forward import Simulated
from tbopt._integration.rough import ROUGH_ERROR
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.policy import Policy

_PATIENCE = 1e5  # work: some 300 iterations on a paper's mesh, spent on a minimum that is worse
ERROR_MARGIN = 10.0  # times its estimated error: how much lower an unfinished cost may turn out
# A refinement heads for a known minimum if it is within this many of its own errors of that cost,
# and its controls are on average within this share of their size.
_NEAR, _SAME_POLICY, _SAMPLES = 3.0, 0.02, 101
_OVERLAP = 0.05  # of a kink's span; the barrier and a firm penalty leave far less
_LATER_SEARCH = 0.25  # of the work that is left; a search that succeeds takes a few per cent
_CREDIBLE = 1e-3  # an unfinished refinement this accurate still has a cost worth comparing


class SlacksOverlap(SolverError):
    """A kink's slacks are both in use, whatever the units of the states."""


@dataclass(frozen=True, eq=False)
class LocalMinima:
    best: Candidate
    refinement: Refinement  # of the best, to go further with
    others: list[Candidate]
    form: Advanced  # in which the problem was solved

    def tightened(self, tolerance: float, tightening: float) -> Candidate:
        """The best, refined further."""
        return self.form.restored(self.refinement.run(tolerance, tightening))

    def compensated(self, tolerance: float) -> Candidate | None:
        """The best without its states' drift, on the same mesh."""
        answer = self.refinement.compensate(tolerance)
        return self.form.restored(answer) if answer else None

    def rival(self, sign: float) -> Policy | None:
        policy = tilted_policy(self.refinement.model, self.refinement.reading, sign)
        return self.form.written(policy) if policy else None

    def cautious(self, margin: float) -> Policy | None:
        policy = cautious_policy(self.refinement.model, self.refinement.cheap, margin)
        return self.form.written(policy) if policy else None


def credible(answer: Candidate) -> bool:
    return answer.error < _CREDIBLE


def solve_direct(model: Model, tolerance: float, policies: Sequence[Policy]) -> LocalMinima:
    form = model.derived(advanced)
    if form.leads.any():
        check_start(model, simulated_guess(model, policies[0]))
    model, policies = form.model, [form.posed(policy) for policy in policies]
    refined: list[tuple[Candidate, Refinement]] = []
    with allowance().keeping_back(_left_to_others()):
        refinements, guesses = local_minima(model, policies)
    if straight := straightened(model, refinements[0].reading):
        # From the first starts again, a search could miss the lowest minimum of this one.
        found = [refinement.reading.extremal.policy for refinement in refinements]
        refinements = local_minima(straight, found)[0]
    _check_slacks(model, refinements[0].reading)
    for refinement in refinements:
        known = [answer for answer, _ in refined if credible(answer)]
        answer = refinement.run(
            tolerance, redundant=partial(_redundant, known, tolerance, allowance().spent)
        )
        if answer.status != "redundant":
            refined.append((answer, refinement))
    if len(refined) > 1:
        refined.sort(key=lambda pair: _rank(model, pair[0]))
    best, refinement = refined[0]
    if best.status == "failed" and not any(seems_feasible(model, guess) for guess in guesses):
        # Constraints that a coarse mesh could just meet may prove impossible on a finer one.
        mesh = coarse_mesh(model, guesses, 2)
        if error := infeasibility(model, mesh, guesses, search_feasible(model, mesh, guesses)):
            raise error
    others = [
        form.restored(answer)
        for answer, _ in refined[1:]
        if answer.status == "optimal" and answer.cost - best.cost > SAME_COST * abs(best.cost)
    ]
    return LocalMinima(form.restored(best), refinement, others, form)


def first_minimum(model: Model, policies: Sequence[Policy]) -> Candidate:
    """The lowest that the search finds, with no refinement."""
    form = model.derived(advanced)
    if form.leads.any():
        check_start(model, simulated_guess(model, policies[0]))
    lowest = local_minima(form.model, [form.posed(policy) for policy in policies])[0][0]
    answer, plain = lowest.run(np.inf, redundant=lambda _: True), lowest.reading.nodal.cost
    # A correction that outweighs the cost is no guide, and a search would chase it.
    wild = abs(answer.cost - plain) > abs(plain) and not credible(answer)
    return form.restored(replace(answer, cost=plain) if wild else answer)


def _left_to_others() -> float:
    """The work that a later formulation's search may not touch, in case it too leads nowhere."""
    left = allowance().work - allowance().spent
    return (1 - _LATER_SEARCH) * left if allowance().spent and left < np.inf else 0.0


def _check_slacks(model: Model, reading: MeshSolution) -> None:
    """Both slacks of a kink grow where a larger maximum pays. No mesh mends that."""
    slacks = reading.nodal.controls[:, model.slacks]
    if (np.minimum(slacks[:, ::2], slacks[:, 1::2]) > _OVERLAP).any():
        raise SlacksOverlap("a min, max or abs could not be held to one of its sides.")


def _rank(model: Model, answer: Candidate) -> tuple[bool, float]:
    """Lowest cost first. An unfinished answer leads only if it is lower beyond its own error.

    Where that is too large to go by, a simulation of its policy may still vouch for it.
    """
    if answer.status == "optimal":
        return False, answer.cost
    if not credible(answer):
        guess = simulated_guess(model, answer.extremal.policy)
        if isinstance(guess.path, Simulated) and seems_feasible(model, guess):
            return False, float(guess.path.totals[0]) + ROUGH_ERROR * guess.sizes.cost
    return not credible(answer), answer.cost + ERROR_MARGIN * answer.error * abs(answer.cost)


def _redundant(
    known: list[Candidate], tolerance: float, before: float, refinement: Refinement
) -> bool:
    """Whether to give up on a start: it leads to a known minimum, or slowly to a worse one."""
    residuals = refinement.reading.residuals
    lowest = residuals.cost - residuals.error * residuals.sizes.cost
    worse = any(lowest > answer.cost for answer in known)
    slow = allowance().spent - before > _PATIENCE or allowance().spent > AMPLE_WORK
    return (worse and slow) or _is_among(refinement.model, known, tolerance, refinement.reading)


def _is_among(
    model: Model, known: list[Candidate], tolerance: float, reading: MeshSolution
) -> bool:
    """Whether a refinement is on its way to a minimum that is already known."""
    residuals = reading.residuals
    if not known or residuals.error > _CREDIBLE:
        return False
    rule = gauss(np.linspace(model.start, model.end, _SAMPLES), 2)
    controls = reading.extremal.policy(rule.times)
    for answer in known:
        distance = np.abs(controls - answer.extremal.policy(rule.times)) / residuals.sizes.controls
        excess = (residuals.cost - answer.cost) / residuals.sizes.cost
        if (
            -tolerance <= excess <= _NEAR * residuals.error + tolerance
            and distance.mean() < _SAME_POLICY
        ):
            return True
    return False
