import pytest

import tbopt
from tbopt._studies.strategies import cost_effectiveness
from tests.helpers import changed, from_toml, load, scalar


def test_a_worked_example_with_both_kinds_of_dominance():
    """By hand: C costs more than D for less. B's step (300) is steeper than the next (100)."""
    costs, averted = [0, 100, 400, 900, 700, 1500], [0, 2, 3, 5, 6, 8]  # none, A, B, C, D, E
    found = cost_effectiveness(costs, averted)
    assert [e.dominance for e in found] == [
        "efficient",
        "efficient",
        "extendedly dominated",
        "dominated",
        "efficient",
        "efficient",
    ]
    assert [e.icer for e in found] == [None, 50, None, None, 150, 400]
    assert [e.acer for e in found] == pytest.approx([None, 50, 400 / 3, 180, 700 / 6, 187.5])


def test_equal_strategies_count_once():
    found = cost_effectiveness([0, 10, 10 - 1e-9], [0, 1, 1 + 1e-9])
    assert [e.dominance for e in found] == ["efficient", "efficient", "dominated"]


def test_every_combination_is_solved_and_ranked():
    study = tbopt.strategies(
        changed("elhia2021", outcomes={"money": "integral(9*v1 + v2 + v3)"}),
        cost="money",
        effect="infected_at_end",
    )
    rows = {row.name: row for row in study.rows}
    assert (len(rows), study.rows[0].name, study.rows[-1].name) == (8, "v1 + v2 + v3", "none")
    left = {"v1": 102321, "v1 + v2": 101122, "v1 + v3": 101861, "v2 + v3": 436278}
    for name, expected in left.items():
        assert rows[name].economics.averted == pytest.approx(517336 - expected, abs=1)
        assert study.reductions(rows[name])["infected_at_end"] == pytest.approx(
            1 - expected / 517336, abs=1e-5
        )
    assert rows["v1"].economics.extra_cost == pytest.approx(45)
    assert {text.get_text() for text in study.plot().axes[0].texts} == set(rows)


def test_an_infeasible_strategy_is_a_row():
    study = tbopt.strategies(scalar("u", constraints={"down": "final(x) <= 0.5"}))
    assert [(row.name, row.status) for row in study.rows] == [
        ("u", "optimal"),
        ("none", "infeasible"),
    ]


@pytest.mark.parametrize("options", [{"cost": "deaths"}, {"cost": "objective", "effect": "deaths"}])
def test_money_has_to_be_an_outcome(options):
    with pytest.raises(tbopt.InputError, match="outcome"):
        tbopt.strategies(load("mlay2015"), **options)


def test_a_strategy_keeps_its_warning_that_an_outcome_is_undetermined():
    """After t = 0.5, u acts too late and costs nothing, so the money spent is arbitrary."""
    outcomes = {"money": "integral(u)", "left": "final(x)"}
    problem = scalar("-u(t - 0.5)", "x", x=-1, bounds=(0, 1), outcomes=outcomes)
    study = tbopt.strategies(problem, cost="money", effect="left")
    assert "affects these outcomes: money" in study.to_dict()["strategies"][0]["message"]
    assert "undetermined" in str(study)
    assert study.reductions(study.rows[0])["left"] == pytest.approx(0.5)  # from -1 to -1.5


@pytest.mark.parametrize(("effect", "averted"), [("left", 3), ("left[2]", 2), ("left[old]", 2)])
def test_an_effect_with_groups_is_summed_unless_a_member_is_named(effect, averted):
    problem = tbopt.Problem.from_dict(
        {
            "horizon": 1,
            "groups": {"age": ["young", "old"]},
            "parameters": {"k[age]": [1, 2]},
            "states": {"x[age]": 10},
            "controls": {"u": [0, 1]},
            "dynamics": {"x[age]": "-k[age]*u"},
            "objective": {"terminal": "sum(x[i] for i in age)"},
            "outcomes": {"money": "integral(u)", "left[age]": "final(x[age])"},
        }
    )
    best = tbopt.strategies(problem, cost="money", effect=effect).rows[0]
    assert best.economics.averted == pytest.approx(averted)


@pytest.mark.parametrize(
    ("fixed", "burden", "dear"), [(1e9, 1e3, 1200), (0, 1e8, 1200), (0, 1e3, 2e9)]
)
def test_small_differences_count_beside_large_totals(fixed, burden, dear):
    """Each control in use is at 1."""
    problem = from_toml(f"""
        horizon = 1
        states = {{ x = 1000 }}
        controls = {{ a = [0, 1], b = [0, 1] }}
        dynamics = {{ x = "-50*a - 80*b" }}
        objective = {{ terminal = "x" }}
        outcomes.money = "{fixed} + integral(600*a + {dear}*b)"
        outcomes.cases = "{burden} + final(x)"
    """)
    study = tbopt.strategies(problem, cost="money", effect="cases")
    icers = {r.name: r.economics.icer for r in study.rows if r.economics.dominance == "efficient"}
    assert icers == {"none": None, "a": pytest.approx(12), "a + b": pytest.approx(dear / 80)}
