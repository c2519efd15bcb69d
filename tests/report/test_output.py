import csv
import os
import re
from itertools import pairwise

import pytest

import tbopt
from tbopt._report.blocks import trusted
from tests.helpers import scalar, solved

TITLE = r"[bold]50% of $\bad$ <b>x</b>"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (766.50264671234, 1e-13, "766.5026467"),
        (766.50264671234, 3e-6, "766.50"),
        (706317931.1, 7e-9, "7.0631793e+08"),
        (0.375, 2e-4, "0.375"),
    ],
)
def test_only_trustworthy_digits_are_shown(value, error, text):
    assert trusted(value, error) == text


def test_the_summary_tells_the_story():
    text = str(solved("moualeu2013"))
    assert float(text.split()[6]) == pytest.approx(706317928, rel=2e-8)
    for words in (
        "lowers it by 80.0%",
        "from year 8.226 to 10",
        "deaths",
        "Verdict: optimal, verified",
        "do not prove",
    ):
        assert words in text
    assert "one more unit on its right-hand side saves 44.444" in str(solved("bryson_denham"))


def test_users_text_stays_text(tmp_path):
    described = {"x": {"initial": 1, "description": "$ and $\\oops [red]\x1b[2J"}}
    solution = tbopt.solve(
        scalar(
            "u", title=TITLE, time_unit="$\\oops$", states=described, outcomes={"=1+1": "final(x)"}
        )
    )
    assert TITLE in str(solution)
    assert "\x1b" not in str(tbopt.simulate(solution.problem))
    for shown in (solution, solution.problem):
        assert "&lt;b&gt;x" in shown._repr_html_()
    assert solution.plot()._repr_png_().startswith(b"\x89PNG")
    tbopt.strategies(solution.problem).save(tmp_path)
    assert "'=1+1" in next(csv.reader((tmp_path / "strategies.csv").open()))


def test_figures_are_labelled():
    figure = solved("mlay2015").plot()
    assert [panel.get_ylabel() for panel in figure.axes[:3]] == [
        "u1: education",
        "u2: chemoprophylaxis",
        "S: susceptible",
    ]
    assert figure.axes[0].get_xlabel() == "time (years)"
    assert len({line.get_linestyle() for line in figure.axes[2].lines}) == 2
    with pytest.raises(tbopt.InputError, match="Did you mean 'costates'"):
        solved("mlay2015").plot("costate")


def test_a_failed_write_leaves_the_earlier_result_whole(tmp_path):
    solved("hager").save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert {
        "result.json",
        "trajectory.csv",
        "controls.png",
        "states.pdf",
        "costates.png",
    } <= before.keys()
    obstacle = tmp_path / f".result.json.{os.getpid()}.part"
    obstacle.symlink_to(tmp_path / "no" / "such")
    with pytest.raises(tbopt.InputError, match="cannot write"):
        solved("delay_analytic").save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_objective_is_not_called_cost_beside_an_outcome_of_that_name():
    problem = scalar("u", outcomes={"cost": "integral(u^2)"})
    assert str(tbopt.strategies(problem)).splitlines()[1].split() == [
        "controls",
        "objective",
        "cost",
    ]
    assert "Optimal objective" in str(tbopt.solve(problem))


def test_the_labels_of_years_do_not_run_together():
    problem = scalar("u", horizon=[2003, 2021], states={"y": 1, "z": 1}, dynamics={"y": 0, "z": 0})
    figure = tbopt.simulate(problem).plot("states")
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_a_rise_from_a_negative_baseline_is_positive():
    problem = scalar("u", "-u", bounds=(0, 1), outcomes={"net": "final(x) - 5"})
    assert re.search(r"net +-3 +-4 +25\.0%", str(tbopt.solve(problem)))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"constraints": {"goal": "final(x) <= 2"}}, "With no control: 1. "),
        ({"constraints": {"goal": "x(0.5) <= 0.2"}}, "control: 1, which breaks a constraint. "),
        ({"decisions": {"horizon": [0.5, 2]}}, "With no control, at the same decisions: 0.5. "),
    ],
)
def test_what_no_control_is_compared_under(sections, words):
    assert words in str(tbopt.solve(scalar("u", **sections)))


def test_a_constraint_that_may_be_broken_is_not_called_slack():
    problem = scalar("u", bounds=(-1, 1), constraints={"goal": "final(x) == 0.3", "cap": "x <= 9"})
    assert "cap is slack" in str(tbopt.solve(problem))
    with pytest.raises(tbopt.SolverError) as caught:
        tbopt.solve(problem, time_limit=1e-6)
    assert "is slack" not in str(caught.value.solution)
