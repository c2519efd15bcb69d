import pickle
import random

import pytest

import tbopt
from tbopt._common import limits
from tests.helpers import scalar

CLEAN = """title = "Café model"
horizon = 5
[parameters]
beta = 4
mu = "1/70"
k = -0.5
[states]
S = 800
E = 140
[controls]
u = [0, 0.9]
[definitions]
incidence = "(1 - u)*beta*S*E/1000"
[dynamics]
S = "-incidence - mu*S"
E = "incidence + k*E(t - 1)"
[objective]
running = "E + 50*u^2"
[scenarios.high]
beta = 6
"""


def loaded(tmp_path, content):
    path = tmp_path / "model.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return tbopt.load(path)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-", "−").replace("*", "×").replace("^2", "²").replace(" ", "\u00a0"),
        CLEAN.replace("mu =", "µ =").replace("mu*", "μ*"),
        CLEAN.replace('"-incidence - mu*S"', '"""-incidence\n  - mu*S"""'),
        CLEAN.replace('"1/70"', "“1/70”"),
        CLEAN.replace("beta = 4", 'beta = "4"').replace("[0, 0.9]", '["0", "0.9"]'),
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(tmp_path, content):
    clean, problem = loaded(tmp_path, CLEAN), loaded(tmp_path, content)
    assert problem.title.split() == ["Café", "model"]
    assert (
        tbopt.simulate(problem, {"u": 0.5}).objective == tbopt.simulate(clean, {"u": 0.5}).objective
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "*beta*",
            "*betta*",
            r"\[definitions\] incidence: 'betta' is not defined. Did you mean 'beta'",
        ),
        ("[dynamics]", "[dynamic]", "Did you mean 'dynamics'"),
        ("running", "runing", r"\[objective\].*Did you mean 'running'"),
        ("u = [0, 0.9]", "u = { bound = [0, 1] }", "Did you mean 'bounds'"),
        ("beta = 6", "bta = 6", r"\[scenarios.high\].*Did you mean 'beta'"),
        ("E = 140", "E = 140\nR = 1", r"\[states\] R: the state has no equation"),
        ("[objective]", 'R = "1"\n[objective]', r"\[dynamics\] R: there is no such state"),
        ("beta = 4", "beta = 4\nS = 1", r"\[states\] S: the name is also in \[parameters\]"),
        ("beta = 4", "beta = 4\nbeta = 5", "line 5.*given twice"),
        ("beta = 4", 'beta = 4\n"µ" = 1\n"μ" = 2', "given twice"),
        ("beta = 4", "t = 4\nbeta = 4", "reserved"),
        ("[dynamics]", 'a = "b"\nb = "a"\n[dynamics]', "circular"),
        ("mu*S", "2S", r"write 2\*S"),
        ("mu*S", "muS", r"write mu\*S"),
        ("(1 - u)*beta", "beta(1 - u)", r"write beta\*\("),
        ("mu*S", "S(1 - u)", r"write S\*\("),
        ("t - 1", "t + 1", "lies in the future"),
        ("t - 1", "t - S", "constant lag"),
        ("mu*S", "0,5*S", "decimal point"),
        ("beta = 4", "beta = 4,5", "line 4.*decimal point"),
        ("[0, 0.9]", "[0, 0,9]", "decimal point"),
        ('"1/70"', "1/70", 'line 5.*mu = "1/70"'),
        ("[0, 0.9]", "[0.9, 0]", r"wrong way round. Write \[0, 0.9\]"),
        ("beta = 4", "beta = nan", r"\[parameters\] beta: NaN"),
        ("beta = 4", "beta = true", "expected a number"),
        ("beta = 4", 'beta = "S"', "must be a constant"),
        ("beta = 4", 'beta = "9^9^9^9"', "not a finite"),
        ("horizon = 5", "horizon = 0", "horizon: it ends at 0"),
        ("horizon = 5", "", "no horizon"),
        ("horizon = 5", "format = 2\nhorizon = 5", "format 2"),
        ("mu*S", "(mu*S", "not closed"),
        ("mu*S", "e^S", r"exp\("),
        ("mu*S", "mu*S\n", '"""'),
        ("mu*S", "integral(S)", r"belong in \[constraints\]"),
        ("mu*S", "(" * 500 + "S" + ")" * 500, "nested over"),
        ("[objective]", '[outcomes]\nleft = "E"\n[objective]', r"inside integral\(...\) or final"),
        ("[objective]", '[constraints]\nc = "0 <= E >= 1"\n[objective]', "write a range"),
    ],
)
def test_a_slip_is_explained(tmp_path, old, new, message):
    assert old in CLEAN
    with pytest.raises(tbopt.InputError, match=message) as caught:
        loaded(tmp_path, CLEAN.replace(old, new))
    assert str(caught.value).startswith(str(tmp_path / "model.toml"))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"objective": {"terminal": "u"}}, "no control or lagged value"),
        ({"constraints": {"c": "integral(u)^2 <= 1"}}, "added and scaled"),
        ({"dynamics": {"x": "x/k"}, "parameters": {"k": 0}}, r"\[dynamics\] x: .*division by zero"),
        (
            {"dynamics": {"x": "b"}, "series": {"b": {"times": [0, 0.5], "values": [1, 2]}}},
            "does not cover",
        ),
    ],
)
def test_what_cannot_be_compiled_is_explained(sections, message):
    with pytest.raises(tbopt.InputError, match=message):
        tbopt.solve(scalar("u", **sections))


