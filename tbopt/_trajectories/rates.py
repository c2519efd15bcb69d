"""How far a policy outruns the limits on its controls' rates."""

from dataclasses import replace

import numpy as np

from tbopt._model.choices import Choices
from tbopt._model.compiled import Model
from tbopt._model.symbols import Symbols
from tbopt._trajectories.piecewise import spread
from tbopt._trajectories.policy import Policy

PLAY = 1e-4  # of a control's range: what rounding in a table may add to a change
_SAMPLES = np.linspace(-1 + 1e-9, 1 - 1e-9, 17)  # on each piece, inside its ends


def values_before(model: Model) -> dict[int, float]:
    """For each control in use that has a rate: its history's value at the start."""
    limited = [j for j, c in enumerate(model.spec.controls) if c.rate and model.free[j]]
    if not limited:
        return {}
    spec = replace(model.spec, initial_time=None)  # which would have it off
    symbols, start = Symbols(spec, {}, Choices({})), np.array([[model.start]])
    return {j: float(symbols.history(model.nx + j, model.duration)(start)[0, 0]) for j in limited}


def excess_rates(model: Model, policy: Policy) -> dict[int, float]:
    """The most by which each changes too much over any stretch, as a share of what it can span."""
    found = {}
    for j, first in model.derived(values_before).items():
        control = model.spec.controls[j]
        assert control.rate
        if control.step:
            edges = model.period_edges(j)
            values, times = policy((edges[1:] + edges[:-1]) / 2), edges[:-1] + control.step
        else:
            knots = np.unique(policy.knots.clip(model.start, model.end))
            times = spread(knots, _SAMPLES).ravel()
            values = policy(times)
        allowed = control.rate * np.append(0.0, times - model.start)
        leads = np.outer([1, -1], np.append(first, values[:, j])) - allowed
        excess = (leads - np.minimum.accumulate(leads, axis=1)).max()
        found[j] = float(excess / min(control.upper - control.lower, allowed[-1]))
    return found
