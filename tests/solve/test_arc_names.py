import numpy as np
import pytest

import tbopt
from tbopt._solve.arc_names import borne_out
from tbopt._trajectories.policy import constant_policy
from tbopt._trajectories.trajectory import Arc
from tests.helpers import assert_optimum, changed, scalar


@pytest.mark.parametrize(("running", "kind"), [("u", "singular"), ("u^2", "interior")])
def test_a_bound_that_the_control_is_far_from_is_not_named(running, kind):
    model = scalar("u", running, bounds=(0, 1))._model
    arcs = [Arc(kind, 0, 0.2), Arc("upper", 0.2, 0.5), Arc("lower", 0.5, 1)]
    assert borne_out(model, constant_policy(model, np.array([0.8])), 0, arcs) == [Arc(kind, 0, 1)]
    at_top = borne_out(model, constant_policy(model, np.array([0.9999])), 0, arcs)
    assert at_top == [*arcs[:2], Arc(kind, 0.5, 1)]


@pytest.mark.slow
def test_the_arcs_of_a_flat_cost_agree_with_its_policy():
    """Only U = ∫u counts, and U + 10·exp(-U) is least at U = ln 10."""
    problem = scalar(
        "-u*x",
        "u",
        horizon=4,
        bounds=(0, 1),
        states={"x": 10},
        objective={"running": "u", "terminal": "x"},
        constraints={"q": "integral(u^2) <= 1.4"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, 1 + np.log(10))
    for arc in solution.arcs["u"]:
        middle = solution.control("u", (arc.start + arc.end) / 2)
        assert middle == pytest.approx({"lower": 0, "upper": 1}.get(arc.kind, middle), abs=0.02)


@pytest.mark.parametrize(
    "limit",
    [
        {"constraints": {"floor": "y >= 0.5"}, "controls": {"v": [-2, 2]}},
        {"controls": {"v": {"bounds": [0, 2], "rate": 0.3}}},
    ],
)
def test_a_limit_does_not_hold_a_control_that_cannot_act_on_it(limit):
    running = "x^2 + u^2 + y^2 + v^2"
    problem = scalar("-u", running, horizon=4, states={"y": 1}, dynamics={"y": "-v"}, **limit)
    arcs = tbopt.solve(problem).arcs
    assert [arc.kind for arc in arcs["u"]] == ["interior"]
    assert "constrained" in [arc.kind for arc in arcs["v"]]


def test_a_control_that_only_touches_its_bound_on_a_date_has_no_arc_there():
    """u = z/2, and z is 0 at t = 1.3 alone."""
    series = {"z": {"times": [0, 1.3, 2], "values": [1, 0, 1]}}
    problem = scalar("-z*u", "u^2", bounds=(0, 1), horizon=2, series=series)
    solution = tbopt.solve(changed(problem, objective={"terminal": "x"}))
    assert [arc.kind for arc in solution.arcs["u"]] == ["interior"]
