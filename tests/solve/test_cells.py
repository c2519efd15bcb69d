"""A window that slides over a series, whose rows cut its date's range into narrow cells."""

import pytest

import tbopt
from tests.helpers import assert_optimum, changed, scalar

TENT = {"times": [0, 6, 7, 8, 10], "values": [1, 1, 2, 1, 1]}
SPIKE = {"times": [0, 3, 3.1, 3.2, 10], "values": [1, 1, 9, 1, 1]}
BOTH = {key: SPIKE[key][:-1] + TENT[key][1:] for key in TENT}


def window(series, length, guess, bounds):
    """The most of the series that a window can hold."""
    return tbopt.Problem.from_dict(
        {
            "horizon": 10,
            "series": {"w": series},
            "parameters": {"s": guess},
            "decisions": {"s": bounds},
            "states": {"x": 0},
            "dynamics": {"x": f"if(s <= t < s + {length}, w, 0)"},
            "objective": {"terminal": "x", "maximize": True},
        }
    )


@pytest.mark.parametrize("length", [0.25, 0.01])
@pytest.mark.parametrize("guess", [6.2, 7.6])
def test_a_short_window_is_centred_on_a_peak(length, guess):
    solution = tbopt.solve(window(TENT, length, guess, [0, 9.5]), starts=1)
    assert_optimum(solution, 2 * length - length**2 / 4)
    assert solution.decisions["s"] == pytest.approx(7 - length / 2, abs=1e-4)


def test_the_cell_between_a_wall_and_a_near_bound_is_searched():
    """The window's end meets the peak at 6.75, within a hundredth of the range from its bound."""
    solution = tbopt.solve(window(TENT, 0.25, 6.2, [0, 6.78]), starts=1)
    assert_optimum(solution, 2 * 0.25 - (0.22**2 + 0.03**2) / 2)


def test_cells_are_told_apart_beyond_six_digits():
    """The window starts among rows that are a day apart, in calendar years."""
    times = [2020, *(2026 + day / 365 for day in range(4)), 2027, 2030]
    tent = {"times": times, "values": [9 - abs(time - 2027) for time in times]}
    problem = changed(
        window(TENT, 0.25, 1, [0, 9]),
        horizon=[2020, 2030],
        series={"w": tent},
        parameters={"s": 2025.753},
        decisions={"s": [2020, 2029]},
    )
    assert_optimum(tbopt.solve(problem, starts=1), 9 * 0.25 - 0.25**2 / 4)


def test_a_guess_in_a_narrow_cell_is_not_lost():
    assert_optimum(tbopt.solve(window(SPIKE, 0.25, 2.9, [2.5, 3.5]), starts=1), 0.25 + 0.8)


@pytest.mark.slow
def test_several_valleys_bring_more_starts():
    """The first three starts all miss the spike."""
    assert_optimum(tbopt.solve(window(BOTH, 0.25, 7, [0, 9])), 0.25 + 0.8)


@pytest.mark.slow
def test_more_starts_are_tried_before_a_problem_is_called_infeasible():
    """The window holds 0.25, and from the spike all but 40·(2.95 - s)²."""
    problem = changed(
        window(BOTH, 0.25, 5, [0, 9]),
        objective={"terminal": "s", "maximize": False},
        constraints={"enough": "final(x) >= 0.8"},
    )
    assert_optimum(tbopt.solve(problem), 2.95 - (0.25 / 40) ** 0.5)


@pytest.mark.slow
def test_a_wall_that_draws_the_solver_back_is_left():
    """Beside the wall at 3.89 the cost falls away from it, as solves at fixed dates show."""
    sections = {
        "horizon": 10,
        "series": {"w": {"times": [-1.3, 5.4, 12.7], "values": [1.19, 1.22, 1.82]}},
        "constraints": {"campaign": "u <= if(s <= t < s + 2.5, 1, 0.2)", "m": "x(6.39) <= 1.14"},
        "objective": {"terminal": "1.74*x"},
    }

    def posed(date, **more):
        rate, cost = "0.3*w - 0.22*x - 0.3*u*x", "x + 1.34*u^2"
        return scalar(rate, cost, bounds=(0, 1), parameters={"s": date}, **sections, **more)

    solution = tbopt.solve(posed(4.15, decisions={"s": [0.51, 7.04]}), starts=1)
    assert solution.verified
    assert solution.objective <= tbopt.solve(posed(3.8)).objective


