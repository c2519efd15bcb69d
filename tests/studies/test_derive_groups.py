"""Formulas for a model with groups, tested against CasADi's derivatives."""

import pytest

import tbopt
from tests.helpers import from_toml
from tests.language.test_groups import GROUPED
from tests.studies.test_derive import wrong

MIXING = """
horizon = 1
groups = { age = ["0-4", "young adult", "65+"] }
parameters = { "C[age, age]" = [[1, 2, 3], [4, 5, 6], [7, 8, 9]], g = 0.3 }
states = { "I[age]" = 0.1 }
controls = { "u[age]" = [0, 1] }
definitions = { "f[age]" = "sum(C[age, b]*I[b] for b in age)" }
dynamics = { "I[age]" = "f[age]*(1 - I[age]) + g*I[age - 1] - (g + u[age])*I[age]" }
objective = { running = "sum(I[a] + u[a]^2 for a in age)" }
constraints = { "cap[age]" = "I[age] <= 1", cap = "integral(u[1]) <= 1" }
"""
BY_HAND = (
    "-1 - mu_cap[age] + (f[age] + g + u[age])*λ_I[age] - g*λ_I[age + 1]"
    " - sum({}*gain[b] for b in age)"
)


@pytest.mark.parametrize("text", [GROUPED, MIXING], ids=["two groups and a delay", "labels"])
def test_printed_formulas_equal_the_automatic_ones(text):
    problem = from_toml(text)
    printed = tbopt.derive(problem).to_dict()
    against = {section: printed[section] for section in ("adjoints", "transversality", "controls")}
    assert tuple(against["adjoints"]) == problem.states
    assert tuple(against["controls"]) == problem.controls
    assert wrong(problem, against) == []


def test_the_adjoints_share_the_slopes_in_definitions():
    printed = tbopt.derive(from_toml(MIXING)).to_dict()
    assert printed["definitions"]["H_f[65+]"] == "lambda_I[65+]*(1 - I[65+])"
    assert "C[65+,0-4]*H_f[65+]" in printed["adjoints"]["I[0-4]"]
    assert r"{\lambda}_{{I}}[\textrm{65+}]" in printed["latex"]


@pytest.mark.parametrize(("entry", "faults"), [("C[b, age]", 0), ("C[age, b]", 3)])
def test_one_formula_for_all_members_shows_a_forgotten_transpose(entry, faults):
    against = {
        "definitions": {"gain[age]": "lambda_I[age]*(1 - I[age])"},
        "adjoints": {"lambda_I[age]": BY_HAND.format(entry)},
    }
    assert len(wrong(from_toml(MIXING), against)) == faults
