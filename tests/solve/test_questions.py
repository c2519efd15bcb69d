"""Dates, peaks, ramps and decisions, through a whole solve."""

from math import log

import numpy as np
import pytest

import tbopt
from tests.closed_forms import CASES, case, chosen, optimum_of
from tests.helpers import arcs_of, assert_optimum, changed, load, scalar, solved


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form_is_met(name):
    _, cost, decisions = CASES[name]
    solution = optimum_of(name)
    assert solution.status == "optimal"
    assert solution.verified
    assert solution.objective == pytest.approx(cost, rel=1e-8)
    assert solution.decisions == pytest.approx(decisions, abs=2e-5)


def test_the_least_peak():
    solution = solved("least_peak")
    assert_optimum(solution, 0.101507738, reference_error=1e-8)
    entry, exit_ = arcs_of(solution, "u")[1][:2]
    assert entry == pytest.approx(84.2446, abs=1e-4)
    assert exit_ == pytest.approx(155.6378, abs=1e-4 * 300)  # tangential: the documented accuracy


def test_the_least_time_to_eradication():
    solution = solved("eradication")
    assert_optimum(solution, 2.4500445, reference_error=3e-8)
    assert arcs_of(solution, "u") == (["lower", "upper"], [pytest.approx(1.02210, abs=1e-5)])
    assert solution.problem.horizon[1] == solution.to_dict()["decisions"]["horizon"]
    assert solution.certificate["free_end_time"].passed


def test_the_start_of_a_lockdown():
    solution = solved("lockdown_start")
    assert_optimum(solution, 0.597964003, reference_error=1e-9)
    assert solution.decisions == {"begin": pytest.approx(14.34636, abs=1e-5)}


def test_milestones():
    solution = solved("milestones")
    assert_optimum(solution, 0.389307358, reference_error=1e-9)
    assert solution.outcomes["early"] == pytest.approx(0.5 + log(2), rel=1e-7)
    assert solution.outcomes["highest"] == pytest.approx(1000)


def test_a_control_left_on_a_vanished_stretch_does_not_hold_a_decision_back():
    """Past a row of the series, a start that switches on too early must still move on."""
    solution = tbopt.solve(CASES["switch and series"][0], starts=1)
    assert solution.decisions["b"] == pytest.approx(0.5, abs=1e-6)


def test_the_other_minimum_of_a_date_is_reported_once():
    assert optimum_of("date").other_minima == pytest.approx([0], abs=1e-9)


def test_a_decision_that_is_set_is_fixed():
    solution = tbopt.solve(CASES["end"][0].with_values(horizon=4))
    assert solution.objective == pytest.approx(4 + 4 / 4)
    assert solution.decisions == {"horizon": 4}


def test_the_costate_jumps_at_a_date():
    """J = ∫ u² + (x(½) - 1)² has x(½) = 1/3, so λ = -4/3 before the date and 0 after it."""
    solution = optimum_of("date in the cost")
    assert solution.costate("x", [0.25, 0.75]) == pytest.approx([-4 / 3, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "constraint", "price"),
    [
        ("date and delay", "c", 4),  # the cost is 2·level²
        ("peak under a limit", "c", -1),  # (1 - level)²
        ("end", "reach", 2),  # 2·level
        ("end and delay", "reach", 2),
    ],
)
def test_shadow_prices(name, constraint, price):
    report = optimum_of(name).constraints
    assert list(report) == [constraint]
    assert report[constraint].shadow_price == pytest.approx(price, rel=1e-5)


def test_a_range_has_one_price():
    problem = scalar("u", "u^2", x=0, constraints={"c": "1 <= x(0.5) <= 3"})
    assert tbopt.solve(problem).constraints["c"].shadow_price == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize(
    ("sections", "derivative"),
    [
        ({"constraints": {"c": "x(p) >= 1"}}, -4),  # J = 1/p
        ({"running": "(u - 1)^2", "objective": {"terminal": "p*peak(x)"}}, 0.75),  # p - p²/4
        (
            {
                "running": "(u - 1)^2",
                "horizon": 4,
                "controls": {"u": {"bounds": [-9, 9], "rate": "p"}},
            },
            -4 / 3,  # 1/(3p)
        ),
        (
            {
                "running": "p + u^2",
                "decisions": {"horizon": [0.2, 5]},
                "constraints": {"c": "final(x) >= 2"},
            },
            8**0.5,  # 4√p
        ),
        ({"rate": "if(t >= p, u, 0)", "constraints": {"c": "final(x) >= 1"}}, 4),  # 1/(1 - p)
        ({"running": "u^2", "constraints": {"c": "integral(u, p, 1) >= 1"}}, 4),
    ],
)
def test_sensitivities(sections, derivative):
    problem = scalar(**{"rate": "u", "running": "u^2", "x": 0, "parameters": {"p": 0.5}} | sections)
    found = tbopt.solve(problem, sensitivities=True).sensitivities
    assert found["p"].derivative == pytest.approx(derivative, rel=1e-5)


