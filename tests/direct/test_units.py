import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.trial import judge
from tbopt._direct.loop.starts import simulated_guess
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._direct.programme.mesh import Mesh
from tbopt._direct.programme.nodal import first_iterate
from tbopt._direct.programme.transcription import transcribe
from tbopt._trajectories.policy import constant_policy
from tests.helpers import scalar


def test_the_units_change_neither_the_solution_nor_its_multipliers():
    limits = {"floor": "x >= 0.8", "budget": "integral(u^2) <= 0.15"}
    model = scalar("u", "10*x^2 + u^2", bounds=(-0.9, 1), constraints=limits)._model
    guess = simulated_guess(model, constant_policy(model, np.zeros(1)))
    nlp = transcribe(model, Mesh(np.array([0, 1e-3, 0.1, 0.4, 1]), np.full(4, 3)), guess.sizes)
    start = first_iterate(nlp, guess.path)
    plain, weighed = (
        Ipopt(nlp.programme, 1e-11, 100, degenerate=degenerate).solve(start)
        for degenerate in (False, True)
    )
    assert plain.converged
    assert weighed.converged
    for part in ("variables", "multipliers", "bound_multipliers", "constraints"):
        assert getattr(weighed, part) == pytest.approx(getattr(plain, part), rel=1e-6, abs=1e-6)


def test_a_stepped_control_under_a_cap_that_is_only_touched():
    """The intervals around the touch get very short, and their rows nearly dependent."""
    problem = policy_problem(5032).problem
    solution = tbopt.solve(tbopt.Problem.from_dict(problem))
    violation, cost = judge(problem, solution)
    assert solution.verified
    assert violation < 1e-6
    assert solution.objective == pytest.approx(cost, rel=1e-6)
