"""Kinks in time that a decision moves.

With x' = r(t) u and G = ∫ r², the least of ∫ u²/2 + (x(T) - 3)² is 9/(1 + 2G).
"""

import pytest

import tbopt
from tests.closed_forms import chosen
from tests.helpers import assert_optimum, scalar


@pytest.mark.parametrize(
    ("rate", "price", "best", "cost"),
    [
        ("u*min(1, max(0, (t - p)/2))", -0.18, 26 / 3 - 4.5, 0.9 - 0.75),
        ("u*max(0, min(t - p, 2))/2", -0.18, 26 / 3 - 4.5, 0.9 - 0.75),
        ("u*(abs(t - p) - abs(t - p - 2) + 2)/4", -0.18, 26 / 3 - 4.5, 0.9 - 0.75),
        ("u(t - 1)*min(1, max(0, (t - p)/2))", -0.18, 26 / 3 - 4.5, 0.9 - 0.75),
        ("u*min(1, t/p)", -0.12, 8.25, 0.9 - 0.99),
    ],
)
def test_when_a_scale_up_starts_and_how_long_it_takes(rate, price, best, cost):
    terminal = {"terminal": f"(x - 3)^2 + {price}*p"}
    problem = scalar(rate, "u^2/2", x=0, horizon=10, objective=terminal, **chosen(p=(3, 1, 9)))
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, cost)
    assert solution.decisions["p"] == pytest.approx(best, abs=1e-3)


def test_a_free_end_leaves_a_scale_up_where_it_is():
    problem = scalar(
        "u*min(1, t/2)",
        "u^2/2 + 0.18",
        x=0,
        horizon=10,
        objective={"terminal": "(x - 3)^2"},
        decisions={"horizon": [3, 20]},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1.95)
    assert solution.decisions["horizon"] == pytest.approx(35 / 6, abs=1e-5)


def test_the_corner_of_a_cap_is_chosen():
    """x has to slow to 1/c until the corner, which costs (c - 1)²/2c."""
    problem = scalar(
        "u",
        "(u - 1)^2/2",
        x=0,
        horizon=10,
        objective={"terminal": "-0.375*c"},
        constraints={"cap": "x <= 1 + 5*abs(t - c)"},
        **chosen(c=(5, 1, 9)),
    )
    assert_optimum(tbopt.solve(problem), -0.5)
