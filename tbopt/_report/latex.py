"""tables.tex: the tables of any report, in a document that plain pdfLaTeX compiles."""

import re
from collections.abc import Iterator, Sequence

from tbopt._common.latex import latex_text
from tbopt._report.blocks import Block, Table

_NUMBER = re.compile(r"(?<![\w.\]])(-?\d+\.?\d*)(?:e\+?(-?)0*(\d+))?(?![\w.])")
_PAGE = 30  # rows. A longer table may break across pages
_WIDEST = 45  # characters. A column with more is set as paragraphs


def tables_document(blocks: Sequence[Block]) -> str:
    """With the title, the lines under it, warnings and the verdict. Empty without a table."""
    if not any(isinstance(block, Table) for block in blocks):
        return ""
    body, heading, headline = [], "", True
    for index, block in enumerate(blocks):
        if isinstance(block, Table):
            body += ["", heading or r"\bigskip\noindent", *_tabular(block)]
            heading, headline = "", False
        elif isinstance(block, str):
            body += ["", r"\noindent " + _cell(block)] * (headline or block.startswith("Warning"))
        elif block.tone or not index:
            body += ["", rf"\section*{{{latex_text(block.text)}}}"]
            heading, headline = "", not index
        else:
            heading, headline = rf"\subsection*{{{latex_text(block.text)}}}", False
    opening = [
        r"\documentclass{article}",
        r"\usepackage{longtable}",
        r"\usepackage[landscape,margin=2cm]{geometry}",
        r"\begin{document}",
    ]
    return "\n".join([*opening, *body, "", r"\end{document}", ""])


def _tabular(table: Table) -> Iterator[str]:
    kind = "longtable" if len(table.rows) > _PAGE else "tabular"
    columns = ([row[i] for row in table.rows if i < len(row)] for i in range(len(table.header)))
    yield rf"\begin{{{kind}}}{{{''.join(map(_alignment, columns))}}}"
    yield r"\hline"
    yield _row(table.header)
    yield r"\hline" + r"\endhead" * (kind == "longtable")
    yield from map(_row, table.rows)
    yield r"\hline"
    yield rf"\end{{{kind}}}"


def _alignment(cells: Sequence[str]) -> str:
    if max(map(len, cells), default=0) > _WIDEST:
        return "p{8cm}"
    return "r" if all(cell in ("", "-") or _NUMBER.match(cell) for cell in cells) else "l"


def _row(cells: Sequence[str]) -> str:
    text = " & ".join(map(_cell, cells))
    return "{}" * text.startswith(("[", "*")) + text + r" \\"  # or the \\ above would read them


def _cell(text: str) -> str:
    """Numbers get a true minus sign and powers of ten."""
    words = []
    for word in text.split():
        found = _NUMBER.match(word, word.startswith("("))
        if not found or not (found[3] or found[1].startswith("-")):
            words.append(latex_text(word))
            continue
        power = rf"\times10^{{{found[2]}{found[3]}}}" if found[3] else ""
        words.append(f"{word[: found.start()]}${found[1]}{power}${latex_text(word[found.end() :])}")
    return " ".join(words)
