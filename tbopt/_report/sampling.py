"""Times at which a run is tabulated or drawn, so that straight lines between them follow it."""

import numpy as np

from tbopt._common.arrays import Array, magnitudes
from tbopt._model.batch import kink_nodes
from tbopt._report.files import Rows
from tbopt._solve.runs import Run
from tbopt._solve.solution import Solution
from tbopt._trajectories.events import joined
from tbopt._trajectories.knots import event_knots, merged, resolution

_JUMP = 1e-5  # of a control's size; a smaller discontinuity is not given two rows
_APART = 1e-10  # of the horizon: closer times share a row


def _followed(run: Run, tolerance: float, count: int) -> Array:
    """Even times, knots and events, with more wherever a chord strays from the curves."""
    model, path = run.problem._model, run._path
    times = merged(model, np.linspace(model.start, model.end, count), path.policy.knots)
    times = joined(model, times, event_knots(model, path), apart=_APART)
    state_sizes, control_sizes = magnitudes(path.states(times)), magnitudes(path.policy(times))
    for _ in range(12):
        middles, strays = (times[1:] + times[:-1]) / 2, np.zeros(len(times) - 1, dtype=bool)
        starts = _passed(run, times)[:-1]
        for curve, allowed in (
            (path.states, 1e-3 * state_sizes),
            (path.policy, tolerance * control_sizes),
        ):
            chords = (curve(starts) + curve(times[1:], left=True)) / 2
            strays |= (np.abs(curve(middles) - chords) > allowed).any(axis=1)
        if not strays.any():
            break
        times = merged(model, times, middles[strays], apart=_APART)
    return times


def _passed(run: Run, times: Array) -> Array:
    """The last knot that each time stands for, as 0.3 does for 3 · 0.1; or else that time."""
    knots, reach = run._path.policy.knots, _APART * run.problem._model.duration
    last = knots[knots.searchsorted(times + reach, "right") - 1]
    return np.where(last < np.append(times[1:], np.inf), np.maximum(times, last), times)


def plotting_times(run: Run) -> Array:
    times, model = _followed(run, 1e-3, 201), run.problem._model
    return np.union1d(times, times[1:] - resolution(model) / 2)


def trajectory_rows(run: Run) -> Rows:
    """t, states, controls and (for a solution) costates. A jump of a control takes two rows."""
    problem, path, model = run.problem, run._path, run.problem._model
    # At an optimum the cost is flat in the controls, but for constraints and kinks.
    first_order = model.paths or model.totals or kink_nodes(model.values.function).numel()
    times = _followed(run, 1e-6 if first_order else 2e-5, 501)
    before, after = path.policy(times, left=True), path.policy(_passed(run, times))
    jumps = (np.abs(after - before) / magnitudes(after)).max(axis=1, initial=0.0) > _JUMP
    jumps[[0, -1]] = False
    before[0], after[-1] = after[0], before[-1]
    columns = [times[:, None], path.states(times), after]
    header = ["t", *problem.states, *problem.controls]
    if isinstance(run, Solution):
        columns.append(model.sign * run._path.costates(times))
        for name in problem.states:
            title = f"costate_{name}"
            while title in header:  # the user's own name
                title += "_"
            header.append(title)
    table = np.hstack(columns)
    extra = table[jumps]
    extra[:, 1 + model.nx : 1 + model.nx + model.nu] = before[jumps]
    return [header, *np.insert(table, np.flatnonzero(jumps), extra, axis=0).tolist()]
