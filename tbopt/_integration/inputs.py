"""The points p at all the times of a step, as far as they are known before it is taken.

This is `trajectory.points` for a few close times, where the overhead of arrays is all the cost.
"""

from collections.abc import Callable

import numpy as np

from tbopt._common.arrays import Array, Indices
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import series_curves

# From times and a delay to the states that much earlier, as (times, states).
Past = Callable[[Array, float], Array]


def lag_groups(model: Model) -> list[tuple[float, bool, Indices, Indices]]:
    """The lags by delay and by whether they are of states: their columns in p, and in x or u."""
    groups: dict[tuple[float, bool], list[tuple[int, int]]] = {}
    for column, lag in enumerate(model.lags, model.control_columns.stop):
        is_state = lag.source < model.nx
        source = lag.source if is_state else lag.source - model.nx
        groups.setdefault((lag.delay, is_state), []).append((column, source))
    return [(*key, np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for key, pairs in groups.items()]


def point_reader(model: Model, policy: Policy, past: Past, width: int) -> Callable[[Array], Array]:
    """A function from times to rows of that `width` which start with p. Their x is left at zero."""
    time_column, controls, start = model.nz, model.control_columns, model.start
    control, groups = policy.reader(), model.derived(lag_groups)
    series = [curve.reader() for curve in model.derived(series_curves)]

    def read(times: Array) -> Array:
        rows = np.zeros((len(times), width))
        rows[:, controls], rows[:, time_column] = control(times), times
        for delay, is_state, columns, sources in groups:
            earlier = times - delay
            begun = earlier[0] >= start, earlier[-1] >= start
            if any(begun):
                rows[:, columns] = (past(times, delay) if is_state else control(earlier))[
                    :, sources
                ]
            if not all(begun):
                before = earlier < start
                for column in columns.tolist():
                    history = model.lags[column - controls.stop].history
                    rows[before, column] = history(earlier[before, None])[:, 0]
        for column, curve in enumerate(series, time_column + 1):
            rows[:, column] = curve(times)[:, 0]
        return rows

    return read
