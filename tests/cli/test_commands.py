import json
import signal
import subprocess
import sys
import time

import pytest
from typer.testing import CliRunner

from tbopt._cli.commands import app
from tests.helpers import CASES
from tests.report.test_page import assert_page_holds


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(
        app, line.replace("HAGER", str(CASES / "hager.toml")).split(), catch_exceptions=False
    )


@pytest.mark.quick
def test_solve_prints_the_contracted_document_and_writes_nothing(run, tmp_path):
    result = run("solve mlay2015 --controls u2 --json")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["status"], document["verified"]) == (0, "optimal", True)
    assert document["objective"] == pytest.approx(104736.8952, rel=2e-8)
    assert document["arcs"]["u2"][0] == {
        "kind": "upper",
        "start": 0,
        "end": pytest.approx(9.85, abs=0.03),
    }
    assert {
        "objective_error",
        "certificate",
        "final_state",
        "initial_costate",
        "outcomes",
    } <= document.keys()
    assert document["seconds"].keys() == {"solve", "check"}
    assert list(tmp_path.iterdir()) == []


def test_set_applies_after_the_scenario(run):
    result = run("solve emvudu2011 --scenario fig4 --set beta=0.003 --set phi=1/10 --json")
    assert json.loads(result.stdout)["objective"] == pytest.approx(430.0678886, rel=2e-8)


@pytest.mark.quick
def test_a_shown_file_is_a_model_to_start_from(run, tmp_path):
    assert "mlay2015" in run("list").stdout
    (tmp_path / "mine.toml").write_text(run("show elhia2021").stdout)
    assert json.loads(run("simulate mine.toml --json").stdout)["objective"] == pytest.approx(
        2254961.338, rel=1e-9
    )


@pytest.mark.usefixtures("unrendered")
def test_check_takes_a_table_or_a_folder_and_no_result_replaces_another_kind(run, tmp_path):
    assert run("solve HAGER --out run").exit_code == 0
    saved = (tmp_path / "run" / "result.json").read_bytes()
    for policy in ("run", "run/trajectory.csv"):
        result = run(f"check HAGER {policy} --json")
        assert result.exit_code == 0
        assert abs(json.loads(result.stdout)["excess"]) < 1e-8
    (tmp_path / "flat.csv").write_text("t,u\n0,0\n1,0\n")
    assert run("check HAGER flat.csv --out run").exit_code == 1
    assert (
        run("solve HAGER --method sweep --integrator semi-implicit --steps 20 --out run").exit_code
        == 1
    )
    assert (tmp_path / "run" / "result.json").read_bytes() == saved
    assert (tmp_path / "run" / "check" / "check.png").exists()
    assert (tmp_path / "run" / "failed" / "result.json").exists()


@pytest.mark.parametrize(
    ("line", "key", "file"),
    [
        ("simulate HAGER", "objective", "trajectory.csv"),
        ("solve elkihal2016 --sensitivities", "sensitivities", "sensitivities.png"),
        ("compare HAGER", "methods", "compare.csv"),
        ("derive HAGER", "adjoints", "derivation.tex"),
        (
            "strategies elkihal2016 --cost deaths --effect infections",
            "strategies",
            "cost_effectiveness.png",
        ),
        ("scan HAGER --vary x=1:2:3 --vary horizon=1,2 --jobs 1", "points", "outcomes.png"),
        ("scan HAGER --vary x=1:2 --samples 5 --jobs 1", "prcc", "prcc.png"),
        ("r0 moualeu2013 --at u=0.5 --along-optimum", "along", "r0.csv"),
        ("robust HAGER --vary x=1,2", "risk", "by_draw.csv"),
        ("reproduce elkihal2016", "papers", "elkihal2016_trajectories.png"),
    ],
)
def test_every_command_prints_json_and_text_and_saves(run, tmp_path, line, key, file):
    as_json, as_text = run(f"{line} --json"), run(f"{line} --out out")
    assert as_json.exit_code == as_text.exit_code == 0
    assert json.loads(as_json.stdout)[key]
    assert len(as_text.stdout.splitlines()) > 1
    assert (tmp_path / "out" / file).stat().st_size
    assert_page_holds(tmp_path / "out", as_text.stdout)
    assert json.loads((tmp_path / "out" / "result.json").read_text())["format"] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve mlay2016", "Did you mean 'mlay2015'"),
        ("solve missing.toml", "cannot read the file"),
        ("solve mlay2015 --set bet=1", "Did you mean 'beta'"),
        ("solve mlay2015 --set beta", "NAME=VALUE"),
        ("solve mlay2015 --set beta=2,5", "decimal point"),
        ("solve mlay2015 --controls u3", "not a control"),
        ("solve emvudu2011 --scenario fig8", "no scenario"),
        ("solve elhia2021 --method bvp", "delays"),
        ("solve HAGER --out HAGER", "not a folder"),
        ("scan HAGER --vary x=1:2", "--samples"),
        ("scan HAGER --vary x=1:2:1e12", "COUNT"),
        ("check HAGER .", "result.json"),
    ],
)
@pytest.mark.quick
def test_bad_input_exits_with_2(run, line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_numerical_failure_exits_with_1_and_carries_what_was_reached(run):
    result = run("solve moualeu2013 --method sweep --update undamped --json")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["status"], document["verified"]) == (1, "cycling", False)
    assert document["objective"] > 706317928


def test_wrong_formulas_exit_with_1(run, tmp_path):
    (tmp_path / "mine.toml").write_text('[adjoints]\nx = "-1.25*x - u/2"\n')
    result = run("derive HAGER --against mine.toml")
    assert result.exit_code == 1
    assert "WRONG" in result.stdout


def test_help_loads_no_numerical_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tbopt", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"casadi", "scipy", "matplotlib", "numpy", "sympy"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_exits_with_130(jobs, tmp_path):
    line = f"scan moualeu2013 --vary B1=1000:9000:2000 --jobs {jobs} --out {tmp_path}"
    process = subprocess.Popen(
        [sys.executable, "-m", "tbopt", *line.split()], stderr=subprocess.PIPE, text=True
    )
    journal = tmp_path / "points.jsonl"
    while process.poll() is None and not (journal.exists() and journal.stat().st_size):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
