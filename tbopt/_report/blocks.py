"""A report as headings, paragraphs and tables, for a terminal or a notebook.

Users' titles and descriptions pass through here, so nothing is ever read as markup.
"""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text


@dataclass(frozen=True)
class Heading:
    text: str
    tone: str = ""  # a colour for a verdict


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = Heading | Table | str


def printable(text: str) -> str:
    """Text without the control characters that could drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value + 0.0:.{digits}g}"


def small(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}" if value else "0"


def percent(share: float | None) -> str:
    """To a tenth, or to the first digit of a smaller share that is more than rounding."""
    if share is None or math.isnan(share):
        return "-"
    return (
        f"{100 * share:.1g}%"
        if 1e-6 <= abs(share) < 5e-4
        else f"{round(100 * share, 1) + 0.0:.1f}%"
    )


def trusted(value: float, relative_error: float) -> str:
    """A number with only the digits that its error leaves, and at most ten."""
    error = min(max(relative_error, 1e-10), 0.1) if math.isfinite(relative_error) else 0.1
    digits = math.floor(-math.log10(error) + 1e-9)
    return f"{value + 0.0:#.{digits}g}".replace(".e", "e").rstrip(".")


def print_blocks(blocks: Iterable[Block], console: Console) -> None:
    for index, block in enumerate(blocks):
        if isinstance(block, Heading):
            console.print(
                Text("\n" * bool(index) + printable(block.text), style=f"bold {block.tone}"),
                soft_wrap=True,
            )
        elif isinstance(block, str):
            console.print(Text(printable(block)), soft_wrap=True)
        else:
            table = RichTable(
                box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
            )
            for title in block.header:
                table.add_column(Text(printable(title)), overflow="fold")
            for row in block.rows:
                table.add_row(*(Text(printable(cell)) for cell in row))
            console.print(table)


def html_text(text: str) -> str:
    return html.escape(printable(text))


def block_html(block: Block, heading_tag: str) -> str:
    def element(tag: str, text: str, look: str = "") -> str:
        opening = f'{tag} class="{look}"' if look else tag
        return f"<{opening}>{html_text(text)}</{tag}>"

    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"

    if isinstance(block, Heading):
        return element(heading_tag, block.text, block.tone)
    if isinstance(block, str):
        return element("p", block)
    rows = [row("th", block.header), *(row("td", cells) for cells in block.rows)]
    return f'<div class="wide"><table>{"".join(rows)}</table></div>'


def as_html(blocks: Iterable[Block]) -> str:
    """For a notebook, which these classes keep from reading dollar signs as mathematics."""
    body = "".join(block_html(block, "h4") for block in blocks)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
