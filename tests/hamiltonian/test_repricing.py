import tbopt
from tests.helpers import assert_optimum, scalar


def test_a_stepped_control_that_two_bounds_and_an_equality_determine():
    """v is the cheapest and w the dearest, so u takes up the rest at any price between theirs."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 0.9], "w": [0, 0.9]}
    running, effort = "2*u + (1 + t/4)*v + (3 + t)*w", {"effort": "u + v + w == 1.3"}
    problem = scalar("u - x", running, horizon=2, controls=controls, constraints=effort)
    assert_optimum(tbopt.solve(problem), 2 * 0.4 * 2 + 0.9 * 2.5)
