"""Which states carry the infection, where no [reproduction] section says so.

They are empty at some equilibrium, and lie on a loop of gains among the empty states that has a
nonlinear equation: I makes E by contact, and E makes I. A vaccinated class that is empty while
its control is off lies on no such loop.
"""

import numpy as np

from tbopt._common.arrays import Array, Mask
from tbopt._steady.equilibria.balance import Balance
from tbopt._steady.linear import reachable

_LINEAR = 1e-9  # the relative change of a slope that is only rounding


def infected_states(balance: Balance, points: Array) -> Mask:
    """From equilibria as (points, unknowns)."""
    section, n = balance.model.spec.reproduction, balance.states
    if section:
        return np.isin(balance.names, section.infected)
    trials = balance.population / (n + np.arange(1, 2 * n + 1).reshape(2, n) ** 2)
    with np.errstate(all="ignore"):
        flows = balance(trials)
    gains = np.asarray((flows.gain_slopes[:, :n] > 0).any(axis=0))
    jacobians = flows.jacobian[:, :n]
    nonlinear = ~np.isclose(jacobians[0], jacobians[1], rtol=_LINEAR, atol=0).all(axis=1)
    infected = np.zeros(n, dtype=bool)
    for empty in sorted(np.unique((points == 0) | balance.stages, axis=0), key=np.sum):
        edges = gains & empty & empty[:, None]
        onward = reachable(edges).astype(float) @ edges > 0
        looped = (onward & onward.T)[:, nonlinear].any(axis=1)
        if empty.all():  # healthy people who breed are on a loop too, but they feed the infected
            looped &= ~reachable(gains)[infected].any(axis=0)
        infected |= looped
    return infected
