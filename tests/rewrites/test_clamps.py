import casadi as ca
import numpy as np
import pytest

import tbopt
from tbopt._rewrites.core.clamps import _unclamped
from tests.closed_forms import chosen
from tests.helpers import assert_optimum, scalar

Y = ca.SX.sym("y")
CLAMPED = ca.fmin(1, ca.fmax(0, Y))


@pytest.mark.parametrize("level", [-0.5, 0, 0.25, 1, 1.5])
@pytest.mark.parametrize(
    "form",
    [
        lambda c: CLAMPED - c,
        lambda c: c - CLAMPED,
        lambda c: -(4 * CLAMPED) + 4 * c,
        lambda c: (CLAMPED + 1) / -4 + (c + 1) / 4,
        lambda c: CLAMPED**2 - c,
    ],
)
def test_the_same_values_are_allowed(form, level):
    both = ca.Function("both", [Y], [form(level), _unclamped(form(level), 1.0, 0.0)])
    written, rewritten = (np.array(v) for v in both(np.arange(-16, 25)[None] / 8))
    assert ((written <= 0) == (rewritten <= 0)).all()


@pytest.mark.parametrize(
    ("coverage", "limit", "sign"),
    [
        ("min(1, max(0, (t - s)/L))", "p(D) >= 1", 1),
        ("min(1, max(0, (s + L - t)/L))", "p(D) <= 0", -1),
    ],
)
def test_a_scale_up_or_a_wind_down_is_over_by_a_date(coverage, limit, sign):
    """A later start pays, so s = D - L. The scale-up then covers 10 - D + L/2."""
    sections = chosen(s=(2, 0, 10))
    sections["parameters"] |= {"D": 7.3, "L": 1.5}
    problem = scalar(
        "u",
        f"u^2 + {sign}*p",
        horizon=10,
        definitions={"p": coverage},
        constraints={"over": limit},
        **sections,
    )
    solution = tbopt.solve(problem, sensitivities=True)
    assert_optimum(solution, 3.45 - 10 * (sign < 0), reference_error=1e-9)
    slopes = [solution.sensitivities[name].derivative for name in "DL"]
    assert slopes == pytest.approx([-1, 0.5], abs=1e-6)
