"""The direct method as a whole: search from several starts, then refine what was found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tbopt._direct.arcs.reading import Reading
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.loop.search import local_minima
from tbopt._hamiltonian.answer import Answer
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import gauss
from tbopt._trajectories.policy import Policy

_PATIENCE = 200  # iterations
_CREDIBLE = 1e-3  # an unfinished refinement this accurate still has a cost worth comparing


@dataclass(frozen=True, eq=False)
class Found:
    best: Answer
    refinement: Refinement  # of the best, to go further with
    others: list[Answer]


def solve_direct(model: Model, tolerance: float, policies: Sequence[Policy]) -> Found:
    refined: list[tuple[Answer, Refinement]] = []
    for refinement in local_minima(model, policies):
        known = [answer for answer, _ in refined if answer.status == "optimal"]
        answer = refinement.run(
            tolerance, redundant=partial(_redundant, known, tolerance, refinement.iterations)
        )
        if answer.status != "redundant":
            refined.append((answer, refinement))
    refined.sort(key=lambda pair: _rank(pair[0]))
    best, refinement = refined[0]
    others = [answer for answer, _ in refined[1:] if answer.status == "optimal"]
    return Found(
        best, refinement, [a for a in others if a.cost - best.cost > 1e-6 * abs(best.cost)]
    )


def _rank(answer: Answer) -> tuple[bool, float]:
    """Lowest cost first. An unfinished answer leads only if it is lower beyond its own error."""
    if answer.status == "optimal":
        return False, answer.cost
    return not answer.error < _CREDIBLE, answer.cost + 10 * answer.error * abs(answer.cost)


def _redundant(known: list[Answer], tolerance: float, before: int, refinement: Refinement) -> bool:
    """Whether to give up on a start: it leads to a known minimum, or slowly to a worse one."""
    residuals = refinement.reading.residuals
    worse = any(residuals.cost > answer.cost for answer in known)
    slow = refinement.iterations - before > _PATIENCE
    return (worse and slow) or _is_among(refinement.model, known, tolerance, refinement.reading)


def _is_among(model: Model, known: list[Answer], tolerance: float, reading: Reading) -> bool:
    """Whether a refinement is on its way to a minimum that is already known."""
    residuals = reading.residuals
    if not known or residuals.error > _CREDIBLE:
        return False
    rule = gauss(np.linspace(model.start, model.end, 101), 2)
    controls = reading.extremal.policy(rule.times)
    for answer in known:
        distance = np.abs(controls - answer.extremal.policy(rule.times)) / residuals.sizes.controls
        excess = (residuals.cost - answer.cost) / residuals.sizes.cost
        if -tolerance <= excess <= 3 * residuals.error + tolerance and distance.mean() < 0.02:
            return True
    return False
