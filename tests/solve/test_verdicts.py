"""No feasible problem is called infeasible, and no undetermined policy passes in silence."""

import re

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import tbopt
from tests.closed_forms import chosen
from tests.helpers import arcs_of, assert_optimum, changed, load, scalar, solved

FEASIBLE = {  # by shooting, or with one control substituted out; and that figure's error
    "share_equal": (32344.6077, 3e-9),
    "share_yearly": (15228.574845, 1e-10),
    "two_towns": (9.105168, 1e-7),
}


@pytest.mark.parametrize("name", FEASIBLE)
def test_feasible_problems_are_solved(name):
    optimum, error = FEASIBLE[name]
    assert_optimum(solved(name), optimum, reference_error=error)


@pytest.mark.parametrize("steps", [(None, None), (1, 1), (1, None), (2, 0.5)])
def test_an_equality_among_controls(steps):
    """With v = 1 - u the cost is ∫ (2 - t) u + u² + (1 - u)², least at u = t/4 or its means."""
    controls = {
        name: {"bounds": [0, 1]} | ({"step": step} if step else {})
        for name, step in zip("uv", steps, strict=True)
    }
    problem = scalar(
        "u", "x + u^2 + v^2", x=0, horizon=2, controls=controls, constraints={"c": "u + v == 1"}
    )
    step = steps[0] or 0
    solution = tbopt.solve(problem)
    assert_optimum(solution, 2 - (8 / 3 - step**2 / 6) / 8)
    # More to divide raises v, at a cost of 2v.
    assert solution.constraints["c"].shadow_price == pytest.approx(3, rel=1e-6)


