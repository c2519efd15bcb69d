"""Numerical trouble ends with a message that says where."""

import warnings

import numpy as np
import pytest

import tbopt
from tbopt._direct.loop.refinement import Refinement
from tbopt._solve.poor_scales import poor_scales
from tests.helpers import assert_optimum, load, scalar


@pytest.mark.parametrize("run", [tbopt.simulate, tbopt.solve])
@pytest.mark.parametrize(
    ("rate", "running", "message"),
    [
        ("-1", "log(x) + u^2", r"\[objective\] running is (NaN|infinite) at t = (1|0\.9999)"),
        ("sqrt(1.5 - t)", "x + u^2", r"\[dynamics\] x is NaN at t = 1\.5"),
        ("1/(x - 1)", "x + u^2", r"\[dynamics\] x is infinite at t = 0"),
        ("x^2 + 1e-9*u", "x + u^2", r"\[dynamics\] x blows up near t = (1|0\.99)"),
    ],
)
def test_the_equation_and_time_are_named(run, rate, running, message):
    with pytest.raises(tbopt.SolverError, match=message):
        run(scalar(rate, running, bounds=(0, 1), horizon=3))


def test_a_blow_up_without_control_does_not_stop_the_solve():
    solution = tbopt.solve(scalar("x^2 + u", horizon=3))
    assert solution.verified
    assert solution.uncontrolled is None
    assert "no control" not in str(solution)


def test_an_unbounded_problem():
    with pytest.raises(tbopt.SolverError, match="unbounded") as caught:
        tbopt.solve(scalar("u", "x"))
    assert caught.value.status == "unbounded"


def test_a_negative_population_draws_a_warning():
    run = tbopt.simulate(scalar("-2*x(t - 1)", horizon=1))
    assert run.state("x", 1) == pytest.approx(-1)
    assert "x goes negative at t = 0.5" in run.warnings[0]


@pytest.mark.slow
def test_a_huge_horizon_ends():
    with pytest.raises(tbopt.SolverError, match="horizon"):
        tbopt.simulate(scalar("sin(t)", horizon=1e12))


def test_a_stray_option_file_changes_nothing(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\ntol 1\n")
    monkeypatch.chdir(tmp_path)
    assert_optimum(tbopt.solve(load("mlay2015")), 83534.49933, reference_error=1e-10)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"tol": float("nan")},
        {"starts": 0},
        {"starts": 10**9},
        {"method": "swep"},
        {"update": "convex"},
        {"guess": "on"},
    ],
)
def test_bad_options(options):
    with pytest.raises(tbopt.InputError, match=next(iter(options))):
        tbopt.solve(load("hager"), **options)


def test_a_block_at_the_end_that_is_shorter_than_a_step():
    """The root's slope is infinite where the capital runs out, so the mesh crowds there."""
    limit = {"capital": "final(x) >= 0"}
    problem = scalar("x^0.5 - u", "-log(u)", bounds=(0, "inf"), constraints=limit)
    try:
        solution = tbopt.solve(problem)
    except tbopt.SolverError as error:
        solution = error.solution
    assert solution.state("x", 1) == pytest.approx(0, abs=1e-3)


def test_a_stock_that_is_held_at_zero_is_not_said_to_go_negative():
    empty = {"stock": "x >= 0"}
    problem = scalar(
        "1 + sin(t) - u", "(t - 10)*u", x=0, bounds=(0, 3), horizon=10, constraints=empty
    )
    assert not [warning for warning in tbopt.solve(problem).warnings if "negative" in warning]


def test_a_division_by_zero_at_a_trial_point_is_not_the_users_concern(monkeypatch):
    run = Refinement.run

    def dividing(*arguments, **options):
        assert np.isnan(np.zeros(1) / 0).all()
        return run(*arguments, **options)

    monkeypatch.setattr(Refinement, "run", dividing)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert tbopt.solve(scalar("u")).objective == pytest.approx(np.tanh(1))


def test_a_solve_that_falls_short_points_at_a_ratio_that_can_have_no_value():
    controls, rule = {"u": [0, 1], "w": [0, 1]}, {"equity": "0.8 <= w/u <= 1.25"}
    problem = scalar("-u - w", "x + 9*u + 9*w", controls=controls, constraints=rule)
    with pytest.raises(tbopt.SolverError) as raised:
        tbopt.solve(problem, time_limit=1e-3)
    assert sum("'equity' has no value" in w for w in raised.value.solution.warnings) == 1


def test_and_at_a_root_of_a_control():
    problem = scalar("-u - w", "x + 9*sqrt(u) + w", controls={"u": [0, 1], "w": [0, 1]})
    with pytest.raises(tbopt.SolverError) as raised:
        tbopt.solve(problem, time_limit=1e-3)
    named = [w.split()[3] for w in raised.value.solution.warnings if "as under a root" in w]
    assert named == ["u"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (scalar("-u", bounds=(0.5, 1e9)), "u stays within 0.5 of 0"),
        (scalar("1", objective={"terminal": "1e12*(x - 2)^2"}), "write that constraint"),
        (scalar("-u", bounds=(0, 1)), None),
    ],
)
def test_and_at_numbers_out_of_proportion(problem, words):
    path = tbopt.simulate(problem)._path
    found = list(poor_scales(problem._model, path, 2.0))
    assert [words in warning for warning in found] == [True] * bool(words)
