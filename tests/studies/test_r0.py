import numpy as np
import pytest
from scipy.optimize import brentq

import tbopt
from tbopt._steady.reproduction import uncontrolled_r0
from tests.helpers import changed, from_toml, load, solved

VACCINATED = """horizon = 1
parameters = { beta = 3, mu = 0.1, gamma = 0.9, births = 10 }
states = { S = 90, I = 1 }
controls = { v = [0, 1] }
dynamics = { S = "births - beta*S*I/100 - (mu + v)*S", I = "beta*S*I/100 - (mu + gamma)*I" }
objective = { running = "I + v^2" }
[reproduction]
infected = ["I"]
new_infections = { I = "beta*S*I/100" }
disease_free = { S = 100 }
"""


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [("fig4", 0.401589), ("fig5", 0.618176), ("fig6", 4.514767), ("fig7", 7.681588)],
)
def test_emvudu(scenario, expected):
    assert tbopt.r0(load("emvudu2011").with_scenario(scenario)).value == pytest.approx(
        expected, abs=5e-7
    )


@pytest.mark.parametrize("controls", [(0, 0, 0), (0.3, 0.6, 0.9)])
def test_elhias_closed_form(controls):
    (v1, v2, v3), mu = controls, 1 / 70
    treated, lost, found, leaving = (
        mu + 0.0227 + 0.53,
        mu + 0.071 + 0.25,
        0.3 * (1 + v2),
        0.298 * (1 - v3),
    )
    both = treated * (lost + 0.2) + leaving * lost
    top = (
        4 * both
        + 0.5 * (0.5 * 0.2 + found * (lost + 0.2))
        + 3 * (0.5 * (treated + leaving) + found * leaving)
    )
    expected = 0.1 * (1 - v1) * top / ((mu + 0.1) * both * (mu + 0.083 + 0.5 + found))
    result = tbopt.r0(load("elhia2021"), at={"v1": v1, "v2": v2, "v3": v3})
    assert result.value == pytest.approx(expected, rel=1e-12)
    assert result.sensitivities["v1"].elasticity == pytest.approx(-v1 / (1 - v1), abs=1e-8)


def test_the_equilibrium_follows_parameters_and_controls():
    """R0 = beta · births/(100 (mu + v)(mu + gamma))."""
    result = tbopt.r0(from_toml(VACCINATED), at={"v": 0.3})
    assert result.value == pytest.approx(0.75)
    assert result.disease_free["S"] == pytest.approx(25)
    elasticities = {name: entry.elasticity for name, entry in result.sensitivities.items()}
    assert elasticities == pytest.approx(
        {"beta": 1, "births": 1, "gamma": -0.9, "v": -0.75, "mu": -0.35}
    )


def test_mlays_threshold_is_where_the_infected_share_stops_growing():
    problem = changed("mlay2015", horizon=400).with_values(
        S=13 / 15, V=2 / 15, L=1e-7, I1=0, I2=0, T=0
    )

    def growth(beta):
        run = tbopt.simulate(problem.with_values(beta=beta))
        shares = run.state("L", [300, 400]) / run.state("S", [300, 400])
        return np.log(shares[1] / shares[0])

    assert tbopt.r0(
        problem.with_values(beta=brentq(growth, 1, 1.6, xtol=1e-6))
    ).value == pytest.approx(1, abs=1e-4)


def test_along_an_optimum():
    """El Kihal's control scales all transmission."""
    solution = solved("elkihal2016")
    result = tbopt.r0(solution.problem, along=solution)
    assert result.values == pytest.approx(
        7.681588 * (1 - solution.control("u", result.times)), abs=1e-6
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("S = 100 }", "S = 90 }", "not an equilibrium, as dS/dt = 1 "),
        ("S = 100 }", "S = 100, I = 1 }", "must be 0"),
        (VACCINATED[VACCINATED.index("[reproduction]") :], "", "is missing"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.r0(from_toml(VACCINATED.replace(old, new)))


def test_uncontrolled_r0_is_the_closed_form_or_the_usual_error():
    assert uncontrolled_r0(from_toml(VACCINATED)) == pytest.approx(3 / (0.1 + 0.9))
    with pytest.raises(tbopt.InputError, match="not an equilibrium"):
        uncontrolled_r0(from_toml(VACCINATED).with_values(births=20))


@pytest.mark.parametrize(
    "contact",
    [
        {"definitions": {"b": "if(t >= 4, 0.5, 1.2)"}},
        {"series": {"b": {"times": [0, 4, 10], "values": [1.4, 1.0, 1.0]}}},
    ],
)
def test_a_coefficient_is_read_at_its_own_lag(contact):
    document = {
        "horizon": [5, 10],
        "states": {"S": 0.999, "I": 0.001},
        "dynamics": {"S": "I - b(t - 3)*S*I", "I": "b(t - 3)*S*I - I"},
        "reproduction": {
            "infected": ["I"],
            "new_infections": {"I": "b(t - 3)*S*I"},
            "disease_free": {"S": 1},
        },
    }
    assert tbopt.r0(tbopt.Problem.from_dict(document | contact)).value == pytest.approx(1.2)


@pytest.mark.parametrize("gamma", [1e-7, 1e-8, 1e-10])
def test_the_slope_in_a_rate_that_is_nearly_zero(gamma):
    """R0 = β/(μ + γ)."""
    found = tbopt.r0(from_toml(VACCINATED).with_values(gamma=gamma))
    assert found.sensitivities["gamma"].derivative == pytest.approx(-300, rel=1e-3)
