"""The run-in: from `initial_time` to the start of the horizon, with the controls off.

It gives the initial values. A lagged state gets its history as a formula, a sum over pieces

    h(t) = x(a₀) + Σₖ [ Pₖ(sₖ(t)) - Pₖ(-1) ],    sₖ from -1 to 1 over piece k, and held beyond it.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from tbopt._common.arrays import Array, magnitudes
from tbopt._common.errors import SolverError
from tbopt._integration.forward import simulate
from tbopt._language.spec import Spec, from_initial_time
from tbopt._language.syntax import SWITCH, Call, Chain, Name, Node, Number, Total
from tbopt._model.compiled import Model
from tbopt._model.compiler import compile_model
from tbopt._trajectories.knots import input_knots
from tbopt._trajectories.piecewise import Piecewise, fitted, spread
from tbopt._trajectories.policy import constant_policy

_TOLERANCE = 1e-12  # sensitivities take differences of the result
_DEGREE, _MISFIT = 12, 1e-10  # of a history; each piece costs the mesh a point, so they are few
_HALVINGS = 16
_BETWEEN = np.linspace(-1, 1, 2 * _DEGREE)


def with_run_in(spec: Spec, in_use: tuple[str, ...]) -> Model:
    """The model over the horizon."""
    bare = replace(from_initial_time(spec), constraints=(), outcomes={}, decisions=())
    early = compile_model(
        replace(bare, end=spec.start, running=Number(0.0), terminal=Number(0.0)), ()
    )
    policy = constant_policy(early, early.off)
    try:
        states = simulate(early, policy, _TOLERANCE).states
    except SolverError as error:
        raise SolverError(f"before the horizon, {error}", error.status) from None
    first, opened = states(np.array([spec.start]))[0].tolist(), Number(early.start)
    begun = [
        replace(state, initial=value, formula=Number(value))
        for state, value in zip(spec.states, first, strict=True)
    ]
    spec = replace(spec, states=tuple(begun), past=lambda time: states(np.array([time]))[0])
    model = compile_model(spec, in_use)
    if not model.state_delays:
        return model
    since, knots = spec.start - model.state_delays[-1], input_knots(early, policy.knots)
    since = max(since, early.start)
    knots = np.append(since, knots[knots > since + early.resolution])
    for i in {lag.source for lag in model.lags if lag.source < model.nx}:
        later = _formula(_smooth_pieces(states.columns(slice(i, i + 1)), knots))
        before = Chain(("<",), (Name("t"), opened))
        begun[i] = replace(begun[i], history=Call(SWITCH, (before, begun[i].history, later)))
    return compile_model(replace(spec, states=tuple(begun)), in_use)


def _smooth_pieces(state: Piecewise, knots: Array) -> Piecewise:
    """As few as follow the state, whose own pieces are the integrator's many steps."""
    for _ in range(_HALVINGS):
        curve, times = fitted(state, knots, _DEGREE), spread(knots, _BETWEEN)
        values = state(times.ravel())
        errors = (np.abs(curve(times.ravel()) - values) / magnitudes(values)).reshape(times.shape)
        if not (rough := errors.max(axis=1) > _MISFIT).any():
            break
        knots = np.union1d(knots, (knots[1:] + knots[:-1])[rough] / 2)
    return curve


def _formula(curve: Piecewise) -> Node:
    terms: list[Node] = [Number(float(curve(curve.breaks[:1])[0, 0]))]
    for (a, b), powers in zip(
        pairwise(curve.breaks.tolist()), curve.coefficients[:, :, 0], strict=True
    ):
        local: Node = Chain(("-", "/"), (Name("t"), Number((a + b) / 2), Number((b - a) / 2)))
        local = Call("min", (Call("max", (local, Number(-1.0))), Number(1.0)))
        value: Node = Number(float(powers[-1]))
        for coefficient in powers[-2::-1].tolist():
            value = Chain(("*", "+"), (value, local, Number(coefficient)))
        terms.append(Chain(("-",), (value, Number(float(np.polyval(powers[::-1], -1))))))
    return Total(("+",) * (len(terms) - 1), tuple(terms))
