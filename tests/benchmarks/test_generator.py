import numpy as np
import pytest

import tbopt
from benchmarks.policies.equations import Equations
from benchmarks.policies.features import FEATURES
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.simulation import Policy, Simulation


@pytest.mark.slow
def test_witnesses_are_admissible_for_every_feature():
    unseen = set(FEATURES)
    for seed in range(100):
        drawn = policy_problem(seed)
        equations, witness = Equations(drawn.problem), list(drawn.witness.values())
        run = Simulation(equations, Policy.constant(witness), 1e-7)
        assert np.all((equations.lower <= witness) & (witness <= equations.upper))
        assert np.all(run.excesses(3) <= 1e-12)
        assert np.all(run.final[: len(equations.states)] > 0)
        tbopt.Problem.from_dict(drawn.problem)
        unseen -= set(drawn.features)
        if not unseen:
            break
    assert not unseen


def test_a_seed_fixes_the_problem():
    assert policy_problem(3) == policy_problem(3) != policy_problem(4)


def test_simulation_follows_lagged_states_and_controls():
    # x = 1 - t up to 1, and then x' = t - 2 + 2, so x(2) = 3/2.
    problem = {
        "horizon": 2,
        "states": {"x": 1},
        "controls": {"u": [0, 2]},
        "dynamics": {"x": "u(t - 1) - x(t - 1)"},
        "objective": {"running": "u^2", "terminal": "x"},
    }
    assert Simulation(Equations(problem), Policy.constant([2])).cost == pytest.approx(9.5, 1e-10)


def test_simulation_passes_a_small_jump_in_a_large_cost_just_after_a_calendar_start():
    problem = {
        "horizon": [2025, 2035],
        "states": {"x": 1e6},
        "controls": {"u": [0, 1]},
        "dynamics": {"x": "0"},
        "objective": {"running": "x + x*u"},
    }
    policy = Policy(lambda t: [1e-3 * (t > 2025 + 1e-6)])
    assert Simulation(Equations(problem), policy).cost == pytest.approx(1.001e7 - 1e-3, 1e-11)
