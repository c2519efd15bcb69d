"""A solve that falls short still gives an admissible policy, at the cost that it really has."""

from dataclasses import replace

import numpy as np
import pytest

import tbopt
from tbopt._common import limits
from tbopt._common.watch import Allowance, allowance
from tbopt._direct.loop.refinement import Refinement
from tbopt._direct.programme.ipopt import Ipopt
from tbopt._solve import fallback
from tbopt._solve.decisions.pinned import Descent
from tests.direct.test_carrying import DELAYED, LEAST
from tests.helpers import load, scalar, solved


def stopped(problem, **options):
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(problem, **options)
    assert caught.value.status == caught.value.solution.status
    return caught.value


@pytest.mark.parametrize("method", ["direct", "sweep"])
def test_a_time_limit(method):
    error = stopped(load("mlay2015"), method=method, time_limit=1e-6)
    solution = error.solution
    assert error.status == "time_limit"
    assert solution.objective == pytest.approx(tbopt.simulate(solution.problem, solution).objective)
    assert solution.objective > solved("mlay2015").objective
    assert not solution.verified
    assert "Simulated cost of the best policy found" in str(solution)


@pytest.mark.usefixtures("unrendered")
def test_a_policy_that_fell_short_is_saved_and_checked_like_any_other(tmp_path):
    solution = stopped(
        scalar("u", bounds=(-1, 0), constraints={"c": "x >= 0.8"}), time_limit=1e-6
    ).solution
    solution.save(tmp_path)
    assert tbopt.load_solution(tmp_path).objective == solution.objective
    assert tbopt.check(solution.problem, tmp_path).certificate["constraint_violation"].passed


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "soon"])
def test_a_bad_time_limit(limit):
    with pytest.raises(tbopt.InputError, match="time_limit"):
        tbopt.solve(load("hager"), time_limit=limit)


@pytest.mark.parametrize(
    ("cap", "value", "message"),
    [
        ("MESH_NODES", 60, "cap of 60 nodes"),
        ("REFINEMENT_PASSES", 1, "cap of 1 meshes"),
        ("SOLVE_WORK", 2000, "cap on work"),
    ],
)
def test_an_unfinished_policy_is_made_admissible(monkeypatch, cap, value, message):
    optimum = solved("bed_cap").objective
    monkeypatch.setattr(limits, cap, value)
    error = stopped(load("bed_cap"))
    solution = error.solution
    assert message in str(error)
    run = tbopt.simulate(solution.problem, solution)
    assert run.state("I", np.linspace(0, 20, 20001)).max() <= 6000 * (1 + 1e-6)
    assert solution.objective == pytest.approx(run.objective, rel=1e-9)
    assert 0 < solution.objective / optimum - 1 < min(0.05, 1.5 * solution.objective_error)


def test_a_policy_that_breaks_a_cap_as_the_time_runs_out_is_still_mended(monkeypatch):
    """Shooting gives 29.43. Of the starts only full effort is admissible, and costs 160."""
    run = Refinement.run

    def late(*arguments, **options):
        allowance().deadline = 0.0
        return run(*arguments, **options)

    monkeypatch.setattr(Refinement, "run", late)
    infection = "(1 - u)*0.727*s*i"
    problem = {
        "horizon": 200,
        "states": {"s": 1 - 1e-5, "e": 1e-5, "i": 0},
        "controls": {"u": [0, 0.8]},
        "dynamics": {"s": f"-{infection}", "e": f"{infection} - 0.3*e", "i": "0.3*e - 0.303*i"},
        "objective": {"running": "u"},
        "constraints": {"cap": "i <= 0.02"},
    }
    error = stopped(tbopt.Problem.from_dict(problem), time_limit=1e4)
    simulated = tbopt.simulate(error.solution.problem, error.solution)
    assert error.status == "time_limit"
    assert simulated.state("i", np.linspace(0, 200, 20001)).max() <= 0.02 * (1 + 1e-6)
    assert simulated.objective == pytest.approx(29.43, rel=0.1)


