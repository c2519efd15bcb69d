import numpy as np
from scipy.integrate import quad

import tbopt
from tests.helpers import assert_optimum, scalar

THREE = {"v": [0, 1], "w": [0, 1]}


def test_a_vertex_of_three_limits_that_share_controls_is_priced():
    """Halves of all three gain 1 + t/2, and w alone gains t, which is more after t = 2."""
    limits = {"a": "u + v <= 1", "b": "v + w <= 1", "c": "u + w <= 1"}
    sections = {"controls": THREE, "constraints": limits, "objective": {"terminal": "x"}}
    solution = tbopt.solve(scalar("-u - v - t*w", "0", bounds=(0, 1), horizon=3, **sections))
    assert_optimum(solution, 1 - 3 - 2.5)


def displacing_two():
    """w displaces both u and v, which pays around each of the sine's three lowest points."""
    price, gain = 0.99978, "(-0.78 + 0.27*sin(1.17*t))"
    rate = f"-0.5*x + {gain}*(u + w) - 0.3*(v + w) + ({price} + sin(3.88*t + 0.62))*w"
    limits = {"a": "u + w <= 1", "b": "v + w <= 1"}
    problem = scalar(rate, "x", bounds=(0, 1), horizon=5, controls=THREE, constraints=limits)

    def worth(rate, start, end):
        return quad(lambda t: 2 * (1 - np.exp((t - 5) / 2)) * rate(t), start, end, epsabs=1e-14)[0]

    middles, half = (np.pi * np.array([1.5, 3.5, 5.5]) - 0.62) / 3.88, np.arccos(price) / 3.88
    cost = 2 * (1 - np.exp(-2.5)) + worth(lambda t: -1.08 + 0.27 * np.sin(1.17 * t), 0, 5)
    cost += sum(
        worth(lambda t: price + np.sin(3.88 * t + 0.62), m - half, m + half) for m in middles
    )
    return problem, cost, np.add.outer(middles, [-half, half]).ravel()


def test_a_brief_arc_that_three_controls_must_enter_together_is_found():
    problem, cost, _ = displacing_two()
    solution = tbopt.solve(problem)
    assert_optimum(solution, cost)
    assert len(solution.arcs["w"]) == 7


def test_controls_that_a_chain_of_limits_links_jump_together():
    problem, _, switches = displacing_two()
    solution = tbopt.solve(problem)
    assert not any("did not settle" in warning for warning in solution.warnings)
    for name in "uvw":
        starts = [arc.start for arc in solution.arcs[name][1:]]
        np.testing.assert_allclose(starts, switches, atol=5e-5)
