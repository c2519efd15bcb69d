"""Path constraints at the first instant, where Radau collocation has no node.

Usually g(t₀) is a given number, or depends on controls that the first nodes hold. But if it is a
function g₀(p) of constants p that are chosen, such as a peak's ceiling or an initial value, they
would gain from the gap before the first node. So the core also gets the total

    ∫ g₀(p) dt / (T - t₀) ≤ 0,

under the constraint's own name, which adds its price to the constraint's.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from tbopt._model.batch import Symbolic, column
from tbopt._model.compiled import Model
from tbopt._trajectories.trajectory import data


def held_from_the_start(core: Model, chosen: list[int]) -> Model:
    """`chosen` are the controls that stand for the user's decisions and peaks."""
    if not (chosen and core.paths):
        return core
    controls = core.point[core.control_columns]
    varying = controls[np.flatnonzero(~core.constants).tolist()]
    values = ca.vertsplit(ca.substitute(core.stacked[core.path_rows], core.point, _first(core)))
    found = [
        (limit, value)
        for limit, value in zip(core.paths, values, strict=True)
        if not ca.jacobian(value, controls[chosen]).is_zero() and not ca.depends_on(value, varying)
    ]
    if not found:
        return core
    rows, place = ca.vertsplit(core.stacked), core.path_rows.start
    rows[place:place] = [value / core.duration for _, value in found]
    return replace(
        core,
        totals=(*core.totals, *(limit for limit, _ in found)),
        stacked=column(rows),
        terminal=ca.vertcat(core.terminal, ca.DM.zeros(len(found))),
        _derived={},
    )


def _first(core: Model) -> Symbolic:
    """The point at t₀, in which only the controls are unknown."""
    start = np.array([core.start])
    past = [lag.history(start[:, None] - lag.delay).item() for lag in core.lags]
    return ca.vertcat(core.initial, core.point[core.control_columns], past, data(core, start)[0])
