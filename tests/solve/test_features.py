"""Constraints, steps, series, time and signs."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import tbopt
from tbopt._common import limits
from tests.helpers import assert_optimum, changed, load, scalar, solved
from tests.reference import midpoint_optimum


def slope(problem, name, step):
    value = problem.parameters.get(name) or problem.to_dict()["states"][name]["initial"]
    high, low = (
        tbopt.solve(problem.with_values({name: value + s}), tol=1e-10).objective
        for s in (step, -step)
    )
    return (high - low) / (2 * step)


@pytest.mark.parametrize(
    ("paper", "state", "step"), [("mlay2015", "I1", 0.01), ("moualeu2013", "J", 10)]
)
def test_initial_costate_is_the_derivative_of_the_optimum(paper, state, step):
    assert solved(paper).initial_costate[state] == pytest.approx(
        slope(load(paper), state, step), rel=1e-5
    )


def test_initial_costate_with_delays():
    problem = changed(
        "elhia2021", states={"E": {"initial": 140000, "history": "140000*exp(0.1*t)"}}
    )
    assert tbopt.solve(problem).costate("E", 0) == pytest.approx(slope(problem, "E", 100), rel=1e-6)


@pytest.mark.parametrize(("people", "money", "days"), [(1e6, 1, 1), (1, 1e-9, 1), (1, 1, 365)])
def test_the_policy_does_not_depend_on_units(people, money, days):
    document = load("mlay2015").to_dict()
    document["horizon"] *= days
    document["dynamics"] = {name: f"({text})/{days}" for name, text in document["dynamics"].items()}
    document["objective"]["running"] = f"({document['objective']['running']})*{money / days}"
    for entry in document["states"].values():
        entry["initial"] *= people
    for weight in ("A1", "A2", "A3"):
        document["parameters"][weight]["value"] /= people
    solution, t = tbopt.solve(tbopt.Problem.from_dict(document)), np.linspace(0, 10, 201)
    assert_optimum(solution, 83534.49933 * money, reference_error=1e-10)
    for control in ("u1", "u2"):
        assert solution.control(control, t * days) == pytest.approx(
            solved("mlay2015").control(control, t), abs=1e-6
        )


@pytest.mark.parametrize("lag", [0.25, 0.37, 0.005])
def test_lags_on_and_off_the_mesh(lag):
    def rates(x, u, past):
        return [-2 * past(x[0], lag, 1) + past(u[0], 0.11, 0) + u[0]], x[0] ** 2 + u[0] ** 2

    problem = scalar(f"-2*x(t - {lag}) + u(t - 0.11) + u")
    assert_optimum(
        tbopt.solve(problem), midpoint_optimum(rates, [1], [(-9, 9)], 1, 400), reference_error=1e-9
    )


@pytest.mark.parametrize("lag", [0, 1e-9])
def test_a_vanishing_lag_is_no_lag(lag):
    problem = changed("hager", dynamics={"x": f"x(t - {lag})/2 + u(t - {lag})"})
    assert_optimum(tbopt.solve(problem), np.tanh(1) / 2, reference_error=2e-9)


def test_a_lag_longer_than_the_horizon_reads_a_varying_history():
    """λ = 1 - t and u = -λ/2, so the cost is 1 - 1/12 + ∫ λ · history."""
    problem = scalar("x(t - 4) + u", "x + u^2", states={"x": {"initial": 1, "history": "sin(3*t)"}})
    assert_optimum(
        tbopt.solve(problem), 11 / 12 + quad(lambda t: (1 - t) * np.sin(3 * (t - 4)), 0, 1)[0]
    )


def test_a_definition_can_be_lagged():
    direct = scalar("-x(t - 0.3)^2*(t - 0.3) + u")
    named = scalar("-flow(t - 0.3) + u", definitions={"flow": "x^2*t"})
    assert tbopt.solve(named).objective == pytest.approx(tbopt.solve(direct).objective, rel=1e-12)


def test_series_explicit_time_and_a_late_start():
    """λ = 2020 - t and u = -λ/2, whatever the forcing."""
    times, values = [2010, 2016.5, 2018, 2018, 2025], [0, 2, 1, 4, 3]
    problem = scalar(
        "births + (t - 2015) + u",
        "x + u^2",
        horizon=[2015, 2020],
        series={"births": {"times": times, "values": values}},
    )
    forced = quad(
        lambda t: (2020 - t) * (np.interp(t, times, values) + t - 2015),
        2015,
        2020,
        points=times[1:3],
    )[0]
    solution = tbopt.solve(problem)
    assert_optimum(solution, 5 + forced - 125 / 12)
    assert solution.control("u", 2016) == pytest.approx(-2)


def test_maximize_keeps_the_users_signs():
    problem = changed(
        "hager", objective={"running": "-(0.625*x^2 + 0.5*x*u + 0.5*u^2)", "maximize": True}
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, -np.tanh(1) / 2)
    assert solution.costate("x", 0) == pytest.approx(-np.tanh(1))


def test_a_stepped_control_follows_the_period_mean_of_the_costate():
    solution = tbopt.solve(
        scalar("u", "x + u^2", controls={"u": {"bounds": [-0.4, 0], "step": 0.3}})
    )
    levels, lengths = np.array([-0.4, -0.275, -0.125, -0.025]), np.array([0.3, 0.3, 0.3, 0.1])
    assert solution.control("u", [0.1, 0.4, 0.8, 1]) == pytest.approx(levels)
    assert_optimum(solution, 1 + lengths @ (levels**2 + levels * [0.85, 0.55, 0.25, 0.05]))
    assert [arc.kind for arc in solution.arcs["u"]] == ["lower", "interior"]


def test_a_stepped_control_under_a_cap_that_binds_at_one_instant():
    """x grows under u, so u·x <= 0.6 binds only at the end: u (1 + u) = 0.6."""
    problem = scalar(
        "u", "-x", controls={"u": {"bounds": [0, 1], "step": 1}}, constraints={"cap": "u*x <= 0.6"}
    )
    assert_optimum(tbopt.solve(problem), -1 - (np.sqrt(3.4) - 1) / 4)


def test_halving_the_step_never_raises_the_cost():
    solutions = [
        tbopt.solve(
            changed(
                "mlay2015", controls={u: {"bounds": [0, 1], "step": step} for u in ("u1", "u2")}
            )
        )
        for step in (4, 2, 1, 0.5)
    ]
    assert all(solution.status == "optimal" for solution in solutions)
    assert (np.diff([*(solution.objective for solution in solutions), 83534.49933]) < 0).all()


@pytest.mark.parametrize(
    ("base", "constraint", "limit"),
    [
        ("mlay2015", "integral(u1 + u2) <= b", 8),
        ("mlay2015", "u1 + u2 <= b", 1.2),
        ("mlay2015", "final(S) >= b", 229),
        ("hager", "final(x) == b", 0.2),
        ("hager", "x >= b", 0.8),
        ("singular_harvest", "integral(u) <= b", 3),
    ],
)
def test_a_shadow_price_is_the_derivative_of_the_optimum(base, constraint, limit):
    problem = changed(base, parameters={"b": limit}, constraints={"c": constraint})
    solution = tbopt.solve(problem)
    assert solution.status == "optimal"
    assert solution.constraints["c"].active
    assert solution.constraints["c"].shadow_price == pytest.approx(
        slope(problem, "b", 1e-4 * limit), rel=1e-3
    )


def test_shadow_price_of_a_state_constraint_in_closed_form():
    """The optimum is 4/(9 l) for a wall at l."""
    wall = solved("bryson_denham").constraints["wall"]
    assert wall.shadow_price == pytest.approx(-4 / (9 * 0.1**2), rel=1e-6)
    assert np.array(wall.intervals) == pytest.approx(np.array([[0.3, 0.7]]), abs=1e-4)
    assert solved("bryson_denham").state("x", np.linspace(0, 1, 100001)).max() <= 0.1 + 1e-8


def test_slack_constraints_change_nothing():
    slack = {"a": "I1 <= 100", "b": "integral(u1) <= 50", "c": "final(S) >= 1", "d": "u1 + u2 <= 3"}
    solution, free, t = (
        tbopt.solve(changed("mlay2015", constraints=slack)),
        solved("mlay2015"),
        np.linspace(0, 10, 101),
    )
    assert_optimum(solution, 83534.49933, reference_error=1e-10)
    assert [(c.active, c.shadow_price) for c in solution.constraints.values()] == [(False, 0)] * 4
    assert solution.control("u1", t) == pytest.approx(free.control("u1", t), abs=2e-4)
    assert solution.initial_costate == pytest.approx(free.initial_costate, rel=1e-5)


@pytest.mark.parametrize(
    ("constraints", "named"),
    [
        (
            {"far": "final(x) >= 1.8", "roof": "x <= 9", "cheap": "integral(u) <= 0.5"},
            {"far", "cheap"},
        ),
        ({"far": "final(x) >= 3", "cheap": "integral(u) <= 5"}, {"far"}),
        ({"roof": "x <= 0.5", "cheap": "integral(u) <= 5"}, {"roof"}),
    ],
)
def test_an_infeasible_problem_names_the_constraints_in_conflict(constraints, named):
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(scalar("u", bounds=(0, 1), constraints=constraints))
    assert caught.value.status == "infeasible"
    assert {name for name in constraints if f"'{name}'" in str(caught.value)} == named


def test_the_cap_on_refinement_is_a_status_of_its_own(monkeypatch):
    monkeypatch.setattr(limits, "MESH_NODES", 40)
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(load("moualeu2013"))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.status == error.solution.status == "mesh_limit"
    assert error.solution.objective == pytest.approx(706317928, rel=1e-2)


def test_a_tighter_tolerance_is_met():
    solution = tbopt.solve(load("log_barrier"), tol=1e-11)
    assert solution.objective_error <= 1e-11
    assert_optimum(solution, 500115.1293046, tolerance=1e-11)


def test_solutions_are_immutable_and_picklable():
    solution = solved("delay_mixed")
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.to_dict() == solution.to_dict()
    with pytest.raises(AttributeError):
        solution.objective = 0
    with pytest.raises(TypeError):
        solution.outcomes["new"] = 0
    with pytest.raises(tbopt.InputError, match="within the horizon"):
        solution.state("x", 7)


@pytest.mark.parametrize(
    ("objective", "constraint", "least"),
    [
        ({"running": "(u - 1)^2"}, "u + u(t - 0.5) <= 1", 5 / 4),  # at u = 1/2
        ({"running": "u", "terminal": "peak(u + u(t - 0.5))"}, "final(x) >= 3", 4.2),  # at 3/5
    ],
)
def test_a_limit_on_a_stepped_control_and_its_lagged_value(objective, constraint, least):
    sections = {"controls": {"u": {"bounds": [0, 5], "step": 1}}, "objective": objective}
    problem = scalar("u", x=0, horizon=5, constraints={"limit": constraint}, **sections)
    assert_optimum(tbopt.solve(problem), least)
