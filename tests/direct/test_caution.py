import numpy as np

from tbopt._direct.loop.caution import cautious_policy
from tbopt._integration.forward import simulate
from tests.helpers import solved


def test_a_cautious_policy_keeps_clear_of_the_cap_at_a_small_cost():
    """Bryson and Denham's optimum is 4/(9 · cap), and the cap is 0.1."""
    solution = solved("bryson_denham")
    model = solution.problem._model
    run = simulate(model, cautious_policy(model, solution._path.policy))
    peak = run.states(np.linspace(0, 1, 2001))[:, 0].max()
    assert 0.09 < peak < 0.099
    assert 4 / (9 * 0.1) < run.totals[0] < 4 / (9 * 0.09)
