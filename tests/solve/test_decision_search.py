"""The search over decisions: its drafts, its steps and its cap on work."""

from functools import partial

import numpy as np
import pytest

import tbopt
from tbopt._common import limits
from tbopt._common.watch import allowance, out_of_time
from tbopt._solve.decisions.drafts import drafted
from tbopt._solve.decisions.pinned import Descent
from tbopt._solve.decisions.posing import pose
from tbopt._solve.decisions.steps import Steps
from tbopt._solve.decisions.wedges import wedged
from tbopt._solve.front_door import _starts
from tbopt._solve.optimum import Solver
from tbopt._solve.options import Options
from tbopt._solve.sensitivity import slope_in
from tests.closed_forms import CASES, LAGGED, case, chosen
from tests.helpers import assert_optimum, scalar


@pytest.fixture
def full_solves(monkeypatch):
    """What each certified solve was posed with."""
    posed, direct = [], Solver.direct
    monkeypatch.setattr(
        Solver, "direct", lambda s, p, starts: posed.append(p) or direct(s, p, starts)
    )
    return posed


@pytest.mark.parametrize("name", ["end and series", "switch and delay", "end and delay"])
def test_only_the_end_of_the_search_is_solved_in_full(name, full_solves):
    problem, cost, _ = CASES[name]
    assert tbopt.solve(problem, starts=1).objective == pytest.approx(cost, rel=1e-8)
    assert len(full_solves) <= 3
    assert not any(posed.easing for posed in full_solves)  # the controls can always meet the target


@pytest.mark.parametrize("name", ["end and series", "end and delay"])
def test_at_the_cap_the_search_gives_an_admissible_policy(name, monkeypatch):
    monkeypatch.setattr(limits, "SOLVE_WORK", 3e4)
    problem, least, _ = CASES[name]
    with pytest.raises(tbopt.SolverError, match="cap on work") as raised:
        tbopt.solve(problem, starts=1)
    solution = raised.value.solution
    end = solution.decisions["horizon"]
    assert raised.value.status == "mesh_limit"
    assert solution.state("x", [end]) == pytest.approx([2], abs=1e-6)
    cost = end**2 / 2 + 4 / end if "series" in name else end + 4 / (end - 0.5)
    assert solution.objective == pytest.approx(cost, rel=1e-6)
    assert cost > least


def test_a_descent_takes_the_same_steps_in_calendar_years(monkeypatch):
    """J = (b - start - 6)² + a constant, from a guess just after the start."""
    tried, solved = {}, Descent._solved

    def noting(self, solver, values, *rest):
        tried.setdefault(start, []).append(values[0] - start)
        return solved(self, solver, values, *rest)

    monkeypatch.setattr(Descent, "_solved", noting)
    for start in (0, 2025):
        fee = f"u^2 + if(t < b, 2*(t - {start} - 6), 0)"
        sections = chosen(b=(start + 0.5, start, start + 10)) | LAGGED
        problem = case(0, running=fee, horizon=[start, start + 10], **sections)[0]
        assert tbopt.solve(problem, starts=1).objective == pytest.approx(-36, rel=1e-9)
    assert tried[0] == pytest.approx(tried[2025], abs=1e-4)


def test_the_slope_of_a_switch_at_the_end_of_the_horizon():
    """A fee is paid from b on, so dJ/db = -3 whatever a draft leaves to gain in the control."""
    problem = case(
        0,
        rate="u(t - 0.3)",
        running="(u - sin(40*t))^2 + x^2 + if(t >= b, 3, 0)",
        **chosen(b=(1, 0, 1)),
    )[0]
    options = Options("direct", 1e-8, 1, None, None, None, None)
    draft = drafted(Solver(options), pose(problem, {}), _starts(options, problem))
    assert slope_in(draft, "b") == pytest.approx(-3, rel=1e-4)


def least(function, start, lower, upper, count):
    """The point after `count` values of a function that gives its slope too."""
    steps, here = Steps(), np.array(start, dtype=float)
    value, slope = function(here)
    for _ in range(count):
        if np.abs(np.clip(here - slope, lower, upper) - here).max() < 1e-10:
            break
        step = steps.proposed(slope, lower - here, upper - here)
        new, new_slope = function(here + step)
        if steps.taken(step, slope, new_slope, new - value, 1e-14):
            here, value, slope = here + step, new, new_slope
    return here


