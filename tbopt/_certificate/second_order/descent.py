"""The way down from a saddle, as policies to start again from."""

from dataclasses import dataclass

import numpy as np

from tbopt._certificate.second_order.basis import Basis
from tbopt._certificate.second_order.grid import Grid
from tbopt._common.arrays import Array
from tbopt._hamiltonian.sizes import Sizes
from tbopt._model.compiled import Model
from tbopt._trajectories.knots import merged
from tbopt._trajectories.piecewise import Piecewise, fitted
from tbopt._trajectories.policy import Policy

_LONGEST_SHIFT = 0.25  # of the horizon: as large a move for a switch as its size is for a control


@dataclass(frozen=True, eq=False)
class Descent:
    """A change of the controls, and delays of their switches as rows [control, time, delay]."""

    change: Piecewise
    shifts: Array

    def followed(self, model: Model, policy: Policy, distance: float) -> Policy:
        """The policy moved this way; at a `distance` of ±1, by as much as its own size."""
        control, times, delays = self.shifts.T
        moved = (times + distance * delays).clip(model.start, model.end)

        def values(at: Array) -> Array:
            result = distance * self.change(at)
            for j in range(model.nu):
                old = np.r_[model.start, times[control == j], model.end]
                new = np.maximum.accumulate(np.r_[model.start, moved[control == j], model.end])
                result[:, j] += policy(np.interp(at, new, old))[:, j]
            return result.clip(policy.lower, policy.upper)

        breaks = merged(model, self.change.breaks, moved)
        return Policy(fitted(values, breaks, 0), policy.lower, policy.upper)

    def added(self, model: Model, policy: Policy, distance: float) -> Policy:
        """The same with the switches left alone, and none of the policy's detail lost."""
        breaks = merged(model, self.change.breaks, policy.knots)
        curve = fitted(lambda t: policy(t) + distance * self.change(t), breaks, policy.curve.degree)
        return Policy(curve, policy.lower, policy.upper)


def descent_along(
    model: Model, sizes: Sizes, grid: Grid, basis: Basis, direction: Array
) -> Descent:
    change = basis.profiles @ direction
    shifts = np.array(
        [
            [control, switch.time, basis.shift * direction[variation]]
            for variation, switch in basis.numbered_switches
            for control in switch.controls
        ]
    ).reshape(-1, 3)
    latest = np.abs(shifts[:, 2]).max(initial=0.0) / (_LONGEST_SHIFT * model.duration)
    length = max(np.abs(change).max(), latest)
    curve = Piecewise(grid.edges, (change * sizes.controls / length)[:, None, :])
    return Descent(curve, shifts / [1, 1, length])
