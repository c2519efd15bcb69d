"""What a solve that falls short still gives: the best admissible policy, at its simulated cost.

An unfinished answer often breaks a constraint a little. It is then mixed with an admissible
policy, in the smallest share tried that mends it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._certificate.feasibility import violation_of
from tbopt._certificate.verdict import THRESHOLDS, judged
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, allowing
from tbopt._direct.loop.feasibility import roomy_policy
from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.corners import policy_arcs
from tbopt._integration.backward import integrate_costates
from tbopt._integration.forward import Simulated, simulate
from tbopt._integration.rough import rough_run
from tbopt._model.compiled import Model
from tbopt._rewrites.choice import scalings
from tbopt._rewrites.rewrite import Rewrite
from tbopt._solve.checker import UNCHECKED, Checked
from tbopt._trajectories.knots import filled, merged
from tbopt._trajectories.piecewise import constant, fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, no_prices

_SHARES = (1e-3, 1e-2, 0.1, 0.4)
_ROUGH = 0.05  # what a rough run can be off by, in its cost or a constraint
_REPAIR_WORK = 4e5  # beyond the solve's own cap, which may be spent
_ARC_SAMPLES = 400
_COSTATE_TOLERANCE = 1e-6  # they are only drawn


@dataclass(frozen=True, eq=False)
class _Trial:
    run: Simulated
    violation: float

    @property
    def admissible(self) -> bool:
        return self.violation <= THRESHOLDS["constraint_violation"]

    @property
    def cost(self) -> float:
        return float(self.run.totals[0])


def _tried(model: Model, policies: Sequence[Policy]) -> list[_Trial]:
    trials = []
    for policy in policies:
        try:
            run = simulate(model, policy)
        except SolverError:
            continue
        trials.append(_Trial(run, violation_of(model, run)))
    return trials


def _best_start(model: Model, starts: Sequence[Policy], own: list[_Trial]) -> list[_Trial]:
    """The cheapest admissible start, if it may be of use. Rough runs screen them."""
    runs = [run for run, _ in (rough_run(model, p) for p in starts) if isinstance(run, Simulated)]
    ceiling = min((t.cost + _ROUGH * abs(t.cost) for t in own if t.admissible), default=np.inf)
    for run in sorted(runs, key=lambda run: float(run.totals[0])):
        hopeful = run.totals[0] < ceiling and violation_of(model, run) < _ROUGH
        if found := [
            trial for trial in _tried(model, [run.policy] * bool(hopeful)) if trial.admissible
        ]:
            return found
    return []


def best_admissible(
    model: Model, reached: Checked | None, starts: Sequence[Policy], status: str, message: str
) -> Checked | None:
    """An answer of the model as written. If none is admissible, the policy `reached` is kept.

    An indirect method has no `starts`, and keeps the states of its scheme to be compared.
    """
    written = reached.written if reached else None
    own = _tried(model, [written.extremal.policy] if written else [])
    trials = own + _best_start(model, starts, own)
    if (own and not own[0].admissible) or not any(trial.admissible for trial in trials):
        trials += _repaired(model, own, trials, starts)
    best = min((t for t in trials if t.admissible), key=lambda t: t.cost, default=None)
    if best is None and not own:
        return None
    best = best or own[0]
    measures = {"minimum_condition": np.inf, "constraint_violation": best.violation}
    certificate = judged(measures, UNCHECKED)
    if reached and written and best in own:
        states = best.run.states if starts else written.extremal.states
        answer = replace(written, extremal=replace(written.extremal, states=states))
        certificate = certificate if reached.certificate.note == UNCHECKED else reached.certificate
    else:
        answer = _answer_of(model, best.run, written)
    certificate = replace(certificate, _replay=best.run)
    gap = abs(best.cost - written.cost) / (abs(best.cost) or 1.0) if written else np.inf
    error = gap + written.error if written else gap
    answer = replace(answer, status=status, message=message, cost=best.cost, error=error)
    return Checked(Rewrite(model), answer, certificate)


def _repaired(
    model: Model, own: list[_Trial], trials: list[_Trial], starts: Sequence[Policy]
) -> list[_Trial]:
    anchors = [trial for trial in trials if trial.admissible]
    if not anchors and starts and allowance().seconds_left > 0:
        guesses = [*(trial.run.policy for trial in own), *starts]
        with allowing(None, _REPAIR_WORK):
            found = roomy_policy(scalings(model, starts)[0].core, guesses)
        anchors = [t for t in _tried(model, [found] if found else []) if t.admissible]
    if not anchors or not own:
        return anchors
    near, far = own[0].run.policy, min(anchors, key=lambda trial: trial.cost).run.policy
    knots, degree = merged(model, near.knots, far.knots), max(near.curve.degree, far.curve.degree)
    for share in (share for share in _SHARES if share > own[0].violation or share == _SHARES[-1]):
        curve = fitted(lambda t, s=share: (1 - s) * near(t) + s * far(t), knots, degree)  # type: ignore[misc]
        mixed = _tried(model, [Policy(curve, model.lower, model.upper)])
        if mixed and mixed[0].admissible:
            return anchors + mixed
    return anchors


def _answer_of(model: Model, run: Simulated, reached: Candidate | None) -> Candidate:
    """A simulation in the form of an answer. Its costates price no constraint."""
    prices, states = no_prices(model), np.abs(run.states(run.states.breaks)).max(axis=0)
    sizes = (abs(run.totals[0]) or 1.0) / np.where(states > 0, states, 1.0)
    try:
        costates = integrate_costates(model, run, prices, sizes, _COSTATE_TOLERANCE)
    except SolverError:
        costates = constant(model.start, model.end, np.zeros(model.nx))
    extremal = Extremal(run.states, run.policy, costates, prices)
    arcs = policy_arcs(model, run.policy, filled(model, run.policy.knots, _ARC_SAMPLES))
    blank = Candidate("", extremal, 0.0, 0.0, arcs, 0, 0, (), ((),) * len(model.paths))
    if reached is None:
        return blank
    return replace(
        blank, iterations=reached.iterations, nodes=reached.nodes, history=reached.history
    )
