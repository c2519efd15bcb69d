"""Models that are not smooth at the disease-free state: each has its closed form, or is refused."""

from math import isnan

import numpy as np
import pytest
from scipy.special import lambertw

import tbopt
from tbopt._steady.kinks import Kinks
from tests.studies.test_r0_hypotheses import OPEN, latency, model


def one_stage(outflow="I", inc="beta*S*I/1000", healthy=OPEN, **options):
    return model({"S": healthy, "I": f"inc - ({outflow})"}, define={"inc": inc}, **options)


@pytest.mark.parametrize(
    ("outflow", "inc", "gain", "loss"),
    [
        ("I + min(2*I, 50*v)", "1.5*S*I/1000", 1.5, 1),
        ("I + min(50*v, 2*I)", "1.5*S*I/1000", 1.5, 1),
        ("I", "3*S*max(I, 0)/1000", 3, 1),
        ("0.5*I + 2*abs(I)", "3*S*I/1000", 3, 2.5),
        ("0.5*I + 2*abs(-I)", "3*S*I/1000", 3, 2.5),
        ("max(I, min(4*I, abs(-2*I), 5))", "3*S*I/1000", 3, 2),
        ("I + max(S + I, S) - S", "3*S*I/1000", 3, 2),
        ("I", "3*min(S, 1000)*I/1000", 3, 1),
        ("I", "3*I*min(1, S/(S + I))", 3, 1),
        ("I + I^2 + I^1.1", "S*(1 - exp(-3*max(I, 0)/1000))", 3, 1),
        ("I", "S*I^2", 0, 1),
    ],
)
def test_the_side_of_positive_infected(outflow, inc, gain, loss):
    result = tbopt.r0(one_stage(outflow, inc))
    assert (result.value, result.growth_rate) == pytest.approx((gain / loss, gain - loss))


def test_a_lagged_kink():
    result = tbopt.r0(one_stage(inc="beta*S*max(0, I(t - tau))/1000"))
    assert result.value == pytest.approx(3)
    assert result.growth_rate == pytest.approx(lambertw(6 * np.exp(2)).real / 2 - 1)


def test_a_kink_in_a_growing_population():
    dynamics = {"S": "0.2*(S + I) - inc", "I": "inc - abs(I)"}
    problem = model(dynamics, free={"S": 1}, define={"inc": "beta*S*I/(S + I)"}, shares=True)
    assert tbopt.r0(problem).value == pytest.approx(3 / 1.2)


@pytest.mark.parametrize("passed", ["min(E, E + I)", "E + v*min(E, 2*I)", "E + I*max(0, I - E)"])
def test_two_infected_states_with_one_slope(passed):
    assert tbopt.r0(latency(f"({passed})")).value == pytest.approx(3 / 1.1**2)


@pytest.mark.parametrize(
    "passed", ["min(E, 2*I)", "E + max(0, I - E)", "E + max(0, I - I(t - tau))", "min(E, 1000 - S)"]
)
def test_a_side_that_depends_on_the_outbreak(passed):
    with pytest.raises(tbopt.InputError, match="make-up of the outbreak"):
        tbopt.r0(latency(f"({passed})"))


@pytest.mark.parametrize("inc", ["S*sqrt(I)", "S*I^0.9", "S*max(I, 0)^0.9"])
def test_an_infinite_slope(inc):
    with pytest.raises(tbopt.InputError, match="infinite or undefined slope"):
        tbopt.r0(one_stage(inc=inc))


@pytest.mark.parametrize("kink", ["max(0, S - 1000)", "min(0, S - 1000)"])
def test_the_healthy_must_be_stable_on_both_sides(kink):
    assert tbopt.r0(one_stage(healthy=f"{OPEN} + 0.05*{kink}")).value == pytest.approx(3)
    with pytest.raises(tbopt.InputError, match=r"unstable .* rate 0\.05"):
        tbopt.r0(one_stage(healthy=f"{OPEN} + 0.15*{kink}"))


def test_an_empty_healthy_state_can_only_fill():
    problem = model({"S": OPEN, "I": "inc - I", "R": "I - abs(R)"})
    assert tbopt.r0(problem).value == pytest.approx(3)


def test_the_first_capacity_is_a_jump():
    problem = one_stage("I + min(2*I, 50*v)")
    assert isnan(tbopt.r0(problem).sensitivities["v"].derivative)
    result = tbopt.r0(problem, at={"v": 0.1})
    assert (result.value, result.sensitivities["v"].derivative) == pytest.approx((1, 0))


@pytest.mark.parametrize(
    ("rate", "level", "slope"),
    [
        ("max(v, 0)", 0, -3),
        ("min(v, 1)", 1, -0.75),
        ("min(v, 0.5)", 0.5, np.nan),
        ("sqrt(v)", 0, np.nan),
        ("100*v^2", 0, 0),
    ],
)
def test_corners_in_a_control(rate, level, slope):
    found = tbopt.r0(one_stage(f"I + {rate}*I"), at={"v": level}).sensitivities["v"]
    assert found.derivative == pytest.approx(slope, nan_ok=True, abs=1e-6)


def test_a_corner_in_a_parameter():
    found = tbopt.r0(one_stage(inc="beta*min(S, cap)*I/1000", cap=1000)).sensitivities
    assert isnan(found["cap"].derivative)
    assert found["beta"].elasticity == pytest.approx(1)


def test_capacity_that_opens_later_is_noted():
    result = tbopt.r0(one_stage("I + min(2*I, t)"))
    assert result.value == pytest.approx(3)
    assert "vary with time" in result.notes[0]


def test_the_values_expose_a_wrong_side(monkeypatch):
    monkeypatch.setattr(Kinks, "possible_sides", lambda self, *_: iter([-np.ones(self.count)]))
    with pytest.raises(tbopt.InputError, match="does not follow its linearisation"):
        tbopt.r0(one_stage("3*I + abs(I)"))


def test_capacity_that_opens_later_along_a_constant_policy():
    problem = one_stage("I + min(2*I, 100*max(0, t - 5.01))", beta=0.6)
    result = tbopt.r0(problem, along=tbopt.simulate(problem))
    assert result.values == pytest.approx(np.where(result.times < 5.01, 0.6, 0.2))
