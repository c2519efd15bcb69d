"""Rules that tie each year of a plan to the last, beside a limit on a free control."""

import pytest

import tbopt
from tests.helpers import arcs_of, assert_optimum, scalar


def planned(rise):
    """u wants to be 1 and v to be 2, and they do not interact."""
    return scalar(
        "u + v",
        "(u - 1)^2 + (v - 2)^2",
        horizon=[2025, 2031],
        controls={"u": {"bounds": [0, 9], "step": 1}, "v": [0, 9]},
        constraints={"rise": f"u <= u(t - 1) + {rise}", "cap": "v <= (t - 2025)/2.2"},
    )


@pytest.mark.parametrize(
    ("rise", "levels"), [("0.3", [0.3, 0.6, 0.9]), ("if(t < 2027, 0.1, 0.5)", [0.1, 0.2, 0.7])]
)
def test_a_plan_that_may_rise_only_so_much_a_year(rise, levels):
    solution = tbopt.solve(planned(rise))
    assert_optimum(solution, sum((1 - level) ** 2 for level in levels) + 4 * 4.4 / 3)


def test_the_years_that_the_rule_holds_are_named():
    kinds, ends = arcs_of(tbopt.solve(planned("0.3")), "u")
    assert (kinds, ends) == (["constrained", "interior"], [pytest.approx(2028)])


def test_a_flow_that_may_not_fall_in_calendar_years():
    """The reference is SLSQP on the six yearly values, with matrix exponentials."""
    problem = scalar(
        "0.08*y - (0.8 + u)*x",
        "x + 1000*u^2",
        x=1000,
        horizon=[2025, 2031],
        states={"y": 9000},
        dynamics={"y": "0.6*x - 0.1*y"},
        controls={"u": {"bounds": [0, 1], "step": 1}},
        constraints={"rule": "u*x >= u(t - 1)*x(t - 1)"},
    )
    assert_optimum(tbopt.solve(problem), 4485.430655, reference_error=3e-9)
