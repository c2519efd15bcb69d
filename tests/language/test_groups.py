"""A problem with groups is the same problem as the one written out."""

import math
import pickle
import re

import numpy as np
import pytest

import tbopt
from tests.helpers import assert_optimum, changed, from_toml, load, solved

GROUPED = """
horizon = 2
groups = { age = ["child", "adult"], town = "towns" }
[parameters]
towns = 2
"k[age]" = [0.2, 0.1]
"C[age, age]" = [[3, 1], [2, 5]]
"g[age]" = "0.1*age"
[states]
"S[age, town]" = [[90, 80], [70, 60]]
"I[age, town]" = "age + town"
[controls]
"u[age]" = [[0, 0.5], [0, 1]]
[definitions]
"N[age, town]" = "S[age, town] + I[age, town]"
"f[age, town]" = "(1 - u[age])*sum(C[age, b]*I[b, town]/N[b, town] for b in age)"
[dynamics]
"S[age, town]" = "g[age - 1]*S[age - 1, town] - (g[age] + f[age, town])*S[age, town]"
"S[child, town]" = "if(town == 1, 7, 3) - (g[child] + f[age, town])*S[child, town]"
"I[age, town]" = "f[age, town]*S[age, town] - k[age]*I[age, town](t - 0.5)"
[objective]
running = "sum(I[a, r] for a in age for r in town) + 90*sum(u[a]^2 for a in age)"
[constraints]
"effort[age]" = "integral(u[age]) <= 0.7*age"
[outcomes]
"left[town]" = "final(sum(I[a, town] for a in age))"
"""
WRITTEN_OUT = """
horizon = 2
states = { Sc1 = 90, Sc2 = 80, Sa1 = 70, Sa2 = 60, Ic1 = 2, Ic2 = 3, Ia1 = 3, Ia2 = 4 }
controls = { uc = [0, 0.5], ua = [0, 1] }
[definitions]
fc1 = "(1 - uc)*(3*Ic1/(Sc1 + Ic1) + Ia1/(Sa1 + Ia1))"
fc2 = "(1 - uc)*(3*Ic2/(Sc2 + Ic2) + Ia2/(Sa2 + Ia2))"
fa1 = "(1 - ua)*(2*Ic1/(Sc1 + Ic1) + 5*Ia1/(Sa1 + Ia1))"
fa2 = "(1 - ua)*(2*Ic2/(Sc2 + Ic2) + 5*Ia2/(Sa2 + Ia2))"
[dynamics]
Sc1 = "7 - (0.1 + fc1)*Sc1"
Sc2 = "3 - (0.1 + fc2)*Sc2"
Sa1 = "0.1*Sc1 - (0.2 + fa1)*Sa1"
Sa2 = "0.1*Sc2 - (0.2 + fa2)*Sa2"
Ic1 = "fc1*Sc1 - 0.2*Ic1(t - 0.5)"
Ic2 = "fc2*Sc2 - 0.2*Ic2(t - 0.5)"
Ia1 = "fa1*Sa1 - 0.1*Ia1(t - 0.5)"
Ia2 = "fa2*Sa2 - 0.1*Ia2(t - 0.5)"
[objective]
running = "Ic1 + Ic2 + Ia1 + Ia2 + 90*(uc^2 + ua^2)"
[constraints]
child = "integral(uc) <= 0.7"
adult = "integral(ua) <= 1.4"
[outcomes]
first = "final(Ic1 + Ia1)"
second = "final(Ic2 + Ia2)"
"""


def small(**sections):
    base = {
        "horizon": 1,
        "groups": {"age": ["child", "adult", "65+"]},
        "parameters": {"k[age]": [2, 3, 5], "n": 2},
        "states": {"x[age]": 1},
        "dynamics": {"x[age]": "-k[age]*x[age]"},
    }
    return tbopt.Problem.from_dict(base | {k: base.get(k, {}) | v for k, v in sections.items()})


def values(problem, name):
    return [v for key, v in problem.parameters.items() if key.startswith(f"{name}[")]


