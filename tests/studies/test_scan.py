import csv
import multiprocessing

import numpy as np
import pytest
from scipy import stats

import tbopt
from tbopt._studies.scan.statistics import partial_rank_correlations
from tests.helpers import scalar

# The optimum is x · sqrt(w) · tanh(T/sqrt(w)) · x.
PROBLEM = scalar("u", "x^2 + w*u^2", parameters={"w": 1, "idle": 1}, outcomes={"left": "final(x)"})
GRID = {"w": [0.5, 1, 2], "horizon": [1, 2]}


def assert_right(scan):
    for point in scan.points:
        values = {"x": 1, "horizon": 1} | dict(point.values)
        root = np.sqrt(values["w"])
        assert point.objective == pytest.approx(
            values["x"] ** 2 * root * np.tanh(values["horizon"] / root), rel=2e-8
        )


def test_parallel_and_serial_results_agree():
    serial, parallel = (tbopt.scan(PROBLEM, GRID, jobs=jobs) for jobs in (1, 2))
    assert len(serial.points) == 6
    assert_right(serial)
    assert serial.points == parallel.points


@pytest.mark.slow
def test_samples_are_seeded_stratified_and_correlated(tmp_path):
    ranges = {"w": (0.5, 2), "x": (1, 2), "idle": (0, 1)}
    scan = tbopt.scan(PROBLEM, ranges, samples=30, seed=3, jobs=1)
    assert_right(scan)
    assert sorted(int(30 * point.values["idle"]) for point in scan.points) == list(range(30))
    assert scan.prcc["objective"]["x"].prcc > 0.95
    assert scan.prcc["objective"]["idle"].p_value > 0.01
    again, other = (
        tbopt.scan(PROBLEM, ranges, samples=2, seed=seed, jobs=1).points for seed in (3, 4)
    )
    assert again == tbopt.scan(PROBLEM, ranges, samples=2, seed=3, jobs=1).points != other
    scan.save(tmp_path)
    band = next(csv.DictReader((tmp_path / "bands.csv").open()))
    assert float(band["p50"]) == pytest.approx(
        np.median([point.values["x"] for point in scan.points])
    )


def test_prcc_equals_the_formula_for_three_variables():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 50))
    y = np.exp(a) - b + noise
    r = stats.spearmanr(np.column_stack([a, b, y])).statistic
    expected = (r[0, 2] - r[0, 1] * r[1, 2]) / np.sqrt((1 - r[0, 1] ** 2) * (1 - r[1, 2] ** 2))
    assert partial_rank_correlations(np.column_stack([a, b]), y)[0].prcc == pytest.approx(expected)


def test_rounding_in_a_constant_outcome_has_no_correlation():
    inputs = np.random.default_rng(0).random((50, 2))
    found = partial_rank_correlations(inputs, 2e4 + 1e-9 * inputs[:, 0])
    assert np.isnan([own.prcc for own in found]).all()


@pytest.mark.usefixtures("unrendered")
def test_a_failed_point_is_a_row_with_its_reason(tmp_path):
    tbopt.scan(PROBLEM, {"horizon": [1, -1]}, jobs=1).save(tmp_path)
    good, bad = csv.DictReader((tmp_path / "scan.csv").open())
    assert (good["status"], bad["status"], bad["objective"]) == ("optimal", "bad_input", "")
    assert "not after its start" in bad["message"]


def test_a_rerun_resumes_and_a_changed_problem_does_not(tmp_path):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tbopt.scan(PROBLEM, GRID, jobs=1, out=tmp_path, progress=interrupt)
    journal = tmp_path / "points.jsonl"
    journal.write_bytes(journal.read_bytes()[:-50])
    resumed = tbopt.scan(PROBLEM, GRID, jobs=1, out=tmp_path)
    assert resumed.resumed == 3
    assert_right(resumed)
    assert tbopt.scan(PROBLEM.with_values(x=2), GRID, jobs=1, out=tmp_path).resumed == 0
    assert tbopt.scan(PROBLEM, GRID, jobs=1, out=tmp_path).resumed == 6