def test_steps_find_where_a_stiff_penalty_sets_in():
    def penalised(x):
        miss = np.maximum(0.3 - x, 0)
        return x[0] + 500 * miss[0] ** 2, 1 - 1000 * miss

    assert least(penalised, [1], -5, 5, 5) == pytest.approx([0.299], abs=1e-10)


def test_steps_follow_a_valley_to_a_bound():
    def valley(x):
        across, along = x[0] - x[1], x[0] + x[1] - 4
        return 50 * across**2 + along**2 / 2, 100 * across * np.array([1, -1]) + along

    assert least(valley, [0, 0.5], -5, np.array([1, 5]), 20) == pytest.approx([1, 103 / 101])


@pytest.mark.parametrize("bend", [-0.1, 0.3])
def test_steps_close_in_on_a_kink_in_a_few_solves(bend):
    def creased(x):
        slope = np.where(x < 0.37, -0.1, 1.0)
        return slope[0] * (x[0] - 0.37) + bend * (x[0] - 0.37) ** 2, slope + 2 * bend * (x - 0.37)

    assert least(creased, [0.9], 0, 1, 15) == pytest.approx([0.37], abs=1e-7)


@pytest.mark.slow
def test_two_pinned_dates_rest_on_a_slanting_kink():
    """J = 2·max(0, a - b - 1) + ((a - 6)² + (b - 2)²)/4."""
    problem, cost, decided = case(
        1.125,
        {"a": 4.5, "b": 3.5},
        running="u^2 + if(t < a, 1, 0)*if(t >= b + 1, 2, 0)",
        terminal="((a - 6)^2 + (b - 2)^2)/4",
        horizon=10,
        **chosen(a=(7, 1, 9), b=(2.5, 1, 8)) | LAGGED,
    )
    solution = tbopt.solve(problem, starts=1)
    assert solution.verified
    assert solution.objective == pytest.approx(cost, rel=1e-8)
    assert solution.decisions == pytest.approx(decided, abs=1e-3)


def test_a_draft_is_returned_if_time_runs_out_before_any_full_solve(monkeypatch):
    def too_late(solver, posed, starts):
        allowance().deadline = 0
        raise out_of_time()

    monkeypatch.setattr(Solver, "direct", too_late)
    problem, least, _ = CASES["end and delay"]
    with pytest.raises(tbopt.SolverError, match="time limit") as raised:
        tbopt.solve(problem)
    assert raised.value.solution.status == "time_limit"
    assert raised.value.solution.objective == pytest.approx(least, rel=1e-3)


@pytest.fixture(scope="module")
def supplied_in_steps():
    """With n whole periods and T = n + lag, J = T + need²/n. Between those T there are humps."""
    return case(
        4.4 + 3.5**2 / 4,
        rate="u(t - lag)",
        running="1 + u^2",
        horizon=5,
        u={"bounds": [0, 5], "step": 1},
        parameters={"lag": 0.4, "need": 3.5},
        decisions={"horizon": [1.5, 12]},
        constraints={"supplied": "final(x) >= need"},
    )


@pytest.mark.slow
def test_an_end_rests_on_the_kink_of_the_best_period(supplied_in_steps):
    problem, least, _ = supplied_in_steps
    solution = tbopt.solve(problem, sensitivities=True)
    assert solution.verified
    assert solution.objective == pytest.approx(least, rel=1e-8)
    assert solution.decisions["horizon"] == pytest.approx(4.4)
    assert solution.sensitivities["need"].derivative == pytest.approx(2 * 3.5 / 4, rel=1e-5)
    assert solution.sensitivities["lag"].derivative == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("end", "on_kink"), [(3.40003, True), (3.41, False), (3.3, False)])
def test_only_a_kink_that_is_beside_a_stalled_descent_is_taken(supplied_in_steps, end, on_kink):
    solver, problem = Solver(Options("direct", 1e-8, *[None] * 6)), supplied_in_steps[0]
    posed = pose(problem, {"horizon": end})
    found = solver.direct(posed, _starts(solver.options, posed.problem))
    tried = partial(Descent(["horizon"], found)._exactly, solver, "horizon")
    result = wedged(found, "horizon", found.cost, tried)
    assert result.wedged is on_kink
    assert result.decisions["horizon"] == pytest.approx(3.4 if on_kink else end, abs=1e-6)


