import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tbopt
from benchmarks.by_hand import PAPERS
from tbopt._problem import papers
from tbopt._report.files import csv_text
from tbopt._report.sampling import trajectory_rows
from tests.helpers import changed, load, scalar, solved


@pytest.mark.parametrize("name", [*papers(), "lockdown_budget", "singular_turnpike", "log_barrier"])
def test_our_own_table_passes_and_replays_to_the_same_cost(name, tmp_path):
    (tmp_path / "trajectory.csv").write_text(csv_text(trajectory_rows(solved(name))))
    result = tbopt.check(load(name), tmp_path / "trajectory.csv")
    assert result.verified
    assert result.objective == pytest.approx(solved(name).objective, rel=2e-8)


def test_a_plausible_ramp_fails_with_the_right_excess(tmp_path):
    paper = PAPERS["mlay2015"]

    def rates(t, y):
        slopes, cost = paper.rates(
            y[:-1], [np.interp(t, [4, 10], [1, 0]), np.interp(t, [8, 10], [1, 0])], [], np.log
        )
        return [*slopes, cost]

    cost = solve_ivp(rates, (0, 10), [*paper.initial, 0], rtol=1e-11, atol=1e-11).y[-1, -1]
    (tmp_path / "ramp.csv").write_text(f"t,u1,u2\n0,1,1\n4,1,1\n8,{1 / 3},1\n10,0,0\n")
    result = tbopt.check(load("mlay2015"), tmp_path / "ramp.csv")
    assert not result.verified
    assert result.excess == pytest.approx(cost / paper.optimum - 1, rel=1e-5)
    assert "u1 is too high from year" in str(result)
    assert "u2 is too low from year 8" in str(result)
    assert tbopt.check(load("mlay2015"), tmp_path / "ramp.csv", threshold=0.1).verified


def test_faults_are_placed_in_time():
    """The optimum is u = (t - 1)/2, whose size is 1/2; faults start 2% of that away from it."""
    faults = tbopt.check(scalar("u", "x + u^2"), {"u": -0.25}).faults
    assert [fault.direction for fault in faults] == ["too high", "too low"]
    assert [(f.start, f.end) for f in faults] == [
        pytest.approx(span, abs=0.005) for span in ((0, 0.48), (0.52, 1))
    ]


def test_a_worse_local_minimum_fails_by_its_excess_alone():
    problem = load("elkihal2016").with_scenario("two_minima")
    result = tbopt.check(problem, tbopt.solve(problem, guess="off"))
    assert result.certificate.failures == ("excess",)
    assert result.certificate.shown == "strict_local_optimum"
    assert result.excess == pytest.approx(788.1944162 / 766.5026467 - 1, rel=1e-6)


def test_a_cheap_policy_that_breaks_a_constraint_fails():
    result = tbopt.check(load("lockdown_budget"), {"v": 0.4})
    assert result.excess < 0
    assert "constraint_violation" in result.certificate.failures


@pytest.mark.parametrize(("held", "verified"), [(1, True), (1.05, False)])
def test_a_policy_that_rests_on_a_kink(held, verified, tmp_path):
    """u = 1 holds x on the kink, and falls to 0 over the last 2/4 of a unit."""
    problem = scalar("1 - u", "4*max(0, x) + u^2", x=0, bounds=(0, 2), horizon=5)
    (tmp_path / "policy.csv").write_text(f"t,u\n0,{held}\n4.5,{held}\n5,0\n")
    assert tbopt.check(problem, tmp_path / "policy.csv").verified == verified


def test_the_price_of_a_constraint_that_a_policy_leaves_slack_does_not_make_it_a_minimum():
    """u = v = ε costs 2 - 2ε², so doing nothing is a saddle."""
    controls = {"u": {"bounds": [0, 1], "step": 1}, "v": [0, 1]}
    effort = {"effort": "u + v <= 1"}
    problem = scalar("u + v", "1 - u*v", horizon=2, controls=controls, constraints=effort)
    result = tbopt.check(problem, {"u": 0, "v": 0})
    assert not result.verified
    assert result.certificate.shown == "nothing"


def test_a_cheaper_policy_is_judged_though_no_solve_can_start_from_it(monkeypatch):
    def from_no_guess(problem, guess=None, **options):
        if guess:
            raise tbopt.SolverError("IPOPT did not converge.", "failed")
        return tbopt.solve(problem, **options)

    monkeypatch.setattr(sys.modules["tbopt._studies.check"], "solve", from_no_guess)
    problem = scalar("u", "u^2", x=0, constraints={"reach": "final(x) >= 1"})
    report = tbopt.check(problem, {"u": 0.5})
    assert report.optimum == pytest.approx(1)
    assert not report.certificate["constraint_violation"].passed


def test_the_table_of_a_policy_that_rests_on_a_kink_replays_to_its_cost(tmp_path):
    problem = scalar("x - u", "u^2 + 50*max(0, x - 1.5 - 0.3*sin(3*t))", bounds=(0, 9), horizon=3)
    solution, table = tbopt.solve(problem), tmp_path / "trajectory.csv"
    table.write_text(csv_text(trajectory_rows(solution)))
    assert tbopt.simulate(problem, table).objective == pytest.approx(solution.objective, rel=4e-9)