@pytest.mark.parametrize("work", [3e4, 1e5])
def test_no_mesh_is_begun_that_the_cap_on_work_cannot_pay_for(monkeypatch, work):
    spent, solve = [], Ipopt.solve

    def counted(solver, *arguments):
        ended = solve(solver, *arguments)
        spent.append(allowance().spent)
        return ended

    monkeypatch.setattr(Ipopt, "solve", counted)
    monkeypatch.setattr(limits, "SOLVE_WORK", work)
    switching = scalar("u - x", "x^2 + sin(6*pi*t)*u", bounds=(0, 1), horizon=10)
    assert "cap on work" in str(stopped(switching))
    assert max(spent) <= work


def test_a_policy_is_found_where_no_start_is_admissible(monkeypatch):
    monkeypatch.setattr(limits, "REFINEMENT_PASSES", 1)
    limits_ = {"low": "x >= 0.9*sin(3*t) - 0.05", "high": "x <= 0.9*sin(3*t) + 0.05"}
    problem = scalar("u", "u^2", x=0, bounds=(-4, 4), horizon=3, constraints=limits_)
    solution, t = stopped(problem).solution, np.linspace(0, 3, 3001)
    gaps = tbopt.simulate(problem, solution).state("x", t) - 0.9 * np.sin(3 * t)
    assert np.abs(gaps).max() <= 0.05 + 1e-6


def test_the_arcs_of_an_unfinished_policy_are_its_own(monkeypatch):
    monkeypatch.setattr(limits, "REFINEMENT_PASSES", 1)
    running = "sin(2*pi*t)*u + sin(2*pi*t + 2)*v + sin(2*pi*t + 4)*w + 0.7*(u + v + w)"
    others, shared = {"v": [0, 1], "w": [0, 1]}, {"effort": "u + v + w <= 1"}
    problem = scalar("u", running, bounds=(0, 1), horizon=8, controls=others, constraints=shared)
    solution = stopped(problem).solution
    for name, arcs in solution.arcs.items():
        for arc in (arc for arc in arcs if arc.kind == "lower"):
            assert solution.control(name, np.linspace(arc.start, arc.end)[1:-1]).max() < 0.01


def test_the_cap_on_work_is_overdrawn_only_once():
    allowed = Allowance(work=100.0, spent=120.0)
    assert allowed.exhausted
    allowed.overdraw()
    assert not allowed.exhausted
    allowed.spent = 150.0
    allowed.overdraw()
    assert allowed.exhausted


def test_one_control_alone_is_admissible_where_no_start_is_and_no_time_is_left():
    """Only u at over 0.8 holds x down, and v may hardly be used."""
    others, caps = {"v": [0, 1]}, {"cap": "x <= 1.1", "supply": "v*x <= 0.01"}
    problem = scalar(
        "(0.8 - u - 0.1*v)*x", bounds=(0, 1), horizon=5, controls=others, constraints=caps
    )
    solution, t = stopped(problem, time_limit=1e-6).solution, np.linspace(0, 5, 501)
    x = tbopt.simulate(problem, solution).state("x", t)
    assert x.max() <= 1.1 + 1e-6
    assert (solution.control("v", t) * x).max() <= 0.01 + 1e-6


def test_a_policy_that_cannot_be_simulated_gives_way_to_a_start(monkeypatch):
    simulate = fallback.simulate

    def constants_only(model, policy):
        if policy.curve.degree:
            raise tbopt.SolverError("too stiff.", "diverged")
        return simulate(model, policy)

    monkeypatch.setattr(fallback, "simulate", constants_only)
    monkeypatch.setattr(limits, "REFINEMENT_PASSES", 1)
    solution = stopped(scalar("u - 30*x", "u^2 - 30*x", x=0, bounds=(0, 1), horizon=5)).solution
    assert solution.objective == pytest.approx(5 / 4 - (5 - 1 / 30) / 2)  # of u = 1/2


