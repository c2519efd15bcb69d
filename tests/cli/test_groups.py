"""Members of groups in options, tables and saved results."""

import csv
import json
import math
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import tbopt
from tbopt._cli.commands import app

MODEL = """
horizon = 1
groups = { age = ["child", "young adult"], town = "n" }
[parameters]
n = 2
"k[age, town]" = 1
"C[age, age]" = { file = "contacts.csv" }
[series]
"inflow[age]" = { file = "inflow.csv" }
[states]
"x[age, town]" = 1
[controls]
"u[age, town]" = [0, 1]
v = [0, 1]
[dynamics]
"x[age, town]" = "inflow[age] + C[age, child] - (k[age, town] + u[age, town] + v)*x[age, town]"
[objective]
running = "sum(x[a, r] + u[a, r]^2 for a in age for r in town) + 9*v^2"
[outcomes]
"left[age, town]" = "final(x[age, town])"
"""
NAMES = ["[child,1]", "[child,2]", "[young adult,1]", "[young adult,2]"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(MODEL)
    (tmp_path / "contacts.csv").write_text(",young adult,child\nchild,9,1\nyoung adult,9,2\n")
    (tmp_path / "inflow.csv").write_text("t,young adult,inflow[child]\n0,1,0\n1,1,0\n")
    return tmp_path


def run(line, code=0):
    result = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout)


def left(rates):
    """x' = b - r x from x = 1, where b is 1 for a child and 3 for an adult."""
    ends = [b / r + (1 - b / r) * math.exp(-r) for b, r in zip([1, 1, 3, 3], rates, strict=True)]
    return pytest.approx({f"left{name}": end for name, end in zip(NAMES, ends, strict=True)})


@pytest.mark.parametrize(
    ("options", "rates"),
    [
        ("--set 'k[child, 2]=3'", [1, 3, 1, 1]),
        ("--set k[2,1]=3 --set k=2", [2, 2, 3, 2]),
        ("--set 'k=[[1, 2], [max(2, 3), 4]]'", [1, 2, 3, 4]),
        ("--set 'k[young adult,town]=[5,6]'", [1, 1, 5, 6]),
    ],
)
def test_set(options, rates):
    assert run(f"simulate m.toml {options}")["outcomes"] == left(rates)


@pytest.mark.parametrize(
    ("header", "row", "rates"),
    [
        ("t,u[child,1],u[child,2],u[young adult,1],u[young adult,2]", "0,1,1,0", [1, 2, 2, 1]),
        ('t,"u[2, 2]",u[2, 1] (rate),U[Child,2],u[1,1]', "1,0,0,0", [1, 1, 1, 2]),
        ("t,u,u[child,2]", "1,0", [2, 1, 2, 2]),
    ],
)
def test_a_policy_names_members(folder, header, row, rates):
    (folder / "p.csv").write_text(f"{header}\n0,{row}\n1,{row}\n")
    assert run("simulate m.toml p.csv --controls u")["outcomes"] == left(rates)


def test_a_misspelt_member_does_not_stand_for_all(folder):
    (folder / "p.csv").write_text("t,u[chlid,1]\n0,1\n1,1\n")
    assert "no column 'u[child,1]'" in run("simulate m.toml p.csv --controls u", 2)["message"]


@pytest.mark.usefixtures("unrendered")
def test_a_result_reopens_without_its_files_and_passes_the_check(folder):
    found = run("solve m.toml --controls 'u[child, 2],v' --out run")
    assert run("check m.toml run/trajectory.csv --controls 'v u[1,2]'")["verified"]
    problem = tbopt.load("m.toml")
    for name in ("contacts.csv", "inflow.csv"):
        (folder / name).unlink()
    solution = tbopt.load_solution("run")
    assert solution.problem == problem.with_controls("u[child,2]", "v")
    assert solution.state("x[2, 1]", 1) == found["final_state"]["x[young adult,1]"]


@pytest.mark.usefixtures("unrendered")
def test_scans_vary_a_member_or_a_count(folder):
    points = run("scan m.toml --simulate --jobs 1 --vary k[child,2]=2,3")["points"]
    assert [p["outcomes"] for p in points] == [left([1, 2, 1, 1]), left([1, 3, 1, 1])]
    (folder / "d.csv").write_text("k[child,2],k[2,2]\n2,3\n")
    (point,) = run("scan m.toml --simulate --jobs 1 --draws d.csv")["points"]
    assert point["outcomes"] == left([1, 2, 1, 3])
    one, three = run("scan m.toml --simulate --jobs 1 --vary n=1,3 --out counts")["points"]
    assert three["objective"] == pytest.approx(3 * one["objective"])
    header = next(csv.reader((folder / "counts" / "scan.csv").read_text().splitlines()))
    assert set(header[5:-1]) == three["outcomes"].keys()


def test_equilibria_hold_and_vary_members():
    found = run("equilibria m.toml --at u[1,1]=0 --at u=1 --vary 'k[2, 2]=1:2'")
    assert list(found["equilibria"][0]["state"].values()) == pytest.approx([1, 0.5, 1.5, 1.5])
    assert len(run("equilibria m.toml --vary u=0:1")["branches"]) == 1


@pytest.mark.parametrize(
    ("options", "singles"),
    [("", ["u", "v"]), ("--controls u --set n=1", ["u[child,1]", "u[young adult,1]"])],
)
def test_strategies_take_a_control_whole_unless_it_is_alone(options, singles):
    rows = run(f"strategies m.toml {options}")["strategies"]
    assert sorted(row["controls"] for row in rows) == [[], singles[:1], singles, singles[1:]]


def test_r0_is_the_spectral_radius_and_a_large_matrix_has_one_elasticity():
    contacts, cure = np.random.default_rng(0).uniform(size=(4, 4)), np.arange(1.0, 5)
    document = {
        "horizon": 1,
        "groups": {"age": "n"},
        "parameters": {"n": 4, "C[age, age]": contacts, "cure[age]": cure},
        "states": {"S[age]": 0.9, "I[age]": 0.1},
        "controls": {"u[age]": [0, 1]},
        "definitions": {"f[age]": "(1 - u[age])*S[age]*sum(C[age, b]*I[b] for b in age)"},
        "dynamics": {"S[age]": "1 - S[age] - f[age]", "I[age]": "f[age] - cure[age]*I[age]"},
        "reproduction": {
            "infected": ["I"],
            "new_infections": {"I[age]": "f[age]"},
            "disease_free": {"S[age]": 1},
        },
    }
    result = tbopt.r0(tbopt.Problem.from_dict(document), at={"u": 0.5})
    assert result.value == pytest.approx(np.abs(np.linalg.eigvals(contacts / cure)).max() / 2)
    found = {name: entry.elasticity for name, entry in result.sensitivities.items()}
    assert found["C[age, age]"] == pytest.approx(1)
    assert sum(found[f"cure[{i}]"] for i in "1234") == pytest.approx(-1)
    assert "n" not in found
