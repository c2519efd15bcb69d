import base64
import math
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import tbopt
from tbopt._language.syntax import parse
from tbopt._report import mathml
from tbopt._report.blocks import Heading, Table
from tbopt._report.canvas import Canvas
from tbopt._report.latex import tables_document
from tbopt._report.statement import statement
from tbopt._report.views import solve
from tests.helpers import CASES, ROOT, load, scalar, solved

MARKUP = '</title><b class="x">5% & $x_1$ \\input{none}</b>'


class Page(HTMLParser):
    """The text and the elements, each of which must be closed in order."""

    def __init__(self, source):
        super().__init__()
        self.text, self.elements, self.open = "", [], []
        self.feed(source)
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self.open += [tag] * (tag not in ("meta", "img", "wbr"))

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, text):
        self.text += f" {text}"


def assert_page_holds(folder, printed):
    """Every word that was printed, every figure and every table, and nothing from outside."""
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert {word for word in printed.split() if "─" not in word} <= set(page.text.split())
    targets = [own.get("src") or own.get("href", "#") for _, own in page.elements]
    assert all(target.startswith(("#", "data:")) for target in targets)
    held = {base64.b64decode(t.partition(",")[2]) for t in targets if t.startswith("data:")}
    for path in folder.iterdir():
        assert path.suffix not in (".png", ".csv", ".tex") or path.read_bytes() in held
    return page


@pytest.mark.quick
def test_the_page_holds_the_report_and_users_text_stays_text(tmp_path):
    problem = scalar(
        "u",
        title=MARKUP,
        source=MARKUP,
        time_unit=MARKUP,
        parameters={"beta_1": {"value": 2, "description": MARKUP}},
        outcomes={MARKUP: "final(x)"},
        constraints={"<b>": "x <= beta_1"},
    )
    solution = tbopt.solve(problem)
    solution.save(tmp_path)
    page = assert_page_holds(tmp_path, str(solution))
    assert page.text.count(MARKUP) >= 7
    assert not {"b", "script"} & {tag for tag, _ in page.elements}
    assert page.text.index("Verdict: optimal") < page.text.index("Optimal cost")
    assert "x ≤ β 1" in page.text


def test_every_problem_can_be_stated():
    paths = [*CASES.glob("*.toml"), *(ROOT / "docs" / "examples").glob("cameroon*.toml")]
    for problem in (*map(tbopt.load, paths), *map(load, tbopt.bundled())):
        fractions = [tag for tag, _ in Page(statement(problem)).elements if tag == "mfrac"]
        assert len(fractions) >= len(problem.to_dict()["dynamics"])


def read_aloud(element):
    """Python for what a reader sees: rows add no brackets, and only a gap or a dot multiplies."""
    parts = [read_aloud(child) for child in element]
    if element.tag == "mfrac":
        return "(({})/({}))".format(*parts)
    if element.tag == "msup":
        return "{}**({})".format(*parts)
    if element.tag == "msqrt":
        return f"sqrt({parts[0]})"
    own = "*" if element.tag == "mspace" else element.text or ""
    return own.translate(str.maketrans("−⋅×", "-**")) + "".join(parts)


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c) - (b + c)*a",
        "a*(-b*c) + a*-b - -c",
        "-(a + b)*c - (-a)^2 - -a^2",
        "a/b*c/(a + b)/2",
        "(a*b)^c + (a^b)^c + a^b^-c + (a/b)^2",
        "2*3*a*(1/4) + 1e-20^0.1 + a/2.5e-7 + 3e+100^0.01",
        "exp(-a*(b - 1))*sqrt(a + b) - max(a, -b)^2",
        "(0 - a - b)*c + (0 + a)*b",
    ],
)
def test_a_formula_reads_as_it_was_typed(text):
    names = {"a": 1.3, "b": 0.7, "c": 2.9, "exp": math.exp, "sqrt": math.sqrt}
    seen = read_aloud(ElementTree.fromstring(mathml.formula(parse(text))))
    assert eval(seen, names) == pytest.approx(eval(text.replace("^", "**"), names), rel=1e-13)


def test_a_figure_that_fails_loses_nothing_else(tmp_path, monkeypatch, caplog):
    def fail(*_, **__):
        assert tbopt.load_solution(tmp_path).objective == solved("hager").objective
        raise RuntimeError("no fonts")

    (tmp_path / "states.png").write_text("of an earlier run")
    monkeypatch.setattr(Canvas, "savefig", fail)
    solved("hager").save(tmp_path)
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept == {"result.json", "trajectory.csv", "report.html", "tables.tex"}
    page = assert_page_holds(tmp_path, str(solved("hager")))
    for told in (caplog.text, page.text):
        assert "'states' could not be drawn (RuntimeError: no fonts)" in told
    caplog.clear()


def test_latex_tables_set_numbers_and_keep_text():
    rows = [["décès_1", "-1.5e-07", "2e+08 (-8.8%)"], ["[a] 0-4", "-", "12"]]
    blocks = [Heading("Title"), Heading("β ≤ 5%"), Table(["", "x", "y"], rows)]
    lines = tables_document(blocks).splitlines()
    assert r"\subsection*{\ensuremath{\beta} \ensuremath{\leq} 5\%}" in lines
    assert r"\begin{tabular}{lrr}" in lines
    assert r"d\'{e}c\`{e}s\_1 & $-1.5\times10^{-7}$ & $2\times10^{8}$ ($-8.8$\%) \\" in lines
    assert r"{}[a] 0-4 & - & 12 \\" in lines
    assert not tables_document([Heading("No table"), "here"])


def test_latex_tables_say_what_they_are_of():
    solution = solved("hager")
    source = tables_document(list(solve.blocks(solution)))
    assert source.index(solution.problem.title) < source.index("Optimal cost: 0.380797")
    assert r"\section*{Verdict: optimal, verified}" in source


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_tables_compile(tmp_path):
    odd = [MARKUP, "[1]", "*", "結 ‖∂H‖ £ ñ ç ^~#|", "word " * 30]
    blocks = [Heading(MARKUP), *odd, Table(odd, [odd[i:] + odd[:i] for i in range(5)] * 9)]
    (tmp_path / "tables.tex").write_text(tables_document([*blocks, Table(["empty"], [])]))
    line = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "tables.tex"]
    subprocess.run(line, cwd=tmp_path, check=True)
    assert re.search(r"Output written .* pages", (tmp_path / "tables.log").read_text())


def test_the_latex_tables_keep_their_warnings():
    source = tables_document([Table(["a"], [["1"]]), "An aside.", "Warning: u is undetermined."])
    assert "Warning: u is undetermined." in source
    assert "aside" not in source
