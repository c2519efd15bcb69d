"""Read a file of formulas derived by hand, and judge each one. docs/checking.md has the format."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from tbopt._common.errors import InputError, located, suggestion
from tbopt._files.toml_file import read_toml
from tbopt._language.document import named_entries
from tbopt._language.fields import only_keys
from tbopt._language.groups.keys import split
from tbopt._language.scope import RESERVED
from tbopt._language.syntax import Name, Node
from tbopt._language.trees import names_in
from tbopt._problem import Problem
from tbopt._studies.derive.notation import Notation
from tbopt._studies.derive.probe import Probe
from tbopt._studies.derive.reading import Reader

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
    problem: Problem,
    names: Notation,
    against: str | PathLike[str] | Mapping[str, Any],
    shorthands: dict[str, str],
) -> tuple[Verdict, ...]:
    """The formulas may use the `shorthands` of the printed ones."""
    with located("" if isinstance(against, Mapping) else str(against)):
        document = dict(against) if isinstance(against, Mapping) else read_toml(Path(against))
        only_keys(document, ("definitions", *_SECTIONS), "section")
        aliases = _aliases(problem, names)
        known = Reader(problem, names.shapes).section(shorthands, "")
        trees = _trees(problem, names, aliases, document)
        definitions = trees.pop("definitions", {})
        for name in definitions.keys() & {*names.taken, *RESERVED}:
            raise InputError(f"[definitions] {name}: the problem already has this name. Rename it.")
        probe = Probe(
            problem._model,
            names,
            {k: Name(names.costates[s]) for k, s in aliases.items()} | known | definitions,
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


def _trees(
    problem: Problem, names: Notation, aliases: dict[str, str], document: dict[str, Any]
) -> dict[str, dict[str, Node]]:
    grouping, tables = problem._spec.grouping, {}
    for section, entries in document.items():
        with located(f"[{section}]"):
            tables[section] = named_entries(entries)
    shapes = {
        split(alias)[0]: grouping.key(state).shape if "[" in alias else ()
        for alias, state in aliases.items()
    }
    own = grouping.own_keys(tables.get("definitions", {}), "[definitions]")
    reader = Reader(problem, {**shapes, **names.shapes, **{key.name: key.shape for key in own}})
    trees = {section: reader.section(table, f"[{section}]") for section, table in tables.items()}
    for section, entries in trees.items():
        for key, tree in entries.items():
            if names_in(tree) & {"integral", "final"}:
                raise InputError(
                    f"[{section}] {key}: write the formula at one time, without integral() or "
                    "final()."
                )
    return trees


def _aliases(problem: Problem, names: Notation) -> dict[str, str]:
    """The other ways in which papers write a costate, each with its state."""
    found: dict[str, str] = {}
    for index, state in enumerate(problem.states, 1):
        for letter in ("lambda", "λ"):
            found |= dict.fromkeys(
                (f"{letter}{index}", f"{letter}_{index}", f"{letter}_{state}", f"{letter}{state}"),
                state,
            )
    taken = {*names.taken, *problem._spec.grouping.shapes}
    return {alias: state for alias, state in found.items() if not {alias, split(alias)[0]} & taken}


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
