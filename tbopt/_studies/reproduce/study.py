"""`reproduce` and its result."""

from dataclasses import asdict, dataclass
from typing import Any

from tbopt._common.errors import InputError, suggestion
from tbopt._common.result import Result
from tbopt._common.signals import interruptible
from tbopt._common.watch import counted
from tbopt._files.toml_file import read_toml
from tbopt._problem import BUNDLED, load, papers
from tbopt._studies.reproduce.runs import Runs, Table

_EXACT = 1e-9  # relative: a closed form that is right agrees to rounding


@dataclass(frozen=True)
class Finding:
    """One published number. It is "reproduced" if ours is within `tolerance` of it."""

    claim: str
    published: float
    ours: float
    tolerance: float
    verdict: str
    cause: str
    printed: str  # `published` with the digits that the paper gives


@dataclass(frozen=True, eq=False)
class PaperReport:
    name: str
    source: str
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    _figures: tuple[Table, ...]
    _runs: Runs


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Result):
    papers: tuple[PaperReport, ...]

    def to_dict(self) -> dict[str, Any]:
        papers = {
            paper.name: {
                "source": paper.source,
                "findings": [asdict(finding) for finding in paper.findings],
                "notes": list(paper.notes),
            }
            for paper in self.papers
        }
        return {"papers": papers}


@interruptible()
def reproduce(name: str | None = None) -> Reproduction:
    """Compute the published numbers of one bundled paper, or of all."""
    if name is not None and name not in papers():
        raise InputError(f"'{name}' is not a bundled paper. {suggestion(name, papers())}")
    return Reproduction(tuple(map(_paper, [name] if name else papers())))


def _paper(name: str) -> PaperReport:
    published, runs = read_toml(BUNDLED / "published" / f"{name}.toml"), Runs(load(name))
    formulas = published.get("formulas", {})
    findings = [_finding(claim, runs, formulas) for claim in counted(published.get("claims", []))]
    notes, figures = tuple(published.get("notes", [])), tuple(published.get("figures", []))
    return PaperReport(name, runs.base._spec.source, tuple(findings), notes, figures, runs)


def _finding(claim: Table, runs: Runs, formulas: Table) -> Finding:
    if "formula" in claim:
        published = runs.closed_form(claim, formulas)
        printed, tolerance = f"{published:.6g}", _EXACT * abs(published)
    else:
        printed, tolerance = str(claim["published"]), claim["tolerance"]
        published = float(printed)
    ours = runs.measure(claim)
    agrees = abs(ours - published) <= tolerance
    verdict, cause = (
        ("reproduced", "") if agrees else ("not reproduced", claim.get("cause", "Unknown."))
    )
    return Finding(claim["claim"], published, ours, tolerance, verdict, cause, printed)
