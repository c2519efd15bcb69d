"""Times at which the cost hardly depends on a control, as late under discounting.

Any policy passes the certificate there, however wrong. A faint end of the horizon is solved and
certified again as a problem of its own. Whatever stays faint is left for a warning.
"""

from dataclasses import replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._common.errors import SolverError
from tbopt._common.watch import listening
from tbopt._hamiltonian.candidate import Candidate
from tbopt._hamiltonian.sizes import measure
from tbopt._hamiltonian.stakes import levels, with_stake
from tbopt._model.compiled import Model
from tbopt._rewrites.rewrite import Rewrite
from tbopt._rewrites.tail import tail_from
from tbopt._solve.certified import local_optima
from tbopt._solve.checker import Checked, Checker
from tbopt._solve.undetermined import LEAST_CELLS, Stretch, cells, long_runs
from tbopt._trajectories.trajectory import final_point, points, weights

_FAINT = 1e-5  # here the minimum condition's threshold lets a third of a control's size pass
_FIRM = 1e-3  # a tail starts where the stake is still this, so that its first state is right
_ROUNDED = 1e-9  # of the cost: a stake that rounding hides from the minimum condition
_MOST_TAILS = 8


def _levels(model: Model, answer: Candidate) -> tuple[Array, Array]:
    """The edges of even cells, and the levels in them."""
    (edges, times), extremal = cells(model), answer.extremal
    point, weight = points(model, extremal, times), weights(extremal, times)
    with np.errstate(all="ignore"):
        sizes = measure(model, point, final_point(model, extremal), answer.cost)
        sizes = with_stake(model, sizes, point, weight, np.diff(edges))
    visible = max(sizes.stake, _ROUNDED / _FAINT * sizes.cost)
    return edges, levels(model, extremal, times, replace(sizes, stake=visible))


def faint_stretches(model: Model, answer: Candidate) -> list[Stretch]:
    edges, found_levels = _levels(model, answer)
    found = []
    for j in np.flatnonzero(model.free & ~model.slacks).tolist():
        long = long_runs(found_levels[:, j] < _FAINT)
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
    checker: Checker, model: Model, answer: Candidate, depth: int
) -> tuple[Candidate, list[Stretch]]:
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


def _tail_start(model: Model, answer: Candidate) -> float | None:
    """The last time at which some control's stake is firm, if all are faint at the end."""
    edges, found_levels = _levels(model, answer)
    highest = found_levels.max(axis=1)
    firm = np.flatnonzero(highest >= _FIRM)
    if not len(firm) or highest[-LEAST_CELLS:].max() >= _FAINT:
        return None
    starts = edges[1 : firm[-1] + 2]
    for index, j in enumerate(np.flatnonzero(model.stepped).tolist()):
        periods = model.period_edges(j)[1:-1]
        starts = np.intersect1d(starts, periods) if index else periods[periods <= starts[-1]]
    return float(starts[-1]) if len(starts) else None