def test_a_condition_in_an_initial_value_follows_its_decision():
    """Past 0.5 the start is lower by 0.35, which outweighs the way there from 0.4."""
    problem = scalar(
        "u",
        "u^2",
        x="if(a >= 0.5, 0.55, 0.9)",
        objective={"terminal": "2*x + (a - 0.4)^2 + 1"},
        parameters={"a": 0.8},
        decisions={"a": [0, 1]},
    )
    assert tbopt.solve(problem).objective == pytest.approx(1.11, rel=1e-8)


@pytest.mark.parametrize("condition", ["a > c", "a >= c", "c - a <= 0", "a + b > c + 0.4"])
def test_an_optimum_rests_on_the_threshold_of_a_grant(condition):
    """The grant of 1 outweighs the way from (0.3, 0.4), which both share if both count."""
    shares = 2 if "b" in condition else 1
    problem = scalar(
        "u",
        "u^2",
        objective={"terminal": f"2 + (a - 0.3)^2 + (b - 0.4)^2 - if({condition}, 1, 0)"},
        parameters={"a": 0.9, "b": 0.5, "c": 0.5},
        decisions={"a": [0, 1], "b": [0, 1]},
    )
    solution = tbopt.solve(problem, starts=1, sensitivities=True)
    assert solution.verified
    assert solution.objective == pytest.approx(1 + 0.2**2 / shares, rel=1e-8)
    assert tbopt.simulate(solution.problem).objective == pytest.approx(solution.objective)
    assert solution.sensitivities["c"].derivative == pytest.approx(0.4 / shares, rel=1e-5)


def test_a_decision_that_leaves_a_corner_finds_its_threshold():
    """From a = 0 the cost falls until a fee sets in at 0.3. The search had ended at 0.9."""
    problem = scalar(
        "u",
        "u^2",
        objective={"terminal": "1 + (a - 0.9)^2 + if(a > 0.3, 2, 0)"},
        parameters={"a": 0.8},
        decisions={"a": [0, 9]},
    )
    solution = tbopt.solve(problem, starts=2)
    assert solution.verified
    assert solution.objective == pytest.approx(1.36, rel=1e-7)


@pytest.mark.parametrize(
    ("condition", "sections", "least"),
    [
        ("if(p >= 0.8, 1, 0)", {"decisions": {"p": [0, "inf"]}}, 4.25 + 0.6**2),
        ("if(p >= 0.8, 1, 0)", {"constraints": {"budget": "p <= 0.8"}}, 4.25),
        ("if(p >= 0.8, if(q >= p, 1, 0), 0)", {}, 4.5),
    ],
    ids=["no upper bound", "a budget that just reaches it", "nested"],
)
def test_a_grant_is_earned_at_its_threshold(condition, sections, least):
    problem = scalar(
        "u",
        "u^2",
        objective={"terminal": f"5 + (p - 0.3)^2 + (q - 0.3)^2 - {condition}"},
        parameters={"p": 0.85, "q": 0.9},
        **{"decisions": {"p": [0, 1], "q": [0, 1]}} | sections,
    )
    solution = tbopt.solve(problem, starts=1)
    assert solution.verified
    assert solution.objective == pytest.approx(least, rel=1e-8)


def test_an_end_crosses_a_thousand_rows():
    """The cost of time changes sign at 3.3."""
    times = [day / 120 for day in range(1201)]
    sections = {"series": {"w": {"times": times, "values": [time - 3.3 for time in times]}}}
    problem = scalar("u", "w + u^2", horizon=8, decisions={"horizon": [1, 10]}, **sections)
    solution = tbopt.solve(problem, starts=1)
    assert solution.verified
    assert solution.objective == pytest.approx(-(3.3**2) / 2, rel=1e-8)


@pytest.mark.parametrize("budget", [0.8, 0.82])
def test_a_grant_is_found_that_the_budget_only_just_reaches(budget):
    problem = scalar(
        "u",
        "u^2",
        objective={"terminal": "5 + (p - 0.3)^2 + (q - 0.3)^2 - if(p >= 0.8, 1, 0)"},
        parameters={"p": 0.2, "q": 0.2},
        decisions={"p": [0, 1], "q": [0, 1]},
        constraints={"budget": f"p + q <= {budget}"},
    )
    assert tbopt.solve(problem).objective == pytest.approx(4.25 + (budget - 1.1) ** 2, rel=1e-6)
