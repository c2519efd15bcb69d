"""Fits whose answers are published, known in closed form, or found by SciPy or emcee."""

import json
import pickle
import shutil
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import tbopt
from tbopt._cli.commands import app
from tbopt._studies.draws import read_draws
from tests.helpers import changed, from_toml

# Boys in bed with influenza at a boarding school: British Medical Journal, 4 March 1978, p. 587.
SCHOOL = """
horizon = 14
parameters = { beta = 1, gamma = 1 }
states = { S = 762, I = 1 }
dynamics = { S = "-beta*S*I/763", I = "beta*S*I/763 - gamma*I" }
estimate = { beta = [0.1, 10], gamma = [0.05, 5] }
[data.in_bed]
model = "I"
times = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]
values = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
"""
TIMES = np.arange(1.0, 21)
NOISE = np.random.default_rng(3).standard_normal(20)


def curve(model, values, estimate, rate="0", guess=1, **entry):
    """A problem with one state x, which starts at 1, and one entry of data at TIMES."""
    return tbopt.Problem.from_dict(
        {
            "horizon": 20,
            "parameters": dict.fromkeys(estimate, guess),
            "estimate": estimate,
            "states": {"x": 1},
            "dynamics": {"x": rate},
            "data": {"y": {"model": model, "times": TIMES, "values": values, **entry}},
        }
    )


def values_of(fit):
    return [estimate.value for estimate in fit.estimates.values()]


def test_the_school_outbreak_with_each_noise():
    """The figures are SciPy's. Keeling and Rohani (2008) give 1.66 and 1/2.2 by least squares."""
    plain = tbopt.fit(from_toml(SCHOOL), draws=0, intervals=False)
    assert plain.sum_of_squares == pytest.approx(4121.9415, abs=1e-4)
    assert values_of(plain) == pytest.approx([1.669226, 0.443450], abs=1e-6)
    counts = tbopt.fit(from_toml(SCHOOL + 'noise = "negative_binomial"'), draws=0, starts=1)
    assert counts.neg_log_likelihood == pytest.approx(60.835014, abs=1e-6)
    assert values_of(counts) == pytest.approx([1.726641, 0.541046], abs=1e-6)
    assert counts.noise["in_bed"]["dispersion"] == pytest.approx(0.083515, abs=1e-6)
    assert counts.verified
    assert not counts.warnings
    assert "in_bed is estimated from under 10 numbers" in counts.notes[0]
    poisson = tbopt.fit(from_toml(SCHOOL + 'noise = "poisson"'), draws=0, starts=1)
    assert 'try "negative_binomial"' in poisson.warnings[0]


@cache
def line(**options):
    bounds = {"a": ["-inf", "inf"], "b": [-5, 5]}
    problem = curve("a + x", 3 - 0.4 * TIMES + NOISE, bounds, "b", sd=1)
    return tbopt.fit(problem, starts=1, **options)


def test_a_straight_line_has_the_intervals_and_draws_of_regression():
    design = np.column_stack([np.ones(20), TIMES])
    best = np.linalg.lstsq(design, 2 - 0.4 * TIMES + NOISE)[0]
    covariance = np.linalg.inv(design.T @ design)
    sizes = np.sqrt(np.diag(covariance))
    for estimate, value, size in zip(line().estimates.values(), best, sizes, strict=True):
        ends = stats.norm.interval(0.95, value, size)
        found = (estimate.lower, estimate.upper, estimate.value)
        assert found == pytest.approx((*ends, value), abs=1e-4 * size)
    assert not line().notes
    assert len(line().draws) == 500 <= line().effective_sample_size
    # The draws differ between processors. With so many, each limit is over five standard errors.
    draws = np.array([list(draw.values()) for draw in line(draws=2000).draws])
    assert (abs(draws.mean(axis=0) - best) < 0.15 * sizes).all()
    np.testing.assert_allclose(np.cov(draws.T), covariance, rtol=0.2)