def test_simulated_points_have_the_controls_off_and_their_own_journal_entries(tmp_path):
    optimised = tbopt.scan(PROBLEM, {"x": [1, 2]}, jobs=1, out=tmp_path)
    scan = tbopt.scan(PROBLEM, {"x": [1, 2]}, simulate=True, jobs=1, out=tmp_path)
    assert (scan.resumed, scan.to_dict()["failed"]) == (0, 0)
    assert [(p.status, p.verified) for p in scan.points] == [("simulated", False)] * 2
    assert [p.objective for p in scan.points] == pytest.approx([1, 4])
    assert tbopt.scan(PROBLEM, {"x": [1, 2]}, simulate=True, jobs=1, out=tmp_path).resumed == 2
    assert tbopt.scan(PROBLEM, {"x": [1, 2]}, jobs=1, out=tmp_path).points == optimised.points


DECAY = tbopt.Problem.from_dict(
    {
        "horizon": 1,
        "parameters": {"k": 1, "idle": 0},
        "states": {"x": 1},
        "dynamics": {"x": "-k*x"},
        "objective": {"running": "0"},
        "outcomes": {"left": "final(x)"},
    }
)


def test_a_problem_with_no_controls_and_no_cost_gets_its_prcc():
    scan = tbopt.scan(DECAY, {"k": (1, 2), "x": (1, 2)}, samples=20, simulate=True, jobs=1)
    for point in scan.points:
        assert point.outcomes["left"] == pytest.approx(
            point.values["x"] * np.exp(-point.values["k"])
        )
    assert list(scan.prcc) == ["left"]
    assert scan.prcc["left"]["k"].prcc < -0.9 < 0.9 < scan.prcc["left"]["x"].prcc
    assert "20 of 20 points were simulated." in str(scan)


def test_an_undefined_prcc_is_marked_so():
    """k alone fixes the ranks of the outcome, which leaves nothing for `idle` to explain."""
    scan = tbopt.scan(DECAY, {"k": (1, 2), "idle": (0, 1)}, samples=6, simulate=True, jobs=1)
    (mark,) = scan.plot("prcc").axes[0].texts
    assert (mark.get_text(), mark.get_position()) == ("undefined", (0, 1))


@pytest.mark.slow
def test_a_killed_worker_is_replaced():
    killed = []

    def kill_one(done, total):
        if done == 1 and not killed:
            killed.append(next(p for p in multiprocessing.active_children() if "Loky" in p.name))
            killed[0].terminate()

    scan = tbopt.scan(PROBLEM, {"w": np.linspace(1, 2, 20)}, jobs=2, progress=kill_one)
    assert killed
    assert len(scan.solved) == 20
    assert_right(scan)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"ww": [1]}, {}, "Did you mean 'w'"),
        ({"w": [2, 1]}, {"samples": 5}, "LOW below HIGH"),
        ({"w": range(1000), "x": range(1000)}, {}, "limit"),
        ({"w": [1, 2]}, {"samples": 10**9}, "samples"),
    ],
)
def test_bad_designs(vary, options, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.scan(PROBLEM, vary, **options)


@pytest.mark.slow
def test_neighbours_do_not_hide_the_better_of_two_branches():
    """Both minima exist for A from about 4 to 15, and they change places near 10."""
    problem, weights = tbopt.load("elkihal2016"), [1, 1.5, 2, 6, 9, 11, 13, 25, 40]
    ascending = tbopt.scan(problem, {"A": weights}, jobs=1).points
    for point in ascending:
        own = problem.with_values(point.values)
        constant = min(tbopt.simulate(own, {"u": u}).objective for u in (0, 1))
        assert point.objective < constant
    assert tbopt.scan(problem, {"A": weights[::-1]}, jobs=1).points[::-1] == ascending


def test_most_points_of_a_smooth_scan_continue_from_a_neighbour(monkeypatch):
    searched = []

    def counted(problem, **options):
        searched.append("guess" not in options)
        return tbopt.solve(problem, **options)

    monkeypatch.setattr("tbopt._studies.scan.point.solve", counted)
    assert_right(tbopt.scan(PROBLEM, {"w": np.linspace(1, 2, 12)}, jobs=1))
    assert len(searched) == 12
    assert 2 <= sum(searched) < 6