def test_two_groupings_solve_as_the_model_written_out():
    grouped, plain = (tbopt.solve(from_toml(text)) for text in (GROUPED, WRITTEN_OUT))
    assert_optimum(grouped, plain.objective, reference_error=1e-8)
    assert grouped.problem.states[:3] == ("S[child,1]", "S[child,2]", "S[adult,1]")
    assert list(grouped.outcomes) == ["left[1]", "left[2]"]
    assert list(grouped.outcomes.values()) == pytest.approx(list(plain.outcomes.values()))
    assert list(grouped.constraints) == ["effort[child]", "effort[adult]"]


def test_ages_reach_the_optimum_of_a_sweep_on_the_model_written_out():
    assert_optimum(solved("ages"), 33930.0711, reference_error=2e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age", [1, 2, 3]),
        ("k[age - 1] + 10*k[age + 1]", [30, 52, 3]),
        ("k[age]/k[age - 1]", [0, 1.5, 5 / 3]),
        ("log(k[age - 1])", [0, math.log(2), math.log(3)]),
        ("1 - exp(-k[age - 1])", [0, 1 - math.exp(-2), 1 - math.exp(-3)]),
        ("2^k[age + 1]", [8, 32, 1]),
        ("k[4 - age]", [5, 3, 2]),
        ("k[n] + k[child] + k[65+]", [10, 10, 10]),
        ("if(age == child, 1, 0) + if(age == '65+', 7, 0)", [1, 0, 7]),
        ("if(1 < age <= n, 1, 0)", [0, 1, 0]),
        ("sum(if(b <= age, k[b], 0) for b in age)", [2, 5, 10]),
        ("sum(k[a]*sum(b for b in age) for a in age)", [60, 60, 60]),
        ("if(age == 1, 0, 1/(age - 1))", [0, 1, 0.5]),
        ("sum(k[age] for age in age)", [10, 10, 10]),
    ],
)
def test_an_expression_for_all_members(text, expected):
    assert values(small(parameters={"p[age]": text}), "p") == pytest.approx(expected)


def test_the_more_specific_key_wins_in_any_order():
    keys = {"C[adult, adult]": 9, "C[a in age, b in age]": "10*a + b", "C[child, age]": [1, 2, 3]}
    assert values(small(parameters=keys), "C") == [1, 2, 3, 21, 9, 23, 31, 32, 33]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"parameters": {"k[age]": [1, 2]}}, "k[age]: the list has length 2, but age has 3"),
        ({"parameters": {"C[age, age]": [[1] * 3, [1], [1] * 3]}}, "age adult has length 1"),
        ({"parameters": {"C[age, age]": [1, 2, 3]}}, "not a list for the 3 members"),
        ({"parameters": {"p[ages]": 1}}, "'ages' is neither a group nor a member"),
        ({"parameters": {"p[child]": 1}}, "p[adult] is missing"),
        ({"parameters": {"p": "k[4]"}}, "'4' is not a member of age"),
        ({"parameters": {"p": "k[chld]"}}, "'chld' is not a member of age"),
        ({"parameters": {"p": "k[1][2]"}}, "as in C[a, b]"),
        ({"parameters": {"p": "sum(k[a] for a in range(3))"}}, "a sum is written"),
        ({"groups": {"band": [0, 5, 15]}}, "cannot name a member"),
        ({"parameters": {"p": "k"}}, "'k' has groups"),
        ({"parameters": {"p": "k[age]"}}, "the index 'age' has no value"),
        ({"parameters": {"p[age]": "k[age/2]"}}, "must be a whole number"),
        ({"parameters": {"p[age]": "k[age, age]"}}, "declared as k[age]"),
        ({"parameters": {"C[age, age]": "age"}}, "could be either index"),
        ({"parameters": {"C[child, age]": 1, "C[age, child]": 1}}, "neither key is more specific"),
        ({"groups": {"town": 3}, "parameters": {"p[town]": "k[town]"}}, "runs over town"),
        ({"groups": {"town": "n/3"}}, "[groups] town: the count must be a whole number"),
        ({"groups": {"town": ["a", "a"]}}, "each once"),
        ({"groups": {"n": 2}}, "already in use"),
        ({"groups": {"town": "n"}, "decisions": {"n": [1, 3]}}, "sets the size of a group"),
        ({"dynamics": {"x[elder]": 0}}, "'elder' is not a member of age"),
    ],
)
def test_a_mistake_is_named(sections, message):
    with pytest.raises(tbopt.InputError, match=re.escape(message)):
        small(**sections)


