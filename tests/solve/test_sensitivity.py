import time

import numpy as np
import pytest

import tbopt
from tbopt._solve.front_door import _nearby_optimum
from tests.helpers import changed, load, scalar

EVERYWHERE = scalar(
    "-x(t - lag) + u + 0.5*u(t - late)",
    "x^2 + w*u^2",
    horizon="end",
    parameters={
        "lag": 0.3,
        "late": 0.45,
        "w": 0.2,
        "end": 2,
        "x0": 1,
        "floor": -0.6,
        "past": 0.5,
        "k": 2,
    },
    states={"x": {"initial": "x0", "history": "past*(1 + t)"}},
    controls={"u": ["floor", 1]},
    objective={"terminal": "k*(x - 0.5)^2"},
)
BUDGET = changed("mlay2015", parameters={"b": 8}, constraints={"budget": "integral(u1 + u2) <= b"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "names"),
    [
        (EVERYWHERE, None),
        (load("moualeu2013"), ["beta3", "p2", "C2", "D3"]),
        (load("elhia2021"), ["tau1", "mu"]),
        (BUDGET, ["b", "beta"]),
    ],
    ids=["bounds, lags, history and horizon", "barriers", "delays", "budget"],
)
def test_against_finite_differences(problem, names):
    solution = tbopt.solve(problem, sensitivities=True)
    for name in names or problem.parameters:
        value = problem.parameters[name]
        high, low = (
            tbopt.solve(problem.with_values({name: value * f}), tol=1e-11).objective
            for f in (1.001, 0.999)
        )
        assert solution.sensitivities[name].derivative == pytest.approx(
            (high - low) / (0.002 * value), rel=3e-4, abs=1e-6 * solution.objective / abs(value)
        ), name
        assert solution.sensitivities[name].elasticity == pytest.approx(
            (high - low) / (0.002 * solution.objective), rel=3e-4, abs=1e-6
        )
    sizes = [abs(entry.elasticity) for entry in solution.sensitivities.values()]
    assert sizes == sorted(sizes, reverse=True)


def test_a_step_length_has_no_derivative():
    problem = scalar("u", parameters={"h": 0.5}, controls={"u": {"bounds": [-1, 1], "step": "h"}})
    assert np.isnan(tbopt.solve(problem, sensitivities=True).sensitivities["h"].derivative)


def in_steps(rate, running, step=1, **sections):
    return scalar(rate, running, x=0, controls={"u": {"bounds": [0, 9], "step": step}}, **sections)


REACH = {"reach": "final(x) >= 2"}
MEETINGS = {
    "a date on an edge, J = 4/m": (
        {"rate": "if(t < m, u, 0)", "running": "if(t < m, u^2, 0)", "constraints": REACH},
        2,
        -1,
    ),
    "an end on a date on an edge, J = 4/m + m": (
        {
            "rate": "u",
            "running": "u^2 + if(t < m, 1, 5)",
            "constraints": REACH,
            "decisions": {"horizon": [0.5, 3]},
        },
        1,
        -3,
    ),
    "a lag under which every period stays capped": (
        {"rate": "u", "running": "(u - 1)^2", "constraints": {"cap": "u(t - m) <= 0.5"}},
        0.5,
        0,
    ),
    "a lag that frees the last period at a stroke": (
        {"rate": "u", "running": "(u - 1)^2", "constraints": {"cap": "u(t - m) <= 0.5"}},
        1,
        np.nan,
    ),
}


@pytest.mark.parametrize("name", MEETINGS)
def test_a_parameter_that_parts_two_events(name):
    sections, value, expected = MEETINGS[name]
    problem = in_steps(horizon=3, parameters={"m": value}, **sections)
    found = tbopt.solve(problem, sensitivities=True).sensitivities["m"].derivative
    assert found == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_the_further_solves_keep_to_the_time_limit():
    solution, now = tbopt.solve(scalar("u")), time.perf_counter()
    assert np.isnan(_nearby_optimum(solution, 1e-8, now, scalar("u", x=2)))
    later = _nearby_optimum(solution, 1e-8, now + 3600, scalar("u", x=2))
    assert later == pytest.approx(4 * np.tanh(1))


@pytest.mark.parametrize(("date", "slope"), [(2, np.nan), (2.5, 0)])
def test_the_optimum_has_no_slope_in_a_date_at_which_it_jumps(date, slope):
    """Before the edge, u(d) is another period's value."""
    problem = scalar(
        "u",
        "(u - t/4)^2",
        horizon=4,
        parameters={"d": date},
        controls={"u": {"bounds": [0, 1], "step": 1}},
        objective={"terminal": "u(d)"},
    )
    found = tbopt.solve(problem, sensitivities=True).sensitivities["d"].derivative
    assert found == pytest.approx(slope, abs=1e-6, nan_ok=True)


def reaching(rate, target, bounds=(-10, 10), horizon=10, more=None, **parameters):
    """The least effort that reaches 2 is 2 over the time that the control has."""
    constraints = {"target": f"{target} >= 2", **(more or {})}
    sections = {"parameters": parameters, "constraints": constraints}
    return scalar(rate, "u^2/2", x=0, bounds=bounds, horizon=horizon, **sections)


