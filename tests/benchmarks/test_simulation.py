import math

import pytest

from benchmarks.policies.equations import Equations
from benchmarks.policies.restated import restated
from benchmarks.policies.simulation import Policy, Simulation


def decay(horizon, rate="-u*I", **constraints):
    return {
        "horizon": horizon,
        "states": {"I": 1},
        "controls": {"u": {"bounds": [0, 5]}},
        "dynamics": {"I": rate},
        "objective": {"running": "u"},
        "constraints": constraints,
    }


def test_it_crosses_a_jump_that_is_not_listed_in_calendar_years():
    run = Simulation(Equations(decay([2025, 2027])), Policy(lambda t: [5.0 * (t > 2026.3)]))
    assert run.cost == pytest.approx(3.5, rel=1e-9)
    assert run.at_end("I") == pytest.approx(math.exp(-3.5), rel=1e-8)


def test_it_does_not_cross_a_pole():
    with pytest.raises(ArithmeticError, match=r"broke down at 202[56]"):
        Simulation(Equations(decay([2025, 2027], "I*I")), Policy.constant([0.0]))


def test_a_milestone_is_read_at_its_date_however_fast_the_state_falls():
    problem = restated(decay(100, milestone=f"I(1) <= {math.exp(-5)}"), {})[0]
    run = Simulation(Equations(problem), Policy(lambda t: [5.0 * (t < 2)], [2]))
    assert run.excesses() == pytest.approx([0], abs=1e-9)
