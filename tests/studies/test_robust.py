"""One policy for many draws, against closed forms."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from typer.testing import CliRunner

import tbopt
from tbopt._cli.commands import app
from tbopt._studies.robust import rounds
from tests.helpers import changed, load, scalar, solved

GAINS = np.random.default_rng(1).uniform(0.5, 2, 120)


def steered(rate="a*u", running="u^2", terminal="(x - 1)^2", **sections):
    """With x(1) = a·u, the mean cost is least at u = E[a]/(1 + E[a²])."""
    sections = {"x": 0, "parameters": {"a": 1}, "objective": {"terminal": terminal}} | sections
    return scalar(rate, running, **sections)


def least_mean(gains):
    return 1 - np.mean(gains) ** 2 / (1 + np.mean(np.square(gains)))


def assert_verified(plan, objective):
    assert (plan.status, plan.verified) == ("optimal", True)
    assert plan.objective == pytest.approx(objective, rel=2e-8)


@pytest.mark.parametrize("count", [3, 120])
def test_the_mean(count):
    gains = GAINS[:count]
    plan = tbopt.robust(steered(outcomes={"end": "final(x)"}), {"a": gains})
    level = gains.mean() / (1 + (gains**2).mean())
    assert_verified(plan, least_mean(gains))
    assert plan.shared.outcomes["end"] == pytest.approx(gains * level)
    assert plan.final_state["x"] == pytest.approx(gains.mean() * level)
    assert plan.initial_costate["x"] == pytest.approx(2 * (gains.mean() * level - 1))
    assert plan.nominal.objectives == pytest.approx(0.25 + (gains / 2 - 1) ** 2)
    assert plan.nominal_objective == pytest.approx(plan.nominal.objectives.mean())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst(sign):
    """The lowest and the highest gain miss the target by as much."""
    problem = steered(
        running=f"{sign}*0.01*u^2",
        objective={"terminal": f"{sign}*(x - 1)^2", "maximize": sign < 0},
    )
    plan, level = tbopt.robust(problem, {"a": GAINS}, risk="worst"), 2 / (GAINS.min() + GAINS.max())
    assert_verified(plan, sign * (0.01 * level**2 + (GAINS.max() * level - 1) ** 2))
    assert plan.shared.objective == pytest.approx(plan.objective)


@pytest.mark.parametrize("risk", ["mean", "worst"])
def test_one_draw_is_a_solve(risk):
    problem = load("mlay2015")
    name, value = next(iter(problem.parameters.items()))
    plan, solution = tbopt.robust(problem, {name: [value]}, risk=risk), solved("mlay2015")
    assert plan.objective == solution.objective
    assert plan.arcs == solution.arcs
    assert plan.held_out is None


def test_weights_that_misstate_the_draws_are_not_verified(monkeypatch):
    monkeypatch.setattr(rounds, "matching_weights", lambda phi, accuracy: np.eye(len(phi))[0])
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 2)
    plan = tbopt.robust(steered(), {"a": GAINS})
    assert (plan.status, plan.certificate.failures) == ("unverified", ("minimum_condition",))


def test_a_draw_left_unwatched_is_not_verified(monkeypatch):
    monkeypatch.setattr(rounds.Search, "_watch", lambda *_: False)
    plan = tbopt.robust(steered(constraints={"c": "final(x) >= 1"}), {"a": [1, 2]})
    assert (plan.status, plan.certificate.failures) == ("unverified", ("constraint_violation",))


def test_a_target_holds_for_every_draw():
    problem = steered(terminal="0", constraints={"c": "x(1) >= 1", "effort": "integral(u) <= 9"})
    plan = tbopt.robust(problem, {"a": GAINS})
    assert_verified(plan, GAINS.min() ** -2)
    assert plan.binding == {"c": (GAINS.argmin() + 1,), "effort": ()}
    assert plan.constraints["c"].shadow_price == pytest.approx(2 / GAINS.min() ** 2)
    assert plan.nominal.broken == {"c": (GAINS < 1).mean()}
    assert plan.shared.broken == {"c": 0}
    assert 0 < plan.held_out.broken["c"] < 0.1  # the weakest draw is in one half only


def test_a_conflict_names_its_draws():
    problem = steered(constraints={"c": "1 <= final(x) <= 1.5"})
    with pytest.raises(tbopt.SolverError, match=r"'c \(draw 2\)' and 'c \(draw 4\)'") as raised:
        tbopt.robust(problem, {"a": [1, 0.8, 1.1, 2]})
    assert raised.value.status == "infeasible"


def test_a_cap_holds_for_every_draw_between_the_nodes():
    problem = tbopt.Problem.from_dict(
        {
            "horizon": 30,
            "parameters": {"beta": 0.5, "gamma": 0.2},
            "states": {"S": 0.99, "I": 0.01},
            "controls": {"u": {"bounds": [0, 0.9], "step": 5}},
            "dynamics": {"S": "-beta*(1 - u)*S*I", "I": "beta*(1 - u)*S*I - gamma*I"},
            "objective": {"running": "u^2"},
            "constraints": {"cap": "I <= 0.1"},
        }
    )
    plan = tbopt.robust(problem, {"beta": (0.4, 0.6), "gamma": (0.15, 0.25)}, samples=12)
    beta, gamma = np.array([list(draw.values()) for draw in plan.draws]).T
    state, peak = np.repeat([0.99, 0.01], 12), 0
    for start in range(0, 30, 5):

        def rate(t, y, u=plan.control("u", start + 1)):  # noqa: B008
            new = beta * (1 - u) * y[:12] * y[12:]
            return np.append(-new, new - gamma * y[12:])

        run = solve_ivp(rate, (0, 5), state, "DOP853", np.linspace(0, 5, 2001), rtol=1e-11, atol=0)
        state, peak = run.y[:, -1], max(peak, run.y[12:].max())
    assert plan.verified
    assert peak == pytest.approx(0.1, rel=1e-6)


def test_a_drawn_lag():
    """x(1) = ∫ u up to 1 - lag, so the late controls reach one draw only."""
    problem = steered("u(t - a)", parameters={"a": 0.3})
    early, late = np.linalg.solve([[1.5, 0.125], [0.25, 1.125]], [1, 0.5])
    misses = np.array([0.5 * early - 1, 0.5 * early + 0.25 * late - 1])
    assert_verified(
        tbopt.robust(problem, {"a": [0.25, 0.5]}),
        0.5 * early**2 + 0.25 * late**2 + (misses**2).mean(),
    )


def test_a_lagged_control_is_matched_over_many_draws():
    plan = tbopt.robust(steered("a*u(t - 0.5)"), {"a": GAINS})
    assert_verified(plan, least_mean(GAINS * 0.5**0.5))


def test_each_draw_has_its_own_run_in():
    """x starts at -a, from where the mean of u² + (u - a - 1)² is least at half of 1 + E[a]."""
    plan = tbopt.robust(steered("if(t < 0, -a, u)", initial_time=-1), {"a": GAINS})
    assert_verified(plan, (1 + GAINS.mean()) ** 2 / 2 + GAINS.var())


def test_members_of_a_group_are_drawn():
    problem = tbopt.Problem.from_dict(
        {
            "horizon": 1,
            "groups": {"age": 2},
            "parameters": {"a[age]": [1, 1]},
            "states": {"x[age]": 0},
            "controls": {"u[age]": [-9, 9]},
            "dynamics": {"x[age]": "a[age]*u[age]"},
            "objective": {
                "running": "sum(u[b]^2 for b in age)",
                "terminal": "sum((x[b] - 1)^2 for b in age)",
            },
        }
    )
    plan = tbopt.robust(problem, {"a[2]": GAINS[:30]})
    assert_verified(plan, 0.5 + least_mean(GAINS[:30]))
    assert "x" in str(plan.plot("bands").axes[0].get_ylabel())


@pytest.mark.parametrize("count", [3, 60])
def test_the_end_time_is_shared(count):
    gains = GAINS[:count]
    problem = steered(running="0.05 + u^2", decisions={"horizon": [0.2, 9]})
    best = minimize_scalar(lambda end: 0.05 * end + least_mean(gains * end**0.5), (1, 5), tol=1e-10)
    plan = tbopt.robust(problem, {"a": gains}, starts=1)
    assert_verified(plan, best.fun)
    assert plan.decisions["horizon"] == pytest.approx(best.x, rel=1e-4)


def test_the_mean_of_peaks():
    """Each peak is a·u, so the mean cost is (u - 1)² + E[a]·u."""
    gains = GAINS[:4]
    plan = tbopt.robust(steered(running="(u - 1)^2", terminal="peak(x)"), {"a": gains})
    assert_verified(plan, gains.mean() - gains.mean() ** 2 / 4)


def test_fresh_draws_are_held_out():
    plan = tbopt.robust(steered(), {"a": (0.5, 2)}, samples=5)
    fresh = tbopt.robust(steered(), {"a": (0.5, 2)}, samples=5, seed=1).draws
    gains, level = np.array([draw["a"] for draw in fresh]), plan.control("u", 0.5)
    assert plan.held_out.objectives == pytest.approx(level**2 + (gains * level - 1) ** 2)


def test_a_table_is_cross_validated():
    """Alone, the gains would take u = 1/2 and 2/5. A repeated draw is not held out from itself."""
    plan = tbopt.robust(steered(), draws=[{"a": 1}, {"a": 2}] * 2)
    assert plan.held_out.objectives == pytest.approx([0.16 + 0.36, 0.25] * 2)


@pytest.mark.parametrize("draws", [[], [1], [{"a": "x"}], [{"a": 1}, {"x": 1}], [{"b": 1}], 3])
def test_a_bad_list_of_draws_is_refused(draws):
    with pytest.raises(tbopt.InputError, match="draws: "):
        tbopt.robust(steered(), draws=draws)


@pytest.mark.parametrize(
    ("sections", "vary", "message"),
    [
        ({"bounds": (0, "a")}, "a", "change the control u"),
        ({}, "horizon", "change the horizon"),
        ({"decisions": {"a": [0, 3]}}, "a", "change the decision a"),
        ({"decisions": {"horizon": [0.5, "a"]}}, "a", "change the decision horizon"),
    ],
)
def test_what_is_shared_cannot_be_drawn(sections, vary, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.robust(steered(**sections), {vary: [1, 2]})


def test_the_command_saves_a_policy_that_can_be_used(tmp_path):
    (tmp_path / "draws.csv").write_text("a,x\n1,0\n2,0\n")
    (tmp_path / "p.toml").write_text(
        'horizon = 1\nparameters.a = 1\nstates.x = 0\ncontrols.u = [0, 9]\ndynamics.x = "a*u"\n'
        'objective = { running = "u^2", terminal = "(x - 1)^2" }\nconstraints.cap = "x <= 5"\n'
    )
    words = [
        "robust",
        tmp_path / "p.toml",
        "--draws",
        tmp_path / "draws.csv",
        "--out",
        tmp_path / "o",
    ]
    printed = json.loads(CliRunner().invoke(app, [*map(str, words), "--json"]).stdout)
    assert printed["objective"] == pytest.approx(least_mean([1, 2]))
    assert printed["nominal_objective"] == pytest.approx(0.25 + 0.125)
    assert printed.keys() >= tbopt.solve(steered()).to_dict().keys()
    reopened = str(tbopt.load_solution(tmp_path / "o"))
    assert "one plan for 2 draws" in reopened
    assert "no control" not in reopened
    for policy in (tmp_path / "o", tmp_path / "o" / "trajectory.csv"):
        run = tbopt.simulate(changed(steered(), parameters={"a": 2}), policy)
        assert run.final_state["x"] == pytest.approx(2 * 1.5 / 3.5)


@pytest.mark.parametrize("risk", ["mean", "worst"])
def test_draws_that_the_nominal_policy_lets_blow_up(risk):
    """With a constant u, 1/x(1) = a/u + (1 - a/u)·exp(u)."""
    control = {"u": {"bounds": [0.1, 6], "step": 1}}
    problem = steered("a*x^2 - u*x", "5*u^2", "x", x=1, parameters={"a": 0.2}, controls=control)
    gains, measure = GAINS[:50], np.mean if risk == "mean" else np.max

    def cost(u):
        inverses = gains / u + (1 - gains / u) * np.exp(u)
        return 5 * u**2 + measure(1 / inverses) if inverses.min() > 0 else 1e9 - u

    plan = tbopt.robust(problem, {"a": gains}, risk=risk)
    assert_verified(plan, minimize_scalar(cost, bounds=(1, 3), options={"xatol": 1e-10}).fun)
    assert plan.nominal_objective is None
    assert "some draws diverge" in plan.warnings[0]


@pytest.mark.slow
def test_the_mean_of_narrow_wells():
    targets = np.random.default_rng(2).normal(np.repeat([0.4, 1.6], [35, 65]), 0.1)
    levels = np.linspace(0, 3, 60001)[:, None]
    costs = (0.01 * levels**2 - np.exp(-20 * (levels - targets) ** 2)).mean(axis=1)
    problem = steered("u", "0.01*u^2", "-exp(-20*(x - a)^2)", bounds=(0, 3))
    assert_verified(tbopt.robust(problem, {"a": targets}), costs.min())


def chosen(cost, **sections):
    """A decision k, which x(1) equals."""
    document = {"horizon": 1, "states": {"x": 0}, "dynamics": {"x": "k"}}
    document |= {"parameters": {"a": 1, "k": 0}, "decisions": {"k": [-3, 3]}}
    return tbopt.Problem.from_dict(document | {"objective": {"terminal": cost}} | sections)


@pytest.mark.slow
def test_a_draw_that_joins_makes_another_valley_the_lowest():
    levels, gains = np.linspace(-3, 3, 600001)[:, None], np.array([-1, 3])
    least = ((levels**2 - 1) ** 2 + 0.3 * gains * levels + 2).max(axis=1).min()
    plan = tbopt.robust(chosen("(k^2 - 1)^2 + 0.3*a*k + 2"), {"a": gains}, risk="worst")
    assert_verified(plan, least)


@pytest.mark.slow
@pytest.mark.parametrize("centres", [[0, 0.9], [0, 2.5, 1.2]])
def test_a_draw_that_joins_blocks_the_valley(centres):
    """k keeps a distance of 1 from each centre, and -1 is then the nearest to 0.2."""
    problem = chosen("(k - 0.2)^2 + 1", constraints={"apart": "(final(x) - a)^2 >= 1"})
    assert_verified(tbopt.robust(problem, {"a": centres}), 2.44)


def hurried(running, **constraints):
    sections = {"decisions": {"horizon": [0.25, 10]}, "constraints": constraints}
    return scalar("u", running, x=0, bounds=(0, 10), horizon=3, parameters={"a": 1}, **sections)


@pytest.mark.slow
def test_the_worst_of_running_costs_that_stay_constant():
    """The least of aT + 1/T is 2√a."""
    problem = hurried("a + u^2", target="final(x) >= 1")
    assert_verified(tbopt.robust(problem, {"a": [1, 4]}, risk="worst"), 4)


@pytest.mark.slow
def test_a_drawn_date_past_the_nominal_end():
    """u = 2 until 0.25 and 2/7 until the later date, which the end cannot precede."""
    problem = hurried("1 + u^2", halfway="x(a) >= 0.5", target="final(x) >= 1")
    plan = tbopt.robust(problem, {"a": [0.25, 2]})
    assert_verified(plan, 3 + 1 / 7)
    assert plan.nominal is None
    assert any("a date past its end" in warning for warning in plan.warnings)


def test_the_worst_draw_of_an_epidemic_that_returns_from_a_deep_trough():
    """x(10) = exp(a·(50 - 10c) - 10u), after a trough of exp(-60)."""
    problem = steered("(4.8*(t - c) - u)*x", terminal="x", x=1, horizon=10, parameters={"c": 5})
    problem = changed(problem, controls={"u": [0, 1]})
    draws = [{"c": c} for c in np.linspace(4.98, 5.02, 4)]
    least = minimize_scalar(lambda u: 10 * u**2 + np.exp(48 * 0.02 - 10 * u), (0, 1)).fun
    assert_verified(tbopt.robust(problem, draws=draws, risk="worst"), least)


def test_draws_cannot_move_the_initial_time():
    problem = steered(initial_time="-a")
    with pytest.raises(tbopt.InputError, match="changes initial_time"):
        tbopt.robust(problem, draws=[{"a": 2}, {"a": 4}])
