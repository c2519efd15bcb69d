"""The check's quadrature must stop wherever the costates jump."""

import numpy as np
from scipy.optimize import linprog

import tbopt
from tests.helpers import assert_optimum, scalar


def test_steps_under_a_cap_on_a_lagged_state_are_verified():
    """log x is linear in the periods' controls, so a linear programme gives the optimum."""
    end, lag, cap = 5, 0.71, 1.22
    problem = scalar(
        "(0.3 + cos(2*pi*t) - u)*x",
        "exp(-0.1*t)*u",
        horizon=end,
        controls={"u": {"bounds": [0, 5], "step": 1}},
        constraints={"cap": f"x(t - {lag}) <= {cap}"},
    )
    starts, times = np.arange(end), np.linspace(0, end - lag, 100_001)
    excess = 0.3 * times + np.sin(2 * np.pi * times) / (2 * np.pi) - np.log(cap)
    crests = (np.abs(times % 1 - 0.27) < 0.05) | (times == times[-1])
    spent = (times[crests, None] - starts).clip(0, 1)
    prices = -10 * np.diff(np.exp(-0.1 * np.arange(end + 1)))
    exact = {"primal_feasibility_tolerance": 1e-10}
    best = linprog(prices, -spent, -excess[crests], bounds=(0, 5), options=exact)
    assert_optimum(tbopt.solve(problem), best.fun, reference_error=1e-8)