@pytest.mark.parametrize("state", ["x", "x(t - 1)"])
def test_an_end_leaves_its_bound_for_a_period_that_pays(state):
    """Up to t = 4 the best control is 0, and time costs 0.1. After it, u = 1 more than pays."""
    problem = scalar(
        "0*u",
        f"0.1*{state} + (3.8 - t)*u",
        horizon=4,
        controls={"u": {"bounds": [0, 1], "step": 1}},
        decisions={"horizon": [4, 4.3]},
    )
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, 0.1 * 4.3 - (0.5**2 - 0.2**2) / 2)
    assert solution.decisions == {"horizon": pytest.approx(4.3)}


@pytest.mark.slow
def test_a_wall_is_kept_clear_of_beside_a_pinned_decision():
    """The value final(u) pins the end. Each square can be 0."""
    problem = scalar(
        "u",
        "(u - 1)^2",
        horizon=4,
        parameters={"w": 3},
        controls={"u": {"bounds": [0, 1], "step": 0.5}},
        objective={"terminal": "1 + (final(u) - 1)^2 + (horizon - 4.74)^2 + (w - 3.35)^2"},
        constraints={"c": "integral(u, 1, w) <= 8"},
        decisions={"horizon": [3.75, 5], "w": [2, 3.75]},
    )
    solution = tbopt.solve(problem, starts=1)
    assert solution.decisions == pytest.approx({"horizon": 4.74, "w": 3.35}, abs=1e-4)


@pytest.mark.slow
def test_a_descent_stops_where_the_problem_ceases_to_be_one():
    """Below a bound of 0.75 the rate cannot bring u down from 1. At it, u is 0.75, 0.5, 0.25."""
    problem = scalar(
        "u",
        "0",
        x=0,
        horizon=3,
        parameters={"top": 1},
        controls={"u": {"bounds": [0, "top"], "step": 1, "rate": 0.25, "history": 1}},
        objective={"terminal": "x + top"},
        decisions={"top": [0.1, 2]},
    )
    assert tbopt.solve(problem, starts=1).objective == pytest.approx(2.25, rel=1e-4)


def test_a_lag_leaves_zero_for_the_least_gain():
    """The control can act as early as it likes, so only the lag's own cost counts."""
    problem = scalar(
        "u(t - lag)*if(3 <= t < 5, 1, 0)",
        "u^2/2",
        x=0,
        horizon=10,
        objective={"terminal": "(lag - 0.02)^2"},
        constraints={"target": "final(x) >= 2"},
        **chosen(lag=(0, 0, 2)),
    )
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, 1)
    assert solution.decisions["lag"] == pytest.approx(0.02, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "values", "target", "guess"),
    [([0, 5.9, 6, 6.1, 10], [0, 0, 3, 0, 0], 4, 5.95), ([0, 6, 10], [0, 3, 0], 3.1, 5)],
)
def test_a_date_on_the_peak_of_a_series_keeps_its_digits(times, values, target, guess):
    problem = scalar(
        "u",
        "u^2/2",
        x=0,
        horizon=10,
        series={"p": {"times": times, "values": values}},
        definitions={"z": "x + p"},
        constraints={"target": f"z(s) >= {target}"},
        **chosen(s=(guess, 0, 10)),
    )
    solution = tbopt.solve(problem)
    assert solution.verified
    assert solution.objective == pytest.approx((target - 3) ** 2 / 12, rel=2e-8)


@pytest.mark.parametrize(("first", "rate"), [("p", "-y"), (0, "p - y")])
def test_a_decision_of_zero_leaves_a_compartment_empty(first, rate):
    problem = scalar(
        "u - 0.01*y",
        states={"y": first},
        dynamics={"y": rate},
        objective={"terminal": "p"},
        **chosen(p=(0.5, 0, 1)),
    )
    assert_optimum(tbopt.solve(problem), np.tanh(1), reference_error=1e-9)


def test_a_decision_leaves_a_state_at_zero_but_for_rounding():
    document = {"horizon": 1, "states": {"x": 0}, "dynamics": {"x": "p^2 - 2"}}
    document |= {"objective": {"terminal": "1 + x^2"}} | chosen(p=(0.5, 0, 5))
    assert_optimum(tbopt.solve(tbopt.Problem.from_dict(document)), 1)


