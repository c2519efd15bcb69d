import shutil
import subprocess

import pytest

import tbopt
from tbopt._problem import papers
from tests.helpers import changed, load, scalar

FORCE = "beta*(I + delta*L)"
EMVUDU_S = f"({{}} + {FORCE})*lambda1 - {FORCE}*(p2*lambda2 + p1*lambda3 + p3*lambda4)"
CONTACT = "beta/N*(S*(lambda1 - lambda3) + gamma*T*(lambda6 - lambda3))"
TREATMENT = "(lambda4 - lambda6)*(1 + u1)*nu"
# What N = S + ... + T adds to each of Mlay's adjoints, which the paper leaves out.
LIVE_N = f"(1 - u1)*(I1 + I2)/N*{CONTACT} + (1 - rho)*lambda*lambda1 + (1 + u1)*rho*lambda*lambda2"


def wrong(problem, against):
    return [v.name for v in tbopt.derive(problem, against=against).verdicts if not v.correct]


@pytest.mark.parametrize(
    "problem",
    [
        *map(
            load,
            [
                *papers(),
                "delay_analytic",
                "delay_mixed",
                "hager",
                "log_barrier",
                "bryson_denham",
            ],
        ),
        scalar(
            "-u*x*t + flow(t - 0.2)",
            "-x^2 - u^4",
            bounds=(0, 2),
            definitions={"flow": "sin(x)*t"},
            objective={"maximize": True, "terminal": "exp(x)"},
        ),
        scalar(
            "-sqrt(u)*x", "x", bounds=(0, 2), constraints={"b": "integral(x^2) + final(x) >= 1"}
        ),
        scalar("u - abs(sqrt(x) - 1)", "abs(log(x)) + abs(x^1.5 - 2) + u^2", x=2),
        scalar("u - max(0, sqrt(x) - 1)", "min(log(x), 0.5) + abs(x - 1) + u^2", x=2),
    ],
    ids=lambda problem: problem.title[:25],
)
def test_printed_formulas_equal_the_automatic_ones(problem):
    """The text is parsed again and tested against CasADi's derivatives, without SymPy."""
    printed = tbopt.derive(problem).to_dict()
    against = {section: printed[section] for section in ("adjoints", "transversality", "controls")}
    assert len(against["adjoints"]) == len(problem.states)
    assert len(against["controls"]) == (
        0 if "b" in problem.to_dict()["constraints"] else len(problem.controls)
    )
    assert wrong(problem, against) == []


def test_formulas_read_as_by_hand():
    printed = tbopt.derive(
        scalar("-k*x(t - tau) + u", parameters={"k": 2, "tau": 0.3}, bounds=(-1, 1))
    ).to_dict()
    assert printed["adjoints"] == {"x": "chi(t + tau)*k*lambda_x(t + tau) - 2*x"}
    assert printed["controls"] == {"u": "min(1, max(-1, -lambda_x/2))"}


def test_a_discount_in_calendar_years_stays_one_factor():
    problem = scalar("u", "exp(-0.5*(t - 2025))*(x + u^2)", bounds=(-1, 1), horizon=[2025, 2030])
    printed = tbopt.derive(problem).to_dict()
    assert printed["adjoints"] == {"x": "-exp(1012.5 - 0.5*t)"}
    assert wrong(problem, {"controls": {"u": printed["controls"]["u"]}}) == []


def test_no_law_is_printed_where_there_is_none():
    assert "H is linear in v" in str(tbopt.derive(load("lockdown_budget")))
    assert tbopt.derive(scalar("u", "x - u^2", bounds=(0, 1))).to_dict()["controls"] == {}


def test_emvudus_gamma_11():
    assert wrong(load("emvudu2011"), {"adjoints": {"S": EMVUDU_S.format("mu*S")}}) == ["S"]
    assert wrong(load("emvudu2011"), {"adjoints": {"S": EMVUDU_S.format("mu")}}) == []


def test_mlays_fourth_adjoint():
    start = "-A2 + lambda4*(mu + delta1) + (1 - u1)*"
    printed, rebracketed = f"{start}({CONTACT} + {TREATMENT})", f"{start}{CONTACT} + {TREATMENT}"
    verdicts = [
        wrong(load("mlay2015"), {"adjoints": {"lambda4": text}})
        for text in (printed, rebracketed, f"{rebracketed} - ({LIVE_N})")
    ]
    assert verdicts == [["I1"], ["I1"], []]