@pytest.mark.parametrize("limit", ["u(0.3) <= 0.1", "x(0.3) <= 0.5"])
def test_the_table_keeps_a_jump_that_a_date_misses_by_rounding(limit, tmp_path):
    """Three steps of 0.1 end just after 0.3."""
    stepped = {"u": {"bounds": [0, 5], "step": 0.1}}
    problem = scalar("-u*x", "3*x + u^2", controls=stepped, constraints={"c": limit})
    (tmp_path / "trajectory.csv").write_text(csv_text(trajectory_rows(tbopt.solve(problem))))
    assert tbopt.check(problem, tmp_path / "trajectory.csv").certificate.passed


def test_a_fine_table_of_a_slope_does_not_pass_for_steps(tmp_path):
    """u = t rises by half its size within each period, however many rows say so."""
    problem = scalar("u", "1 + (u - t)^2", horizon=2, controls={"u": {"bounds": [0, 5], "step": 1}})
    rows = "".join(f"{t},{t}\n" for t in np.linspace(0, 2, 4001))
    (tmp_path / "slope.csv").write_text("t,u\n" + rows)
    certificate = tbopt.check(problem, tmp_path / "slope.csv").certificate
    assert certificate["bound_violation"].value == pytest.approx(1 / 1.5, rel=1e-3)


@pytest.mark.parametrize(("length", "verified"), [(2, True), (2.2, False)])
def test_a_deadline_is_no_softer_for_being_a_calendar_year(length, verified, tmp_path):
    """J = L + 16/L over a length L, so an overrun of 0.2 saves 0.6 of 10, to first order."""
    limits = {"reach": "final(x) == 4", "deadline": "horizon <= 2027"}
    sections = {"constraints": limits, "decisions": {"horizon": [2026, 2040]}}
    problem = scalar("u", "1 + u^2", x=0, bounds=(0, 5), horizon=[2025, 2035], **sections)
    (tmp_path / "plan.csv").write_text(f"t,u\n2025,{4 / length}\n{2025 + length},{4 / length}\n")
    report = tbopt.check(problem, tmp_path / "plan.csv")
    assert report.verified == verified
    violation = report.certificate["constraint_violation"].value
    assert violation == pytest.approx(0.3 * (length - 2), abs=1e-6)


def test_right_controls_with_a_wrong_end_have_no_faults(tmp_path):
    sections = {"constraints": {"reach": "final(x) >= 2"}, "decisions": {"horizon": [1, 9]}}
    problem = scalar("u", "1 + u^2", x=0, bounds=(0, 5), horizon=5, **sections)
    (tmp_path / "long.csv").write_text("t,u\n0,1\n5,1\n")
    report = tbopt.check(problem, tmp_path / "long.csv")
    assert report.excess == pytest.approx(10 / 4 - 1)
    assert not report.faults


def test_a_minimum_on_a_terminal_kink_is_no_saddle():
    """J = u² + 5 |u² - 1| is least at u = 1, and concave just below it."""
    problem = scalar("u", "u^2", x=0, bounds=(0, 2), objective={"terminal": "5*abs(x^2 - 1)"})
    assert tbopt.check(problem, {"u": 1}).verified


def test_a_saddle_beside_a_kink_is_still_named():
    problem = changed("saddle", objective={"terminal": "max(0, x - 50)"})
    assert tbopt.check(problem, {"u": 0}).certificate.shown == "saddle"


def test_months_with_rounded_times_are_steps(tmp_path):
    """Each month's u is its mean of (1 - t)/2."""
    controls = {"u": {"bounds": [0, 5], "step": "1/12"}}
    problem = scalar("u", "u^2 - x", x=0, horizon=[2020, 2021], controls=controls)
    rows = "".join(f"{2020 + k / 12:.4f},{(1 - (k + 0.5) / 12) / 2}\n" for k in range(12))
    (tmp_path / "months.csv").write_text("t,u\n" + rows)
    assert tbopt.check(problem, tmp_path / "months.csv", hold=True).verified


def test_a_constant_in_the_cost_does_not_excuse_doing_nothing():
    """The best is u = 1/2. The logarithm of what is left is bent, but no more is at stake."""
    sections = {"x": 1e6, "bounds": (0, 1), "horizon": 10, "objective": {"terminal": "log(x)"}}
    checked = tbopt.check(scalar("-u*x", "1e9 + u^2", **sections), {"u": 0})
    assert "minimum_condition" in checked.certificate.failures


def test_a_control_named_like_a_costate_keeps_its_column(tmp_path):
    problem = tbopt.Problem.from_dict(
        {
            "horizon": 1,
            "states": {"x": 1},
            "controls": {"costate_x": [-2, 2]},
            "dynamics": {"x": "costate_x"},
            "objective": {"running": "x^2 + costate_x^2"},
        }
    )
    rows = trajectory_rows(tbopt.solve(problem))
    (tmp_path / "policy.csv").write_text(csv_text(rows))
    assert rows[0] == ["t", "x", "costate_x", "costate_x_"]
    assert tbopt.simulate(problem, tmp_path / "policy.csv").objective == pytest.approx(np.tanh(1))
