"""What a solve that falls short still gives: the best admissible policy, at its simulated cost.

An unfinished answer often breaks a constraint a little. It is then solved again under tighter
limits, or mixed with an admissible policy in the smallest share tried that mends it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tbopt._certificate.feasibility import violation_of
from tbopt._certificate.verdict import THRESHOLDS, judged
from tbopt._common.errors import SolverError
from tbopt._common.watch import allowance, allowing
from tbopt._direct.arcs.chords import within_control_limits
from tbopt._direct.loop.feasibility import roomy_policy
from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.corners import policy_arcs
from tbopt._hamiltonian.poles import guess_policy
from tbopt._integration.backward import integrate_costates
from tbopt._integration.forward import Simulated, simulate
from tbopt._integration.rough import ROUGH_ERROR, rough_run
from tbopt._model.compiled import Model
from tbopt._rewrites.core.rates import within_levels
from tbopt._rewrites.rewrite import Rewrite
from tbopt._rewrites.scalings import scalings
from tbopt._solve.checker import UNCHECKED, Checked
from tbopt._trajectories.knots import filled, merged
from tbopt._trajectories.piecewise import Piecewise, constant, fitted
from tbopt._trajectories.policy import Policy, constant_policy
from tbopt._trajectories.trajectory import Arc, Extremal, no_prices

# Of the admissible policy in a mixture. Its room is a few per cent, so a share mends a violation
# some tens of times smaller. Each share tried costs a simulation.
_SHARES, _SHARE_PER_VIOLATION = (1e-4, 1e-3, 1e-2, 0.1, 0.4), 10.0
_MOST_MIXTURES = 2  # with one policy; if these fail, the dynamics are too far from linear
_SLIGHT_SHARE = 1e-3  # a mixture that needs no more loses little, and is quicker than a solve
_MARGIN_PER_VIOLATION, _MOST_MARGINS = 2.0, 4
# At most, since a larger violation is usually that of reading, which that solve avoids.
_FIRST_MARGIN = 1e-4
_SLIGHT_LOSS = 3e-4  # of the cost: more than such a margin takes
_MOST_LONE = 8  # controls tried by themselves; each costs a rough run, past any time limit
_NEAR = 0.02  # of the cost: the costates that were reached still describe such a policy
_REPAIR_WORK, _ROOM_WORK = 1.25e6, 2e5  # for each solve, beyond the cap, which may be spent
_ARC_SAMPLES = 400  # the arcs are only drawn, about this many points wide
_COSTATE_TOLERANCE = 1e-6  # and so are the costates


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


def _tried(model: Model, policy: Policy | None) -> _Trial | None:
    """None without a policy, or if the equations cannot be integrated under it."""
    if policy is None:
        return None
    try:
        run = simulate(model, policy)
    except SolverError:
        return None
    return _Trial(run, violation_of(model, run))


def _admissible(model: Model, policy: Policy | None) -> _Trial | None:
    trial = _tried(model, within_control_limits(model, policy)) if policy else None
    return trial if trial and trial.admissible else None


def best_start(model: Model, starts: Sequence[Policy], ceiling: float) -> _Trial | None:
    """The cheapest admissible start, if it may cost less than `ceiling`.

    The search's rough runs, which are remembered, screen them.
    """
    runs = [run for run, _ in (rough_run(model, p) for p in starts) if isinstance(run, Simulated)]
    for run in sorted(runs, key=lambda run: float(run.totals[0])):
        if run.totals[0] >= ceiling + ROUGH_ERROR * abs(ceiling):
            break
        likely = violation_of(model, run, rough=True) < ROUGH_ERROR
        if likely and (trial := _admissible(model, run.policy)):
            return trial
    return None


def best_admissible(
    model: Model, reached: Checked | None, starts: Sequence[Policy], status: str, message: str
) -> Checked | None:
    """An answer of the model as written. If none is admissible, the policy `reached` is kept.

    An indirect method has no `starts`, and keeps the states of its scheme to be compared.
    """
    written = reached.written if reached else None
    own = _tried(model, written.extremal.policy if written else None)
    with allowance().in_overtime():
        candidates = _candidates(model, own, starts, reached)
    best = min(candidates, key=lambda trial: trial.cost, default=own)
    if best is None:
        return None
    measures = {"minimum_condition": np.inf, "constraint_violation": best.violation}
    certificate = judged(measures, UNCHECKED)
    gap = abs(best.cost - written.cost) / (abs(best.cost) or 1.0) if written else np.inf
    if reached and written and best is own:
        states = best.run.states if starts else written.extremal.states
        answer = replace(written, extremal=replace(written.extremal, states=states))
        if reached.certificate.note != UNCHECKED:
            certificate = reached.certificate
        elif starts:  # an unfinished solve's multipliers can name arcs that its policy lacks
            answer = replace(answer, arcs=_arcs_of(model, best.run.policy))
    elif written and gap < _NEAR:
        extremal = replace(written.extremal, states=best.run.states, policy=best.run.policy)
        answer = replace(written, extremal=extremal, arcs=_arcs_of(model, best.run.policy))
    else:
        answer = _answer_of(model, best.run, written)
    certificate = replace(certificate, _replay=best.run)
    error = gap + written.error if written else gap
    answer = replace(answer, status=status, message=message, cost=best.cost, error=error)
    return Checked(Rewrite(model), answer, certificate)


def _candidates(
    model: Model, own: _Trial | None, starts: Sequence[Policy], reached: Checked | None
) -> list[_Trial]:
    """Admissible policies: the one reached, or else those that mend it; and the best start."""
    if own and not own.admissible:
        mended = within_control_limits(model, within_levels(model, own.run))
        if mended is not own.run.policy:
            own = _tried(model, mended) or own
    if own and own.admissible:
        start = best_start(model, starts, own.cost)
        lower = own.cost - THRESHOLDS["cost_mismatch"] * abs(own.cost)  # than rounding can make it
        return [start if start and start.cost < lower else own]
    slight = own is not None and _SHARE_PER_VIOLATION * own.violation <= _SLIGHT_SHARE
    if not slight and (cautious := _backed_off(model, own, reached)):
        return [cautious, *filter(None, [best_start(model, starts, cautious.cost)])]
    anchor = best_start(model, starts, np.inf) or _roomy(model, own, starts)
    if not anchor and starts:
        anchor = best_start(model, _lone_controls(model), np.inf)
    mixed = (
        _mixture(model, own, anchor, 1 if slight else _MOST_MIXTURES) if own and anchor else None
    )
    trials = [anchor, mixed]
    if own and slight and not (mixed and mixed.cost <= own.cost + _SLIGHT_LOSS * abs(own.cost)):
        trials.append(_backed_off(model, own, reached))
    return [trial for trial in trials if trial]


def _backed_off(model: Model, own: _Trial | None, reached: Checked | None) -> _Trial | None:
    """The optimum near the policy reached, under limits that are tighter than it oversteps them."""
    if not (model.paths or model.totals):
        return None
    margin = min(_MARGIN_PER_VIOLATION * own.violation if own else np.inf, _FIRST_MARGIN)
    for _ in range(_MOST_MARGINS):
        if not (reached and reached.cautious and allowance().seconds_left > 0):
            break
        with allowing(None, _REPAIR_WORK):
            policy = reached.cautious(margin)
        trial = _tried(model, policy and within_control_limits(model, reached.as_written(policy)))
        if trial is None or trial.admissible:
            return trial
        margin += _MARGIN_PER_VIOLATION * trial.violation
    return None


def _roomy(model: Model, own: _Trial | None, starts: Sequence[Policy]) -> _Trial | None:
    """A policy that keeps as far within the constraints as it can, whatever that costs."""
    if not (starts and (model.paths or model.totals) and allowance().seconds_left > 0):
        return None
    with allowing(None, _ROOM_WORK):
        core = scalings(model, starts)[0].core
        policy = roomy_policy(core, [own.run.policy, *starts] if own else starts)
    return _admissible(model, policy)


def _lone_controls(model: Model) -> list[Policy]:
    """Each control at full with the others off, in case a limit rules one of them out."""
    start = np.array([model.start])
    full, off = (guess_policy(model, guess)(start)[0] for guess in ("full", "off"))
    levers = np.flatnonzero(model.free & ~model.constants)[:_MOST_LONE]
    return [constant_policy(model, np.where(np.arange(model.nu) == j, full, off)) for j in levers]


def _mixture(model: Model, own: _Trial, anchor: _Trial, tries: int) -> _Trial | None:
    """The policy reached, with the least share tried of the anchor's that makes it admissible."""
    near, far = own.run.policy, anchor.run.policy
    knots, degree = merged(model, near.knots, far.knots), max(near.curve.degree, far.curve.degree)
    base, other = (fitted(policy, knots, degree).coefficients for policy in (near, far))
    least = min(_SHARE_PER_VIOLATION * own.violation, _SHARES[-1])
    for share in [share for share in _SHARES if share >= least][:tries]:
        curve = Piecewise(knots, (1 - share) * base + share * other)
        if mixed := _admissible(model, Policy(curve, model.lower, model.upper)):
            return mixed
    return None


def _arcs_of(model: Model, policy: Policy) -> list[list[Arc]]:
    return policy_arcs(model, policy, filled(model, policy.knots, _ARC_SAMPLES))


def _answer_of(model: Model, run: Simulated, reached: Candidate | None) -> Candidate:
    """A simulation in the form of an answer. Its costates price no constraint."""
    prices, states = no_prices(model), np.abs(run.states(run.states.breaks)).max(axis=0)
    sizes = (abs(run.totals[0]) or 1.0) / np.where(states > 0, states, 1.0)
    try:
        costates = integrate_costates(model, run, prices, sizes, _COSTATE_TOLERANCE)
    except SolverError:
        costates = constant(model.start, model.end, np.zeros(model.nx))
    extremal = Extremal(run.states, run.policy, costates, prices)
    arcs = _arcs_of(model, run.policy)
    blank = Candidate("", extremal, 0.0, 0.0, arcs, 0, 0, (), ((),) * len(model.paths))
    if reached is None:
        return blank
    return replace(
        blank, iterations=reached.iterations, nodes=reached.nodes, history=reached.history
    )
