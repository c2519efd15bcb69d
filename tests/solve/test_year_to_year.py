"""Rules that tie each year of a plan to the last, beside a limit on a free control."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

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


@pytest.mark.slow
def test_the_end_comes_as_soon_as_the_fastest_growth_allows():
    """Each year's effort is the most that the rule allows, and the goal is met in the fourth."""
    efforts = [0.1, 0.22, 0.364, 0.5368]

    def cases(rest):
        flows = [np.array([[-0.1, 0.6], [0.08, -0.8 - u]]) for u in efforts]
        years = [expm(flow * length) for flow, length in zip(flows, [1, 1, 1, rest], strict=True)]
        return np.linalg.multi_dot([*years[::-1], [9000, 1000]])[1]

    rest = brentq(lambda rest: cases(rest) - 550, 0, 1, xtol=1e-14)
    problem = tbopt.Problem.from_dict(
        {
            "horizon": 6,
            "states": {"E": 9000, "I": 1000},
            "controls": {"u": {"bounds": [0, 1], "step": 1}},
            "dynamics": {"E": "0.6*I - 0.1*E", "I": "0.08*E - (0.8 + u)*I"},
            "objective": {"running": "1 + u^2"},
            "constraints": {"rule": "u <= 1.2*u(t - 1) + 0.1", "goal": "final(I) <= 550"},
            "decisions": {"horizon": [2, 12]},
        }
    )
    cost = (1 + np.square(efforts)) @ [1, 1, 1, rest]
    assert_optimum(tbopt.solve(problem), cost, reference_error=1e-9)
