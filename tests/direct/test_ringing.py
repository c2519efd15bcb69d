import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.referee import referee
from benchmarks.policies.trial import judge


def test_a_fast_singular_control_does_not_ring():
    """Case finding turns the cases over 400 times in this horizon, on the way to elimination."""
    drawn = policy_problem(3084)
    solution = tbopt.solve(tbopt.Problem.from_dict(drawn.problem))
    assert solution.verified
    assert judge(drawn.problem, solution) == pytest.approx((0, solution.objective), abs=1e-6)
    assert solution.objective < referee(drawn.problem, drawn.witness).cost
    effort = solution.control("u1", np.linspace(2035, 2060, 500))
    assert (np.diff(effort) > 0).all()
