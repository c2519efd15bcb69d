"""Times at which the cost hardly depends on a control, as late under discounting.

Any policy passes the certificate there, however wrong. A faint end of the horizon is solved and
certified again as a problem of its own. Whatever stays faint draws a warning.

`levels` is (times, controls): each stake, over the mean stake that a policy is judged by.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array, Mask, runs
from tbopt._common.errors import SolverError
from tbopt._common.watch import listening
from tbopt._hamiltonian.answer import Answer
from tbopt._hamiltonian.barriers import guess_policy
from tbopt._hamiltonian.sizes import measure
from tbopt._hamiltonian.stakes import levels, with_stake
from tbopt._integration.forward import simulate
from tbopt._model.compiled import Model
from tbopt._model.problem import Problem
from tbopt._rewrites.rewrite import Rewrite
from tbopt._rewrites.tail import tail_from
from tbopt._solve.certified import local_optima
from tbopt._solve.checker import Checked, Checker
from tbopt._solve.runs import assess
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import fitted
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import final_point, points, weights

Stretch = tuple[int, float, float]  # a control, a start and an end

_CELLS = 200
_LEAST_CELLS = 3  # a stake passes through zero, or fades at the very end, in fewer
_FAINT = 1e-5  # here the minimum condition's threshold lets a third of a control's size pass
_FIRM = 1e-3  # a tail starts where the stake is still this, so that its first state is right
_ROUNDED = 1e-9  # of the cost: a stake that rounding hides from the minimum condition
_MOST_TAILS = 8
_AFFECTED = 1e-6  # relative; outcomes are printed to six digits


def _levels(model: Model, answer: Answer) -> tuple[Array, Array]:
    """The edges of even cells, and the levels in them."""
    edges, extremal = np.linspace(model.start, model.end, _CELLS + 1), answer.extremal
    times = (edges[1:] + edges[:-1]) / 2
    point, weight = points(model, extremal, times), weights(extremal, times)
    with np.errstate(all="ignore"):
        sizes = measure(model, point, final_point(model, extremal), answer.cost)
        sizes = with_stake(model, sizes, point, weight, np.diff(edges))
    visible = max(sizes.stake, _ROUNDED / _FAINT * sizes.cost)
    return edges, levels(model, extremal, times, replace(sizes, stake=visible))


def faint_stretches(model: Model, answer: Answer) -> list[Stretch]:
    edges, found_levels = _levels(model, answer)
    found = []
    for j in np.flatnonzero(model.free & ~model.slacks).tolist():
        faint = found_levels[:, j] < _FAINT
        long = [(a, b) for a, b in runs(faint) if faint[a] and b - a >= _LEAST_CELLS]
        found += [(j, float(edges[a]), float(edges[b])) for a, b in long]
    return found


def with_tails(checker: Checker, whole: Checked) -> tuple[Checked, list[Stretch]]:
    """The answer with its faint end resolved as far as can be, and the stretches that remain."""
    answer, faint = _resolved(checker, whole.rewrite.core, whole.answer, _MOST_TAILS)
    if answer is whole.answer:
        return whole, faint
    checked = checker.check(answer, whole.rewrite)
    if checker.accepts(checked):
        return checked, faint
    return whole, faint_stretches(whole.rewrite.core, whole.answer)


def _resolved(
    checker: Checker, model: Model, answer: Answer, depth: int
) -> tuple[Answer, list[Stretch]]:
    faint = faint_stretches(model, answer)
    start = _tail_start(model, answer) if faint and depth else None
    if start is None:
        return answer, faint
    tail = tail_from(model, answer, start)
    own, policy = Checker(tail.core, checker.tolerance), tail.to_core(answer.extremal.policy)
    try:
        with listening(solving=lambda objective, error: None):  # its cost is not the problem's
            found = local_optima(own, Rewrite(tail.core), [policy])[0]
            if not own.accepts(found):
                return answer, faint
            late, left = _resolved(own, tail.core, found.answer, depth - 1)
    except SolverError:
        return answer, faint
    early = [(j, a, min(b, start)) for j, a, b in faint if a < start]
    return tail.restored(late), early + left


def _tail_start(model: Model, answer: Answer) -> float | None:
    """The last time at which some control's stake is firm, if all are faint at the end."""
    edges, found_levels = _levels(model, answer)
    highest = found_levels.max(axis=1)
    firm = np.flatnonzero(highest >= _FIRM)
    if not len(firm) or highest[-_LEAST_CELLS:].max() >= _FAINT:
        return None
    starts = edges[1 : firm[-1] + 2]
    for index, j in enumerate(np.flatnonzero(model.stepped).tolist()):
        periods = model.period_edges(j)[1:-1]
        starts = np.intersect1d(starts, periods) if index else periods[periods <= starts[-1]]
    return float(starts[-1]) if len(starts) else None


def faint_warnings(
    problem: Problem, policy: Policy, faint: list[Stretch], outcomes: Mapping[str, float]
) -> Iterator[str]:
    """One for each control. The outcomes named are those that another policy there would change."""
    for j in sorted({stretch[0] for stretch in faint if stretch[0] < len(problem.controls)}):
        spans = np.array([(a, b) for control, a, b in faint if control == j])
        when = " and ".join(f"from t = {a:.6g} to {b:.6g}" for a, b in spans)
        affected = ", ".join(_affected(problem, policy, j, spans, outcomes))
        yield (
            f"The cost hardly depends on {problem.controls[j]} {when}, so it is undetermined there."
            + (f" That affects these outcomes: {affected}." if affected else "")
        )


def _affected(
    problem: Problem, policy: Policy, control: int, spans: Array, outcomes: Mapping[str, float]
) -> list[str]:
    model = problem._model
    if not outcomes:
        return []
    changed = np.zeros(len(outcomes), dtype=bool)
    for guess in ("off", "full"):
        level = guess_policy(model, guess)(np.array([model.start]))[0, control]

        def other(times: Array, level: float = level) -> Array:
            values = policy.curve(times)
            values[spans.ravel().searchsorted(times) % 2 == 1, control] = level
            return values

        curve = fitted(
            other, merged(model, policy.curve.breaks, spans.ravel()), policy.curve.degree
        )
        changed |= _differing(problem, replace(policy, curve=curve), outcomes)
    return [name for name, flag in zip(outcomes, changed, strict=True) if flag]


def _differing(problem: Problem, policy: Policy, outcomes: Mapping[str, float]) -> Mask:
    try:
        found = assess(problem, simulate(problem._model, policy))[0]
    except SolverError:
        return np.ones(len(outcomes), dtype=bool)
    return ~np.isclose(list(found.values()), list(outcomes.values()), rtol=_AFFECTED, atol=0)
