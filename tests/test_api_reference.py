"""docs/api.md has every public function, every class that they lead to, and every member."""

import inspect
import re
import typing
from dataclasses import fields, is_dataclass

import pytest
from matplotlib.figure import Figure

import tbopt
from tbopt._common.caching import cached_property
from tests.helpers import ROOT

PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
ROWS = dict(re.findall(r"^\| `(\w+)(.*)", PAGE, re.MULTILINE))
PUBLIC = [getattr(tbopt, name) for name in tbopt.__all__]
FUNCTIONS = [item for item in PUBLIC if inspect.isfunction(item)]


def call(function):
    """As the page writes it, with no types."""
    parameters = [
        p.replace(annotation=p.empty, default=... if inspect.isfunction(p.default) else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]
    return f"`{function.__name__}{inspect.Signature(parameters)}`".replace("Ellipsis", "...")


def hints(item):
    return typing.get_type_hints(item, localns={"Figure": Figure})


def members(kind):
    """The text that stands for each public member that a class adds, with its type."""
    inherited = {name for base in kind.__mro__[1:] for name in (*dir(base), *hints(base))}
    own = {f.name: None for f in fields(kind)} if is_dataclass(kind) else {}
    for name, item in (dict(vars(kind)) | own).items():
        if name.startswith("_") or name in inherited:
            continue
        if name in own:
            yield f"`{name}`", hints(kind)[name]
        elif isinstance(item, property | cached_property):
            yield f"`{name}`", hints(getattr(item, "fget", None) or item._compute)["return"]
        else:
            method = getattr(item, "__func__", item)
            yield call(method), hints(method)["return"]


def classes():
    found = set()
    waiting = [hints(item)["return"] if item in FUNCTIONS else item for item in PUBLIC]
    while waiting:
        hint = waiting.pop()
        waiting += typing.get_args(hint)
        if inspect.isclass(hint) and hint.__module__.startswith("tbopt") and hint not in found:
            found.add(hint)
            waiting += [*hint.__bases__, *(own for _, own in members(hint))]
    return sorted(found, key=lambda kind: kind.__name__)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_function_stands_with_its_signature(function):
    assert call(function) in PAGE


@pytest.mark.parametrize("kind", classes(), ids=lambda kind: kind.__name__)
def test_a_class_stands_with_its_members(kind):
    assert [text for text, _ in members(kind) if text not in ROWS[kind.__name__]] == []


def test_nothing_else_stands_there():
    assert set(ROWS) == {item.__name__ for item in (*FUNCTIONS, *classes())}