def test_a_search_that_is_cut_short_does_not_verify_its_decisions(monkeypatch):
    """J = 4/(10 - p) + (p - 5)², whose slope at the guess is far from 0."""
    monkeypatch.setattr(Descent, "_tried", lambda self, solver, *_: setattr(solver, "spent", 1))
    monkeypatch.setattr(Solver, "exhausted", property(lambda self: self.spent >= 1))
    sections = {"objective": {"terminal": "(p - 5)^2"}, "constraints": {"end": "final(x) >= 2"}}
    problem = scalar("u(t - p)", "u^2", x=0, horizon=10, **sections, **chosen(p=(1, 0.5, 8)))
    with pytest.raises(tbopt.SolverError, match="cap on work") as raised:
        tbopt.solve(problem, starts=1)
    assert raised.value.solution.certificate.failures == ("decision_stationarity",)
    assert raised.value.solution.objective_error == np.inf


@pytest.mark.slow
def test_a_sensitivity_moves_the_kink_that_a_decision_rests_on():
    """d stays at e, so J = e - (e - 0.5)/4."""
    sections = chosen(d=(1.5, 0.5, 3.5)) | {"objective": {"terminal": "3*abs(d - e) + x(d)"}}
    sections["parameters"]["e"] = 2.2
    problem = scalar("1 + u(t - 0.5)", "u^2", x=0, horizon=4, **sections)
    found = tbopt.solve(problem, sensitivities=True).sensitivities["e"].derivative
    assert found == pytest.approx(0.75, rel=1e-4)


def test_a_least_time_that_is_started_from_where_its_target_is_only_just_met():
    sections = {"decisions": {"horizon": [1, 6]}, "constraints": {"target": "final(x) >= 2"}}
    problem = scalar("u(t - 0.5)", "1", x=0, bounds=(0, 1), horizon=2.5, **sections)
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, 2.5, reference_error=1e-8)
    assert solution.constraints["target"].shadow_price == pytest.approx(1, rel=1e-3)


def braking(start, guess, bounds):
    return tbopt.Problem.from_dict(
        {
            "horizon": guess,
            "states": {"x": start, "v": start},
            "controls": {"u": [-1, 1]},
            "decisions": {"horizon": bounds},
            "dynamics": {"x": "v", "v": "u"},
            "constraints": {"place": "final(x) == 0", "speed": "final(v) == 0"},
            "objective": {"running": "1"},
        }
    )


@pytest.mark.parametrize(("start", "guess"), [(1, 10), (2, 5), (2, 1)])
def test_a_target_that_first_recedes_is_not_called_infeasible(start, guess):
    """The miss has a local minimum where no time passes."""
    least = start + 2 * np.sqrt(start + start**2 / 2)
    assert_optimum(tbopt.solve(braking(start, guess, [0.1, 10])), least, reference_error=1e-10)


def test_a_target_beyond_the_latest_end_still_is():
    with pytest.raises(tbopt.SolverError, match="infeasible"):
        tbopt.solve(braking(2, 1, [0.1, 5.9]))


@pytest.mark.slow
@pytest.mark.parametrize(("guess", "bounds"), [(5, [1, 30]), (900, [0.01, 1000])])
def test_the_least_time_to_a_target_under_a_delay(guess, bounds):
    """The epidemic grows for one lag and then falls at 0.8. From 900 the first start explodes."""
    sections = {"decisions": {"horizon": bounds}, "constraints": {"goal": "final(x) <= 1"}}
    rate = "(0.2 - u(t - 2))*x"
    solution = tbopt.solve(scalar(rate, "1 + u", x=1000, bounds=(0, 1), horizon=guess, **sections))
    assert_optimum(solution, 2 + 2 * (np.log(1000) + 0.4) / 0.8, reference_error=1e-8)
    assert solution.constraints["goal"].shadow_price == pytest.approx(-2 / 0.8, rel=1e-3)


def test_decisions_that_the_time_limit_left_unsettled_have_its_status(monkeypatch):
    """The best end is not the guess, so a search that stops there cannot be verified."""

    def too_late(descent, solver):
        allowance().deadline = 0
        return descent.best

    monkeypatch.setattr(Descent, "go_on", lambda *arguments: None)
    monkeypatch.setattr(Descent, "settled", too_late)
    with pytest.raises(tbopt.SolverError, match="time limit") as raised:
        tbopt.solve(CASES["end and delay"][0])
    assert raised.value.solution.status == "time_limit"
