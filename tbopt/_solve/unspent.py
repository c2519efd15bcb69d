"""Limits that leave nothing to spend, such as a budget of 0 or no doses until the first delivery.

The controls that would spend rest on their bounds, and no tighter limit could be met. Any price
high enough to keep them there is then a multiplier, and the one found may be far above the least.
"""

from collections.abc import Iterator, Mapping, Sequence

import casadi as ca
import numpy as np

from tbopt._common.arrays import Mask
from tbopt._hamiltonian.involvement import involvement
from tbopt._model.batch import Symbolic
from tbopt._model.compiled import Model
from tbopt._solve.solution import ConstraintReport
from tbopt._trajectories.trajectory import Arc, Trajectory

_SAMPLES = 50
_STILL = 1e-7  # of a state's first value, or of 1: what the barrier lets in
_SPAN = 1e-3  # of the horizon: beyond the doubt in a junction's time


def price_warnings(
    model: Model,
    path: Trajectory,
    arcs: Sequence[Sequence[Arc]],
    reports: Mapping[str, ConstraintReport],
) -> Iterator[str]:
    for name, spenders, until in _unspent(model, path, reports):
        first = [arcs[j][0] for j in np.flatnonzero(spenders & model.free).tolist()]
        latest = until - _SPAN * model.duration
        if first and all(arc.kind in ("lower", "upper") and arc.end > latest for arc in first):
            yield (
                f"'{name}' leaves nothing to spend from the start, so its shadow price is only an "
                "upper limit on what one more unit would gain. Relax it slightly for the price."
            )


def _unspent(
    model: Model, path: Trajectory, reports: Mapping[str, ConstraintReport]
) -> Iterator[tuple[str, Mask, float]]:
    """The priced limits that may be such, the controls that spend on each, and until when."""
    priced = {name: report for name, report in reports.items() if report.shadow_price}
    for limit, steering in zip(model.paths, involvement(model).steering, strict=True):
        start, end = (*priced[limit.name].intervals, (0, 0))[0] if limit.name in priced else (0, 0)
        if not limit.equality and start == model.start < end:
            yield limit.name, steering, end
    states = path.states(np.linspace(model.start, model.end, _SAMPLES))
    still = np.ptp(states, axis=0) <= _STILL * np.maximum(np.abs(model.initial), 1)
    for k, limit in enumerate(model.totals):
        if limit.name in priced and not limit.equality:
            final = _read_by(model, model.terminal[k + 1])[: model.nx]
            rows = [model.nx + 1 + k, *np.flatnonzero(final).tolist()]
            spenders = _read_by(model, model.stacked[rows])[model.control_columns]
            if still[final].all() and (final.any() or not limit.size):
                yield limit.name, spenders, model.end


def _read_by(model: Model, rows: Symbolic) -> Mask:
    """By entry of the point."""
    return np.array(ca.which_depends(rows, model.point), dtype=bool)
