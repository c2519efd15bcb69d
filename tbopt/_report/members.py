"""Draw the members of a class in one panel: a line for each of a few, or else a heat map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from tbopt._common.arrays import Array
from tbopt._language.groups.keys import Shape, split
from tbopt._report import canvas

MOST_LINES = 8
_MOST_TICKS = 8
_FLAT = 1e-4  # a relative spread below this is noise, and is not spread over the colours


def draw_lines(
    panel: Axes, x: Array, rows: Array, members: Sequence[str], shape: Shape, styles: list[str]
) -> None:
    """`styles` holds the figure's labels so far, so that a member looks the same in each panel."""
    for member, row in zip(members, rows, strict=True):
        slots = zip(shape, split(member)[1], strict=True)
        label = ", ".join(f"{group.name} {text}" for group, text in slots)
        styles += [label] * (label not in styles)
        panel.plot(x, row, label=canvas.literal(label), **canvas.line_style(styles.index(label)))


def draw_map(panel: Axes, x: Array, rows: Array, members: Sequence[str], shape: Shape) -> None:
    rows = rows[arranged(members, shape)]
    finite = rows[np.isfinite(rows)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    size, colours = max(-low, high), "viridis"
    if min(-low, high) > 0.01 * size:  # both signs: white is 0
        low, high, colours = -size, size, "RdBu_r"
    elif high - low <= _FLAT * size:
        low, high = (low - 0.05 * size, high + 0.05 * size) if size else (0.0, 1.0)
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], np.arange(len(rows) + 1) - 0.5
    panel.grid(False)
    mesh = panel.pcolormesh(*edges, rows, cmap=colours, vmin=low, vmax=high, rasterized=True)
    formatter = ScalarFormatter(useOffset=False, useMathText=True)
    formatter.set_powerlimits((-3, 5))
    bar = panel.figure.colorbar(mesh, ax=panel, format=formatter, pad=0.02)
    bar.ax.tick_params(labelsize=8)
    bar.ax.yaxis.get_offset_text().set(fontsize=8, ha="left")
    name_axis(panel.yaxis, members, shape)


def _outermost(shape: Shape) -> int:
    """The smallest group makes the blocks, so that each shows the largest without a break."""
    return int(np.argmin([len(group.labels) for group in shape]))


def arranged(members: Sequence[str], shape: Shape) -> list[int]:
    outer = _outermost(shape)
    blocks = [shape[outer].positions[split(member)[1][outer]] for member in members]
    return sorted(range(len(members)), key=blocks.__getitem__)


def name_axis(axis: Axis, members: Sequence[str], shape: Shape) -> None:
    """For members that lie at 0, 1, ... as `arranged`."""
    outer = _outermost(shape)
    blocks: dict[str, list[int]] = {}
    for place, index in enumerate(arranged(members, shape)):
        blocks.setdefault(split(members[index])[1][outer], []).append(place)
    labels = list(blocks)
    if len(labels) > _MOST_TICKS:
        ticks = MaxNLocator(_MOST_TICKS, integer=True).tick_values(1, len(labels))
        labels = [labels[int(tick) - 1] for tick in ticks if 1 <= tick <= len(labels)]
    places = [float(np.mean(blocks[label])) for label in labels]
    axis.set_ticks(places, [canvas.literal(label, 14) for label in labels])
    inner = ", ".join(group.name for i, group in enumerate(shape) if i != outer)
    axis.set_label_text(shape[outer].name + f", and {inner} within each" * bool(inner), fontsize=9)
