"""Each condition on decisions, dates and rates fails for a claim that breaks it."""

from dataclasses import replace

import numpy as np
import pytest

import tbopt
from tbopt._certificate import as_written
from tbopt._certificate.certificate import checking_rule, sizes_along
from tbopt._certificate.decisions import control_slopes, stationarity
from tbopt._direct.loop.starts import start_policies
from tbopt._language.spec import Decision
from tbopt._solve.decisions import pinned
from tbopt._solve.decisions.posing import pose_near
from tbopt._solve.optimum import Solver
from tbopt._solve.options import Options
from tbopt._trajectories.piecewise import constant
from tests.closed_forms import CASES
from tests.helpers import assert_optimum, changed, scalar


def failures(problem, claim, cost):
    model = problem._model
    sizes = sizes_along(model, claim, cost, checking_rule(model, claim))
    return {c.name for c in as_written.replayed(model, claim, cost, sizes)[0] if not c.passed}


@pytest.mark.parametrize(
    ("case", "name", "bounds", "condition", "slope"),
    [
        ("end", "horizon", [3, 5], "free_end_time", 1 - 4 / 9),  # T + 4/T
        ("parameter", "k", [2, 5], "decision_stationarity", 3),  # k² + (3 - k)²/2
    ],
)
def test_a_decision_held_from_its_optimum_is_not_stationary(case, name, bounds, condition, slope):
    posed = pose_near(changed(CASES[case][0], decisions={name: bounds}), {name: 4}, [name])
    core = posed.lowered.core
    solver = Solver(Options("direct", 1e-8, None, None, None, None, None, None))
    claim = solver.direct(posed, start_policies(core, 1)).checked.written.extremal
    found = control_slopes(core, claim, checking_rule(core, claim))[-1]
    assert found == pytest.approx(slope)
    (held,) = stationarity({Decision(name, bounds[0], *bounds): found}, 1.0)
    (free,) = stationarity({Decision(name, bounds[0], 0, 5): found}, 1.0)
    assert (held.passed, free.passed, free.name) == (True, False, condition)


@pytest.mark.parametrize(
    ("case", "condition"), [("lag", "decision_stationarity"), ("end and delay", "free_end_time")]
)
def test_a_descent_that_stops_short_is_not_verified(case, condition, monkeypatch):
    monkeypatch.setattr(pinned, "_MOST_SOLVES", 1)
    monkeypatch.setattr(pinned, "_ROUNDS", 1)
    solution = tbopt.solve(CASES[case][0], starts=1)
    assert solution.status == "unverified"
    assert condition in solution.certificate.failures


def test_costates_that_do_not_jump_at_a_date_fail():
    problem = CASES["date in the cost"][0]
    claim, none = tbopt.solve(problem)._path, (np.empty(0), np.empty((0, 1)))
    smooth = replace(claim, costates=constant(0, 1, np.array([-4 / 3])))
    assert as_written.dated_jumps(problem._model, claim, none)[0].passed
    assert not as_written.dated_jumps(problem._model, smooth, none)[0].passed


def test_a_cost_that_leaves_out_the_peak_fails():
    problem = CASES["peak"][0]
    claim = tbopt.solve(problem)._path
    assert failures(problem, claim, 3 / 4) == set()
    assert failures(problem, claim, 1 / 4) == {"cost_as_written"}


def test_the_optimum_without_the_ramp_fails():
    claim = tbopt.solve(scalar("u", "1 + (u - 1)^2", x=0))._path
    ramped = scalar("u", "1 + (u - 1)^2", x=0, controls={"u": {"bounds": [0, 2], "rate": 2}})
    assert failures(ramped, claim, 1) == {"rate_violation"}


def test_a_missed_milestone_fails():
    easy, hard = (
        scalar("u", "1 + (u - 1)^2", x=0, constraints={"c": f"x(0.5) >= {level}"})
        for level in (0.4, 0.501)
    )
    assert failures(hard, tbopt.solve(easy)._path, 1) == {"constraint_violation"}


@pytest.mark.parametrize("penalty", ["max(0, x(2) - 0.7)", "abs(x(2) - 0.7)"])
def test_a_dated_value_rests_on_a_kink_of_its_cost(penalty):
    """u = -0.65 until the date."""
    problem = scalar("u + 1", "u^2", x=0, horizon=4, objective={"terminal": f"5*{penalty}"})
    assert_optimum(tbopt.solve(problem), 0.845)
