"""A cap that is broken only on a crest, between any samples of it."""

import numpy as np
import pytest

import tbopt
from tests.helpers import scalar


@pytest.mark.parametrize("horizon", [2.0, 2.3, 2.9, 5.0])
@pytest.mark.parametrize("excess", [3e-6, -3e-6])
def test_a_crest_is_measured_at_its_top(horizon, excess):
    """With u = 0, x = 1 + sin(t) reaches 2."""
    caps = {"cap": f"x <= {2 / (1 + excess)!r}"}
    problem = scalar(
        "cos(t) - u", "(u - 0.5)^2 + 1", bounds=(0, 1), horizon=horizon, constraints=caps
    )
    found = tbopt.check(problem, {"u": 0}, threshold=1e-6).certificate["constraint_violation"]
    assert found.value == pytest.approx(np.maximum(excess, 0), abs=5e-8)
    assert found.passed == (excess < 0)