def test_control_laws_and_transversality_as_printed():
    misplaced = "min(max(0, (lambda4 - lambda3 + eta*(lambda5 - lambda4)*epsilon*L)/B2), 1)"
    corrected = "min(max(0, (lambda4 - lambda3 + eta*(lambda5 - lambda4))*epsilon*L/B2), 1)"
    assert [
        wrong(load("mlay2015"), {"controls": {"u2": law}}) for law in (misplaced, corrected)
    ] == [["u2"], []]
    assert wrong(
        load("moualeu2013"), {"transversality": {"I": "2*D3*(I - 21392)", "J": "2*D3*J", "S": 0}}
    ) == ["I"]


def test_elhias_advanced_term():
    right = "-1 + lambda2*mu - chi(t + tau1)*(lambda3(t + tau1) - lambda2(t + tau1))*k"
    for text in (
        right.replace("chi(t + tau1)*", ""),
        right.replace("lambda3(t + tau1)", "lambda3"),
    ):
        assert wrong(load("elhia2021"), {"adjoints": {"E": text}}) == ["E"]
    assert wrong(load("elhia2021"), {"adjoints": {"E": right}}) == []


@pytest.mark.parametrize(
    ("against", "message"),
    [
        ({"adjoint": {}}, "Did you mean 'adjoints'"),
        ({"adjoints": {"y": "1"}}, "not a state"),
        ({"adjoints": {"x": "lamda_x"}}, "Did you mean 'lambda_x'"),
        ({"definitions": {"a": "a"}, "adjoints": {"x": "a"}}, "circular"),
        ({}, "nothing to test"),
    ],
)
def test_a_wrong_file_is_explained(against, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.derive(load("hager"), against=against)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", ["moualeu2013", "elhia2021", "delay_mixed"])
def test_the_latex_compiles(name, tmp_path):
    odd = {"β_1": 1, "_a__b_": 1, "ο2": 2, "é": 1}
    problem = changed(
        name,
        title=r"50% of $x_1 \input{none} & #é β 結",
        parameters=odd,
        objective={"terminal": "*".join([*odd, load(name).states[0]])},
    )
    (tmp_path / "conditions.tex").write_text(tbopt.derive(problem).latex)
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=batchmode", "conditions.tex"],
        cwd=tmp_path,
        check=True,
    )
    assert (tmp_path / "conditions.pdf").exists()


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("max(0, x - 200)", "max(0, x - 200)/(x - 200)"),
        ("x*max(0, 1 - abs(t - 5)/0.005)", "max(0, 1 - abs(t - 5)/0.005)"),
    ],
)
def test_an_adjoint_is_tested_behind_a_kink_that_is_seldom_reached(term, slope):
    problem = scalar("(1 - u)*x", f"x + u^2 + {term}", bounds=(0, 1), horizon=10)
    usual = "-1 - lambda_x*(1 - u)"
    assert wrong(problem, {"adjoints": {"x": usual}}) == ["x"]
    assert not wrong(problem, {"adjoints": {"x": f"{usual} - {slope}"}})


@pytest.mark.parametrize(
    ("running", "note"),
    [
        ("x*u^2", "The law for u holds where 2*x is positive."),
        ("x + abs(u - 0.5)", "or it changes sign at a kink."),
    ],
)
def test_a_rule_for_a_control_says_where_it_fails(running, note):
    assert tbopt.derive(scalar("-u", running, bounds=(0, 1))).notes[-1].endswith(note)


@pytest.mark.parametrize(
    ("rate", "running", "right", "near"),
    [
        ("-u*x", "500*u", "if(lambda_x*x > 500, 1, 0)", "if(lambda_x*x > 510, 1, 0)"),
        ("-u*x", "500*sqrt(u)", "if(lambda_x*x > 500, 1, 0)", "if(lambda_x*x > 250, 1, 0)"),
        ("-u*x", "1e9*u^2", "min(1, max(0, lambda_x*x/2e9))", "max(0, lambda_x*x/2e9)"),
        ("-min(u, 0.6)", "u^2", "max(0, min(0.6, lambda_x/2))", "max(0, min(0.61, lambda_x/2))"),
    ],
    ids=["threshold", "concave", "large weight", "on a kink"],
)
def test_a_law_is_told_from_one_near_it(rate, running, right, near):
    problem = scalar(rate, f"x + {running}", bounds=(0, 1))
    assert not wrong(problem, {"controls": {"u": right}})
    assert wrong(problem, {"controls": {"u": near}}) == ["u"]


def test_the_end_of_a_very_short_advance_is_tested():
    problem = scalar("-u*x", "x(t - 0.01)^2 + u^2", bounds=(0, 1), horizon=100)
    assert not wrong(problem, {"adjoints": {"x": "u*lambda_x - 2*x*chi(t + 0.01)"}})
    assert wrong(problem, {"adjoints": {"x": "u*lambda_x - 2*x"}}) == ["x"]
