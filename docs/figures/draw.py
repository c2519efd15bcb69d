"""Draw the figures of the README and the manual: python docs/figures/draw.py [NAME ...]"""

import io
import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import tbopt
from tbopt._report import charts

HERE = Path(__file__).resolve().parent
_DPI, _COLOURS = 120, 200  # enough for a screen, in a few tens of kilobytes


def _example(page, name):
    """Write out a file that a page gives as a block."""
    text = (HERE.parent / page).read_text(encoding="utf-8")
    Path(name).write_text(re.search(rf"# {name}\n(.*?)```", text, re.DOTALL)[1], encoding="utf-8")
    return name


def optimum():
    solution = tbopt.solve(tbopt.load("moualeu2013"))
    lines = [
        charts.run_line("optimal control", solution),
        charts.run_line("no control", solution.uncontrolled, muted=True),
    ]
    return charts.member_chart(solution.problem, ["u", "I", "J"], lines)


def check():
    return tbopt.check(tbopt.load("mlay2015"), _example("checking.md", "ramp.csv")).plot("check")


def bifurcation():
    problem = tbopt.load(_example("equilibria.md", "reinfection.toml"))
    return tbopt.equilibria(problem, vary={"beta": (0.4, 1.5)}).plot()


def ages():
    return tbopt.solve(tbopt.load("age_targeting")).plot("controls")


def fit():
    return tbopt.fit(tbopt.load("synthetic_reports")).plot("fit")


def sweeps():
    problem, histories = tbopt.load("moualeu2013"), {}
    for update in ("anderson", "undamped", "convex"):
        try:
            histories[update] = tbopt.solve(problem, "sweep", update=update).history
        except tbopt.SolverError as error:
            histories[update] = error.solution.history
    return charts.convergence_chart(problem.title, histories)


FIGURES = {draw.__name__: draw for draw in (optimum, check, bifurcation, ages, fit, sweeps)}

if __name__ == "__main__":
    for name in sys.argv[1:] or FIGURES:
        with TemporaryDirectory() as folder, chdir(folder):
            picture = Image.open(io.BytesIO(FIGURES[name]().rendered("png", _DPI)))
        small = picture.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(HERE / f"{name}.png", optimize=True)
