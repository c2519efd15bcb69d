"""Give meaning to a tidy document: parse, resolve and check it into a `Spec`."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from tbopt._common import limits
from tbopt._common.errors import InputError, located, suggestion
from tbopt._language import fitting, goals
from tbopt._language.fields import Document
from tbopt._language.groups.expansion import Expansion, check_counts
from tbopt._language.groups.grouping import NAMING_SECTIONS
from tbopt._language.groups.keys import split
from tbopt._language.groups.settings import check_settable
from tbopt._language.scope import RESERVED, Scope
from tbopt._language.spec import START, Control, Reproduction, Series, Spec, State
from tbopt._language.syntax import Call, Node, Number
from tbopt._language.trees import tree_of

_DERIVATIVE = re.compile(r"^(?:d_?(\w+?)(?:/?_?dt)?|(\w+?)(?:['′]|_?dot))$")  # dS/dt, S', S_dot


def validate(grouped: Document) -> Spec:
    """The problem that a document states."""
    expansion = Expansion(grouped)
    document = expansion.written_out()
    check_counts({section: len(document[section]) for section in ("states", "controls")})
    horizon = document["horizon"]
    first, last = horizon if isinstance(horizon, list) else (0.0, horizon)
    sections = _sections(document)
    formulas = _formulas(document, last, sections)
    scope = Scope(sections, formulas)
    with located("horizon"):
        opening = scope.tree(first)
        start, end = scope.constant(opening), scope.constant(formulas["horizon"])
        _check_horizon(start, end)
    states = tuple(_states(document, scope))
    controls = tuple(_controls(document, scope, end - start))
    running, terminal = goals.objective(document["objective"], scope)
    decisions = tuple(goals.decisions(document, scope, start))
    constraints = tuple(goals.constraints(document, scope))
    trees = [running, terminal, *(state.derivative for state in states)]
    trees += [side for c in constraints for side in (c.left, c.right)]
    used = {name for u in map(scope.usage, trees) for name in u.varying | u.reduced}
    _check_scenarios(grouped)
    return Spec(
        title=document["title"],
        source=document["source"],
        time_unit=document["time_unit"],
        start=start,
        end=end,
        parameters={name: scope.values.named(name) for name in document["parameters"]},
        formulas=formulas | {START: opening},
        descriptions={
            name: entry["description"]
            for section in NAMING_SECTIONS[:-1]
            for name, entry in document[section].items()
            if "description" in entry
        },
        states=states,
        controls=controls,
        series=tuple(_series(document)),
        running=running,
        terminal=terminal,
        maximize=document["objective"]["maximize"],
        constraints=constraints,
        outcomes=dict(goals.outcomes(document, scope)),
        reproduction=_reproduction(document, scope),
        warnings=tuple(
            f"The control '{control.name}' appears in no equation, cost or constraint."
            for control in controls
            if control.name not in used
        )
        + tuple(
            f"The series '{name}' is blank at {fitting.listed(entry['blank'])}, and runs "
            "straight across."
            for name, entry in grouped["series"].items()
            if "blank" in entry
        ),
        decisions=decisions,
        estimated=tuple(fitting.unknowns(document, expansion, scope)),
        data=tuple(fitting.observations(document, expansion, scope)),
        initial_time=_initial_time(document, scope, start),
        has_objective=bool(document["objective"].keys() & {"running", "terminal"}),
        grouping=expansion.grouping,
        structural=expansion.structural,
    )


def _check_horizon(start: float, end: float) -> None:
    if end <= start:
        raise InputError(f"it ends at {end:g}, not after its start at {start:g}. Give a later end.")
    if not 1e-100 < end - start < 1e100 or end - start < 1e-6 * abs(end):
        raise InputError("its length cannot be resolved in floating point. Shift or rescale time.")


def _initial_time(document: Document, scope: Scope, start: float) -> float | None:
    with located("initial_time"):
        time = scope.constant(scope.tree(document.get("initial_time", start)))
        if time > start:
            raise InputError(
                f"{time:g} is after the horizon's start, {start:g}. Give an earlier time, or write "
                "horizon = [start, end]."
            )
        if time < start:
            _check_horizon(time, start)
    return time if time < start else None


def _sections(document: Document) -> dict[str, str]:
    sections: dict[str, str] = {}
    for section in NAMING_SECTIONS:
        for name in document[section]:
            if name in RESERVED:
                raise InputError(f"[{section}] {name}: the name is reserved. Choose another.")
            if name in sections:
                raise InputError(
                    f"[{section}] {name}: the name is also in [{sections[name]}]. Rename one."
                )
            sections[name] = section
    return sections


def _formulas(document: Document, end: str | float, sections: dict[str, str]) -> dict[str, Node]:
    texts = [("horizon", "horizon", end)]
    texts += [(f"[parameters] {n}", n, e["value"]) for n, e in document["parameters"].items()]
    texts += [(f"[definitions] {n}", n, text) for n, text in document["definitions"].items()]
    formulas = {}
    for place, name, text in texts:
        with located(place):
            formulas[name] = tree_of(text, sections)
    return formulas


def _history(entry: Document, default: Node, scope: Scope) -> Node:
    with located("history"):
        history = scope.tree(entry["history"]) if "history" in entry else default
        if others := scope.pointwise(history).varying - {"t"}:
            raise InputError(f"it depends on '{min(others)}'. Use only t and parameters.")
    return history


def _states(document: Document, scope: Scope) -> Iterator[State]:
    states, dynamics = document["states"], document["dynamics"]
    for name in dynamics:
        if name not in states:
            if (bare := _DERIVATIVE.sub(r"\1\2", name)) in states:
                raise InputError(f'[dynamics] {name}: the key is the state alone: {bare} = "...".')
            raise InputError(
                f"[dynamics] {name}: there is no such state. Give it an initial value in "
                f"[states], or correct the name. {suggestion(name, states)}"
            )
    for name, entry in states.items():
        with located(f"[states] {name}"):
            if name not in dynamics:
                raise InputError(f'the state has no equation. Add {name} = "..." to [dynamics].')
            formula = scope.tree(entry["initial"])
            initial = scope.constant(formula)
            history = _history(entry, formula, scope)
        with located(f"[dynamics] {name}"):
            derivative = scope.tree(dynamics[name])
            scope.pointwise(derivative)
        yield State(name, initial, history, derivative, formula=formula)


def _controls(document: Document, scope: Scope, duration: float) -> Iterator[Control]:
    for name, entry in document["controls"].items():
        with located(f"[controls] {name}"):
            control = _control(name, entry, scope, duration)
        yield control


def _control(name: str, entry: Document, scope: Scope, duration: float) -> Control:
    formulas = dict(zip(("lower", "upper"), map(scope.tree, entry["bounds"]), strict=True))
    lower, upper = scope.bounds(formulas.values())
    formulas |= {key: scope.tree(entry[key]) for key in ("off", "step", "rate") if key in entry}
    nearest_zero = Call("min", (Call("max", (Number(0.0), formulas["lower"])), formulas["upper"]))
    off = scope.constant(formulas.setdefault("off", nearest_zero))
    step, rate = (scope.constant(formulas[k]) if k in entry else None for k in ("step", "rate"))
    if step is not None and step * limits.CONTROL_PERIODS < duration:
        raise InputError(
            f"step must be positive and give at most {limits.CONTROL_PERIODS} periods. "
            "Leave it out for a control that varies freely."
        )
    if rate is not None and rate <= 0:
        raise InputError("rate must be positive. It limits both rises and falls.")
    history = _history(entry, Number(off), scope)
    return Control(name, lower, upper, off, history, step, rate=rate, formulas=formulas)


def _series(document: Document) -> Iterator[Series]:
    for name, entry in document["series"].items():
        times, values = entry["times"], entry["values"]
        if len(times) != len(values) or any(b < a for a, b in pairwise(times)):
            raise InputError(f"[series] {name}: give increasing times, and one value for each.")
        yield Series(name, tuple(times), tuple(values))


def _reproduction(document: Document, scope: Scope) -> Reproduction | None:
    section: dict[str, Any] | None = document.get("reproduction")
    if section is None:
        return None
    infected = tuple(dict.fromkeys(section["infected"]))
    for key in ("infected", "new_infections", "disease_free"):
        allowed = infected if key == "new_infections" else document["states"]
        for name in section[key]:
            if name not in allowed:
                kind = "an infected state" if allowed is infected else "a state"
                raise InputError(
                    f"[reproduction] {key}: '{name}' is not {kind}. {suggestion(name, allowed)}"
                )
    with located("[reproduction] new_infections"):
        inflows = {name: scope.tree(text) for name, text in section["new_infections"].items()}
        for tree in inflows.values():
            scope.pointwise(tree)
    with located("[reproduction] disease_free"):
        state = {n: scope.constant(scope.tree(text)) for n, text in section["disease_free"].items()}
    return Reproduction(infected, inflows, state, section["proportions"])


def _check_scenarios(document: Document) -> None:
    for scenario, values in document["scenarios"].items():
        with located(f"[scenarios.{scenario}]"):
            for name in values:
                # A scenario may change a count, so its members are checked when it is used.
                check_settable(document, split(name)[0])
