"""The two passes of a sweep: states forward under a policy, then costates backward.

Lagged states and advanced costates are inputs to a pass, read from the previous one. Repeating
the pass settles them: each repetition makes one more delay's length exact.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from tbopt._common import limits
from tbopt._common.arrays import Array, magnitudes
from tbopt._common.errors import SolverError
from tbopt._indirect.schemes import Chain, Scheme
from tbopt._integration.backward import advanced_gradient, final_costate
from tbopt._model.compiled import Model
from tbopt._trajectories.piecewise import Piecewise, constant
from tbopt._trajectories.policy import Policy
from tbopt._trajectories.trajectory import Extremal, Trajectory, final_point, no_prices, points

_STEP_TOLERANCE = 1e-9
_SETTLED = 1e-12
_REPETITIONS = 300


class Passes:
    def __init__(self, model: Model, scheme: Scheme) -> None:
        self.model, self.prices = model, no_prices(model)
        nx, point = model.nx, model.point
        cost = ca.SX.sym("q")
        costate = ca.SX.sym("costate", nx)
        advanced = ca.SX.sym("advanced", nx)
        rate = ca.Function("rate", [ca.vertcat(point[:nx], cost), point[nx:]], [model.stacked])
        slope = ca.substitute(model.hamiltonian_z[:nx], model.weights, ca.vertcat(costate, 1))
        adjoint = ca.Function(
            "adjoint", [costate, ca.vertcat(point, advanced)], [-slope - advanced]
        )
        self._forward, self._backward = Chain(scheme, rate, False), Chain(scheme, adjoint, True)
        self._states = constant(model.start, model.end, np.append(model.initial, 0))
        self._costates = constant(model.start, model.end, np.zeros(nx))

    def forward(self, policy: Policy) -> tuple[Trajectory, float]:
        """The trajectory under a policy, on its breaks, and the cost."""
        model, states = self.model, slice(self.model.nx)

        def inputs(curve: Piecewise, times: Array) -> Array:
            return points(model, Trajectory(curve.columns(states), policy), times)[:, model.nx :]

        first = np.append(model.initial, 0)
        curve = self._integrate(self._forward, policy.curve.breaks, first, self._states, inputs)
        path = Trajectory(curve.columns(states), policy)
        cost = (
            curve(np.array([model.end]))[0, -1]
            + model.terminal_values(final_point(model, path))[0, 0]
        )
        if not np.isfinite(cost):
            raise self._diverged("terminal cost")
        self._states = curve
        return path, float(cost)

    def backward(self, path: Trajectory) -> Extremal:
        model = self.model

        def inputs(curve: Piecewise, times: Array) -> Array:
            advanced = advanced_gradient(
                model, Extremal(path.states, path.policy, curve, self.prices), times
            )
            return np.hstack([points(model, path, times), advanced])

        last = final_costate(model, path, self.prices)
        self._costates = self._integrate(
            self._backward, path.states.breaks, last, self._costates, inputs
        )
        return Extremal(path.states, path.policy, self._costates, self.prices)

    def _integrate(
        self,
        chain: Chain,
        grid: Array,
        first: Array,
        curve: Piecewise,
        inputs: Callable[[Piecewise, Array], Array],
    ) -> Piecewise:
        with np.errstate(all="ignore"):
            for _ in range(_REPETITIONS):
                following, errors = chain.run(grid, first, inputs(curve, chain.times(grid)))
                values = following(grid)
                broken = ~np.isfinite(following.coefficients).all(axis=(1, 2))
                size = magnitudes(values[:-1][~broken])
                rejected = broken | (np.abs(errors) > _STEP_TOLERANCE * size).any(axis=1)
                if chain.scheme.adaptive and rejected.any() and len(grid) < limits.SWEEP_STEPS:
                    grid = np.union1d(grid, ((grid[1:] + grid[:-1]) / 2)[rejected])
                    continue
                if broken.any():
                    break
                if (
                    not self.model.state_delays
                    or (np.abs(values - curve(grid)) <= _SETTLED * size).all()
                ):
                    return following
                curve = following
        raise self._diverged("costates" if chain.backward else "states or the cost")

    def _diverged(self, what: str) -> SolverError:
        finer = "" if self._forward.scheme.adaptive else "the dopri5 integrator, more steps or "
        return SolverError(
            f"the sweep diverged: the {what} did not stay finite. Try {finer}the direct method.",
            "diverged",
        )