def test_limits(tmp_path):
    doubling = {f"d{i}": f"d{i + 1}*d{i + 1}" for i in range(60)} | {"d60": "x"}
    with pytest.raises(tbopt.InputError, match="terms"):
        scalar("d0", definitions=doubling)
    with pytest.raises(tbopt.InputError, match="deep"):
        scalar("d0", definitions={f"d{i}": f"d{i + 1}" for i in range(5000)} | {"d5000": "x"})
    with pytest.raises(tbopt.InputError, match=f"limit of {limits.STATES}"):
        scalar("u", states={f"x{i}": 1 for i in range(limits.STATES + 1)})
    with pytest.raises(tbopt.InputError, match="periods"):
        scalar("u", controls={"u": {"bounds": [0, 1], "step": 1e-9}})
    with pytest.raises(tbopt.InputError, match="larger than the limit"):
        loaded(tmp_path, CLEAN + "#" * 2_000_000)


def test_the_deepest_allowed_definitions_still_run():
    chain = {f"d{i}": f"d{i + 1}" for i in range(190)} | {"d190": "-x"}
    assert tbopt.simulate(scalar("d0", definitions=chain)).state("x", 1) == pytest.approx(
        0.36787944
    )


def test_an_unused_control_draws_a_warning():
    assert "'u' appears in no equation" in tbopt.simulate(scalar("-x", "x")).warnings[0]


def test_overrides_leave_the_original_alone(tmp_path):
    problem = loaded(tmp_path, CLEAN)
    other = problem.with_scenario("high").with_values(S="100*beta", horizon=2).with_controls()
    assert (other.parameters["beta"], other.horizon, other.controls_in_use) == (6, (0, 2), ())
    assert tbopt.simulate(other).state("S", 0) == pytest.approx(600)
    assert (problem.parameters["beta"], problem.horizon, problem.controls_in_use) == (
        4,
        (0, 5),
        ("u",),
    )
    assert pickle.loads(pickle.dumps(other)) == other != problem
    assert tbopt.Problem.from_dict(problem.to_dict()) == problem
    for change in (
        lambda: problem.with_values(bta=1),
        lambda: problem.with_scenario("hihg"),
        lambda: problem.with_controls("U"),
    ):
        with pytest.raises(tbopt.InputError, match="Did you mean"):
            change()


@pytest.mark.slow
def test_mutated_files_load_or_raise_our_error(tmp_path):
    rng, outcomes = random.Random(0), {"loaded": 0, "refused": 0}
    pieces = [
        *"[]{}()\"'=,.#*^-\n 0té²",
        "nan",
        "inf",
        "true",
        "1e999",
        "[]",
        "{}",
        "(t - 1)",
        "final(",
        "1979-05-27",
    ]
    sources = [CLEAN, *map(tbopt.show, tbopt.bundled())]
    for _ in range(1500):
        text = rng.choice(sources)
        for _ in range(rng.randrange(1, 3)):
            at = rng.choice(
                [rng.randrange(len(text)), text.find("= ", rng.randrange(len(text))) + 2]
            )
            text = (
                text[:at]
                + rng.choice(["", *pieces])
                + rng.choice(["", " #"])
                + text[at + rng.choice([0, 1, 4]) :]
            )
        try:
            assert loaded(tmp_path, text)._model.nx
            outcomes["loaded"] += 1
        except tbopt.TboptError:
            outcomes["refused"] += 1
    assert min(outcomes.values()) > 100