def test_a_later_start_gets_only_the_time_that_is_left(monkeypatch):
    """The starts share one solver, and IPOPT's clock begins anew with each."""
    statuses, solve = [], Ipopt._solve

    def late(self, *arguments):
        if statuses:
            allowance().deadline = 0.0
        ended = solve(self, *arguments)
        statuses.append(ended.status)
        return ended

    monkeypatch.setattr(Ipopt, "_solve", late)
    stopped(load("moualeu2013"), time_limit=1e4)
    assert statuses[:2] == ["Solve_Succeeded", "Maximum_WallTime_Exceeded"]


def test_an_unfinished_policy_that_is_far_cheaper_beats_a_local_optimum(monkeypatch):
    """Keeping v = x = 1 is a local optimum, at 0.315. The best is to drop both at t = 4.37."""
    monkeypatch.setattr(limits, "REFINEMENT_PASSES", 3)
    with pytest.raises(tbopt.SolverError) as raised:
        tbopt.solve(DELAYED)
    assert LEAST < raised.value.solution.objective < 0


def falling_short(monkeypatch):
    """Every refinement ends at the cap, with whatever accuracy it has."""
    run = Refinement.run

    def unfinished(*arguments, **options):
        answer = run(*arguments, **options)
        return replace(answer, status="mesh_limit", error=max(answer.error, 1e-4))

    monkeypatch.setattr(Refinement, "run", unfinished)


def test_no_optimum_is_claimed_for_a_decision_that_was_never_moved(monkeypatch):
    """The least time is 3, and with a delay it is sought from one solve to the next."""
    falling_short(monkeypatch)
    monkeypatch.setattr(Descent, "go_on", lambda *_: None)
    sections = {"decisions": {"horizon": [1, 8]}, "constraints": {"goal": "final(x) >= 2"}}
    problem = scalar("u(t - 1)", "1", x=0, bounds=(0, 1), horizon=6, **sections)
    solution = stopped(problem).solution
    assert solution.objective > 3.1
    assert solution.objective_error == np.inf


def test_no_optimum_is_claimed_from_a_first_solve_that_was_cut_short():
    ramp = {"u": {"bounds": [0, 1], "rate": 0.5, "step": 1.5}}
    problem = scalar("1 - 0.2*x - u", "0.3*u + x", horizon=10, controls=ramp)
    solution = stopped(problem, time_limit=1e-6).solution
    assert solution.objective > 1.1 * tbopt.solve(problem).objective
    assert solution.objective_error == np.inf


@pytest.mark.slow
def test_a_ramp_that_overshoots_its_bounds_is_clipped_and_not_discarded(monkeypatch):
    """A linear programme gives the optimum 6.6871; the best start costs 12.36."""
    monkeypatch.setattr(limits, "MESH_NODES", 1500)
    ramp = {"u": {"bounds": [0, 1], "rate": 2, "history": 1}}
    rate, cost = "1 + sin(6*t) - 0.2*x - u(t - 0.7)", "0.8*u + abs(x - 0.9)"
    monkeypatch.setattr(fallback, "_backed_off", lambda *_: None)  # as when no time is left
    monkeypatch.setattr(fallback, "_roomy", lambda *_: None)
    solution = stopped(scalar(rate, cost, horizon=10, controls=ramp)).solution
    assert 6.687 < solution.objective < 6.7
    run = tbopt.simulate(solution.problem, solution)
    assert run.objective == pytest.approx(solution.objective, rel=1e-7)
    assert not [warning for warning in run.warnings if "rate" in warning]


def test_the_work_that_is_left_goes_to_a_mesh_that_it_can_pay_for(monkeypatch):
    """Every constant policy costs more than 0, and the first mesh is too coarse to do better."""
    monkeypatch.setattr(limits, "SOLVE_WORK", 1e5)
    switching = scalar("u - x", "x^2 + sin(6*pi*t)*u", bounds=(0, 1), horizon=10)
    assert stopped(switching).solution.objective < 0
