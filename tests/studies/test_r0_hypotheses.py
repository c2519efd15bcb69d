"""Models that strain the next-generation theorem: each has its closed form, or is refused."""

from math import exp, isnan, sqrt

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import tbopt
from tests.helpers import changed, load

SICK = "inc - (g + mu)*I"
OPEN = "mu*1000 - inc - mu*S"


def model(dynamics, new=None, free=None, infected="I", define=None, shares=False, **parameters):
    free = free or {"S": 1000}
    return tbopt.Problem.from_dict(
        {
            "horizon": 10,
            "parameters": {"beta": 3, "g": 1, "mu": 0.1, "tau": 2} | parameters,
            "states": {name: free.get(name, 0) for name in dynamics},
            "controls": {"v": [0, 1]},
            "definitions": {"inc": "beta*S*I/1000"} | (define or {}),
            "dynamics": dynamics,
            "objective": {"running": "v^2"},
            "reproduction": {
                "infected": infected.split(),
                "new_infections": new or {infected.split()[0]: "inc"},
                "disease_free": free,
                "proportions": shares,
            },
        }
    )


def latency(passed, **options):
    dynamics = {"S": OPEN, "E": f"inc - {passed} - mu*E", "I": f"{passed} - (g + mu)*I"}
    return model(dynamics, infected="E I", **options)


def test_vaccination_keeps_a_conserved_population():
    result = tbopt.r0(load("r0_conserved"), at={"v": 0.1})
    assert result.value == pytest.approx(3 / 1.02 / 6, rel=1e-12)
    assert dict(result.disease_free) == pytest.approx(
        {"S": 1000 / 6, "V": 5000 / 6, "I": 0, "R": 0}
    )
    assert result.growth_rate == result.to_dict()["growth_rate"] == pytest.approx(0.5 - 1.02)


@pytest.mark.parametrize("mu", [0.02, 4e-5])
def test_the_first_vaccination(mu):
    slope = tbopt.r0(load("r0_conserved").with_values(mu=mu)).sensitivities["v"].derivative
    assert slope == pytest.approx(-3 / (1 + mu) / mu, rel=1e-6)


@pytest.mark.parametrize(("beta", "expected"), [(1.2, 0.8931608), (3, 2.232902)])
def test_a_fixed_latency(beta, expected):
    result = tbopt.r0(load("r0_fixed_latency").with_values(beta=beta))
    assert result.value == pytest.approx(expected, abs=5e-7)
    assert result.growth_rate == pytest.approx(lambertw(2 * beta * exp(2)).real / 2 - 1.1)
    assert result.sensitivities["tau"].derivative == pytest.approx(-0.1 * result.value)
    assert result.notes == ()


LATE = "exp(-mu*tau)*inc(t - tau)"


@pytest.mark.parametrize(
    "problem",
    [
        latency("beta*exp(-mu*tau)*S(t - tau)*I(t - tau)/1000"),
        latency("0.003*exp(-0.2)*I(t - 2)*S(t - 2)"),
        latency("exp(-mu*t)/exp(-mu*(t - tau))*inc(t - tau)"),
        latency("alive/alive(t - tau)*inc(t - tau)", define={"alive": "exp(-mu*t)"}),
        latency("onset", define={"onset": LATE}),
        latency(LATE, define={"inc": "beta*I"}),
        latency(LATE, define={"inc": "S*(1 - exp(-beta*I/1000))"}),
        latency(LATE, new={"I": LATE}),
        latency(LATE, new={"E": "inc", "I": LATE}),
        latency(LATE, new={"E": f"inc - {LATE}", "I": LATE}),
        model({"S": OPEN, "I": f"{LATE} - (g + mu)*I"}),
    ],
)
def test_ways_to_write_a_fixed_latency(problem):
    result = tbopt.r0(problem)
    assert result.value == pytest.approx(3 * exp(-0.2) / 1.1, rel=1e-12)
    assert not any("frozen" in note for note in result.notes)


def test_a_season_is_frozen_and_the_report_says_so():
    result = tbopt.r0(latency(LATE, define={"inc": "beta*(1 + cos(t)/2)*S*I/1000"}))
    assert result.value == pytest.approx(4.5 * exp(-0.2) / 1.1)
    assert "frozen at t = 0" in str(result)