def test_a_count_follows_its_parameter():
    problem = load("ages").with_values(n=7)
    assert problem.groups == {"age": tuple("1234567")}
    assert len(problem.states) == 42
    assert pickle.loads(pickle.dumps(problem)) == problem


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ({"k[adult]": 7}, [2, 7, 5]),
        ({"k[2]": 7}, [2, 7, 5]),
        ({"k": 7}, [7, 7, 7]),
        ({"k[age]": "2*age"}, [2, 4, 6]),
        ({"k[child]": 0, "k": np.array([7, 8, 9])}, [0, 8, 9]),
    ],
)
def test_values_are_given_to_members(setting, expected):
    assert values(small().with_values(setting), "k") == expected
    assert values(small(scenarios={"s": setting}).with_scenario("s"), "k") == expected


def test_controls_are_chosen_by_name_or_by_member():
    problem = changed(from_toml(GROUPED), controls={"v[age, town]": [0, 1]})
    assert problem.with_controls("u").controls_in_use == ("u[child]", "u[adult]")
    chosen = problem.with_controls("u[2]", "v[child, town]")
    assert chosen.controls_in_use == ("u[adult]", "v[child,1]", "v[child,2]")


def test_histories_series_and_decisions_carry_groups():
    problem = small(
        states={"x[age]": {"initial": 0, "history": [1, 2, "age*t"]}},
        series={"s[age]": {"times": [0, 1], "values": [[0, 2], [0, 4], [0, 6]]}},
        dynamics={"x[age]": "x[age](t - 1) + s[age]"},
        outcomes={"end[age]": "final(x[age])"},
        decisions={"k[age]": [0, "10*age"]},
    )
    assert list(tbopt.simulate(problem).outcomes.values()) == pytest.approx([2, 4, 1.5])
    decisions = problem.with_values({"k[adult]": 4})._spec.decisions
    assert [(d.lower, d.upper) for d in decisions] == [(0, 10), (4, 4), (0, 30)]


def test_a_condition_on_a_count_guards_a_member():
    parameters = {"q[town]": "town", "p": "if(n > 2, q[3], -1)"}
    problem = small(groups={"town": "n"}, parameters=parameters)
    assert [problem.with_values(n=n).parameters["p"] for n in (2, 3)] == [-1, 3]


def test_a_constraint_past_the_end_is_dropped_only_if_it_holds():
    problem = small(constraints={"cap[age]": "x[age - 1] <= 5"})
    assert [c.name for c in problem._spec.constraints] == ["cap[adult]", "cap[65+]"]
    assert len(small(constraints={"dated[age]": "x[age](0.5) >= 0"})._spec.constraints) == 3
    with pytest.raises(tbopt.InputError, match=r"floor\[child\]: it involves no state"):
        small(constraints={"floor[age]": "x[age - 1] >= 5"})


def test_no_word_is_reserved():
    own = {"sum": 2, "for": 3, "in": 5, "groups": 7, "p[age]": "sum(sum*for*in for a in age)"}
    assert values(small(parameters=own), "p") == [90, 90, 90]


def test_a_large_table_has_one_sensitivity():
    """x = exp(-k t) costs (1 - exp(-k))/k, and a factor on k moves that by exp(-k) less itself."""
    rates = np.arange(1, 13) / 4
    problem = changed(
        small(parameters={"k[age]": "age/4"}),
        groups={"age": "6*n"},
        controls={"u": [0, 1]},
        objective={"running": "sum(x[a] for a in age) + (u - 0.5)^2"},
    )
    found = tbopt.solve(problem, sensitivities=True).sensitivities
    slopes = np.exp(-rates) - (1 - np.exp(-rates)) / rates
    assert list(found) == ["k[age]"]
    assert found["k[age]"].derivative == pytest.approx(slopes.sum())
