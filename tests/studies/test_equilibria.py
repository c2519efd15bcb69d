"""Equilibria at fixed values, against closed forms and simulation."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import tbopt
from tbopt._cli.commands import app
from tests.helpers import CASES, changed, load, scalar


def model(dynamics, states, parameters=(), **sections):
    return tbopt.Problem.from_dict(
        {
            "horizon": 1,
            "parameters": dict(parameters),
            "states": states,
            "controls": {"u": [0, 1]},
            "dynamics": dynamics,
            "objective": {"running": "u^2"},
        }
        | sections
    )


def assert_states(result, expected, stable, rel=1e-9):
    found = [list(point.state.values()) for point in result.equilibria]
    assert np.array(found) == pytest.approx(np.array(expected, dtype=float), rel=rel, abs=0)
    assert [point.stable for point in result.equilibria] == stable


def test_backward_bifurcation_from_the_command_line(tmp_path):
    arguments = ["equilibria", str(CASES / "backward.toml"), "--json", "--out", str(tmp_path)]
    found = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert [p["state"]["I"] for p in found["equilibria"]] == pytest.approx(
        [0, (3 - 5**0.5) / 8, (3 + 5**0.5) / 8], rel=1e-12
    )
    assert [(p["kind"], p["stable"]) for p in found["equilibria"]] == [
        ("disease-free", True),
        ("endemic", False),
        ("endemic", True),
    ]
    assert found["warnings"] == []
    assert {"equilibria.csv", "equilibria.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("beta", "expected", "stable"),
    [
        (0.64 - 1e-9, [0], [True]),
        (0.64, [0, 0.375], [True, None]),
        (0.64 / (1 - 1e-8), [0, 0.375 - 6.25e-5, 0.375 + 6.25e-5], [True, False, True]),
        (1, [0, 0.75], [None, True]),
    ],
)
def test_beside_and_on_a_bifurcation(beta, expected, stable):
    result = tbopt.equilibria(load("backward").with_values(beta=beta))
    assert_states(result, np.array(expected)[:, None], stable, rel=1e-6)


def test_a_conserved_population_under_vaccination():
    beta, g, mu, v = 3, 1, 0.02, 0.01
    healthy, s = 1000 * mu / (mu + v), 1000 * (g + mu) / beta
    i = (1000 - s - v * s / mu) / (1 + g / mu)
    result = tbopt.equilibria(load("r0_conserved"), at={"v": v})
    assert_states(
        result, [[healthy, 1000 - healthy, 0, 0], [s, v * s / mu, i, g * i / mu]], [False, True]
    )
    assert "S + V + I + R is conserved, and stays at 1000." in result.notes
    assert "endemic" in result._repr_html_()


def test_people_in_transit_count_from_the_history():
    """Immunity lasts 2, and the history has sent 2 * 0.5 * 15 people on their way back."""
    problem = model(
        {"S": "-2*S*I/100 + I(t - 2)/2", "I": "2*S*I/100 - I/2"},
        {"S": 80, "I": {"initial": 5, "history": "10 - 5*t"}},
    )
    result = tbopt.equilibria(problem)
    assert_states(result, [[100, 0], [25, 37.5]], [False, True])
    assert tbopt.simulate(problem.with_values(horizon=80)).state("I", 80) == pytest.approx(37.5)


def test_a_total_that_the_delays_do_not_keep_is_refused():
    with pytest.raises(tbopt.InputError, match="continuum"):
        tbopt.equilibria(scalar("x*(x(t - 1) - x)"))


@pytest.mark.parametrize(("lag", "stable"), [(1.5, True), (1.6, False)])
def test_a_delay_changes_stability_and_not_position(lag, stable):
    """Hutchinson's equation is stable for lags below π/2."""
    assert_states(tbopt.equilibria(scalar(f"x*(1 - x(t - {lag}))")), [[0], [1]], [False, stable])


