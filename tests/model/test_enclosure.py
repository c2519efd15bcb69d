import casadi as ca
import numpy as np
import pytest

from tbopt._language.evaluate import FUNCTIONS
from tbopt._model.enclosure import REACH, Enclosure
from tbopt._model.terms import Terms, model_terms
from tests.helpers import load, scalar

INNER = "(0.3*t^2 - 0.8*t + 0.1)"
EXPRESSIONS = [
    *(f"{name}({INNER})" for name in FUNCTIONS if name not in ("min", "max")),
    *(f"{INNER}^{power}" for power in (2, 7, -3, 2.5, -0.5, 150, 151, -120, "t")),
    f"min(t, {INNER})",
    f"max(sin(3*t), {INNER}, -0.2)",
    f"cos(t)/{INNER} - 2*2^t",
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_bounds_hold_at_every_sample(expression):
    model = scalar(expression)._model
    terms, generator = Terms(model.point, [model.stacked[0]], ["rate"]), np.random.default_rng(1)
    centres, halves = generator.uniform(-4, 6, 400), 10 ** generator.uniform(-4, 0.5, 400)
    zero = np.zeros(400)
    time = Enclosure(
        centres, REACH * halves, zero, centres - halves, centres + halves, zero, zero > 0
    )
    local = np.linspace(-1, 1, 41)[:, None]
    points = np.zeros((41 * 400, 3))
    with np.errstate(all="ignore"):
        (bounds,) = terms.enclose({model.nz: time})
        points[:, model.nz] = (centres + halves * local).ravel()
        on_cell = terms.values(points).reshape(41, 400)
        slack = 1e-11 * np.abs(on_cell) + 1e-14
        assert not ((on_cell < bounds.low - slack) | (on_cell > bounds.high + slack)).any()
        curved = np.abs(on_cell - bounds.value - bounds.slope * local / REACH)
        assert not (curved > bounds.rest * (local / REACH) ** 2 + slack).any()
    # Infinite bounds would hold too.
    defined = np.isfinite(on_cell).all(axis=0) & (halves < 1e-3)
    assert np.isfinite(bounds.rest[defined]).mean() > 0.9


@pytest.mark.parametrize(
    "paper", ["elhia2021", "elkihal2016", "emvudu2011", "mlay2015", "moualeu2013"]
)
def test_the_papers_have_nothing_to_examine(paper):
    assert not any(model_terms(load(paper)._model))


def test_time_alone_is_parted_from_the_states():
    model = scalar("3*t*sin(t)*x + max(0, x - abs(t - 1)) - x/(1 + x)")._model
    timed, moving = model_terms(model)
    assert (len(timed.places), moving.places) == (2, ["[dynamics] x"])
    assert not ca.depends_on(ca.vertcat(*timed.expressions), model.point[: model.nz])
