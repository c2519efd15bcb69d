"""Reports and figures keep their size as the groups grow."""

import numpy as np
import pytest

import tbopt
from tests.helpers import from_toml

DECAY = """
horizon = 1
groups = { age = "n", town = ["north", "south"] }
parameters = { n = 3 }
states = { "x[age, town]" = "age + 100*town", "y[town]" = 1, z = 1 }
controls = { "u[age]" = [0, 9] }
dynamics = { "x[age, town]" = "-u[age]*x[age, town]", "y[town]" = "-y[town]", z = "-z" }
objective = { running = "sum((u[a] - a/n)^2 for a in age)" }
constraints = { "effort[age]" = "integral(u[age]) <= 0.8" }
outcomes = { "left[age, town]" = "final(x[age, town])" }
"""


@pytest.fixture(scope="module")
def solution():
    return tbopt.solve(from_toml(DECAY).with_values(n=14))


def test_a_few_members_are_lines_that_share_a_legend():
    figure = tbopt.simulate(from_toml(DECAY)).plot("states")
    assert [len(panel.lines) for panel in figure.axes] == [6, 2, 1]
    assert {"age 3, town south", "town north"} <= {t.get_text() for t in figure.legends[0].texts}


def test_500_members_are_one_heat_map_and_three_rows():
    run = tbopt.simulate(from_toml(DECAY).with_values(n=250))
    panel = run.plot("states").axes[0]
    ages = np.arange(1, 251)
    assert panel.collections[0].get_array()[:, 0].tolist() == [*(ages + 100), *(ages + 200)]
    assert [label.get_text() for label in panel.get_yticklabels()] == ["north", "south"]
    lines = [" ".join(line.split()) for line in str(run).splitlines()]
    assert len(lines) < 25
    assert {"x, sum of 500 137750 137750", "largest: x[250,south] 450 450"} <= set(lines)


def test_many_controls_and_constraints_are_summarised(solution):
    text = str(solution)
    assert "lowest: u[1] at 0.0714" in text
    assert "effort is active for 3 of its 14 members.\neffort[14] is active" in text


def test_totals_stand_beside_no_control(solution):
    optimal, idle = solution.plot("totals").axes[0].lines
    ages = np.arange(1, 15)
    assert idle.get_ydata()[-1] == pytest.approx((2 * ages + 300).sum())
    assert optimal.get_ydata()[-1] == pytest.approx(
        (2 * ages + 300) @ np.exp(-np.minimum(ages / 14, 0.8))
    )


def test_a_check_shows_where_each_member_departs(solution):
    result = tbopt.check(solution.problem, {"u": 0.5})
    departures = result.plot("departures").axes[0].collections[0].get_array()[:, 0]
    expected = 0.5 - np.minimum(np.arange(1, 15) / 14, 0.8)
    assert departures.tolist() == pytest.approx(expected, abs=1e-6)
    assert len(result.plot("check").axes) == 2
