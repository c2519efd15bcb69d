import numpy as np
import pytest

import tbopt
from tbopt._trajectories.piecewise import Piecewise
from tbopt._trajectories.policy import Policy
from tests.helpers import scalar

PROBLEM = scalar("u", "x", x=0, bounds=(0, 1), horizon=2)


def area(tmp_path, rows, **options):
    (tmp_path / "policy.csv").write_text("t,u\n" + rows)
    return tbopt.simulate(PROBLEM, tmp_path / "policy.csv", **options).state("x", 2)


@pytest.mark.parametrize(
    ("rows", "hold", "expected"),
    [
        ("0,1\n2,0\n", False, 1),
        ("0,1\n2,0\n", True, 2),
        ("0,1\n1,0.5\n", True, 1.5),
        ("0,1\n0.5,1\n0.5,0\n2,0\n", False, 0.5),
        ("-2,0\n6,1\n", False, 0.75),
        ("0,1.00001\n1.99999,1\n", False, 2),
    ],
)
def test_rows_become_a_function_of_time(tmp_path, rows, hold, expected):
    assert area(tmp_path, rows, hold=hold) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n1,1.01\n2,0\n", "row 3: u = 1.01 is outside"),
        ("0,1\n1.9,0\n", "does not cover the horizon"),
        ("0.1,1\n2,0\n", "does not cover"),
    ],
)
def test_a_policy_that_does_not_fit(tmp_path, rows, message):
    with pytest.raises(tbopt.InputError, match=message):
        area(tmp_path, rows)


def test_the_knots_are_where_a_polynomial_really_crosses_its_bound():
    parabola = Piecewise(np.array([-1.0, 1.0]), np.array([[[0.0], [0.0], [1.0]]]))
    knots = Policy(parabola, np.array([-1.0]), np.array([0.5])).knots
    assert knots == pytest.approx([-1, -(0.5**0.5), 0.5**0.5, 1], abs=1e-5)
