import numpy as np
import pytest

import tbopt
from tests.helpers import arcs_of, assert_optimum, changed, load, scalar

OPTIMA = {
    "emvudu2011": 435.2997483,
    "moualeu2013": 706317928,
    "mlay2015": 83534.49933,
    "elkihal2016": 747.093458,
    "elhia2021": 837791.2502,
    "delay_analytic": 2 + np.tanh(1),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_default_sweep(name):
    assert_optimum(tbopt.solve(load(name), "sweep"), OPTIMA[name], reference_error=1e-9)


@pytest.mark.parametrize("guess", [None, "direct"])
@pytest.mark.parametrize("name", list(OPTIMA)[:4])
def test_the_bvp(name, guess):
    assert_optimum(tbopt.solve(load(name), "bvp", guess=guess), OPTIMA[name], reference_error=1e-9)


@pytest.mark.parametrize(("update", "integrator"), [("undamped", "dopri5"), ("convex", "rk4")])
def test_the_papers_sweeps(update, integrator):
    solution = tbopt.solve(load("mlay2015"), "sweep", update=update, integrator=integrator)
    assert_optimum(solution, OPTIMA["mlay2015"], reference_error=1e-9)
    first, *_, last = solution.history
    assert first.objective == pytest.approx(solution.uncontrolled.objective, rel=1e-5)
    assert last.gradient_norm < 1e-3 * first.gradient_norm
    assert last.control_change < 1e-4
    assert arcs_of(solution, "u2") == (["upper", "interior"], pytest.approx([9.29], abs=0.03))


def test_the_time_weighted_blend_settles_away_from_the_optimum():
    """u* = (t - 1)/2 whatever u is, so the fixed point from u = 0 is t (t - 1)/2."""
    solution = tbopt.solve(scalar("u", "x + u^2"), "sweep", update="time-weighted", guess="off")
    assert solution.control("u", 0.5) == pytest.approx(-1 / 8, abs=1e-4)
    assert solution.status == "inaccurate"
    assert solution.certificate.failures == ("minimum_condition",)


@pytest.mark.parametrize(("integrator", "order"), [("semi-implicit", 1), ("rk4", 4)])
def test_order_of_the_integrators(integrator, order):
    runs = [
        tbopt.solve(scalar("-x^2 + 0*u"), "sweep", integrator=integrator, steps=n) for n in (20, 40)
    ]
    errors = [run.state("x", 1) - 0.5 for run in runs]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_dormand_prince_adapts_its_steps():
    solution = tbopt.solve(scalar("-30*x + 0*u"), "sweep", integrator="dopri5", steps=2)
    assert solution.state("x", 0.1) == pytest.approx(np.exp(-3), rel=1e-4)


def test_a_sweep_with_a_stepped_control():
    solution = tbopt.solve(
        scalar("u", "x + u^2", controls={"u": {"bounds": [-1, 0], "step": 0.5}}), "sweep"
    )
    assert solution.verified
    assert solution.control("u", [0.2, 0.7]) == pytest.approx([-0.375, -0.125])


def test_a_sweep_with_a_bang_bang_control():
    solution = tbopt.solve(scalar("-u", "x + 0.437*u", bounds=(0, 1)), "sweep")
    assert_optimum(solution, 1 - 0.563**2 / 2)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (scalar("u", "x^2 + 0.01*u^2", bounds=(-2, 2)), "cycling"),
        (scalar("u", "x^2 + 0.001*u^2"), "diverged"),
    ],
)
def test_cycling_and_divergence_are_reported_as_such(problem, status):
    with pytest.raises(tbopt.SolverError, match=status) as caught:
        tbopt.solve(problem, "sweep", update="undamped")
    assert caught.value.status == status
    assert tbopt.solve(problem, "sweep").verified


@pytest.mark.parametrize(
    ("method", "problem", "reason"),
    [
        ("sweep", load("bryson_denham"), "constraints"),
        ("bvp", load("bryson_denham"), "constraints"),
        ("bvp", load("elhia2021"), "delays"),
        ("bvp", load("singular_curved"), "linear in a control"),
        ("bvp", changed("hager", controls={"u": {"bounds": [-1, 1], "step": 0.5}}), "step"),
    ],
)
def test_a_method_that_does_not_apply_says_why(method, problem, reason):
    with pytest.raises(tbopt.InputError, match=reason):
        tbopt.solve(problem, method)


def test_the_bvp_heeds_the_time_limit_within_one_of_its_solves():
    """A control that rests on a kink keeps SciPy adding nodes for a minute."""
    problem = scalar("-min(u, 0.4)", "x + u^2", bounds=(0, 1), horizon=2)
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(problem, method="bvp", time_limit=1.5)
    assert caught.value.status == "time_limit"


@pytest.mark.parametrize("start", [0, 2025.3])
@pytest.mark.parametrize("guess", [None, "direct"])
def test_the_bvp_follows_jumps_in_time(start, guess):
    """A drift of 1 begins after a unit of time, and the price doubles half a unit later.

    With u = -λ/(2·price) and λ = 2·x(T), x(T) = 2/(1 + ∫ 1/price), and the cost is twice that.
    """
    problem = scalar(
        f"if(t < {start + 1}, 0, 1) + u",
        f"if(t < {start + 1.5}, 1, 2)*u^2",
        horizon=[start, start + 2],
        objective={"terminal": "x^2"},
    )
    assert_optimum(tbopt.solve(problem, "bvp", guess=guess), 4 / 2.75)


def test_a_mix_that_the_bounds_undo_does_not_stop_the_sweep():
    problem = scalar("0.5 - 0.3*x - u", "x^2 + 0.5*u^2", bounds=(0, 1), horizon=5)
    assert_optimum(tbopt.solve(problem, "sweep"), tbopt.solve(problem, "bvp").objective)


def test_rounding_makes_no_arcs_in_a_sweep():
    s = {
        "times": [2025.3, 2025.4, 2025.4, 2025.9, 2025.9, 2026.2],
        "values": [0.8, 0.2, 1, 0.5, 1.2, 1.5],
    }
    z = {"times": [2025.3, 2025.4, 2026.2, 2026.2], "values": [0.7, 1.4, 0.8, 0.3]}
    problem = scalar(
        "z - 0.3*if(t >= 2026, 1, 0.3)*x - s*u",
        "if(s > 1, 1, 0.2)*x^2 + (0.3 + z)*u^2",
        bounds=(0, 1),
        horizon=[2025.3, 2026.2],
        series={"s": s, "z": z},
        objective={"terminal": "s*x"},
    )
    kinds = [[arc.kind for arc in tbopt.solve(problem, m).arcs["u"]] for m in ("sweep", "direct")]
    assert kinds[0] == kinds[1]
