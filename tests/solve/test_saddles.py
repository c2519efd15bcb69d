"""A saddle is left downhill, and is never reported as a minimum."""

import numpy as np
import pytest
from scipy.optimize import brentq

import tbopt
from tbopt._certificate.second_order.descent import Descent
from tbopt._rewrites.signed_parts import with_signed_parts
from tbopt._solve import certified
from tbopt._studies import compare
from tbopt._trajectories.piecewise import from_rows
from tbopt._trajectories.policy import Policy
from tests.helpers import ROOT, assert_optimum, changed, load, scalar

# In `saddle`, u = 1 until s and then x is a cosine, which gains s³/3 on the saddle's cost of 3.
GAIN = brentq(lambda s: s * np.tan(3 - s) - 1, 2, 2.9) ** 3 / 3
TWIN = {"states": {"y": 0}, "controls": {"v": [-1, 1]}, "dynamics": {"y": "v"}}


@pytest.mark.parametrize("starts", [1, None])
def test_a_saddle_is_left_and_is_no_other_minimum(starts):
    solution = tbopt.solve(load("saddle"), starts=starts)
    assert_optimum(solution, 3 - GAIN)
    assert solution.other_minima == ()
    assert solution.certificate.shown == "strict_local_optimum"


@pytest.mark.parametrize(
    ("running", "sections", "optimum"),
    [
        ("1 + u^2 + v^2 - (x - y)^2/2", TWIN, 3 - 2 * GAIN),
        ("1 + u^2 - x^2 + 2*(v^2 - y^2)", TWIN, 3 - 3 * GAIN),
        ("1 + u^2 - x^2 + abs(v) + y^2", TWIN, 3 - GAIN),
        ("1e5 + u^2 - x^2", {}, 3e5 - GAIN),
    ],
    ids=["twins", "two saddles in turn", "abs", "huge constant"],
)
def test_one_symmetric_start_reaches_the_optimum(running, sections, optimum):
    problem = changed("saddle", objective={"running": running}, **sections)
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, optimum)
    assert solution.other_minima == ()


def test_a_maximum_is_reached_and_named():
    problem = changed("saddle", objective={"running": "x^2 - u^2", "maximize": True})
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, GAIN)
    assert "Shown: a strict local maximum." in str(solution)


@pytest.mark.parametrize("side", ["x", "-x"])
def test_both_sides_of_a_saddle_are_tried(side):
    """A penalty far out on one side spoils the minimum there."""
    problem = changed("saddle", objective={"terminal": f"max(0, {side} - 2)^4"})
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, 3 - GAIN)
    (other,) = solution.other_minima
    assert 3 - GAIN < other < 0


def test_a_saddle_in_a_switching_time_is_left():
    """A switch at 1 + ξ costs ξ² - 1 - 4k ξ², so with k = 0.3 it is best not to switch."""
    problem = scalar(
        "u", "(t - 1)*u", x=0, bounds=(-1, 1), horizon=2, objective={"terminal": "-0.3*x^2"}
    )
    assert_optimum(tbopt.solve(problem, starts=1), -1.2)


def test_a_minimum_on_constraints_without_a_price_is_not_taken_for_a_saddle():
    """x y cannot be negative, though the solver leaves both states a little above zero."""
    problem = changed(
        "saddle",
        objective={"running": "1 + u^2 + v^2 + 3*x*y"},
        constraints={"first": "x >= 0", "second": "y >= 0"},
        **TWIN,
    )
    solution = tbopt.solve(problem, starts=1)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(3, rel=1e-8))
    assert solution.certificate.shown == "first_order"


def test_a_saddle_with_no_floor_below_it_is_unbounded():
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(changed("saddle", controls={"u": ["-inf", "inf"]}), starts=1)
    assert caught.value.status == "unbounded"


def test_a_saddle_that_cannot_be_left_is_unverified(monkeypatch):
    monkeypatch.setattr(certified, "_DISTANCES", ())
    solution = tbopt.solve(load("saddle"), starts=1)
    assert (solution.status, solution.certificate.failures) == ("unverified", ("second_order",))
    assert "No better policy was reached" in solution.warnings[-1]


@pytest.mark.parametrize("method", ["sweep", "bvp"])
def test_an_indirect_method_says_that_it_ended_on_a_saddle(method):
    solution = tbopt.solve(load("saddle"), method, guess="middle")
    assert (solution.status, solution.objective) == ("unverified", pytest.approx(3))
    assert "ended on a saddle" in solution.warnings[-1]
    assert "Shown: a saddle" in str(solution)


def test_check_and_compare_name_a_saddle(monkeypatch):
    monkeypatch.setattr(compare, "METHODS", {"direct": {}, "sweep": {"method": "sweep"}})
    result = tbopt.check(load("saddle"), {"u": 0})
    assert result.certificate.failures == ("excess", "second_order")
    assert "Shown: a saddle" in str(result)
    verdicts = {row.method: row.verdict for row in tbopt.compare(load("saddle")).rows}
    assert (verdicts["direct"], verdicts["sweep"]) == ("optimal", "saddle")


def test_a_result_saved_without_the_condition_claims_first_order_only():
    solution = tbopt.load_solution(ROOT / "tests" / "saved" / "format1")
    assert solution.certificate.shown == "first_order"
    assert "saddle" not in str(solution)


def test_a_policy_is_parted_by_its_sign():
    model = scalar("u", "abs(u)", bounds=(-2, 1))._model
    ramp = Policy(from_rows(np.array([0.0, 1]), np.array([[-2.0], [1]])), model.lower, model.upper)
    parts = with_signed_parts(model).to_core(ramp)(np.array([0.0, 0.5, 1]))
    assert parts == pytest.approx(np.array([[0, 2], [0, 0.5], [1, 0]]))


def test_a_search_that_falls_back_to_its_saddle_is_not_repeated_from_nearer(monkeypatch):
    distances, followed = [], Descent.followed

    def going_nowhere(descent, model, policy, distance):
        distances.append(abs(distance))
        return followed(descent, model, policy, 0.0)

    monkeypatch.setattr(Descent, "followed", going_nowhere)
    assert tbopt.solve(load("saddle"), starts=1).certificate.shown == "saddle"
    assert len(set(distances)) > 1
    assert distances == sorted(distances)


def test_a_verified_optimum_replaces_a_seeming_saddle_of_the_same_cost():
    """The slower ramp takes 4.5 to reach 1 from 0.1, and brings 2.475. The other does not count."""
    ramp = {"bounds": [0, 1], "history": 0.1}
    problem = scalar(
        "u",
        "1",
        x=0,
        horizon=10,
        states={"y": 0},
        dynamics={"y": "v"},
        controls={"u": ramp | {"rate": 0.2}, "v": ramp | {"rate": 0.4}},
        decisions={"horizon": [1, 20]},
        constraints={"both": "final(min(x, y)) >= 4"},
    )
    assert_optimum(tbopt.solve(problem), 4.5 + 4 - 2.475)
