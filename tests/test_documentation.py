"""The examples in the README and docs/ run, and so do the notebooks."""

import re
import runpy
import shlex
import shutil

import nbformat
import pytest
from nbclient import NotebookClient
from typer.testing import CliRunner

from tbopt._cli.commands import app
from tbopt._common import limits
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    """A block that starts with `# NAME.ext` is a file. Commands exit with 0, or `# exit N`."""
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if named := re.match(r"# (\w+\.\w+)\n", block):
            (tmp_path / named[1]).write_text(block[named.end() :], encoding="utf-8")
        elif language == "python":
            exec(block, namespace)
        for line in re.findall(r"^tbopt (.*)", block, re.MULTILINE) if language == "sh" else ():
            expected = re.search(r"# exit (\d)", line)
            result = CliRunner().invoke(
                app, shlex.split(line, comments=True), catch_exceptions=False
            )
            assert result.exit_code == (int(expected[1]) if expected else 0), line + result.stderr
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_every_limit_is_documented():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"{value // 10**6} MB" if name.endswith("BYTES") else f"{value:,}") in page, (
                name
            )


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    shown = {
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", ())
        for kind in out.get("data", ())
    }
    assert {"text/html", "image/png"} <= shown


def test_the_readme_shows_real_output():
    """Word for word, but for the error estimate and digits past the seventh."""
    shown = re.search(r"```text\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)[1]
    printed = " ".join(CliRunner().invoke(app, ["solve", "moualeu2013"]).stdout.split())
    for line in shown.replace("...\n", "").splitlines():
        exact = re.escape(" ".join(line.split()))
        assert re.search(re.sub(r"(?<=\d{7})\d+|\de\\-\d+", r"\\S*", exact), printed), line


def test_every_figure_is_shown_and_has_its_script():
    folder = ROOT / "docs" / "figures"
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    drawn = runpy.run_path(str(folder / "draw.py"))["FIGURES"]
    assert set(re.findall(r"figures/(\w+)\.png", text)) == set(drawn)
    assert {path.stem for path in folder.glob("*.png")} == set(drawn)