def test_draws_of_a_curved_likelihood_agree_with_emcee():
    import emcee

    values, bounds = 2 * (1 - np.exp(-0.08 * TIMES)) + 0.25 * NOISE, {"a": [0, 8], "k": [0.01, 1]}
    fit = tbopt.fit(curve("a*(1 - x)", values, bounds, "-k*x", sd=0.25), starts=1)

    def logarithm(walkers):  # in a and ln k, where the prior is flat
        a, k = walkers[:, :1], np.exp(walkers[:, 1:])
        inside = ((a > 0) & (a < 8) & (k > 0.01) & (k < 1))[:, 0]
        density = stats.norm.logpdf(values, a * (1 - np.exp(-k * TIMES)), 0.25).sum(axis=1)
        return np.where(inside, density, -np.inf)

    sampler = emcee.EnsembleSampler(60, 2, logarithm, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc([2, -2.5] + 0.1 * np.random.default_rng(0).standard_normal((60, 2)), 900)
    reference = sampler.get_chain(discard=300, flat=True)
    draws = np.array([[draw["a"], np.log(draw["k"])] for draw in fit.draws])
    assert (stats.ks_2samp(draws, reference).statistic < 0.08).all()
    assert fit.prior == "flat in the logarithm of k, and in a, within the bounds"


def fastest_decay():
    """The upper end for k in c·exp(-k·t), with c and the noise at their best in closed form."""
    rates, values = np.linspace(0.19, 0.22, 30001), 2 * np.exp(-0.2 * TIMES) + 0.02 * NOISE
    shapes = np.exp(-np.outer(rates, TIMES))
    squares = values @ values - (shapes @ values) ** 2 / (shapes**2).sum(axis=1)
    return rates[len(TIMES) * np.log(squares / squares.min()) < stats.chi2.ppf(0.95, 1)].max()


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("-a*b*x", "identify a and b separately, only the product a*b."),
        ("-a/b^2*x", "only a/b^2."),
        ("-(a + 2*b)*x/20", "only a + 2*b."),
        ("-(a + b^2)*x/20", "only 1 combination of them."),
    ],
)
def test_parameters_that_act_only_together(rate, words):
    bounds = {"a": [0.01, 10], "b": [0.01, 10], "c": [0.1, 10]}
    problem = curve("c*x", 2 * np.exp(-0.2 * TIMES) + 0.02 * NOISE, bounds, rate)
    fit = tbopt.fit(problem, draws=0, starts=1)
    (finding,) = fit.unidentified
    assert words in finding
    a, b, c = fit.estimates.values()
    # A square cannot be negative, so beside one the rate's own limit bounds a.
    most = pytest.approx(20 * fastest_decay() - 0.01**2, rel=1e-4) if "+ b^2" in rate else None
    assert (a.lower, a.upper, b.lower, b.upper) == (None, most, None, None)
    assert 1.9 < c.lower < 2 < c.upper < 2.1


def test_no_effect_one_open_side_and_a_bound():
    bounds = {"idle": [0, 2], "k": [0.1, "inf"], "c": [0.1, 1.5]}
    fit = tbopt.fit(curve("c*(1 - x)", 2 + 0.1 * NOISE, bounds, "-k*x", sd=0.1), draws=0, starts=1)
    assert "idle has no effect" in fit.unidentified[0]
    assert "no upper limit on k." in fit.unidentified[1]
    assert fit.estimates["k"].lower > 1
    assert (fit.estimates["c"].value, fit.estimates["c"].upper) == (1.5, None)
    assert "c" in fit.at_bounds
    assert any("c ended on its upper bound" in warning for warning in fit.warnings)
    assert any("times as large as the noise allows" in warning for warning in fit.warnings)


def test_a_wrong_shape_is_told_from_its_residuals():
    problem = curve("x", 1 + 0.05 * TIMES**2 + 0.1 * NOISE, {"b": [0, 5]}, "b")
    assert "run in streaks" in tbopt.fit(problem, draws=0, starts=1).warnings[0]


def test_starts_find_a_frequency_and_report_the_other_optima():
    problem = curve("sin(w*t)", np.sin(1.7 * TIMES) + 0.2 * NOISE, {"w": [0.2, 3]})
    assert tbopt.fit(problem, draws=0, starts=1, intervals=False).sum_of_squares > 10
    fit = tbopt.fit(problem, draws=0)
    assert fit.estimates["w"].lower < 1.7 < fit.estimates["w"].upper < 1.72
    assert fit.other_optima[0].neg_log_likelihood > fit.neg_log_likelihood + 10