@pytest.mark.parametrize("beta", [0.001, 0.2, 0.5, 3])
def test_a_fixed_infectious_period_without_deaths(beta):
    result = tbopt.r0(model({"S": "-inc", "I": f"inc - {LATE} - mu*I"}, mu=0, beta=beta))
    assert result.value == pytest.approx(2 * beta)
    assert beta * -np.expm1(-2 * result.growth_rate) == pytest.approx(result.growth_rate, abs=1e-9)
    assert np.sign(round(result.growth_rate, 6)) == np.sign(2 * beta - 1)
    assert result.sensitivities["mu"].derivative == pytest.approx(-2 * beta, rel=1e-5)


@pytest.mark.parametrize(
    ("dynamics", "left"),
    [
        ({"S": "-v*S + v(t - tau)*S(t - tau)"}, 1000 / 1.6),
        ({"S": "-v*S + v(t - tau)*S(t - tau)", "V": "v*S - v(t - tau)*S(t - tau)"}, 1000 / 1.6),
        ({"S": "-v*S + V(t - tau)/4", "V": "v*S - V/4"}, 1000 / 2.8),
        ({"S": "-v*S + V", "V": "v*S - V", "doses": "v*S"}, 1000 / 1.3),
        ({"S": "-v*S*(1 + V/100) + V", "V": "v*S*(1 + V/100) - V"}, (4.3 - sqrt(6.49)) / 0.006),
        ({"S": "1000*exp(x) - S", "x": "-v - x"}, 1000 * exp(-0.3)),
        ({"S": "-v*S", "V": "v*S"}, 0),
        ({"S": "-900*v*S/(50 + S)", "V": "900*v*S/(50 + S)"}, 0),
    ],
)
def test_the_healthy_end_where_a_simulation_does(dynamics, left):
    problem = model(dynamics | {"I": SICK})
    result = tbopt.r0(problem, at={"v": 0.3})
    assert result.value == pytest.approx(left * 3 / 1100, abs=1e-10)
    run = tbopt.simulate(problem.with_values(horizon=60), {"v": 0.3})
    assert run.state("S", 60) == pytest.approx(left, abs=1e-2)


def test_a_continuum_of_equilibria():
    dynamics = {"S": "-inc - v*S", "V": "v*S/4", "W": "3*v*S/4", "I": "inc - g*I"}
    problem = model(dynamics, define={"inc": "beta*(S + V/2)*I/1000"})
    result = tbopt.r0(problem, at={"v": 0.2})
    assert result.value == pytest.approx(3 / 8)
    assert result.disease_free["W"] == pytest.approx(750)
    assert isnan(tbopt.r0(problem).sensitivities["v"].derivative)


def test_parameters_that_set_or_break_a_conserved_total():
    dynamics = {"S": "b*(S + V + I) - inc - (v + mu)*S", "V": "v*S - mu*V", "I": SICK}
    found = tbopt.r0(model(dynamics, free={"S": "N"}, N=500, b=0.1), at={"v": 0.1}).sensitivities
    assert found["N"].elasticity == pytest.approx(1)
    assert isnan(found["b"].derivative)


TWO_ROUTES = {"S": OPEN, "E": "0.7*inc - (1 + mu)*E", "I": "0.3*inc + E - (g + mu)*I"}
VECTOR = {"S": OPEN, "I": "beta*S*Y/1000 - I", "X": "50 - X - X*I/100", "Y": "X*I/100 - Y"}
BITES = {"I": "beta*S*Y/1000", "Y": "X*I/100"}


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (model(TWO_ROUTES, infected="E I"), 3 * (0.3 + 0.7 / 1.1) / 1.1),
        (model(TWO_ROUTES, {"E": "0.7*inc"}, infected="E I"), 3 * (0.3 + 0.7 / 1.1) / 1.1),
        (model({"S": OPEN, "I": SICK}, {"I": "2*inc"}), 3 / 1.1),
        (model({"S": OPEN, "I": SICK + " - inc/3"}), 2 / 1.1),
        (model({"S": OPEN, "I": SICK + " + S*J/500", "J": "I - J"}, infected="I J"), 5 / 1.1),
    ],
)
def test_new_infections_that_miss_the_dynamics(problem, expected):
    result = tbopt.r0(problem)
    assert result.value == pytest.approx(expected)
    assert "R0 follows the dynamics" in result.notes[0]