def test_each_strain_alone_and_both_together():
    problem = model(
        {"A": "3*A*(1 - A - B/2) - A", "B": "2*B*(1 - B - A/4) - B"}, {"A": 0.1, "B": 0.1}
    )
    result = tbopt.equilibria(problem)
    expected = [[0, 0], [0, 1 / 2], [2 / 3, 0], [10 / 21, 8 / 21]]
    assert_states(result, expected, [False, False, False, True])
    assert result.infected == ("A", "B")


@pytest.mark.parametrize("seed", range(12))
def test_exogenous_reinfection_against_its_quadratic(seed):
    """With y = βI/N as unknown, the model of Feng, Castillo-Chavez and Capurro is a quadratic."""
    mu, k, r, p, size = 10 ** np.random.default_rng(seed).uniform(
        [-2, -4, -0.5, -1, 2], [-1.5, -2, 0.5, 0, 8]
    )
    beta = (0.3 + seed / 12) * (mu + k) * (mu + r) / k
    problem = model(
        {
            "S": "mu*size - force*S - mu*S",
            "E": "force*(S + T - p*E) - (mu + k)*E",
            "I": "p*force*E + k*E - (mu + r)*I",
            "T": "r*I - force*T - mu*T",
        },
        {"S": size, "E": 0, "I": 1, "T": 0},
        {"mu": mu, "k": k, "r": r, "p": p, "size": size, "beta": beta},
        definitions={"force": "beta*I/(S + E + I + T)"},
    )
    y = np.polynomial.Polynomial([0, 1])
    roots = ((beta - y) * (p * y + k) - (mu + r) * (y + p * y + mu + k)).roots()
    expected = [0, *sorted(size * z.real / beta for z in roots if z.real > 0 and not z.imag)]
    result = tbopt.equilibria(problem)
    assert [point.state["I"] for point in result.equilibria] == pytest.approx(expected, rel=1e-8)
    assert (result.equilibria[0].kind, result.warnings) == ("disease-free", ())


@pytest.mark.parametrize("lag", [0, 2])
def test_the_shares_of_a_growing_population_are_where_it_goes(lag):
    problem = model(
        {"S": f"0.3*(S(t - {lag}) + I(t - {lag})) - 2*S*I/(S + I)", "I": "2*S*I/(S + I) - 0.2*I"},
        {"S": 90, "I": 10},
        reproduction={
            "infected": ["I"],
            "new_infections": {"I": "2*S*I/(S + I)"},
            "disease_free": {"S": 1},
            "proportions": True,
        },
    )
    free, endemic = tbopt.equilibria(problem).equilibria
    run = tbopt.simulate(problem.with_values(horizon=60))
    s, i = (run.state(name, np.array([59.0, 60.0])) for name in "SI")
    assert (free.state["S"], free.stable, endemic.stable) == (pytest.approx(1), False, True)
    assert endemic.state["I"] == pytest.approx(i[1] / (s[1] + i[1]))
    assert endemic.population_growth == pytest.approx(np.log(i[1] / i[0]))


def test_an_epidemic_that_burns_out_has_a_continuum():
    problem = model({"S": "-S*I/200", "I": "S*I/200 - I", "R": "I"}, {"S": 99, "I": 1, "R": 0})
    result = tbopt.equilibria(problem)
    (point,) = result.equilibria
    assert (point.state["I"], point.isolated, point.stable) == (0, False, None)
    assert "No equation reads R" in result.notes[0]


@pytest.mark.parametrize("rate", ["1 + x^2", "1/(1 + x)", "exp(-x)", "1 + x - x*x/(1 + x)"])
def test_a_rate_that_only_fades_is_no_equilibrium(rate):
    result = tbopt.equilibria(scalar(rate))
    assert result.equilibria == ()
    assert "No equilibrium was found" in result.warnings[0]


def test_unbounded_growth_leaves_the_indices_short():
    result = tbopt.equilibria(scalar("x*(x - 1)"))
    assert_states(result, [[0], [1]], [True, False])
    assert "do not add up to 1" in result.warnings[0]


def test_negative_states_are_searched_if_one_starts_so():
    assert_states(tbopt.equilibria(scalar("x - x^3", x=-2)), [[-1], [0], [1]], [True, False, True])


