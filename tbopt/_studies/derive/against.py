"""Read a file of formulas derived by hand, and judge each one. docs/checking.md has the format."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.toml_file import read_toml
from tbopt._language.document import named_entries, only_keys, tidy_value
from tbopt._language.scope import RESERVED
from tbopt._language.syntax import Name, Node, parse
from tbopt._language.trees import names_in
from tbopt._model.problem import Problem
from tbopt._studies.derive.notation import Notation
from tbopt._studies.derive.probe import Probe

_SECTIONS = ("adjoints", "transversality", "controls")


@dataclass(frozen=True)
class Verdict:
    """`given` and `expected` are the two values at the point where they differ most."""

    section: str
    name: str
    correct: bool
    share_wrong: float
    given: float
    expected: float


def judge(
    problem: Problem, names: Notation, against: str | PathLike[str] | Mapping[str, Any]
) -> tuple[Verdict, ...]:
    with located("" if isinstance(against, Mapping) else str(against)):
        document = dict(against) if isinstance(against, Mapping) else read_toml(Path(against))
        only_keys(document, ("definitions", *_SECTIONS), "section")
        trees = {section: dict(_trees(section, entries)) for section, entries in document.items()}
        definitions = trees.pop("definitions", {})
        for name in definitions.keys() & {*names.taken, *RESERVED}:
            raise InputError(f"[definitions] {name}: the problem already has this name. Rename it.")
        aliases = _aliases(problem, names)
        probe = Probe(
            problem._model,
            names,
            {k: Name(names.costates[s]) for k, s in aliases.items()} | definitions,
        )
        states = (
            aliases | {v: k for k, v in names.costates.items()} | {s: s for s in problem.states}
        )
        verdicts = tuple(
            _verdict(problem, probe, states, section, key, tree)
            for section, entries in trees.items()
            for key, tree in entries.items()
        )
        if not verdicts:
            raise InputError(
                "there is nothing to test. Add [adjoints], [transversality] or [controls]."
            )
        return verdicts


def _trees(section: str, entries: object) -> Iterator[tuple[str, Node]]:
    with located(f"[{section}]"):
        named = named_entries(entries)
    for key, text in named.items():
        with located(f"[{section}] {key}"):
            tree = parse(str(tidy_value("", text)))
            if names_in(tree) & {"integral", "final"}:
                raise InputError("write the formula at one time, without integral() or final().")
            yield key, tree


def _aliases(problem: Problem, names: Notation) -> dict[str, str]:
    """The other ways in which papers write a costate, each with its state."""
    found: dict[str, str] = {}
    for index, state in enumerate(problem.states, 1):
        for letter in ("lambda", "λ"):
            found |= dict.fromkeys(
                (f"{letter}{index}", f"{letter}_{index}", f"{letter}_{state}", f"{letter}{state}"),
                state,
            )
    return {alias: state for alias, state in found.items() if alias not in names.taken}


def _verdict(
    problem: Problem, probe: Probe, states: dict[str, str], section: str, key: str, tree: Node
) -> Verdict:
    known = {name: name for name in problem.controls_in_use} if section == "controls" else states
    with located(f"[{section}] {key}"):
        if key not in known:
            wanted = "a control in use" if section == "controls" else "a state or a costate"
            raise InputError(f"this is not {wanted}. {suggestion(key, known)}")
        try:
            if section == "controls":
                found = probe.law(problem.controls.index(key), tree)
            else:
                test = probe.adjoint if section == "adjoints" else probe.transversality
                found = test(problem.states.index(known[key]), tree)
        except RecursionError:
            raise InputError(
                "its definitions are circular. Write one without the others."
            ) from None
    return Verdict(section, known[key], found.share == 0, found.share, found.given, found.expected)
