import numpy as np
import pytest

import tbopt
from benchmarks.policies.generator import policy_problem
from benchmarks.policies.referee import referee
from benchmarks.policies.trial import judge
from tbopt._direct.loop.method import first_minimum
from tbopt._direct.loop.starts import start_policies
from tbopt._rewrites.scalings import scalings


@pytest.mark.slow
def test_a_fast_singular_control_does_not_ring():
    """Case finding turns the cases over 400 times in this horizon, on the way to elimination."""
    drawn = policy_problem(3084)
    solution = tbopt.solve(tbopt.Problem.from_dict(drawn.problem))
    assert solution.verified
    assert judge(drawn.problem, solution) == pytest.approx((0, solution.objective), abs=1e-6)
    assert solution.objective < referee(drawn.problem, drawn.witness).cost
    effort = solution.control("u1", np.linspace(2035, 2060, 500))
    assert (np.diff(effort) > 0).all()


def test_a_weakly_curved_control_does_not_ring():
    """A small square added to a linear cost raises the optimum by no more than its own worth."""
    document = policy_problem(8173).problem
    linear = tbopt.solve(tbopt.Problem.from_dict(document))
    document["objective"]["running"] += " + 1e-4*(A1*u1^2 + A2*u2^2)"
    problem = tbopt.Problem.from_dict(document)
    solution = tbopt.solve(problem)
    assert solution.verified
    assert linear.objective < solution.objective
    assert solution.objective == pytest.approx(tbopt.simulate(problem, linear).objective, rel=1e-7)


def test_ringing_does_not_make_an_idle_budget_bind():
    """The budget is quadratic, so swings would use it up."""
    model = tbopt.Problem.from_dict(policy_problem(8176).problem)._model
    policies = start_policies(model, 1)
    found = first_minimum(scalings(model, policies)[0].core, policies)
    assert found.extremal.prices.totals[0] == 0
    assert np.ptp(found.extremal.policy(np.linspace(4, 14, 500))[:, 0]) < 0.02
