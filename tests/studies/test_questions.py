"""Checks and scans of problems with dates, peaks, ramps and decisions."""

import pytest

import tbopt
from tbopt._report.views import strategies
from tests.closed_forms import CASES, optimum_of
from tests.helpers import changed, scalar


@pytest.mark.parametrize("name", ["date in the cost", "peak", "rate", "rate and step", "end"])
@pytest.mark.usefixtures("unrendered")
def test_the_table_of_an_optimum_is_verified(name, tmp_path):
    problem, cost, decisions = CASES[name]
    optimum_of(name).save(tmp_path)
    found = tbopt.check(problem, tmp_path / "trajectory.csv")
    assert found.verified
    assert found.objective == pytest.approx(cost, rel=1e-6)
    assert found.simulation.decisions == pytest.approx(decisions)


def test_a_result_brings_its_decisions_unless_they_are_set():
    problem = CASES["parameter"][0]
    solution = tbopt.solve(problem)
    assert tbopt.simulate(problem, solution).objective == pytest.approx(3)
    assert tbopt.simulate(problem.with_values(k=0), solution).objective == pytest.approx(1 + 4)


@pytest.mark.usefixtures("unrendered")
def test_a_poor_decision_shows_in_the_excess(tmp_path):
    found = tbopt.check(CASES["parameter"][0], {"u": 1.5})  # the best u for the file's k = 0
    assert found.excess == pytest.approx(4.5 / 3 - 1)
    assert found.certificate.failures == ("excess",)
    assert "at the optimum" in str(found)
    found.save(tmp_path)


def test_a_policy_that_ignores_a_date_fails_the_minimum_condition():
    found = tbopt.check(CASES["date in the cost"][0], {"u": 2 / 3})
    assert "minimum_condition" in found.certificate.failures
    assert [(f.direction, round(f.start, 2)) for f in found.faults] == [("too high", 0.5)]


def test_a_policy_that_outruns_its_rate_fails():
    found = tbopt.check(CASES["rate"][0], {"u": 1})
    assert "rate_violation" in found.certificate.failures


def test_a_scan_reports_the_decisions():
    problem = changed(CASES["end"][0], parameters={"w": 1}, objective={"running": "w + u^2"})
    scan = tbopt.scan(problem, {"w": [1, 4]}, jobs=1)
    assert [point.outcomes["horizon"] for point in scan.points] == pytest.approx([2, 1])
    assert ["w", "objective", "horizon"] in map(str.split, str(scan).splitlines())


def test_the_table_of_strategies_has_the_decisions():
    problem, _, decisions = CASES["parameter"]
    header, best, _ = strategies.tables(tbopt.strategies(problem))["strategies.csv"]
    assert best[header.index("k")] == pytest.approx(decisions["k"])


@pytest.mark.slow
def test_steps_keep_their_edges_where_the_end_is_a_lag_past_one():
    """Three periods at u = 1 cost 3, and take until 3.5."""
    problem = scalar(
        "u(t - 0.5)",
        "1 + u^2",
        x=0,
        horizon=5,
        controls={"u": {"bounds": [0, 5], "step": 1}},
        decisions={"horizon": [1.5, 12]},
        constraints={"supplied": "final(x) >= 3"},
    )
    report = tbopt.check(problem, tbopt.solve(problem))
    assert report.objective == pytest.approx(6.5)
    assert report.verified