@pytest.mark.parametrize(
    ("problem", "slope"),
    [
        (reaching("u(t - p)", "final(x)", p=0), 0.02),
        (reaching("u(t - p)", "x(5)", p=0), 0.08),
        (reaching("u(t - p)*if(3 <= t < 5, 1, 0)", "final(x)", p=0), 0),
        (reaching("u", "integral(u, p, 10)", p=0), 0.02),
        (reaching("u", "integral(u, 0, p)", p=10), -0.02),
        (reaching("u", "integral(u, 0, 10)", horizon="p", p=10), 0),
        # u = 0.3 until 5 and 0.1 from then on, whose price is the target's.
        (reaching("u", "integral(u, p, 10)", more={"floor": "u >= if(t < 5, 0.3, 0)"}, p=0), 0.03),
        # The cap no longer binds on the time that is lost, though it has a multiplier there.
        (reaching("u", "integral(u, p, 10)", more={"cap": "u <= if(t < 5, 0.1, 1)"}, p=0), 0.025),
    ],
)
def test_the_control_is_chosen_anew_on_time_that_opens_at_an_edge(problem, slope):
    found = tbopt.solve(problem, sensitivities=True).sensitivities["p"].derivative
    assert found == pytest.approx(slope, abs=2e-5)


def test_the_date_of_a_narrow_dip_in_a_cap():
    """x has to slow to 1/c until the dip, which costs (c - 1)²/2c."""
    cap = {"cap": "x <= 20 - 19*exp(-((t - c)/0.01)^2)"}
    problem = scalar("u", "(u - 1)^2/2", x=0, horizon=10, parameters={"c": 3.37}, constraints=cap)
    found = tbopt.solve(problem, sensitivities=True).sensitivities["c"].derivative
    assert found == pytest.approx((1 - 1 / 3.37**2) / 2, rel=1e-4)


def two_touches(w):
    """x' = u follows A' = (2.2 - t)² + 1.5, but for a cap on its rise that binds at w and 2w."""
    rises = np.diff([1.5 * t - (2.2 - t) ** 3 / 3 for t in (0, w, 2 * w)])
    return ((rises - 1.8) ** 2).sum() / w


TWO_TOUCHES = scalar(
    "u",
    "(u - (2.2 - t)^2 - 1.5)^2",
    x=0,
    horizon=2.2,
    parameters={"w": 1},
    constraints={"rise": "x - x(t - w) <= 1.8"},
)


def test_a_lag_that_carries_a_touch_along_with_the_kink_that_it_reads():
    found = tbopt.solve(TWO_TOUCHES, sensitivities=True).sensitivities["w"].derivative
    assert found == pytest.approx((two_touches(1 + 1e-6) - two_touches(1 - 1e-6)) / 2e-6, rel=1e-6)


def test_such_a_lag_as_a_decision():
    price = "7*(w - 1)^2 - 8.65*w"
    problem = changed(TWO_TOUCHES, decisions={"w": [0.95, 1.06]}, objective={"terminal": price})
    lags = np.linspace(0.95, 1.06, 11001)
    costs = [two_touches(w) + 7 * (w - 1) ** 2 - 8.65 * w for w in lags]
    solution = tbopt.solve(problem, starts=1)
    assert solution.verified
    assert solution.objective == pytest.approx(min(costs), rel=1e-8)


def test_a_bound_of_zero_that_shuts_a_control_off():
    """Under u = m, J = 10 - 50 m to first order."""
    problem = scalar("-u*x", "x + 0.1*u^2", bounds=(0, "m"), horizon=10, parameters={"m": 0})
    slope = tbopt.solve(problem, sensitivities=True).sensitivities["m"].derivative
    assert slope == pytest.approx(-50, rel=1e-3)


def test_a_campaign_of_no_length_is_a_corner():
    """The cost falls as d rises from 0, and stays as it is for a negative d."""
    sections = {"parameters": {"d": 0}, "objective": {"terminal": "x"}}
    problem = scalar(
        "-if(5 <= t < 5 + d, u, 0)*x", "0.1*u^2", bounds=(0, 1), horizon=10, **sections
    )
    assert np.isnan(tbopt.solve(problem, sensitivities=True).sensitivities["d"].derivative)


@pytest.mark.parametrize("imports", [1e-7, 1e-9, 1e-12])
def test_in_a_parameter_that_is_nearly_zero(imports):
    sections = {"parameters": {"m": imports}, "x": 1000, "horizon": 10, "bounds": (0, 1)}
    problem = scalar("m - 0.1*x - 100*u", "x + 500*u^2", **sections)
    found = tbopt.solve(problem, sensitivities=True).sensitivities["m"]
    assert found.derivative == pytest.approx(100 / np.e, rel=1e-4)


@pytest.mark.parametrize("limit", ["u(date) <= 0.5", "integral(u) <= if(date < 1, 0.5, 9)"])
def test_a_slack_limit_that_would_bind_at_once_leaves_no_derivative(limit):
    """u is 1 in the first period and 0 in the second, until the date moves back by any amount."""
    stepped = {"u": {"bounds": [0, 1], "step": 1}}
    sections = {"parameters": {"date": 1}, "constraints": {"limit": limit}, "controls": stepped}
    solution = tbopt.solve(scalar("u", "1 + (t - 1)*u", horizon=2, **sections), sensitivities=True)
    assert solution.objective == pytest.approx(1.5)
    assert np.isnan(solution.sensitivities["date"].derivative)
