"""One RK4 step of the referee, in the logarithms of the states and with kinks rounded.

    inputs:   y = log x at both ends, the controls, the lagged values at both ends
    data:     t, h, the rounding, the series at both ends
    outputs:  y_next - RK4(y), the step's part of each integral, the terminal cost at its end,
              the left side of each constraint at its start, and the same at its end

Lagged values (logarithms, for states) and series are linear over a step.
"""

from itertools import cycle

import casadi as ca
import numpy as np

from benchmarks.policies.equations import FLOATS


def rk4_step(equations, witness_run):
    states, lags, series = len(equations.states), len(equations.lagged), len(equations.series)
    sizes = (states, states, len(equations.controls), lags, lags)
    y, y_next, u, z, z_next = inputs = [ca.SX.sym("input", size) for size in sizes]
    t, h, rounding, s, s_next = data = [ca.SX.sym("data", n) for n in (1, 1, 1, series, series)]
    moving = [*equations.dynamics, *equations.integrands]
    watched = [equations.terminal, *(c.expression for c in equations.constraints)]
    widths = [rounding * size for size in _kink_sizes(moving + watched, witness_run)]
    function = equations.function(moving + watched, _rounded_library(widths))

    def evaluate(share, y):
        lagged = [
            ca.exp(value) if name in equations.states else value
            for (name, _), value in zip(
                equations.lagged, (z + share * (z_next - z)).elements(), strict=True
            )
        ]
        return ca.vertcat(*function(t + share * h, ca.exp(y), u, lagged, s + share * (s_next - s)))

    def slope(share, y):
        values = evaluate(share, y)
        return ca.vertcat(values[:states] / ca.exp(y), values[states : len(moving)])

    k1 = slope(0, y)
    k2 = slope(0.5, y + h / 2 * k1[:states])
    k3 = slope(0.5, y + h / 2 * k2[:states])
    k4 = slope(1, y + h * k3[:states])
    change = h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    terminal, *after = evaluate(1, y_next).elements()[len(moving) :]
    before = evaluate(0, y).elements()[len(moving) + 1 :]
    outputs = ca.vertcat(y_next - y - change[:states], change[states:], terminal, *before, *after)
    return ca.Function("step", [ca.vertcat(*inputs), ca.vertcat(*data)], [ca.cse(outputs)])


def _kink_sizes(expressions, run):
    """The usual distance between the two sides of each min or max, in the order of evaluation."""
    distances = []

    def recorded(choose):
        return lambda a, b: distances.append(abs(a - b)) or choose(a, b)

    function = run.equations.function(
        expressions, FLOATS | {"min": recorded(min), "max": recorded(max)}
    )
    times = np.linspace(run.equations.start, run.equations.end, 25)
    for t in times:
        function(*run.arguments(t))
    return np.median(np.reshape(distances, (len(times), -1)), axis=0)


def _rounded_library(widths):
    widths = cycle(widths)

    def larger(a, b):
        return (a + b + ca.sqrt((a - b) ** 2 + next(widths) ** 2)) / 2

    def smaller(a, b):
        """For flows, which are positive. It vanishes with either, so empty classes stay empty."""
        return a * b / larger(a, b)

    smooth = {name: getattr(ca, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
    return smooth | {"min": smaller, "max": larger}
