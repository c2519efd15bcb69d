"""[estimate] and [data], and series from published tables."""

import json
import pickle

import pytest

import tbopt
from tbopt import InputError, Problem

MODEL = """
horizon = [2000, 2010]
parameters = { k = 0.1, first = 2000 }
states = { x = 1 }
dynamics = { x = "-k*x" }
"""
REPORTS = """place,age,year,cases,lo,hi
A,child,2000,5,4,6
A,child,2001,,,
A,child,2002,7,5,9
A,adult,2000,50,40,60
A,adult,2001,60,45,70
B,child,2000,1,0.5,2
"""
AGES = """
horizon = [2000, 2010]
groups = { age = ["child", "adult"] }
parameters = { "k[age]" = [0.1, 0.2] }
states = { "x[age]" = 1 }
dynamics = { "x[age]" = "-k[age]*x[age]" }
estimate = { k = [0, 1], "k[adult]" = [0, 2] }
"""


@pytest.fixture
def load(tmp_path):
    def loading(text):
        (tmp_path / "reports.csv").write_text(REPORTS)
        (tmp_path / "model.toml").write_text(text)
        return tbopt.load(tmp_path / "model.toml")

    return loading


def assert_stands_alone(problem):
    for copy in (
        Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False))),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert copy.to_dict() == problem.to_dict()
        assert copy._spec.data == problem._spec.data


def test_an_entry_carries_its_numbers(load):
    problem = load(
        MODEL
        + """estimate = { k = [0, inf] }
        [data.cases]
        model = "k*x"
        file = "reports.csv"
        where = { place = "A", age = "child" }
        interval = ["lo", "hi"]"""
    )
    assert problem.to_dict()["data"]["cases"] == {
        "model": "k*x",
        "source": "reports.csv, place = A, age = child",
        "times": [2000, 2002],
        "values": [5, 7],
        "interval": [[4, 5], [6, 9]],
        "blank": [2001],
    }
    assert_stands_alone(problem)


def test_lists_take_dates_blanks_and_a_range(load):
    problem = load(
        MODEL
        + """[data.x]
        model = "x"
        times = [2004-07-02, 2001, 2002, 2009]
        values = [3, 1, nan, 4]
        between = [2000, "2005-01-01"]"""
    )
    (entry,) = problem._spec.data
    assert (entry.times, entry.values, entry.blank) == ((2001, 2004.5), (1, 3), (2002,))


def test_each_member_takes_its_own_rows(load):
    problem = load(
        AGES
        + """[data."cases[age]"]
        model = "k[age]*x[age]"
        file = "reports.csv"
        where = { place = "A", age = ["child", "adult"] }
        interval = ["lo", "hi"]"""
    )
    child, adult = problem._spec.data
    assert (child.name, child.values, child.blank) == ("cases[child]", (5, 7), (2001,))
    assert (adult.times, adult.interval, adult.blank) == ((2000, 2001), ((40, 45), (60, 70)), ())
    assert [(d.name, d.upper) for d in problem._spec.estimated] == [
        ("k[child]", 1),
        ("k[adult]", 2),
    ]
    assert_stands_alone(problem)


def test_a_series_takes_a_filter_and_asks_for_one(load):
    series = '[series.cases]\nfile = "reports.csv"\n'
    problem = load(MODEL + series + 'where = { place = "A", age = "child" }')
    (cases,) = problem._spec.series
    assert (cases.times, cases.values) == ((2000, 2002), (5, 7))
    assert "blank at t = 2001" in tbopt.simulate(problem).warnings[0]
    assert_stands_alone(problem)
    with pytest.raises(InputError, match="The column 'place' tells them apart"):
        load(MODEL + series)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("estimate = { x = [0, 1] }", "only a parameter can be estimated"),
        ("estimate = { K = [0, 1] }", "Did you mean 'k'"),
        ("estimate = { k = [1, 0] }", "wrong way round"),
        ("estimate = { k = [0, 1] }\ndecisions = { k = [0, 1] }", "also in .decisions"),
        ('initial_time = "first"\nestimate = { first = [1990, 2000] }', "time span"),
        ("data.a = { times = [1], values = [1] }", "'model' is missing"),
        ('data.a = { model = "x", times = [1, 2], values = [1] }', "2 times and 1 numbers"),
        ('data.a = { model = "y", times = [1], values = [1] }', "a: model: 'y' is not defined"),
        ('data.a = { model = "x", times = [1], values = [1], sd = 0 }', "sd: it must be positive"),
        ('data.a = { model = "x", noise = "Poisson" }', "Did you mean 'poisson'"),
        ('data.a = { model = "x", noise = "poisson", sd = 1 }', "poisson noise has no 'sd'"),
        ('data.a = { model = "x", sd = 1, interval = ["a", "b"] }', "either sd or interval"),
        ('data.a = { model = "x", file = "reports.csv", times = [1] }', "or else both"),
        ('data.a = { model = "x", file = "reports.csv", column = "" }', "`column` is empty"),
    ],
)
def test_slips_are_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(MODEL + text)
