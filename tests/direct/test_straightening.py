"""Controls whose curvature is too faint for any mesh."""

from math import e

import pytest

import tbopt
from tests.helpers import arcs_of, assert_optimum, scalar


@pytest.mark.slow
def test_a_faint_square_does_not_stop_a_control_from_resting_on_a_kink():
    """The linear cost's optimum is admissible, and the square adds under 1e-7 to it."""
    rate, running = "1 + 0.5*sin(2*t) - 0.7*x - u", "0.3*x + u + 1e4*max(0, x - 1)"
    linear, curved = (
        tbopt.solve(scalar(rate, running + square, x=0.5, bounds=(0, 0.5), horizon=6))
        for square in ("", " + 1e-7*u^2")
    )
    assert curved.verified
    assert curved.objective == pytest.approx(linear.objective, abs=1e-7)
    kinds, junctions = arcs_of(linear, "u")
    assert "singular" in kinds
    assert arcs_of(curved, "u")[0] == [kind.replace("singular", "interior") for kind in kinds]
    assert arcs_of(curved, "u")[1] == pytest.approx(junctions, abs=1e-3)


def test_a_steep_final_penalty_does_not_make_a_square_faint():
    """Solved as a linear control, it would need a far finer mesh."""
    target = {"objective": {"terminal": "1e7*(x - 0.1)^2"}}
    solution = tbopt.solve(scalar("-x - u", "u^2", bounds=(0, 2), **target))
    assert_optimum(solution, (0.1 - 1 / e) ** 2 / ((1 - e**-2) / 2 + 1e-7))
    assert solution.nodes < 150
