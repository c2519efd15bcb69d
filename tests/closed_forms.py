"""Dates, peaks, rates and decisions, alone and in pairs, on x' = u from 0 unless said otherwise.

Each entry is a problem, its optimal cost and its decisions, all in closed form.
"""

from functools import cache
from math import cos, pi, sqrt

import tbopt
from tests.helpers import scalar


def case(cost, decided=None, /, rate="u", running="u^2", terminal="0", u=None, **sections):
    sections = {"objective": {"terminal": terminal}} | sections
    if u:
        sections["controls"] = {"u": {"bounds": [-9, 9]} | u}
    return scalar(rate, running, **{"x": 0} | sections), cost, decided or {}


def chosen(**guess_and_bounds):
    """The sections for decisions given as (first guess, lower, upper)."""
    return {
        "parameters": {name: entry[0] for name, entry in guess_and_bounds.items()},
        "decisions": {name: list(entry[1:]) for name, entry in guess_and_bounds.items()},
    }


FREE_END = {"decisions": {"horizon": [0.2, 5]}}
REACH = {"constraints": {"reach": "final(x) >= 2"}}
RISING = {
    "series": {"w": {"times": [k / 4 for k in range(21)], "values": [k / 4 for k in range(21)]}}
}
LAGGED = {"states": {"x": 0, "y": 1}, "dynamics": {"y": "-y(t - 0.3)"}}
OPENS = {"rate": "if(t >= b, u, 0)", "terminal": "(x - 1)^2 + 4/9*(1 - b)"}

