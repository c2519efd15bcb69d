"""The look of every figure. Lines differ in both colour (Okabe and Ito's set) and dashes."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tbopt._report.blocks import printable
from tbopt._report.drawing import settings

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
MUTED = {"color": "#666666", "linestyle": _DASHES[1], "linewidth": 1.3}


class Canvas(Figure):
    """A figure that needs no pyplot, and still shows itself in a notebook."""

    def rendered(self, kind: str, dpi: int = 200) -> bytes:
        buffer = io.BytesIO()
        with settings(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(buffer, format=kind, dpi=dpi)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.rendered("png", 100)


def literal(text: str, width: int = 0) -> str:
    """Text that matplotlib will not read as mathematics, wrapped to a width if one is given."""
    text = printable(text)
    return (textwrap.fill(text, width, max_lines=3) if width else text).replace("$", r"\$")


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.7,
    }


def panels(
    title: str, count: int, height: float = 2.5, columns: int = 0
) -> tuple[Canvas, list[Axes]]:
    """A figure with `count` panels in rows."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 12 else 4)
    rows, width = -(-count // columns), max(5.6, 3.3 * columns)
    figure = Canvas(figsize=(width, 0.9 + height * rows), layout="constrained")
    figure.suptitle(literal(title, int(10.5 * width)), fontsize=11)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.5)
        panel.tick_params(labelsize=8)
        panel.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])  # or years run together
        panel.ticklabel_format(useOffset=False, scilimits=(-3, 5), useMathText=True)
        panel.yaxis.get_offset_text().set_fontsize(8)
        panel.xaxis.get_offset_text().set_fontsize(8)
    return figure, axes


def label(panel: Axes, x: str, y: str) -> None:
    panel.set_xlabel(literal(x, 60), fontsize=9)
    panel.set_ylabel(literal(y, 32), fontsize=9)


def legend(figure: Canvas, axes: Sequence[Axes]) -> None:
    """One legend below the panels, if there is more than one kind of line."""
    found: dict[str, Any] = {}
    for panel in axes:
        handles, names = panel.get_legend_handles_labels()
        found |= dict(zip(names, handles, strict=True))
    if len(found) > 1:
        columns = max(
            1, min(len(found), int(figure.get_figwidth() * 11 / (max(map(len, found)) + 7)))
        )
        figure.legend(
            list(found.values()),
            found,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
        )
