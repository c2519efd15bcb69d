"""What switches exactly as the horizon ends. With x' = u and the cost (u - 1)², x(2) would be 2."""

import pytest

import tbopt
from tests.helpers import assert_optimum, scalar

SERIES = {"drop": {"times": [0, 2, 2, 3], "values": [5, 5, 1, 1]}}
DROPPING = [
    "if(t >= 2, 1, 5)",
    "if(t < 2, 5, 1)",
    "if(2 <= t < 3, 1, 5)",
    "if(t >= 2, 3 - t, 5)",
    "drop",
    "if(drop < 3, 1, 5)",
    "if(if(t >= 2, 1, 0) > 0, 1, 5)",
]


def problem(**sections):
    return scalar("u", "(u - 1)^2", x=0, bounds=(0, 1), horizon=2, series=SERIES, **sections)


@pytest.mark.parametrize("cap", DROPPING)
@pytest.mark.parametrize("reading", ["final(gap)", "gap(2)", "peak(gap) + 0*final(x)"])
def test_every_reading_of_the_end_sees_the_switch(cap, reading):
    sections = {"constraints": {"c": f"{reading} <= 0"}, "outcomes": {"o": reading}}
    solution = tbopt.solve(problem(definitions={"gap": f"x - {cap}"}, **sections), starts=1)
    assert_optimum(solution, 0.5, reference_error=1e-9)
    assert solution.outcomes["o"] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("cap", DROPPING)
def test_the_terminal_cost_sees_it_and_an_integral_does_not(cap):
    run = tbopt.simulate(
        problem(objective={"terminal": f"x*{cap}"}, outcomes={"o": f"integral({cap})"}), {"u": 1}
    )
    assert (run.objective, run.outcomes["o"]) == pytest.approx((2, 10))


@pytest.mark.parametrize("cap", ["if(t > 2, 1, 5)", "if(t <= 2, 5, 1)"])
def test_a_switch_after_the_end_is_not_seen(cap):
    assert tbopt.simulate(problem(objective={"terminal": cap}), {"u": 1}).objective == 5


@pytest.mark.parametrize("cap", ["x <= if(t >= 2, 1, 5)", "peak(x - drop) <= 0"])
@pytest.mark.parametrize(("effort", "warned"), [(1, True), (0.4, False)])
def test_a_cap_that_is_broken_only_at_the_end_draws_a_warning(cap, effort, warned):
    run = tbopt.simulate(problem(constraints={"c": cap}), {"u": effort})
    assert any("broken there by 1." in warning for warning in run.warnings) == warned
