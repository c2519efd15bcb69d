"""A problem's dictionary as Python functions, with no help from tbopt.

Only what the generator writes is understood: numbers for parameters and initial values, constant
histories, lags `name(t - lag)` of states and controls, and constraints `expression <= number`,
`integral(expression) <= number` or `final(expression) <= number` (also `>=` and `==`).
The expressions are run as Python, so this is not for files from elsewhere.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

FLOATS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
FLOATS |= {"min": min, "max": max}
LAGGED = re.compile(r"\b(\w+)\(t - ([\w.]+)\)")
NAME = re.compile(r"\b[A-Za-z_]\w*")


@dataclass(frozen=True)
class Constraint:
    kind: str  # "path", "integral" or "final"
    expression: str
    relation: str
    limit: float

    @classmethod
    def parse(cls, text):
        left, relation, limit = re.split(r" (<=|>=|==) ", text)
        whole = re.fullmatch(r"(integral|final)\((.*)\)", left)
        return cls(*(whole.groups() if whole else ("path", left)), relation, float(limit))

    def excess(self, value):
        """How far `value` is on the wrong side, relative to the limit; signed for an equality."""
        sign = -1 if self.relation == ">=" else 1
        return sign * (value - self.limit) / (abs(self.limit) or 1)


class Equations:
    """Functions take (t, states, controls, lagged values, series values), each in this order."""

    def __init__(self, problem):
        horizon, objective = problem["horizon"], problem["objective"]
        self.start, self.end = horizon if isinstance(horizon, list) else (0, horizon)
        self.parameters = {"pi": math.pi} | problem.get("parameters", {})
        self.definitions = problem.get("definitions", {})
        self.series = problem.get("series", {})
        self.states, self.controls = list(problem["states"]), list(problem["controls"])
        self.initial = np.array(list(problem["states"].values()), float)
        controls = [
            c if isinstance(c, dict) else {"bounds": c} for c in problem["controls"].values()
        ]
        self.lower, self.upper = np.array([c["bounds"] for c in controls], float).T
        self.steps = [c.get("step") for c in controls]
        self.off = np.clip(0, self.lower, self.upper)
        self.dynamics = [problem["dynamics"][name] for name in self.states]
        self.running, self.terminal = objective.get("running", "0"), objective.get("terminal", "0")
        self.constraints = [Constraint.parse(c) for c in problem.get("constraints", {}).values()]
        self.integrands = [self.running, *(c.expression for c in self.of_kind("integral"))]
        texts = [*self.dynamics, *self.definitions.values(), self.running]
        texts += [c.expression for c in self.constraints]
        found = (self._lag(match) for text in texts for match in LAGGED.finditer(text))
        self.lagged = sorted({lag for lag in found if lag})  # pairs (name, lag)
        self.kinked = any(re.search(r"\b(min|max)\(", text) for text in [*texts, self.terminal])

    def of_kind(self, kind):
        return [constraint for constraint in self.constraints if constraint.kind == kind]

    def series_at(self, t):
        return [np.interp(t, table["times"], table["values"]) for table in self.series.values()]

    def revisions(self):
        """The times at which a stepped control may change."""
        return [t for step in self.steps if step for t in np.arange(self.start, self.end, step)]

    def depends(self, expression):
        """The numbers of the controls in an expression, and whether anything else in it varies."""
        code = self._python(expression)
        controls = [number for number in range(len(self.controls)) if f"_u[{number}]" in code]
        return controls, bool(re.search(r"\b(t|_x|_z|_s)\b", code))

    def function(self, expressions, library=FLOATS):
        body = ", ".join(self._python(expression) for expression in expressions)
        return eval(f"lambda t, _x, _u, _z, _s: [{body}]", self.parameters | library)

    def _lag(self, match):
        name, lag = match.groups()
        if name in self.states or name in self.controls:
            return name, float(self.parameters.get(lag, lag))
        return None

    def _python(self, text):
        def lagged(match):
            lag = self._lag(match)
            return f"_z[{self.lagged.index(lag)}]" if lag else match[0]

        def named(match):
            if match[0] in self.definitions:
                return f"({self._python(self.definitions[match[0]])})"
            for array, names in ("_x", self.states), ("_u", self.controls), ("_s", [*self.series]):
                if match[0] in names:
                    return f"{array}[{names.index(match[0])}]"
            return match[0]

        return NAME.sub(named, LAGGED.sub(lagged, text)).replace("^", "**")
