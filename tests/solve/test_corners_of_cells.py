"""Optima on the thresholds of several conditions at once. Each may stand 2e-9 short of them."""

import pytest

import tbopt
from tests.helpers import assert_optimum


def decided(cost, guess):
    return {
        "horizon": 1,
        "parameters": dict(zip("ab", guess, strict=True)),
        "decisions": {"a": [0, 1], "b": [0, 1]},
        "states": {"x": 0},
        "dynamics": {"x": "1"},
        "objective": {"terminal": cost},
    }


def test_one_threshold_is_crossed_while_a_slanted_one_is_kept():
    """The nearest point to 0 that earns the grant has a under 0.2, where nothing changes."""
    problem = decided("10 + 4*a^2 + 4*b^2 - if(a/2 + b >= 0.39, 0.8, 0)", (0.5, 0.5))
    problem["constraints"] = {"slack": "a + b <= if(a >= 0.2, 5, 6)"}
    solution = tbopt.solve(tbopt.Problem.from_dict(problem))
    assert_optimum(solution, 9.2 + 4 * 0.39**2 / 1.25, reference_error=1e-8)
    assert solution.decisions == pytest.approx({"a": 0.156, "b": 0.312})


@pytest.mark.parametrize("bonus", [0, 0.01])
def test_a_grant_is_kept_on_a_threshold_that_a_strict_condition_shares(bonus):
    """Each grant is worth more than the step to its threshold costs."""
    grants = f"if(a <= 0.5, 0.91, 0) + if(b > 0.5, {bonus}*a, 0) + if(b >= 0.5, 0.74, 0)"
    problem = decided(f"10 + 3*(a - 0.82)^2 + 3.7*(b - 0.14)^2 - ({grants})", (0.51, 1))
    least = 10 + 3 * 0.32**2 + 3.7 * 0.36**2 - 1.65 - bonus / 2
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(problem)), least, reference_error=1e-8)