def with_witness(seed):
    """An epidemic whose limits a random constant policy meets, by SciPy, with a thin margin."""
    rng = np.random.default_rng(seed)
    beta, start, horizon = rng.uniform(0.2, 0.6), 10 ** rng.uniform(-5, -2), rng.uniform(40, 150)
    u, v = rng.uniform(0, 0.6, 2).round(2) * (rng.random(2) < 0.8)

    def rates(_, x):
        flow = (1 - u) * beta * x[0] * x[1]
        return [-flow, flow - (0.1 + 0.1 * v) * x[1]]

    times = np.linspace(0, horizon, 4001)
    s, i = solve_ivp(rates, (0, horizon), [1, start], t_eval=times, rtol=1e-10, atol=1e-30).y
    margin = 1 + 10 ** rng.uniform(-4, -1)
    limits = {
        "beds": f"I <= {i.max() * margin}",
        "budget": f"integral(u + 2*v) <= {(u + 2 * v) * horizon * margin + 1e-3}",
        "left": f"final(S) >= {s[-1] / margin}",
        "over": f"final(I) <= {i[-1] * margin}",
        "divide": f"u + v == {u + v}",
    }
    step = {"step": horizon / 5} if rng.random() < 0.4 else {}
    return tbopt.Problem.from_dict(
        {
            "horizon": horizon,
            "states": {"S": 1, "I": start},
            "controls": {name: {"bounds": [0, 0.8]} | step for name in "uv"},
            "dynamics": {
                "S": f"-(1 - u)*{beta}*S*I",
                "I": f"(1 - u)*{beta}*S*I - (0.1 + 0.1*v)*I",
            },
            "objective": {"running": "I + 0.05*(u^2 + v^2)"},
            "constraints": {k: limits[k] for k in rng.choice(list(limits), 3, replace=False)},
        }
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_problem_with_a_feasible_policy_is_never_called_infeasible(seed):
    try:
        status = tbopt.solve(with_witness(seed)).status
    except tbopt.SolverError as error:
        status = error.status
    assert status != "infeasible"


def test_the_verdict_turns_where_feasibility_does():
    """x can reach e - 1 at most."""

    def reaching(share):
        target = f"final(x) >= {share * (np.e - 1)}"
        return scalar("x + u", "u^2", x=0, bounds=(0, 1), constraints={"target": target})

    assert tbopt.solve(reaching(0.9999)).status == "optimal"
    with pytest.raises(tbopt.SolverError, match=r"'target'.* misses by 0\.01%") as caught:
        tbopt.solve(reaching(1.0001))
    assert (caught.value.status, caught.value.solution) == ("infeasible", None)


def test_a_history_that_breaks_a_lagged_cap():
    states = {"x": {"initial": 0, "history": "-4*t"}}
    with pytest.raises(tbopt.SolverError, match="before any control can act"):
        tbopt.solve(scalar("u", states=states, constraints={"cap": "x(t - 0.5) <= 1"}))


def discounted_policy(t):
    return (1 - np.exp(-1.1 * (300 - t))) / 2.2


def test_a_discounted_policy_is_resolved_to_the_end():
    solution, t = solved("discounted"), np.linspace(0, 300, 3001)
    assert solution.status == "optimal"
    assert solution.control("u", t) == pytest.approx(discounted_policy(t), abs=1e-4)
    assert solution.outcomes["effort"] == pytest.approx(quad(discounted_policy, 0, 300)[0], 1e-6)
    assert not solution.warnings


def test_a_discounted_policy_with_a_delay_and_steps():
    """The costate is free of the states, so each period takes the mean of its own optimum."""
    problem = scalar(
        "1 - x - u(t - 1)",
        "exp(-0.5*t)*(x + u^2)",
        horizon=60,
        controls={"u": {"bounds": [0, 1], "step": 2}},
    )

    def level(start):
        def gain(t):
            return max(np.exp(-0.5 * (t + 1)) * (1 - np.exp(-1.5 * (59 - t))) / 1.5, 0)

        weight = quad(lambda t: 2 * np.exp(-0.5 * t), start, start + 2, epsabs=0)[0]
        return quad(gain, start, start + 2, points=[start + 1], epsabs=0)[0] / weight

    solution, starts = tbopt.solve(problem), np.arange(0, 60, 2)
    assert solution.status == "optimal"
    assert solution.control("u", starts + 1) == pytest.approx(list(map(level, starts)), abs=1e-5)


@pytest.mark.parametrize(
    ("running", "start"), [("1e9 + x + u^2", 1), ("x + u^2", 1e9)], ids=["written", "in a state"]
)
def test_a_policy_beneath_a_huge_constant(running, start):
    """u = (1 - t)/2 whatever the constant."""
    solution = tbopt.solve(scalar("-u", running, x=start, bounds=(0, 1)))
    t = np.linspace(0, 1, 101)
    assert solution.status == "optimal"
    assert solution.control("u", t) == pytest.approx((1 - t) / 2, abs=1e-4)


def test_a_wrong_policy_beneath_a_huge_constant_fails_the_check():
    problem = scalar("-u", "1e8 + x + u^2", bounds=(0, 1))
    assert tbopt.check(problem, {"u": 0.25}).certificate.failures == ("minimum_condition",)


def test_an_undetermined_stretch_is_named_with_the_outcomes_that_it_affects():
    problem = scalar(
        "-u*max(0, t - 4)",
        "x + u^2*max(0, t - 4)",
        bounds=(0, 1),
        horizon=10,
        outcomes={"effort": "integral(u)", "left": "final(x)"},
    )
    (warning,) = (w for w in tbopt.solve(problem).warnings if "undetermined" in w)
    assert "u from t = 0 to 4 cost" in warning
    assert warning.endswith("outcomes: effort.")


@pytest.mark.parametrize("step", [{}, {"step": 1}])
def test_a_flat_direction_is_named_too(step):
    """Only the total effort counts."""
    problem = scalar(
        "-u*x",
        "0",
        horizon=10,
        controls={"u": {"bounds": [0, 1]} | step},
        objective={"terminal": "x"},
        constraints={"budget": "integral(u) <= 3"},
        outcomes={"cases": "integral(x)", "spent": "integral(u)"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, np.exp(-3))
    (warning,) = (w for w in solution.warnings if "undetermined" in w)
    start, end = map(float, re.search(r"u from t = (\S+) to (\S+) ", warning).groups())
    assert end - start > 6
    assert warning.endswith("outcomes: cases.")


@pytest.mark.parametrize("name", ["singular_harvest", "singular_turnpike", "sir_cap", "capacity"])
def test_singular_and_constrained_arcs_are_determined(name):
    assert not [w for w in solved(name).warnings if "undetermined" in w]


def test_a_control_that_a_limit_holds_at_zero_is_determined():
    sections = chosen(a=(2, 0, 3)) | {"objective": {"terminal": "(a - 1)^2"}}
    capped = scalar("u", "(u - 1)^2", x="a", constraints={"cap": "x <= a"}, **sections)
    solution = tbopt.solve(capped)
    assert_optimum(solution, 1)
    assert not solution.warnings


def test_a_control_priced_only_when_it_acts_is_undetermined_at_the_end():
    """u(t - 2) = (10 - t)/8 from t = 2 on."""
    solution = tbopt.solve(scalar("-u(t - 2)", "x + 4*u(t - 2)^2", x=0, bounds=(0, 2), horizon=10))
    assert_optimum(solution, -(8**3) / 48)
    assert any("u from t = 8 to 10 " in warning for warning in solution.warnings)


@pytest.mark.parametrize("method", ["direct", "sweep", "bvp"])
def test_outcomes_keep_their_digits_where_the_cost_ignores_a_state(method):
    """u = 1/2, whatever x and y do."""
    problem = scalar(
        "-(5 + u)*x",
        "1 + (u - 0.5)^2",
        bounds=(0, 1),
        horizon=10,
        states={"y": 1e4},
        dynamics={"y": "u*sin(5*t)"},
        outcomes={"left": "final(x)", "moved": "final(y) - 1e4"},
    )
    solution = tbopt.solve(problem, method)
    expected = {"left": np.exp(-55), "moved": (1 - np.cos(50)) / 10}
    assert dict(solution.outcomes) == pytest.approx(expected, rel=2e-6, abs=0)


def test_an_outcome_that_rounding_blurs_says_so():
    problem = scalar("sin(t)", x=1e10, horizon=10, outcomes={"gain": "integral(x - 1e10)"})
    assert "'gain' is a small difference" in tbopt.simulate(problem).warnings[0]


@pytest.mark.slow
def test_an_indirect_method_warns_of_a_faint_end():
    problem = changed(load("discounted").with_values(d=0.5), horizon=60)
    warnings = " ".join(tbopt.solve(problem, "sweep").warnings)
    assert "to 60 cost about the same, so it is undetermined there. That affects" in warnings


def test_a_period_that_the_cost_does_not_hold_is_not_snapped_to_its_bound():
    steps = {"u": {"bounds": [0, 1], "step": 0.5}}
    goals = {"objective": {"terminal": "x"}, "constraints": {"budget": "integral(u) <= 3.5"}}
    solution = tbopt.solve(scalar("-u*x", "0", horizon=10, controls=steps, **goals))
    assert_optimum(solution, np.exp(-3.5))


@pytest.mark.parametrize(("horizon", "budget"), [(12, 6.51), (13.9, 8.5), (7, 2.5)])
def test_two_controls_of_which_only_the_total_effort_counts(horizon, budget):
    problem = scalar(
        "-(u + v)*x",
        "0",
        horizon=horizon,
        controls={"u": [0, 1], "v": [0, 1]},
        objective={"terminal": "x"},
        constraints={"budget": f"integral(u + v) <= {budget}"},
    )
    assert_optimum(tbopt.solve(problem), np.exp(-budget))


@pytest.mark.parametrize("window", [(1.5, 1.7), (0.4, 0.5), (2.2, 3.2)])
def test_a_short_tie_between_two_controls_is_an_arc_with_a_warning(window):
    """Inside the window v does as much as u, so any split of the capacity is as good."""
    problem = scalar(
        "u + if({} <= t < {}, 1, 0.5)*v".format(*window),
        "-x",
        x=0,
        bounds=(0, 1),
        horizon=4,
        controls={"v": [0, 1]},
        constraints={"capacity": "u + v <= 1"},
    )
    solution = tbopt.solve(problem)
    assert_optimum(solution, -8)
    assert arcs_of(solution, "u") == (["upper", "constrained", "upper"], pytest.approx(window))
    assert any("undetermined" in warning for warning in solution.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("ends", [{}, {"decisions": {"horizon": [0.5, 1]}}])
def test_an_elimination_target_out_of_reach_is_infeasible(ends):
    """Even full effort leaves exp(-30) = 9e-14."""
    target = {"target": "final(x) <= 1e-15"}
    problem = scalar("-(20 + 10*u)*x", "x + u^2", bounds=(0, 1), constraints=target, **ends)
    with pytest.raises(tbopt.SolverError, match=r"'target'.* by at least") as caught:
        tbopt.solve(problem)
    assert caught.value.status == "infeasible"


@pytest.mark.slow
def test_a_target_beyond_a_saturating_effort_is_infeasible():
    target = {"target": "final(x) >= 1.2"}
    problem = scalar("min(u, 0.5)", "u^2", x=0, bounds=(0, 3), horizon=2, constraints=target)
    with pytest.raises(tbopt.SolverError, match="'target'") as caught:
        tbopt.solve(problem)
    assert caught.value.status == "infeasible"


def test_a_terminal_cost_with_poles_on_the_way_leaves_nothing_undetermined():
    """Both halves get the same share of the budget, so u = 1."""
    terminal = "log(x(2030)) + log(x(2035) - x(2030))"
    sections = {
        "objective": {"terminal": terminal, "maximize": True},
        "constraints": {"budget": "integral(u^2) <= 10"},
    }
    solution = tbopt.solve(scalar("u", "0", x=0, bounds=(0, 3), horizon=[2025, 2035], **sections))
    assert_optimum(solution, 2 * np.log(5))
    assert not solution.warnings


def test_a_limit_too_small_to_price_is_named():
    """Both groups would spend 0.8 and may spend 0.5. The cap on the small one cannot bind."""
    problem = {
        "horizon": 4,
        "groups": {"g": 2},
        "parameters": {"size[g]": [1e8, 1]},
        "states": {"x[g]": 0},
        "controls": {"u[g]": [0, 1]},
        "dynamics": {"x[g]": "size[g]*(u[g]^2/2 - 0.8*u[g])"},
        "objective": {"terminal": "x[1] + x[2]"},
        "constraints": {"budget[g]": "integral(u[g]) <= 2", "cap": "u[2] <= 3"},
    }
    solution = tbopt.solve(tbopt.Problem.from_dict(problem))
    assert solution.constraints["budget[1]"].shadow_price == pytest.approx(-0.3e8)
    assert any(text.endswith("show no price: budget[2].") for text in solution.warnings)
