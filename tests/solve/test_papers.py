"""Reference optima come from a separate Radau implementation on uniform meshes."""

import pytest

import tbopt
from tests.helpers import arcs_of, assert_optimum, solved

# paper, scenario, controls, optimum, and half a unit in its last digit
OPTIMA = [
    ("emvudu2011", "fig4", None, 426.4182803, 5e-8),
    ("emvudu2011", "fig5", None, 430.0678886, 5e-8),
    ("emvudu2011", "fig6", None, 433.8218427, 5e-8),
    ("emvudu2011", None, None, 435.2997483, 5e-8),
    ("moualeu2013", None, (), 3538083222, 0.5),
    ("moualeu2013", None, ("u",), 1.726987e9, 500),
    ("moualeu2013", None, ("v",), 1414459946, 0.5),
    ("moualeu2013", None, None, 706317928, 0.5),
    ("moualeu2013", "long", None, 5.76428e8, 500),
    ("mlay2015", None, ("u1",), 90790.02475, 5e-6),
    ("mlay2015", None, ("u2",), 104736.8952, 5e-5),
    ("mlay2015", None, None, 83534.49933, 5e-6),
    ("elkihal2016", None, None, 747.093458, 5e-7),
    ("elkihal2016", "two_minima", None, 766.5026467, 5e-8),
    ("elhia2021", None, (), 2254961.338, 5e-4),
    ("elhia2021", None, ("v1",), 843363.8322, 5e-5),
    ("elhia2021", None, ("v2", "v3"), 2066695.616, 5e-4),
    ("elhia2021", None, None, 837791.2502, 5e-5),
]


@pytest.mark.parametrize(("paper", "scenario", "controls", "optimum", "rounding"), OPTIMA)
def test_reference_optimum(paper, scenario, controls, optimum, rounding):
    problem = tbopt.load(paper)
    problem = problem.with_scenario(scenario) if scenario else problem
    problem = problem if controls is None else problem.with_controls(*controls)
    assert_optimum(tbopt.solve(problem), optimum, reference_error=2 * rounding / optimum)


def test_the_second_minimum_is_reported_and_one_start_may_miss_the_first():
    problem = tbopt.load("elkihal2016").with_scenario("two_minima")
    solution = tbopt.solve(problem)
    assert solution.other_minima == pytest.approx([788.1944162], rel=2e-8)
    assert "766.5026467" in str(solution)
    assert "788.194" in str(solution)
    single = tbopt.solve(problem, starts=1)
    assert single.objective == pytest.approx(788.1944162, rel=2e-8)
    assert single.other_minima == ()


def test_random_starts_are_seeded():
    problem = tbopt.load("elkihal2016").with_scenario("two_minima")
    first, second = (tbopt.solve(problem, starts=6) for _ in range(2))
    assert first.objective == second.objective == pytest.approx(766.5026467, rel=2e-8)
    assert first.iterations == second.iterations > tbopt.solve(problem).iterations


def test_mlay_switching_times():
    for control, time in (("u1", 3.9), ("u2", 9.29)):
        kinds, junctions = arcs_of(solved("mlay2015"), control)
        assert kinds == ["upper", "interior"]
        assert junctions == pytest.approx([time], abs=0.03)


def test_outcomes():
    assert solved("elhia2021").outcomes["infected_at_end"] == pytest.approx(100573, abs=0.5)
    assert solved("elhia2021").uncontrolled.outcomes["infected_at_end"] == pytest.approx(
        517336, abs=0.5
    )
    assert solved("emvudu2011").outcomes["mean_lost"] == pytest.approx(86.1233, abs=1e-4)
