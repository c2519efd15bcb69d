"""Switches, dates, partial integrals and peaks, simulated where the answers are known."""

from math import asin, exp, log, pi

import pytest

import tbopt
from tests.helpers import assert_optimum, from_toml, scalar


def outcome(text, rate="1", x=0, horizon=10, **sections):
    problem = scalar(rate, "u^2", x=x, horizon=horizon, outcomes={"o": text}, **sections)
    run = tbopt.simulate(problem)
    assert not [warning for warning in run.warnings if "resolved" in warning]
    return run.outcomes["o"]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("if(2 <= t < 5, 3, 1)", 16),
        ("if(t > 4, 1, 0)", 6),
        ("if(8 - 2*t > 0, 1, 0)", 4),
        ("if(t < 1, 1, if(t < 3, 2, 0))", 5),
        ("if(4 <= t <= 4.000001, 1e6, 0)", 1),
        ("if(t < -1, 1/0, 1) + if(t > 11, log(-1), 0)", 10),
        ("if(k == 2, 1, 5) + if(k != 2, 1, 0)", 10),
        ("if(t > 6, sqrt(t - 6), 0)", 16 / 3),
        ("if(t < 1, 0, 1/t)", log(10)),
        ("if(sin(2*pi*t) > 0.5, 1, 0)", 10 / 3),
        ("if(sin(pi*t) > 0.999999, 1, 0)", 5 * (1 - 2 * asin(0.999999) / pi)),
        ("if(data > 1, 1, 0)", 5),
        ("on(t - 1)", 7),
    ],
)
def test_switches(rate, expected):
    sections = {
        "parameters": {"k": 2},
        "definitions": {"on": "if(t >= 2, 1, 0)"},
        "series": {"data": {"times": [0, 5, 10], "values": [0, 2, 0]}},
    }
    assert outcome("final(x)", rate, **sections) == pytest.approx(expected, rel=1e-8)


def test_a_switch_in_a_history():
    states = {"x": {"initial": 0, "history": "if(-0.7 < t < -0.69, 100, 0)"}}
    assert outcome("x(1)", "x(t - 1)", states=states) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x(3)", exp(-3)),
        ("x(0) + x(horizon)", 1 + exp(-10)),
        ("double(k + 1)/x(1)", 2 * exp(-2)),
        ("earlier(3) + earlier(0.5)", exp(-2) + 1),
        ("until(2) + until(2.5)", 1),
        ("integral(x, 1, k)", exp(-1) - exp(-2)),
        ("integral(x/x(0), 9, inf)", exp(-9) - exp(-10)),
        ("integral(log(t - 1), 2, 3)", 2 * log(2) - 1),
        ("peak(x) + peak_time(x)", 1),
        ("peak(t*x)", exp(-1)),
        ("peak_time(t^2*x)", 2),
        ("peak_time(-x)", 10),
        ("peak_time(sin(3*t))", pi / 6),
        ("peak_time(min(t, 4))", 4),
        ("peak(if(t >= 2, x, 0))", exp(-2)),
        ("peak(exp(-1e8*(t - 7.3)^2))", 1),
    ],
)
def test_outcomes(text, expected):
    definitions = {"double": "2*x", "earlier": "x(t - 1)", "until": "if(t <= 2, 1, 0)"}
    value = outcome(text, "-x", 1, parameters={"k": 2}, definitions=definitions)
    assert value == pytest.approx(expected, rel=2e-6 if "time" in text else 1e-8)


def test_r0_is_an_outcome_and_needs_no_objective():
    problem = from_toml("""
        horizon = 1
        states = { S = 0.9, I = 0.1 }
        dynamics = { S = "0.1 - 3*S*I - 0.1*S", I = "3*S*I - 1.5*I" }
        outcomes = { R0 = "R0", herd = "1 - 1/R0" }
        [reproduction]
        infected = ["I"]
        new_infections = { I = "3*S*I" }
        disease_free = { S = 1 }
    """)
    assert dict(tbopt.simulate(problem).outcomes) == pytest.approx({"R0": 2, "herd": 0.5})
    with pytest.raises(tbopt.InputError, match="no cost"):
        tbopt.solve(problem)