@pytest.mark.parametrize("name", ["end and rate", "switch of a cap", "peak against a date"])
@pytest.mark.usefixtures("unrendered")
def test_a_result_is_saved_with_its_decisions(name, tmp_path):
    solution = optimum_of(name)
    solution.save(tmp_path)
    again = tbopt.load_solution(tmp_path)
    assert again.to_dict() == solution.to_dict()
    assert again.decisions == pytest.approx(CASES[name][2], abs=1e-6)


def test_a_ramp_over_many_periods():
    """u climbs by 0.02 a period to 1, so the misses are an arithmetic sequence."""
    control = {"bounds": [0, 2], "rate": 0.5, "step": 0.04}
    solution = tbopt.solve(scalar("u", "(u - 1)^2", horizon=4, controls={"u": control}))
    assert_optimum(solution, 0.04 * ((1 - 0.02 * np.arange(1, 51)) ** 2).sum())


def test_each_strategy_makes_its_own_decisions():
    problem = CASES["parameter"][0]  # without u, k² + (k - 3)² is least at 3/2
    costs = {row.controls: row.solution.objective for row in tbopt.strategies(problem).rows}
    assert costs == pytest.approx({("u",): 3, (): 4.5})


@pytest.mark.parametrize("method", ["sweep", "bvp"])
@pytest.mark.parametrize("name", ["date in the cost", "peak", "rate", "parameter"])
def test_an_indirect_method_says_that_it_does_not_apply(method, name):
    with pytest.raises(tbopt.InputError, match="does not apply"):
        tbopt.solve(CASES[name][0], method)


def test_the_length_of_a_step_cannot_be_chosen():
    problem = case(0, u={"step": "h"}, **chosen(h=(0.3, 0.1, 1)))[0]
    with pytest.raises(tbopt.InputError, match="length of a step"):
        tbopt.solve(problem)


def test_the_arcs_of_a_ramp():
    kinds, ends = arcs_of(optimum_of("rate to a bound"), "u")
    assert (kinds, ends) == (["constrained", "upper"], [pytest.approx(1, abs=1e-5)])


def test_a_parameter_that_follows_a_decision_is_shifted():
    """J = (b² - a²)/2 + (a - 2)² with b = a + 1 is least at a = 3/2, and ∂J/∂b = b."""
    problem = case(
        0,
        rate="if(a <= t < b, t, 0)",
        terminal="x + (a - 2)^2",
        horizon=4,
        parameters={"a": 1, "b": "a + 1"},
        decisions={"a": [0, 2.9]},
    )[0]
    found = tbopt.solve(problem, starts=1, sensitivities=True).sensitivities["b"]
    assert (found.derivative, found.elasticity) == pytest.approx((2.5, 2.5 * 2.5 / 2.25))


def lagged_clock(terminal, guess, **sections):
    """y(4) = (4 - lag)²/2."""
    equations = {"states": {"y": 0}, "dynamics": {"y": "x(t - lag)"}, "horizon": 4}
    return case(
        0, rate="1", terminal=terminal, **equations, **chosen(lag=(guess, 0, 3)), **sections
    )[0]


def test_a_lag_leaves_a_crest_and_is_never_called_strict():
    solution = tbopt.solve(lagged_clock("-y - 2*lag", 2), starts=1)
    assert solution.objective == pytest.approx(-8, rel=1e-9)
    assert solution.certificate.shown == "first_order"


def test_a_path_constraint_can_decide_a_lag():
    solution = tbopt.solve(lagged_clock("lag", 3, constraints={"c": "y <= 2"}), starts=1)
    assert_optimum(solution, 2)
    assert solution.constraints["c"].shadow_price == pytest.approx(-0.5, rel=1e-5)


def test_a_simulation_warns_of_a_broken_rate():
    assert "faster than its rate" in tbopt.simulate(CASES["rate"][0], {"u": 1}).warnings[0]


