import os
import subprocess
import sys

import pytest

import tbopt
from tests.helpers import ROOT, solved

pytestmark = pytest.mark.quick

GREEK = """
title = "Décès ≤ β"
horizon = 1
parameters = { "β" = 2 }
states = { x = 1 }
controls = { u = [0, 1] }
dynamics = { x = "-β*u*x" }
objective = { running = "x + u^2" }
"""


def command(line, folder, **environment):
    return subprocess.run(
        [sys.executable, "-m", "tbopt", *line.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        capture_output=True,
        check=True,
    )


@pytest.mark.parametrize("line", ["show", "derive"])
def test_what_is_read_back_is_utf8_on_a_windows_code_page(line, tmp_path):
    (tmp_path / "greek.toml").write_text(GREEK, encoding="utf-8")
    written = command(f"{line} greek.toml", tmp_path, PYTHONIOENCODING="cp1252").stdout
    assert "Décès ≤ β" in written.decode()
    if line == "show":
        (tmp_path / "copy.toml").write_bytes(written)
        assert tbopt.load(tmp_path / "copy.toml") == tbopt.load(tmp_path / "greek.toml")


def test_a_result_as_a_string_has_no_escapes_in_jupyter(monkeypatch):
    plain = str(solved("hager"))
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm-color")
    assert str(solved("hager")) == plain
    assert "\x1b" not in plain


def test_figures_are_drawn_whatever_matplotlib_has_been_told(tmp_path):
    (tmp_path / "greek.toml").write_text(GREEK, encoding="utf-8")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True")
    done = command("simulate greek.toml --out run", tmp_path, MPLBACKEND="not_installed", PATH="")
    assert b"Warning" not in done.stderr
    assert (tmp_path / "run" / "states.png").read_bytes().startswith(b"\x89PNG")
