"""Small builders shared by the tests."""

import functools
import tomllib
from pathlib import Path

import tbopt

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"


def load(name):
    """A bundled paper, or a file of tests/cases."""
    return tbopt.load(name if name in tbopt.bundled() else CASES / f"{name}.toml")


@functools.cache
def solved(name):
    return tbopt.solve(load(name))


def changed(problem, **sections):
    """The problem with entries added to, or replaced in, some of its sections."""
    document = (load(problem) if isinstance(problem, str) else problem).to_dict()
    for key, value in sections.items():
        document[key] = document.get(key, {}) | value if isinstance(value, dict) else value
    return tbopt.Problem.from_dict(document)


def from_toml(text):
    return tbopt.Problem.from_dict(tomllib.loads(text))


def scalar(rate, running="x^2 + u^2", *, x=1, bounds=("-inf", "inf"), horizon=1, **sections):
    """A problem with one state x and one control u."""
    base = {
        "horizon": horizon,
        "states": {"x": x},
        "controls": {"u": list(bounds)},
        "dynamics": {"x": rate},
        "objective": {"running": running},
    }
    for key, value in sections.items():
        base[key] = base.get(key, {}) | value if isinstance(value, dict) else value
    return tbopt.Problem.from_dict(base)


def assert_optimum(solution, expected, tolerance=2e-8, reference_error=1e-11):
    """Optimal, verified, right, and with an error estimate that covers the true error."""
    assert solution.status == "optimal"
    assert solution.verified
    error = abs(solution.objective / expected - 1)
    assert error <= max(tolerance, reference_error)
    assert error <= max(10 * solution.objective_error, reference_error)


def arcs_of(solution, control):
    arcs = solution.arcs[control]
    return [arc.kind for arc in arcs], [arc.end for arc in arcs[:-1]]