def test_no_new_word_is_reserved():
    names = {"peak": "2*x", "if": "3", "R0": "4", "peak_time": "5"}
    assert outcome("final(peak(t - 1)*if*R0*peak_time)", definitions=names) == pytest.approx(1080)


def test_a_switch_and_a_partial_budget_in_a_solve():
    # Effort counts only from t = 1, and until t = 2 it is capped: u = 0, 1/4 and then 1/2.
    constraints = {"early": "0.1 <= integral(u, 0, 2) <= 0.25"}
    problem = scalar("0", "u^2 - if(t >= 1, 1, 0)*u", horizon=3, bounds=(0, 1))
    solution = tbopt.solve(
        tbopt.Problem.from_dict(problem.to_dict() | {"constraints": constraints})
    )
    assert_optimum(solution, 1 / 16 - 1 / 4 - 1 / 4)
    assert solution.constraints["early"].shadow_price == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"outcomes": {"o": "max(x)"}}, r"write peak\(x\)"),
        ({"outcomes": {"o": "min(x)"}}, r"write -peak\(-x\)"),
        ({"outcomes": {"o": "initial(x)"}}, r"I\(0\)"),
        ({"outcomes": {"o": "x(11)"}}, "outside the horizon"),
        ({"outcomes": {"o": "integral(x, 5, 2030)"}}, "outside the horizon"),
        ({"outcomes": {"o": "integral(x, 5, 2)"}}, "wrong way round"),
        ({"outcomes": {"o": "integral(x, 5)"}}, "or three"),
        ({"outcomes": {"o": "integral(x/x(3))"}}, "only be the start"),
        ({"outcomes": {"o": "R0"}}, r"\[reproduction\]"),
        ({"dynamics": {"x": "heaviside(t - 1)"}}, r"if\(t >= 2020, 1, 0\)"),
        ({"dynamics": {"x": "ifelse(t > 1, 1, 0)"}}, r"write if\("),
        ({"dynamics": {"x": "(t > 1)*x"}}, r"written if\("),
        ({"dynamics": {"x": "if(t > 1 and t < 2, 1, 0)"}}, "two conditions"),
        ({"dynamics": {"x": "if(t > 1, 1)"}}, "two values"),
        ({"dynamics": {"x": "if(t == 1, 1, 0)"}}, "an instant"),
        ({"dynamics": {"x": "if(x > 1, 1, 0)"}}, "not on 'x'.*tanh"),
        ({"dynamics": {"x": "x(3)"}}, r"write I\*\("),
        ({"dynamics": {"x": "1", "x'": "1"}}, "the state alone"),
        ({"dynamics": {"x": "1", "dx/dt": "1"}}, "the state alone"),
        ({"objective": {"running": "x'"}}, r"In \[dynamics\], write x ="),
        ({"objective": {"terminal": "peak_time(x)"}}, r"belongs in \[outcomes\]"),
        ({"constraints": {"c": "u(3) <= 1"}}, "no control"),
        ({"constraints": {"c": "x <= x(3)"}}, "only be the start"),
        ({"decisions": {"x": [0, 1]}}, "a decision is a parameter"),
        ({"decisions": {"horizon": [1, "inf"]}}, "finite"),
        ({"controls": {"u": {"bounds": [0, 1], "rate": 0}}}, "must be positive"),
    ],
)
def test_mistakes_get_the_right_form(sections, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.simulate(scalar("u", horizon=10, **sections), {"u": 0})


def test_derive_says_where_it_does_not_apply():
    with pytest.raises(tbopt.InputError, match=r"does not apply to a problem with if"):
        tbopt.derive(scalar("if(t > 0.5, u, 0)"))