@pytest.mark.parametrize(
    ("rate", "doubt"), [("sqrt(x) - x", "infinite"), ("max(1 - x, 2 - 2*x)", "sides differ")]
)
def test_without_one_slope_stability_is_not_judged(rate, doubt):
    result = tbopt.equilibria(scalar(rate))
    assert result.equilibria[0].stable is None
    assert any(doubt in note for note in result.notes)


def test_time_is_frozen_at_the_start():
    result = tbopt.equilibria(changed(scalar("t - x"), horizon=[3, 5]))
    assert_states(result, [[3]], [True])
    assert "frozen at t = 3" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"u": 2}}, "outside its bounds"),
        ({"vary": {"u": (0, 2)}}, "outside its bounds"),
        ({"vary": {"betta": (0, 1)}}, "Did you mean 'beta'"),
        ({"vary": {"beta": (1, 0)}}, "LOW below HIGH"),
        ({"vary": {"beta": (0, 1, 5)}}, "LOW:HIGH"),
        ({"vary": {"beta": (0, 1), "u": (0, 1)}}, "one parameter"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.equilibria(load("backward"), **options)


def test_a_total_keeps_what_a_run_in_has_brought():
    problem = model(
        {"S": "-2*S*I + I + if(t < -1, 0.25, 0)", "I": "2*S*I - I"}, {"S": 0.9, "I": 0.1}
    )
    problem = tbopt.Problem.from_dict(problem.to_dict() | {"initial_time": -5})
    assert_states(tbopt.equilibria(problem), [[2, 0], [0.5, 1.5]], [False, True])


@pytest.mark.parametrize("lag", [3, 70])
@pytest.mark.parametrize("contact", ["3", "if(t < 0.37, 3, 1)"])
def test_a_run_in_shorter_than_the_lag_keeps_the_total(lag, contact):
    problem = tbopt.Problem.from_dict(
        {
            "initial_time": 0,
            "horizon": [1, 20],
            "states": {"S": {"initial": 500, "history": 0}, "I": 500},
            "definitions": {"cases": f"{contact}*S*I/1000"},
            "dynamics": {"S": "I - cases", "I": f"cases(t - {lag}) - I"},
        }
    )
    states = [point.state for point in tbopt.equilibria(problem).equilibria]
    assert max(state["S"] for state in states) == pytest.approx(1000, rel=1e-8)


def test_an_endemic_continuum_is_shown_beside_a_disease_free_one():
    """Every state with I = 0 is at rest, and so is S = 500 with I up to 400."""
    dynamics = {"S": "I - 2*S*I/1000", "I": "2*S*I/1000 - I - 5*max(0, I - 400)"}
    found = tbopt.equilibria(model(dynamics, {"S": 900, "I": 100})).equilibria
    (endemic,) = [point for point in found if point.state["I"] > 0]
    assert endemic.state["S"] == pytest.approx(500)
    assert not endemic.isolated


def test_the_end_of_a_continuum_at_a_kink_is_not_isolated():
    """S = 500 is at rest with any I from 300 to 4500."""
    refill = "0.01*max(0, 800 - S - I) - 0.01*max(0, S + I - 5000)"
    dynamics = {"S": f"I - 2*S*I/1000 + {refill}", "I": "2*S*I/1000 - I"}
    found = tbopt.equilibria(model(dynamics, {"S": 900, "I": 100})).equilibria
    assert {point.isolated for point in found if point.state["I"] > 0} == {False}


@pytest.mark.slow
def test_a_blurred_double_root_is_no_hopf_point():
    """With a fixed infectious period, I = 0.1 and I = 0.9 - 1/b cross at b = 1.25."""
    dynamics = {"S": "new(t - 1) - new", "I": "new - new(t - 1)"}
    problem = model(dynamics, {"S": 0.9, "I": 0.1}, {"b": 2}, definitions={"new": "b*S*I"})
    events = tbopt.equilibria(problem, vary={"b": (0.5, 3)}).bifurcations
    assert {event.kind for event in events} == {"branch point"}
    assert [event.value for event in events] == pytest.approx([1.25] * len(events), abs=1e-4)