CASES = {
    "date in the cost": case(2 / 3, terminal="(x(0.5) - 1)^2"),
    "ratio of two dates": case(2, x=1, constraints={"c": "x(1)/x(0.5) == 2", "d": "x(0.5) == 1"}),
    "many dates": case(
        7.5, constraints={f"c{k}": f"x({k / 4}) == {k * (k + 1) / 8}" for k in (1, 2, 3, 4)}
    ),
    "date and delay": case(2, rate="u(t - 0.25)", constraints={"c": "x(0.75) >= 1"}),
    "date of a lagged value": case(
        4, definitions={"past": "x(t - 0.5)"}, constraints={"c": "past(0.75) >= 1"}
    ),
    "date and step": case(2, u={"step": 0.5}, constraints={"c": "x(0.25) >= 0.5"}),
    "date of a stepped control": case(2, u={"step": 0.5}, constraints={"c": "u(0.5) >= 2"}),
    "date of a ramp": case(2 / 3, horizon=4, u={"rate": 1}, constraints={"c": "u(2) >= u(0) + 1"}),
    "end of a ramp": case(1 / 3, horizon=4, u={"rate": 1}, constraints={"c": "final(u) >= 1"}),
    "peak": case(3 / 4, running="(u - 1)^2", terminal="peak(x)"),
    "peak of a control": case(3 / 4, running="(u - 1)^2", terminal="peak(u)"),
    "trough": case(3 / 4, running="(u + 1)^2", terminal="peak(-x)"),
    "peak under a limit": case(1 / 4, running="(u - 1)^2", constraints={"c": "peak(x) <= 0.5"}),
    "peaks of two lagged values": case(
        0.8 * (9 / 16 + 1 / 4 + 1 / 2 * 3 / 4),  # u = 1/4 until the last lag
        running="(u - 1)^2",
        terminal="peak(x(t - 0.2)) + peak(y(t - 0.2))/2",
        states={"x": 0, "y": 0},
        dynamics={"y": "u + 0.5"},
    ),
    "peak against a date": case(
        1, running="(u - if(t < 0.5, 2, 0))^2", constraints={"c": "peak(x) <= x(0.25)"}
    ),
    "rate": case(2 / 3, running="(u - 1)^2", horizon=4, u={"rate": 0.5}),
    "rate to a bound": case(
        4 / 3, running="(u - 1)^2", horizon=4, u={"rate": 0.5, "bounds": [0, 0.5]}
    ),
    "rate to a bound at no cost": case(
        -3, running="-u", horizon=4, u={"rate": 0.5, "bounds": [0, 1]}
    ),
    "rate from a history": case(
        2 / 3, running="(u - 1)^2", horizon=4, u={"rate": 0.5, "history": 2}
    ),
    "rate ahead of a switch": case(
        1 / 12, running="(u - if(t < 2, 0, 1))^2", horizon=4, u={"rate": 1}
    ),
    "rate and step": case(0.33, running="(u - 1)^2", horizon=3, u={"rate": 0.6, "step": 0.5}),
    "rate and delay": case(
        -0.5, rate="u(t - 1)", running="0", terminal="-x", horizon=2, u={"rate": 1}
    ),
    "rate and date": case(-0.125, running="0", terminal="-x(0.5)", u={"rate": 1}),
    "rate and peak": case(-0.125, running="-u", terminal="0.5*peak(u)", u={"rate": 1}),
    "end": case(4, {"horizon": 2}, running="1 + u^2", **FREE_END, **REACH),
    "end on its bound": case(
        3.2 + 4 / 3.2,
        {"horizon": 3.2},
        running="1 + u^2",
        horizon=4,
        decisions={"horizon": [3.2, 5]},
        **REACH,
    ),
    "end in the terminal cost": case(4, {"horizon": 2}, terminal="t", **FREE_END, **REACH),
    "end and series": case(
        1.5 * 4 ** (2 / 3),
        {"horizon": 4 ** (1 / 3)},
        running="w + u^2",
        **FREE_END,
        **REACH,
        **RISING,
    ),
    "end and step": case(
        4, {"horizon": 2}, running="1 + u^2", u={"step": 0.3}, **FREE_END, **REACH
    ),
    "end and rate": case(2, {"horizon": 2}, running="1", u={"rate": 1}, **FREE_END, **REACH),
    "end and peak": case(
        2 * sqrt(2), {"horizon": sqrt(2)}, running="1", terminal="peak(u)", **FREE_END, **REACH
    ),
    "end and date": case(
        4.5,
        {"horizon": 1.5},
        running="1 + u^2",
        constraints={"a": "x(0.5) >= 1", "b": "final(x) >= 2"},
        **FREE_END,
    ),
    "end at a switch": case(
        1.5 + 8 / 3, {"horizon": 1.5}, running="if(t < 1.5, 1, 9) + u^2", **FREE_END, **REACH
    ),
    "end and delay": case(
        4.5, {"horizon": 2.5}, rate="u(t - 0.5)", running="1 + u^2", **FREE_END, **REACH
    ),
    "least time and delay": case(
        2.5, {"horizon": 2.5}, rate="u(t - 0.5)", running="1", bounds=(0, 1), **FREE_END, **REACH
    ),
    "parameter": case(
        3, {"k": 1}, rate="u + k", running="u^2 + k^2", terminal="(x - 3)^2", **chosen(k=(0, -5, 5))
    ),
    "initial value": case(3, {"a": 1}, x="a", terminal="a^2 + (x - 3)^2", **chosen(a=(0, 0, 5))),
    "initial value and date": case(
        3.6, {"a": 1.2}, x="a", terminal="x(0)^2 + (x(0.5) - 3)^2", **chosen(a=(0, 0, 5))
    ),
    "initial value and delay": case(
        1.5, {"a": 1}, x="a", rate="x(t - 2) + u", terminal="a^2 + (x - 3)^2", **chosen(a=(0, 0, 5))
    ),
    "bound": case(
        2,
        {"top": 1},
        bounds=(0, "top"),
        running="(u - 2)^2",
        terminal="top^2",
        **chosen(top=(0, 0, 5)),
    ),
    "switch": case(8 / 9, {"b": 0.5}, **OPENS, **chosen(b=(0.2, 0, 1))),
    "switch on its bound": case(
        0.6, {"b": 0}, **OPENS | {"terminal": "(x - 1)^2 + 0.1*(1 - b)"}, **chosen(b=(0.5, 0, 1))
    ),
    "switch and series": case(
        8 / 9 + 0.5, {"b": 0.5}, running="u^2 + w", **OPENS, **RISING, **chosen(b=(0.1, 0, 1))
    ),
    "switch and delay": case(8 / 9, {"b": 0.5}, **OPENS, **LAGGED, **chosen(b=(0.2, 0, 1))),
    "switch of a cap": case(
        0.5,
        {"b": 0.5},
        running="(u - 1)^2",
        terminal="(1 - b)^2 - 0.25",
        constraints={"c": "u <= if(t < b, 0, 2)"},
        **chosen(b=(0.2, 0, 1)),
    ),
    "window": case(
        -2,
        {"a": pi, "b": 2 * pi},
        rate="if(a <= t < b, sin(t), 0)",
        terminal="x",
        horizon=8,
        **chosen(a=(2, 0, 8), b=(4, 0, 8)),
    ),
    "window of limited length": case(
        -2 * cos(pi / 2 - 0.5),
        {"a": 1.5 * pi - 0.5, "b": 1.5 * pi + 0.5},
        rate="if(a <= t < b, sin(t), 0)",
        terminal="x",
        horizon=8,
        constraints={"short": "b - a <= 1"},
        **chosen(a=(2, 0, 8), b=(2.5, 0, 8)),
    ),
    "date": case(
        -1, {"d": 1.5 * pi}, rate="cos(t)", terminal="x(d)", horizon=6, **chosen(d=(1, 0, 6))
    ),
    "lag": case(
        1,
        {"lag": 2},
        states={"x": {"initial": 0, "history": "t"}},
        rate="x(t - lag) + u",
        terminal="1 + (x + 1.5)^2",
        **chosen(lag=(1.2, 1, 3)),
    ),
    "lag of a control": case(
        8 / 9,
        {"lag": 0.5},
        rate="u(t - lag)",
        terminal="(x - 1)^2 + 4/9*(1 - lag)",
        **chosen(lag=(0.2, 0.1, 0.9)),
    ),
    "free end and a lagged series": case(
        -5,
        {"horizon": 5},
        running="u^2 - w(t - 1)",
        horizon=8,
        series={"w": {"times": [-2, 4, 4, 10], "values": [1, 1, -1, -1]}},
        decisions={"horizon": [2, 10]},
    ),
    "speed of a ramp": case(
        2 * sqrt(1 / 3),
        {"r": sqrt(1 / 3)},
        running="(u - 1)^2",
        terminal="r",
        horizon=4,
        u={"rate": "r"},
        **chosen(r=(1, 0.3, 2)),
    ),
}


@cache
def optimum_of(name):
    return tbopt.solve(CASES[name][0])
