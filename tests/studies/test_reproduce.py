import pytest

import tbopt
from tbopt._report.views.reproduce import figures

# From the separate implementation that gave the reference optima.
EXPECTED = {
    "emvudu2011": {
        "Figure 6: mean L without": (99.2485, False),
        "Figure 5: R0 without": (0.618176, False),
        "(29) as printed: S": (5 / 0.019896 / 7.681588, False),
        "(29) corrected: S": (5 / 0.019896 / 7.681588, True),
    },
    "moualeu2013": {
        "read as deaths": (80.2, True),
        "read as I + J + L": (68.5, False),
        "over 40%": (39.95, True),
    },
    "mlay2015": {"Education alone": (6.2, False), "Chemoprophylaxis alone": (9.85, True)},
    "elkihal2016": {},
    "elhia2021": {"Table 2, v2, v3": (436278, False), "v1: fall in E": (83.4, False)},
}


@pytest.mark.slow
@pytest.mark.parametrize("paper", EXPECTED)
def test_findings_and_figures(paper):
    result = tbopt.reproduce(paper)
    (report,) = result.papers
    for words, (ours, reproduced) in EXPECTED[paper].items():
        (finding,) = (f for f in report.findings if words in f.claim)
        assert finding.ours == pytest.approx(ours, rel=1e-3)
        assert (finding.verdict == "reproduced") == reproduced != bool(finding.cause)
    assert all(f.verdict == "reproduced" for f in report.findings if "corrected:" in f.claim)
    assert report.notes
    assert (" 0.4020 " in str(result)) == (paper == "emvudu2011")
    drawn = [make() for make in figures(result).values()]
    assert drawn
    assert all(panel.lines and panel.get_xlabel() for figure in drawn for panel in figure.axes)