def test_an_interval_covers_an_optimum_that_is_as_good():
    values = np.exp(-0.5 * TIMES) + np.exp(-0.05 * TIMES) + 0.01 * NOISE
    bounds = {"a": [0.01, 2], "b": [0.01, 2]}
    fit = tbopt.fit(curve("exp(-a*t) + exp(-b*t)", values, bounds, guess=0.2), draws=200)
    assert fit.estimates["a"].lower < 0.05 < 0.5 < fit.estimates["a"].upper
    assert fit.other_optima[0].values["a"] == pytest.approx(fit.estimates["b"].value, rel=1e-2)
    assert "Another optimum fits about as well" in fit.warnings[0]
    assert 0.4 < np.mean([draw["a"] > draw["b"] for draw in fit.draws]) < 0.6


def test_exact_numbers_give_back_a_switching_time_and_a_lag():
    truth = {"k": 0.15, "begin": 7.3, "lag": 1.6}
    bounds = {"k": [0, 1], "begin": [0, 20], "lag": [0, 4]}
    problem = curve("x", TIMES, bounds, "if(t < begin, k, -k)*x(t - lag)")
    values = tbopt.simulate(problem.with_values(truth)).state("x", TIMES)
    exact = changed(problem, data={"y": {"model": "x", "times": TIMES, "values": values}})
    fit = tbopt.fit(exact, draws=0, starts=6, intervals=False)
    assert values_of(fit) == pytest.approx(list(truth.values()), rel=1e-6)
    assert fit.verified
    assert "passes through every number" in fit.warnings[0]


def test_a_guess_may_be_many_orders_off():
    values, bounds = 1e-9 * (np.exp(-0.2 * TIMES) + 0.01 * NOISE), ["-inf", "inf"]
    fit = tbopt.fit(curve("c*x", values, {"c": bounds, "k": bounds}, "-k*x"), draws=0, starts=3)
    assert fit.estimates["c"].lower < 1e-9 < fit.estimates["c"].upper < 1.1e-9
    assert 0.18 < fit.estimates["k"].lower < 0.2 < fit.estimates["k"].upper


def test_zeros_where_few_are_expected_are_no_misfit():
    counts = np.rint(30 * np.exp(-TIMES))
    problem = curve("30*x", counts, {"k": [0, 2]}, "-k*x", noise="poisson")
    assert not tbopt.fit(problem, draws=0, starts=1).warnings


def test_a_wrong_likelihood_is_not_verified(monkeypatch):
    from tbopt._fitting import marching

    monkeypatch.setattr(marching, "SLOPES", marching.SLOPES * 1.001)
    problem = curve("x", np.exp(-0.2 * TIMES), {"k": [0.1, 1]}, "-k*x", guess=0.2, sd=1e-3)
    fit = tbopt.fit(problem, draws=0, starts=1, intervals=False)
    assert not fit.verified
    assert "Not verified" in str(fit)


@pytest.mark.parametrize(
    ("entry", "error", "message"),
    [
        ({"times": TIMES + 2000}, tbopt.InputError, "2001 to 2020, are outside the model's"),
        ({"values": TIMES - 1, "noise": "lognormal"}, tbopt.InputError, "not positive at t = 1\\."),
        ({"values": TIMES - 2, "noise": "poisson"}, tbopt.InputError, "a count is negative"),
        ({"interval": [TIMES, TIMES]}, tbopt.InputError, "the interval is empty"),
        ({"model": "-b", "noise": "poisson"}, tbopt.SolverError, "is -1 at t = 1, where poisson"),
    ],
)
def test_numbers_that_cannot_be_fitted(entry, error, message):
    with pytest.raises(error, match=message):
        tbopt.fit(
            curve(**{"model": "x", "values": TIMES, "estimate": {"b": [1, 2]}} | entry), starts=2
        )


