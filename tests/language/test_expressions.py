import math
import random

import pytest

import tbopt
from tbopt._language.evaluate import Evaluator
from tbopt._language.syntax import Number, parse
from tests.helpers import scalar

VALUES = {"a": 1.7, "b": 0.3, "e": 2.5}


def value(text):
    return Evaluator({name: Number(number) for name, number in VALUES.items()})(parse(text))


def random_expression(rng, depth):
    """Text that Python reads in the same way, with few brackets so that precedence matters."""
    if depth == 0:
        return rng.choice([*VALUES, "2.0", "0.5", "3.", ".25", "1e-1"])
    left, right = random_expression(rng, depth - 1), random_expression(rng, rng.randrange(depth))
    forms = [
        "{} + {}",
        "{}-{}",
        "{}*{}",
        "{} / {}",
        "{}**{}",
        "-{}",
        "({})",
        "sin({})",
        "max({}, {})",
        "abs({})",
    ]
    return rng.choice(forms).format(left, right)


def test_the_parser_agrees_with_pythons_arithmetic():
    rng, compared = random.Random(0), 0
    for _ in range(3000):
        text = random_expression(rng, rng.randrange(1, 6))
        try:
            ours = value(text.replace("**", "^") if rng.random() < 0.5 else text)
        except tbopt.InputError:
            continue
        assert ours == pytest.approx(eval(text, {"sin": math.sin, **VALUES}), rel=1e-12), text
        compared += 1
    assert compared > 2500


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -(1.7**2)),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/2/2", 2),
        ("ln(e)", math.log(2.5)),
        ("2*[a + {b - 1}]", 2),
        ("6.05·10⁻²", 0.0605),
        ("a² − 3\u00a0×\u2009b", 1.7**2 - 0.9),
        ("1e−3", 0.001),
        ("½*a", 0.85),
        ("a +\n  b", 2),
        ("min(3, a, 2) + π", 1.7 + math.pi),
    ],
)
def test_meaning(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["lambda", "Lambda", "gamma", "I", "E", "S", "N", "e", "β", "pi"])
def test_names_that_other_systems_reserve(name):
    run = tbopt.simulate(scalar(name, parameters={name: 3}))
    assert run.state("x", 1) == pytest.approx(4)


def test_every_function_means_the_same_on_symbols_as_on_numbers():
    names = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh erf"
    outcomes = {name: f"final({name}(x))" for name in names.split()}
    run = tbopt.simulate(scalar("0", x=0.3, outcomes=outcomes))
    assert dict(run.outcomes) == pytest.approx(
        {name: getattr(math, name)(0.3) for name in outcomes}
    )


@pytest.mark.parametrize(
    "text", ["__import__('os').getcwd()", "x.real", "lambda: 1", "x if x else 1", "open(x)", "x; 1"]
)
def test_code_is_not_an_expression(text):
    with pytest.raises(tbopt.InputError):
        scalar(text)
