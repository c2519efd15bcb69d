"""A limit that leaves nothing to spend has many multipliers."""

from itertools import product

import pytest

import tbopt
from tests.helpers import scalar, solved


def warns(solution):
    return any("only an upper limit" in warning for warning in solution.warnings)


@pytest.mark.parametrize(
    ("limit", "control"),
    [
        *product(["integral(u) <= 0", "final(x) <= 0"], [{}, {"step": 1}, {"rate": 1}]),
        *product(["x <= if(t < 2, 0, 5)"], [{}, {"step": 1}]),
    ],
)
def test_its_price_is_called_an_upper_limit(limit, control):
    """A unit that may be used at once saves at least 5 more than the last one."""
    controls = {"u": {"bounds": [0, 1], **control}}
    sections = {"controls": controls, "constraints": {"supply": limit}}
    solution = tbopt.solve(scalar("u", "-(10 - t)*u", x=0, horizon=10, **sections))
    assert warns(solution)
    assert solution.constraints["supply"].shadow_price < -4


@pytest.mark.parametrize("limit", ["integral(u) <= 1", "final(x) <= 1", "x <= 1", "x <= t/2"])
def test_a_limit_that_is_spent_has_its_own_price(limit):
    problem = scalar("u", "-x", x=0, bounds=(0, 1), horizon=10, constraints={"supply": limit})
    assert not warns(tbopt.solve(problem))


def test_nor_is_it_said_of_a_target_that_a_free_end_meets_at_full_effort():
    assert not warns(solved("eradication"))