FILE = """# Two ages
initial_time = 2000
horizon = [2010, 2012]
groups = { age = ["child", "adult"] }
controls = { u = [0, 1] }
objective = { running = "x[adult] + 50*u^2" }

[parameters]
"k[age]" = { file = "rates.csv" }  # first guesses
μ = { value = 0.5, description = "share reported" }  # to be fitted
scale = 1

[states]
"x[age]" = "100*scale"

[dynamics]
"x[age]" = "-(k[age] + u)*x[age]"

[data."cases[age]"]
model = "μ*x[age]"
period = 1
file = "cases.csv"  # as downloaded
sd = 0.1

# What to fit
[estimate]
k = [0, 1]
μ = [0.1, 1]
"""


@pytest.mark.usefixtures("unrendered")
def test_the_command_leaves_a_file_that_plans_from_anywhere(tmp_path, monkeypatch):
    years, rates = np.arange(1998, 2010), np.array([0.1, 0.3])
    left = 200 * np.exp(-rates * (years[:, None] - 2000))
    rows = [
        f"{y},{c},{a}"
        for y, (c, a) in zip(years, 0.7 * left * -np.expm1(-rates) / rates, strict=True)
    ]
    rows[5] = rows[5].rsplit(",", 1)[0] + ","
    (source := tmp_path / "source").mkdir()
    (source / "cases.csv").write_text("\n".join(["year,child,adult", *rows]))
    (source / "rates.csv").write_text("child,0.2\nadult,0.2\n")
    (source / "model.toml").write_text(FILE, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tbopt._report.canvas.Canvas.rendered", lambda *_: b"")  # the docs do that
    command = "fit source/model.toml --set scale=2 --starts 1 --samples 20 --out run --json"
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == 0
    found = json.loads(result.stdout)
    assert [e["value"] for e in found["estimates"].values()] == pytest.approx([0.1, 0.3, 0.7])
    assert "cases[adult]: skipped what is blank, at t = 2003." in found["notes"]
    assert "left out t = 1998, 1999, outside" in found["notes"][0]
    assert {"fit.png", "residuals.pdf", "profiles.png"} <= {p.name for p in tmp_path.glob("run/*")}

    shutil.rmtree(source)
    text = (tmp_path / "run" / "fitted.toml").read_text(encoding="utf-8")
    for kept in ("# Two ages", "# first guesses", "# to be fitted", "# as downloaded"):
        assert kept in text
    assert "# What to fit\n[estimate]" in text
    fitted = tbopt.load("run/fitted.toml")
    assert fitted.to_dict() == json.loads((tmp_path / "run" / "result.json").read_text())["problem"]
    plan = tbopt.solve(fitted)
    assert plan.verified
    assert plan.state("x[adult]", 2010) == pytest.approx(200 * np.exp(-3))
    plan.save("plan")
    assert tbopt.load_solution("plan").problem.to_dict() == fitted.to_dict()
    assert len(read_draws(fitted, "run/draws.csv")) == 20


@pytest.mark.quick
@pytest.mark.usefixtures("unrendered")
def test_a_problem_without_a_file_is_written_out_and_a_fit_pickles(tmp_path, monkeypatch):
    monkeypatch.setattr("tbopt._report.views.fit.figures", lambda _: {})
    fit = pickle.loads(pickle.dumps(line()))
    fit.save(tmp_path)
    assert tbopt.load(tmp_path / "fitted.toml").to_dict() == fit.problem.to_dict()
    assert fit.problem.parameters["b"] == fit.estimates["b"].value
    assert "95% from" in fit._repr_html_()


def test_an_interval_looks_past_another_parameter_s_plateau():
    """The cap is best out of reach, but with a steeper line it fits better within the data."""
    values = 1 + TIMES + 0.03 * np.maximum(TIMES - 14, 0)
    fit = tbopt.fit(curve("min(x, c)", values, {"a": [0.1, 9], "c": [1, 60]}, "a", sd=3), draws=0)
    slopes, caps = np.linspace(1, 1.3, 1501)[:, None, None], np.linspace(15, 30, 301)[:, None]
    profile = ((np.minimum(1 + slopes * TIMES, caps) - values) ** 2).sum(axis=2).min(axis=1) / 18
    upper = slopes.ravel()[profile < profile.min() + stats.chi2.ppf(0.95, 1) / 2].max()
    assert fit.estimates["a"].upper == pytest.approx(upper, abs=5e-4)


def test_a_factor_has_no_limit_that_only_its_partners_wide_bounds_set():
    ranges = {"a": [0, 50], "b": [0.5, 200]}
    fit = tbopt.fit(curve("a*b", 4 + 0.5 * NOISE, ranges, sd=0.5), draws=0)
    assert fit.estimates["a"].lower is None


def test_a_tied_parameter_that_the_data_bound_has_its_limit():
    """Only a² + b² counts, so a is at most the root of that sum's own limit."""
    values = 4 + 0.5 * NOISE
    fit = tbopt.fit(curve("a^2 + b^2", values, {"a": [0.01, 5], "b": [0.01, 5]}, sd=0.5), draws=0)
    most = values.mean() + stats.norm.ppf(0.975) * 0.5 / np.sqrt(len(values))
    assert fit.estimates["a"].upper == pytest.approx(np.sqrt(most - 0.01**2), rel=1e-4)


def test_an_interval_looks_past_the_kink_where_a_date_passes_a_datum():
    """x' = a - k·x for two years from s, and otherwise -k·x."""
    times = np.arange(10.0)
    seen = [1.0063, 0.783, 0.5917, 0.4303, 2.8705, 4.6973, 3.467, 2.5814, 1.9225, 1.3775]
    problem = tbopt.Problem.from_dict(
        {
            "horizon": 10,
            "parameters": {"k": 0.6, "a": 1, "s": 3},
            "states": {"x": 1},
            "dynamics": {"x": "a*if(s <= t < s + 2, 1, 0) - k*x"},
            "estimate": {"k": [0.05, 3], "a": [0.1, 10], "s": [0, 5]},
            "data": {"y": {"model": "x", "times": times.tolist(), "values": seen, "sd": 0.05}},
        }
    )

    def least(k):
        def misses(rest):
            on, off = (np.exp(-k * np.maximum(times - rest[1] - late, 0)) for late in (0, 2))
            return (np.exp(-k * times) + rest[0] / k * (off - on) - seen) / 0.05

        return min(optimize.least_squares(misses, [3, s]).cost for s in (2.95, 3.05))

    found = tbopt.fit(problem, draws=0).estimates["k"]
    assert least(found.upper) - least(found.value) == pytest.approx(1.92, abs=0.02)


def test_intervals_across_a_deep_trough_are_those_of_a_regression_on_logarithms():
    times = np.array([0.1, 0.2, 0.3, 9.6, 9.7, 9.8, 9.9, 10])
    values = np.array([55.4, 29.34, 16.19, 8.029, 18.09, 31.89, 54, 103.9]) / 100
    entry = {"model": "x", "times": times, "values": values, "noise": "lognormal", "sd": 0.05}
    problem = curve("x", TIMES, {"a": [0.1, 30], "b": [0.1, 30]}, "if(t < 5, -a, b)*x", guess=6)
    fit = tbopt.fit(changed(problem, horizon=10, data={"y": entry}), draws=0)
    design = np.column_stack([-np.minimum(times, 5), np.maximum(times - 5, 0)])
    best = np.linalg.lstsq(design, np.log(values), rcond=None)[0]
    widths = stats.norm.ppf(0.975) * 0.05 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    found = [[e.lower, e.value, e.upper] for e in fit.estimates.values()]
    np.testing.assert_allclose(found, np.transpose([best - widths, best, best + widths]), atol=1e-4)
    assert not fit.other_optima


def test_a_descent_that_stalls_at_zero_is_no_other_optimum():
    """Beside a state of 1e9, an inflow that starts at 0 has no effect until it is a million."""
    values = 1e9 * np.exp(-0.3 * TIMES + 0.05 * NOISE)
    problem = curve("x", values, {"m": [-np.inf, np.inf], "k": [0.01, 10]}, "m - k*x", sd=0.05)
    entry = {"model": "x", "times": TIMES[:12], "values": values[:12], "noise": "lognormal"}
    problem = changed(problem, states={"x": 1e9}, parameters={"m": 0, "k": 1}, data={"y": entry})
    assert not tbopt.fit(problem, draws=0, intervals=False).other_optima
