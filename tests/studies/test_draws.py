import json

import numpy as np
import pytest
from typer.testing import CliRunner

import tbopt
from tbopt._cli.commands import app
from tbopt._studies.draws import read_draws
from tests.helpers import CASES
from tests.studies.test_scan import DECAY


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "draws.csv").write_text(text)
        return tmp_path / "draws.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "k,x\n0.5,2\n1.5,3\n",
        "# a posterior\nk;x\n0,5;2\n\n1,5;3\n;\n",
        '"","k","x"\n"1",0.5,2\n"2",1.5,3\n',
        "  x   k\n  2  0.5\n  3  1.5",
    ],
)
def test_layouts(table, text):
    assert read_draws(DECAY, table(text)) == [{"k": 0.5, "x": 2}, {"k": 1.5, "x": 3}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kk\n1\n", "row 1: .*Did you mean 'k'"),
        ("1,2\n3,4\n", "must name the parameter"),
        ("k,k\n1,2\n", "two columns"),
        ("k,x\n", "0 draws"),
        ("k,x\n1,2\n3\n", "row 3: the cell for 'x' is missing"),
        ("k,x\n1,5,2\n", "row 2: there are more cells"),
        ("k,x\n#N/A,2\n", "row 2: .* is not a number"),
    ],
)
def test_bad_tables(table, text, message):
    with pytest.raises(tbopt.InputError, match=message):
        read_draws(DECAY, table(text))


def test_a_comment_that_could_be_a_draw_is_told(table, caplog):
    assert read_draws(DECAY, table("# 500\nk\n1\n# thinned\n#2\n")) == [{"k": 1}]
    assert "skipped row 5, with numbers" in caplog.text


def test_draws_on_processes_keep_their_order(table):
    rates = [2, 0.5, 1, 0.5]
    scan = tbopt.scan(DECAY, draws=table("\n".join(map(str, ["k", *rates]))), simulate=True, jobs=2)
    assert [p.outcomes["left"] for p in scan.points] == pytest.approx(np.exp(np.negative(rates)))
    assert scan.prcc["left"]["k"].prcc == pytest.approx(-1)


def test_draws_from_the_command_line(table):
    line = ["scan", str(CASES / "hager.toml"), "--draws", str(table("x\n1\n2\n")), "--jobs", "1"]
    one, two = json.loads(CliRunner().invoke(app, [*line, "--json"]).stdout)["points"]
    assert two["objective"] == pytest.approx(4 * one["objective"])  # linear, with a quadratic cost
    assert "Leave out --vary" in CliRunner().invoke(app, [*line, "--vary", "x=1,2"]).stderr