def test_a_peak_at_the_start_is_the_initial_value():
    falling = case(0, rate="u - 50*x", x="x0", parameters={"x0": 1}, terminal="100*peak(x)")[0]
    solution = tbopt.solve(falling, sensitivities=True)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(100, rel=1e-11)
    assert solution.sensitivities["x0"].derivative == pytest.approx(100, rel=1e-7)


@pytest.mark.parametrize(
    ("initial", "limit", "terminal"), [("a", "x <= 1", "-a"), (1, "x <= a", "a")]
)
def test_a_limit_holds_a_decision_at_the_first_instant(initial, limit, terminal):
    sections = chosen(a=(0.5, 0, 3)) | {"constraints": {"c": limit}}
    solution = tbopt.solve(case(0, rate="u - 50*x", x=initial, terminal=terminal, **sections)[0])
    assert solution.decisions["a"] == pytest.approx(1, rel=1e-11)
    assert solution.constraints["c"].shadow_price == pytest.approx(-1, rel=1e-6)
    assert solution.constraints["c"].intervals == ((0, 0),)


def test_a_peak_cannot_be_pushed_up():
    with pytest.raises(tbopt.InputError, match="pushed down, but not up"):
        tbopt.solve(scalar("u", "u^2", objective={"terminal": "-peak(x)"}))


@pytest.mark.slow
def test_a_target_that_no_end_time_reaches_is_infeasible():
    problem = load("eradication").to_dict()
    problem["decisions"]["horizon"] = [0.5, 2]
    with pytest.raises(tbopt.SolverError) as raised:
        tbopt.solve(tbopt.Problem.from_dict(problem))
    assert raised.value.status == "infeasible"


@pytest.mark.parametrize("level", [1e-3, 1e-8])
def test_a_milestone_far_below_the_start(level):
    """x falls at the steady rate u = -2·log(level) until the date, and λ·x = 2u."""
    problem = scalar("-u*x", "u^2", x=1, bounds=(0, 60), constraints={"c": f"x(0.5) <= {level}"})
    solution, rate = tbopt.solve(problem), -2 * log(level)
    assert_optimum(solution, rate**2 / 2)
    assert solution.constraints["c"].shadow_price == pytest.approx(-2 * rate / level, rel=1e-5)
    before, after = solution.costate("x", [0.25, 0.75])
    assert (before, after) == pytest.approx((2 * rate / level**0.5, 0), rel=1e-5, abs=1e-6 * before)


def test_a_ramp_that_never_binds_has_its_cost_on_the_first_mesh():
    ramp = {"u": {"bounds": [-2, 2], "rate": 9}}
    solution = tbopt.solve(scalar("u", "1 + (u - sin(6*t))^2", controls=ramp))
    assert_optimum(solution, 1)
    assert solution.history[0].objective == pytest.approx(1, abs=2e-10)


def test_a_ramp_that_is_tied_to_a_stepped_control_stays_where_it_was():
    """u = 0.3 and w = level - 0.3 throughout, so J = 0.49 + (level - 0.3)²·∫ 2t dt."""
    controls = {"u": {"bounds": [0, 1], "rate": 1, "history": 0.3}}
    controls["w"] = {"bounds": [0, 1], "step": 0.25}
    tie = {"c": "u + w == 0.8"}
    solution = tbopt.solve(scalar("u", "(u - 1)^2 + 2*t*w^2", controls=controls, constraints=tie))
    assert_optimum(solution, 0.74)
    assert solution.constraints["c"].shadow_price == pytest.approx(1, rel=1e-6)


def test_a_free_end_stops_on_a_milestone():
    """J = 4/2.5 + T, and the date must lie within the horizon."""
    dated = {"constraints": {"due": "x(2.5) >= 2"}, "decisions": {"horizon": [0.5, 5]}}
    solution = tbopt.solve(scalar("u", "u^2 + 1", x=0, bounds=(0, 10), horizon=3, **dated))
    assert_optimum(solution, 4.1)
    assert solution.decisions["horizon"] == pytest.approx(2.5)


@pytest.mark.parametrize("least", [0, 0.5])
def test_a_ramp_that_does_not_pay_rests_on_its_bound(least):
    """Its own costate is 0 throughout, so only the bound's multiplier shows what is at stake."""
    controls = {"u": {"bounds": [least, 1], "rate": 0.25}}
    solution = tbopt.solve(scalar("-u*x", "x + 30*u", horizon=2, controls=controls))
    assert_optimum(solution, 60 * least + ((1 - np.exp(-2 * least)) / least if least else 2))


