"""The derived conditions, or the verdict on someone's own."""

from collections.abc import Iterator

from tbopt._report import charts
from tbopt._report.blocks import Block, Heading, Table, number
from tbopt._studies.derive.study import HEADINGS, Derivation

_KINDS = {
    "adjoints": "adjoint of",
    "transversality": "transversality of",
    "controls": "control law of",
}


def blocks(derivation: Derivation) -> Iterator[Block]:
    yield Heading(derivation.problem.title)
    if derivation.verdicts:
        yield from _verdicts(derivation)
        return
    for section, heading in HEADINGS.items():
        if lines := [f"{f.left} = {f.text}" for f in derivation.formulas if f.section == section]:
            yield Heading(heading)
            yield from lines
    yield Heading("Notes")
    yield from derivation.notes


def _verdicts(derivation: Derivation) -> Iterator[Block]:
    rows = []
    for verdict in derivation.verdicts:
        example = f"gives {number(verdict.given)} for {number(verdict.expected)}"
        found = (
            ["right", ""]
            if verdict.correct
            else [f"WRONG at {100 * verdict.share_wrong:.3g}% of the points", example]
        )
        rows.append([f"{_KINDS[verdict.section]} {verdict.name}", *found])
    yield Table(["formula", "verdict", "for example"], rows)
    wrong = {
        (verdict.section, verdict.name) for verdict in derivation.verdicts if not verdict.correct
    }
    if corrections := [f for f in derivation.formulas if (f.section, f.name) in wrong]:
        yield Heading("These should read")
        yield from (f"{f.left} = {f.text}" for f in corrections)
    yield Heading(f"Verdict: {len(wrong)} of {len(rows)} wrong", "red" if wrong else "green")


def figures(derivation: Derivation) -> charts.Figures:
    return {}


def tables(derivation: Derivation) -> dict[str, str]:
    return {"derivation.txt": f"{derivation}\n", "derivation.tex": derivation.latex}
