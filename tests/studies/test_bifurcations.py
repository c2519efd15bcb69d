"""Branches of equilibria and their bifurcations, against closed forms."""

import csv

import numpy as np
import pytest

import tbopt
from tests.helpers import load, scalar
from tests.studies.test_equilibria import model


def followed(problem, name, low, high, events, branches):
    result = tbopt.equilibria(problem, vary={name: (low, high)})
    assert [(e.kind, e.value) for e in result.bifurcations] == [
        (kind, pytest.approx(value, rel=1e-7, abs=1e-9)) for kind, value in events
    ]
    assert len(result.branches) == branches
    assert not any("branch" in warning for warning in result.warnings)
    return result


def test_backward_bifurcation(tmp_path):
    result = followed(load("backward"), "beta", 0, 2, [("fold", 0.64), ("branch point", 1)], 2)
    assert result.bifurcations[0].state["I"] == pytest.approx(3 / 8, rel=1e-8)
    assert all(event.changes_stability for event in result.bifurcations)
    result.save(tmp_path)
    for row in csv.DictReader((tmp_path / "branches.csv").open()):
        beta, i = float(row["beta"]), float(row["I"])
        assert i * (beta * (1 - i) * (1 + 4 * i) - 1) == pytest.approx(0, abs=1e-10)
        assert row["stable"] in ("", str(i > 3 / 8 if i else beta < 1))
    legend = {text.get_text() for text in result.plot().legends[0].get_texts()}
    assert legend == {"stable", "unstable", "fold", "branch point"}


@pytest.mark.slow
def test_along_a_control_with_a_conserved_population():
    """R0 = β μ/((γ + μ)(μ + v)) is 1 at this rate of vaccination."""
    followed(load("r0_conserved"), "v", 0, 0.1, [("branch point", 0.06 / 1.02 - 0.02)], 2)


def test_along_an_initial_value_that_sets_the_total():
    problem = model({"S": "I - S*I/50", "I": "S*I/50 - I"}, {"S": 90, "I": 10})
    followed(problem, "S", 10, 100, [("branch point", 40)], 2)


def test_a_lag_starts_oscillations():
    problem = scalar("x*(1 - x(t - tau))", parameters={"tau": 1})
    result = followed(problem, "tau", 0, 3, [("Hopf", np.pi / 2)], 2)
    assert result.bifurcations[0].period == pytest.approx(2 * np.pi, rel=1e-7)


def test_the_brusselators_hopf_point():
    problem = model({"x": "2 - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}, {"x": 1, "y": 1}, {"b": 1})
    assert followed(problem, "b", 1, 8, [("Hopf", 5)], 1).bifurcations[0].period == pytest.approx(
        np.pi
    )


def test_a_closed_branch_is_followed_once():
    problem = scalar("1 - (x - 2)^2 - p^2", parameters={"p": 0})
    followed(problem, "p", -2, 2, [("fold", -1), ("fold", 1)], 1)


def test_a_narrow_pair_of_folds():
    problem = scalar("p + 0.03*(x - 1) - (x - 1)^3", parameters={"p": 0})
    followed(problem, "p", -0.5, 5, [("fold", -0.002), ("fold", 0.002)], 1)


@pytest.mark.slow
def test_a_treatment_capacity_makes_a_fold_at_a_corner():
    """Up to I = 0.1 the branch is β(1 - I) = 3, and beyond it β(1 - I) = 1 + 0.2/I."""
    problem = scalar("beta*x*(1 - x) - x - min(2*x, 0.2)", parameters={"beta": 1})
    turn = 0.24**0.5 - 0.2
    events = [("fold", (1 + 0.2 / turn) / (1 - turn)), ("branch point", 3), ("fold", 10 / 3)]
    followed(problem, "beta", 1, 5, events, 2)


@pytest.mark.slow
def test_a_short_branch_between_two_strains():
    """They coexist only for 1.96 < b < 100/49, which lies between the values first searched."""
    problem = model(
        {"A": "A*(2 - A - 0.98*B)", "B": "B*(b - B - 0.98*A)"}, {"A": 1, "B": 1}, {"b": 1}
    )
    followed(problem, "b", 1, 4, [("branch point", 1.96), ("branch point", 100 / 49)], 4)


def test_branches_that_cross_inside_the_positive_states():
    problem = scalar("(x - 1)*(p - x)", parameters={"p": 0.5})
    followed(problem, "p", 0.3, 2, [("branch point", 1)] * 2, 2)


@pytest.mark.slow
def test_the_branch_point_of_a_delayed_model_is_where_r0_is_1():
    followed(load("r0_fixed_latency"), "tau", 0, 3, [("branch point", 10 * np.log(1.2 / 1.1))], 2)