def test_a_limit_on_decisions_and_time_is_told_to_take_a_date():
    sections = {"parameters": {"s": 0.5}, "decisions": {"s": [0, 1]}}
    with pytest.raises(
        tbopt.InputError, match=r"only decisions and the time\. Impose it on a date"
    ):
        scalar("u", constraints={"ready": "t - s >= -0.7"}, **sections)


def test_an_outcome_dated_after_the_end_that_is_chosen_has_no_value():
    """J = T + 4/T."""
    sections = {"constraints": {"reach": "final(x) == 2"}, "decisions": {"horizon": [1, 9]}}
    outcomes = {"early": "x(1)", "late": "x(4)"}
    solution = tbopt.solve(scalar("u", "1 + u^2", x=0, horizon=5, outcomes=outcomes, **sections))
    assert_optimum(solution, 4)
    assert solution.outcomes == pytest.approx({"early": 1, "late": float("nan")}, nan_ok=True)
    assert any("'late'" in text and "past the end" in text for text in solution.warnings)


def test_an_outcome_whose_limits_the_decisions_reverse_has_no_value():
    dates = {"parameters": {"a": 2}, "decisions": {"a": [0, 9]}}
    outcomes = {"before": "integral(x, 5, a + 4)", "after": "integral(x, a, 5)"}
    problem = scalar("u", "1 + u^2 + (a - 6)^2", horizon=10, outcomes=outcomes, **dates)
    assert_optimum(solution := tbopt.solve(problem), 10)
    assert solution.outcomes == pytest.approx({"before": 5, "after": float("nan")}, nan_ok=True)


def test_a_date_on_the_edge_of_a_period_reads_the_period_that_begins():
    """In floats, 3 · 0.2 is above 0.6. Each period's optimum is its middle."""
    problem = scalar("u", "(u - t)^2", horizon=2, outcomes={"level": "u(0.6)"})
    solution = tbopt.solve(changed(problem, controls={"u": {"bounds": [0, 5], "step": 0.2}}))
    assert [solution.outcomes["level"], solution.control("u", 0.6)] == pytest.approx([0.7, 0.7])


@pytest.mark.parametrize("jump", ["if(t >= 2026.2, 1, 0)", "if(t - 2026 >= 0.2, 1, 0)", "supply"])
def test_a_date_on_a_lagged_jump_reads_the_value_that_follows(jump):
    problem = scalar(
        "u",
        horizon=[2025, 2030],
        series={"supply": {"times": [2020, 2026.2, 2026.2, 2030], "values": [0, 0, 1, 1]}},
        definitions={"now": jump, "late": "now(t - 0.4)"},
        outcomes={"then": "late(2026.6)"},
    )
    assert tbopt.simulate(problem).outcomes["then"] == 1


def test_a_lagged_step_at_the_very_end_is_no_peak():
    """Three periods share the peak, at 2 - 1/6, and the last is free."""
    problem = scalar("u", "(u - 2)^2", horizon=4, objective={"terminal": "peak(u(t - 1))"})
    problem = changed(problem, controls={"u": {"bounds": [0, 5], "step": 1}})
    assert_optimum(tbopt.solve(problem), 3 / 36 + 11 / 6)


def test_the_time_of_a_peak_is_the_start_of_a_plateau():
    """A taut string over a parabola: its slope is highest from the start to the tangent."""
    limits = {"floor": "x >= 1 - 8*(t - 0.5)^2", "end": "final(x) == 0"}
    outcomes = {"slope": "peak_time(u)", "height": "peak_time(x)"}
    solution = tbopt.solve(scalar("u", "u^2", x=0, constraints=limits, outcomes=outcomes))
    assert dict(solution.outcomes) == pytest.approx({"slope": 0, "height": 0.5}, abs=1e-4)


def test_the_time_of_a_peak_is_no_small_difference():
    problem = scalar("1 - t", "u^2", x=1e6, horizon=1.999, outcomes={"when": "peak_time(x - 1e6)"})
    assert not tbopt.simulate(problem).warnings


@pytest.mark.parametrize(("floor", "price"), [("-peak(-u) >= 0.5", 1), ("0.5 <= -peak(-u)", -1)])
def test_a_floor_on_the_least_value_says_where_it_binds(floor, price):
    solution = tbopt.solve(scalar("u", "(u - t/4)^2", horizon=4, constraints={"floor": floor}))
    assert_optimum(solution, 1 / 6)
    report = solution.constraints["floor"]
    assert report.shadow_price == pytest.approx(price, rel=1e-6)
    assert report.intervals == (pytest.approx((0, 2), abs=1e-4),)