@pytest.mark.parametrize(
    ("dynamics", "new", "infected", "expected"),
    [
        ({"I": SICK + " - (S + I)*I/2000"}, None, "I", 3 / 1.6),
        ({"I": SICK + " - S*I/2000", "T": "S*I/2000 - T"}, None, "I T", 3 / 1.6),
        ({"I": SICK + " + I(t - tau)/2"}, None, "I", 3 / 0.6),
        ({"I": SICK + " + mu*I/2"}, {"I": "inc + mu*I/2"}, "I", 3.05 / 1.1),
        ({"I": SICK}, {"I": "beta*I"}, "I", 3 / 1.1),
        ({"E": "inc - 2*E", "I": "E - I"}, {"I": "E"}, "E I", 1.5),
        ({"Y": "inc - mu*Y - g*I", "I": "Y - I - (g + mu)*I"}, None, "Y I", 3 / 1.21),
        ({"I": SICK, "J": "S*J/100 - J"}, {"I": "inc", "J": "S*J/100"}, "I J", 10),
        (VECTOR, BITES, "I Y", sqrt(1.5)),
        (VECTOR, {"I": BITES["I"]}, "I Y", 1.5),
    ],
)
def test_sound_splittings_are_kept(dynamics, new, infected, expected):
    free = {"S": 1000, "X": 50} if "X" in dynamics else None
    result = tbopt.r0(model({"S": OPEN} | dynamics, new, free, infected))
    assert result.value == pytest.approx(expected)
    assert result.notes == ()


def test_shares_of_a_growing_population_with_delays():
    dynamics = {
        "S": "0.4*N(t - 3) - inc - (v + mu)*S",
        "V": "v*S - mu*V",
        "E": f"inc - {LATE} - mu*E",
        "I": f"{LATE} - (g + mu)*I",
    }
    define = {"N": "S + V + E + I", "inc": "beta*S*I/N"}
    result = tbopt.r0(model(dynamics, None, {"S": 1}, "E I", define, True), at={"v": 0.2})
    dilution = brentq(lambda d: 0.4 * exp(-3 * (d - 0.1)) - d, 0, 1)  # growth and deaths
    susceptible = dilution / (dilution + 0.2)
    assert result.value == pytest.approx(3 * susceptible * exp(-2 * dilution) / (1 + dilution))


@pytest.mark.parametrize(
    ("dynamics", "options", "message"),
    [
        ({"E": "inc - E", "I": "E - I"}, {"infected": "E"}, "passes through I"),
        ({"I": SICK + " + R/9", "R": "g*I - R"}, {}, "passes through R"),
        ({"I": SICK, "J": "S*J/100 - J"}, {}, "unstable even without infection"),
        ({"S": "S*(S/1000 - 1) - inc", "I": SICK}, {}, "unstable even without infection"),
        ({"S": "1000 - S(t - tau) - inc", "I": SICK}, {}, "unstable even without infection"),
        ({"I": "inc - I(t - tau)"}, {"beta": 0.1}, "swing ever wider"),
        ({"I": "inc + I"}, {}, "do not empty"),
        ({"I": SICK, "R": "g*I"}, {"infected": "I R"}, "do not empty"),
        ({"I": SICK}, {"beta": -1}, "negative number of new infections"),
        ({"E": "inc - E", "I": "-E - I"}, {"infected": "E I"}, "negative time in I"),
        ({"I": "inc - I - 2*I(t - 1)"}, {"beta": 1.5}, "growth rate .* no threshold"),
        ({"I": SICK + " + v"}, {}, "I gains people"),
        ({"S": "100 - 400*v - mu*S - inc", "I": SICK}, {}, "turn negative"),
        ({"S": "v - S*I", "I": SICK}, {}, "do not settle"),
        ({"S": "S - inc", "I": SICK}, {"shares": True, "free": {"S": 1}}, "flows that double"),
    ],
)
def test_refusals(dynamics, options, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.r0(model({"S": OPEN} | dynamics, **options), at={"v": 0.5})


def test_every_moment_of_a_policy_is_tested():
    problem = changed("r0_fixed_latency", horizon=3)
    run = tbopt.simulate(problem, {"v": 1})
    assert tbopt.r0(problem, along=run).values == pytest.approx(1.2 * exp(-0.2) / 2.1)
    problem = model({"S": OPEN, "I": SICK + " - 4*v*I(t - 1)"})
    with pytest.raises(tbopt.InputError, match=r"along the policy, at t = 0: .*swing"):
        tbopt.r0(problem, along=tbopt.simulate(problem, {"v": 1}))
