"""Saddles that are finer than a block, and points that only higher terms lead down from."""

import numpy as np
import pytest

import tbopt
from tbopt._certificate.second_order import probes
from tbopt._trajectories.policy import constant_policy
from tests.certificate.test_certificate import consistent
from tests.certificate.test_second_order import SECOND, assert_turns, at_rest, variant
from tests.helpers import assert_optimum, load, scalar

SEASON = "sin(2*pi*t)"
STEPPED = {"controls": {"u": {"bounds": [-1, 1], "step": 0.25}}}

# With x(T) = ∫ g u, the cost ∫ u² - k x(T)² turns at k = 1/∫ g². The rate, ∫ g² and other changes:
EFFECTS = {
    "season": (f"u*{SEASON}", 10, {}),
    "season on a mean": (f"u*(1 + {SEASON})", 30, {}),
    "delayed": (f"u(t - 1)*{SEASON}", 9.5, {}),
    "seasonal growth": ("u - 2*pi*cos(2*pi*t)*x", 20 * np.i0(2), {}),  # g = exp(sin)
    "quarterly": (f"u*{SEASON}", 20 * (2 / np.pi) ** 2, STEPPED),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_variations_follow_the_coefficients(name):
    rate, energy, changes = EFFECTS[name]

    def certificate(k):
        terminal = {"terminal": f"-{k}*x^2"}
        return at_rest(variant(20, rate, "1 + u^2", objective=terminal, **changes))

    assert_turns(certificate, 1 / energy, margin=0.05)


@pytest.mark.parametrize(
    ("share", "shown"), [(0.4, "strict_local_optimum"), (0.95, "first_order"), (1.05, "saddle")]
)
def test_variations_follow_a_pulse(share, shown):
    """Strictness is withheld once the states undo half of u² within one block."""
    terminal = {"terminal": f"-{share / (0.01 * np.sqrt(np.pi / 2))}*x^2"}
    problem = variant(20, "u*exp(-((t - 7.3)/0.01)^2)", "1 + u^2", objective=terminal)
    assert at_rest(problem).shown == shown


def test_a_season_too_fast_for_the_steps_is_not_called_strict():
    problem = variant(20, "u*sin(50*pi*t)", "1 + u^2", objective={"terminal": "-0.15*x^2"})
    assert at_rest(problem).shown != "strict_local_optimum"


def test_a_seasonal_saddle_is_not_hidden_by_a_stronger_upward_curvature():
    sections = {"states": {"y": 0}, "dynamics": {"y": "u*cos(2*pi*t)"}}
    terminal = {"terminal": "10*y^2 - 0.15*x^2"}
    problem = variant(20, f"u*{SEASON}", "1 + u^2", objective=terminal, **sections)
    assert at_rest(problem).shown == "saddle"


def test_a_season_on_a_bound_without_a_price_is_not_called_strict():
    """u = max(0, sin) costs 5 - 25 k."""
    terminal = {"terminal": "-0.3*x^2"}
    problem = variant(20, f"u*{SEASON}", "1 + u^2", (0, 1), objective=terminal)
    assert at_rest(problem).shown != "strict_local_optimum"


@pytest.mark.parametrize(("lag", "links"), [(0.1, 200), (5, 4), (7, 3)])
def test_a_control_coupled_with_its_own_past(lag, links):
    """On n times a lag apart, the least eigenvalue of u² + k u u_τ is 1 - k cos(π/(n + 1))."""

    def certificate(k):
        return at_rest(variant(20, "u - x", f"1 + u^2 + {k}*u*u(t - {lag}) + x^2"))

    assert_turns(certificate, 1 / np.cos(np.pi / (links + 1)))


def test_two_lagged_values_coupled_with_each_other():
    """A sum of squares is positive. With a larger cross term, alternating signs gain."""
    running = "1 + u^2/100 + (u(t - 0.25) + u(t - 0.75))^2"
    assert at_rest(variant(5, "u", running)).passed
    assert at_rest(variant(5, "u", f"{running} + u(t - 0.25)*u(t - 0.75)")).shown == "saddle"


@pytest.mark.parametrize(("weight", "saddle"), [(0, True), (1000, False)])
def test_a_stepped_control_cannot_alternate_unseen_by_the_states(weight, saddle):
    """Alternating u = ±1 gains 1/2 a year, and x² is then at least 1/192 on average."""
    running = f"1 + u^2 + 1.5*u*u(t - 0.25) + {weight}*x^2"
    assert at_rest(variant(20, "u", running, **STEPPED)).passed != saddle


def flat(running, terminal, **sections):
    return variant(1, "u", running, objective={"terminal": terminal}, **sections)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (variant(20, f"u*{SEASON}", "u^2", objective={"terminal": "-0.15*x^2 + x^4/100"}), -1 / 16),
        (flat("u^2", "-x^2 + 0.1*x^3"), -0.1),
        (flat("u^4", "x^3"), -27 / 256),
        (flat("u^4", "-2*x^4"), -1),
        (flat("u^4 + v^4", "-10*x^2*y^2", dynamics={"y": "v"}, **SECOND), -8),
    ],
    ids=["season", "cubic at a conjugate point", "cubic", "quartic", "quartic in two controls"],
)
def test_the_point_is_left_and_is_no_other_minimum(problem, optimum):
    assert at_rest(problem).shown == "saddle"
    solution = tbopt.solve(problem, starts=1)
    assert_optimum(solution, optimum)
    assert all(other < optimum / 2 for other in solution.other_minima)


def test_a_solver_s_noise_does_not_make_a_flat_point_strict():
    """At u = 1e-6 both terms curve upward."""
    problem = flat("1 + u^4", "x^3")
    assert consistent(problem, constant_policy(problem._model, np.array([1e-6]))).shown == "saddle"


@pytest.mark.parametrize(
    ("problem", "prices"),
    [
        (flat("u^4", "x^3", bounds=(0, 1)), {}),
        (flat("u^4", "x^3", constraints={"c": "x >= 0"}), {"density": [0]}),
        (flat("u^4", "x^3", constraints={"c": "final(x) == 0"}), {"totals": [0]}),
        (flat("u^4", "-0.9*x^4"), {}),
        (flat("u^4", "-10*x^6"), {}),
    ],
    ids=["bound", "state constraint", "final equation", "too weak", "beyond a rise"],
)
def test_a_flat_minimum_is_kept(problem, prices):
    assert at_rest(problem, **prices).shown == "first_order"


@pytest.mark.parametrize("name", ["singular_turnpike", "singular_harvest"])
def test_a_singular_optimum_needs_no_further_simulation(name, monkeypatch):
    monkeypatch.setattr(probes, "simulate", lambda *_: pytest.fail("a probe was simulated"))
    assert tbopt.solve(load(name)).verified


@pytest.mark.parametrize(
    ("rate", "running", "shown"),
    [
        ("u - x(t - 0.005)", "x^2 + u^2", "strict_local_optimum"),
        ("u - 200*x(t - 0.005)", "x^2 + u^2", "first_order"),
        ("u", "x^2 + u^2 - (x - x(t - 0.005))^2", "first_order"),
    ],
)
def test_strictness_is_not_claimed_where_a_short_delay_may_resonate(rate, running, shown):
    assert tbopt.solve(scalar(rate, running)).certificate.shown == shown
