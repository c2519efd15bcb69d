"""A problem as its file states it, in HTML: the equations, and then the values."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from tbopt._language.groups.syntax import GroupParser
from tbopt._language.syntax import Node
from tbopt._problem import Problem
from tbopt._report import mathml
from tbopt._report.blocks import html_text, number
from tbopt._report.mathml import math

_MOST_VALUES = 12  # of a list. result.json has them all


def statement(problem: Problem) -> str:
    return "\n".join(_Statement(problem).parts())


def _table(heading: str, rows: Iterable[Iterable[str]], look: str = "") -> str:
    body = "\n".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return (
        body and f'<h3>{heading}</h3><div class="wide"><table class="{look}">{body}</table></div>'
    )


class _Statement:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.document = problem, problem._document
        self.labels = [label for labels in problem.groups.values() for label in labels]

    def tree(self, text: object) -> Node:
        return GroupParser(str(text), self.labels).expression()

    def pieces(self, value: Any) -> list[str]:
        """A formula, or a list of them with one for each member of a group."""
        if not isinstance(value, list):
            return mathml.terms(self.tree(value))
        if len(value) > _MOST_VALUES:
            return [
                f"<mtext>{len(value)} {'rows' if isinstance(value[0], list) else 'values'}</mtext>"
            ]
        found = []
        for item in value:
            *early, last = self.pieces(item)
            found += [*early, f"{last}<mo>,</mo>"]
        return mathml.bracketed([*found[:-1], found[-1].removesuffix("<mo>,</mo>")], "[]")

    def equation(self, left: str, value: Any) -> tuple[str, str]:
        return left + math(mathml.sign("=")), math(*self.pieces(value))

    def parts(self) -> Iterator[str]:
        document, spec = self.document, self.problem._spec
        span = f"Time runs from {number(spec.start)} to {number(spec.end)} {spec.time_unit}"
        yield f"<p>{html_text(span.strip())}.</p>"
        if spec.initial_time is not None:
            yield f"<p>The initial values hold at {number(spec.initial_time)}.</p>"
        for name, labels in self.problem.groups.items():
            shown = labels if len(labels) <= _MOST_VALUES else (*labels[:3], "…", labels[-1])
            yield f"<p>{html_text(name)}: {html_text(', '.join(shown))}.</p>"
        for heading, left in (("Dynamics", mathml.rate_of), ("Definitions", mathml.key)):
            entries = document[heading.lower()].items()
            yield _table(
                heading, (self.equation(math(left(k)), v) for k, v in entries), "equations"
            )
        yield _table("Objective", self.objective(), "equations")
        yield _table("Constraints", self.constraints(), "equations")
        outcomes = document["outcomes"].items()
        yield _table("Outcomes", (self.equation(html_text(k), v) for k, v in outcomes), "equations")
        yield _table("Data", self.data())
        yield _table("Initial values", self.values("states", "initial"))
        yield _table("Bounds of the controls", self.values("controls", "bounds"))
        yield _table("Parameters", self.values("parameters", "value"))
        series = document["series"].items()
        yield _table(
            "Series",
            ((math(mathml.key(k)), html_text(v.get("description", ""))) for k, v in series),
        )

    def objective(self) -> Iterator[tuple[str, str]]:
        given, ends = self.document["objective"], map(self.tree, self.problem.horizon)
        pieces = []
        if "running" in given:
            pieces += mathml.integral(self.tree(given["running"]), *map(mathml.formula, ends))
        if "terminal" in given:
            pieces += [mathml.sign("+")] * bool(pieces)
            pieces += mathml.bracketed(self.pieces(given["terminal"]), "[]")
            pieces.append("<mtext>&nbsp;at the end</mtext>")
        if pieces:
            yield "maximise" if given["maximize"] else "minimise", math(*pieces)

    def constraints(self) -> Iterator[tuple[str, str]]:
        for name, given in self.document["constraints"].items():
            for text in _leaves(given):
                for left, sign, right in GroupParser(text, self.labels).relations():
                    pieces = [*mathml.terms(left), mathml.sign(sign), *mathml.terms(right)]
                    yield f"{html_text(name)}:", math(*pieces)

    def data(self) -> Iterator[tuple[str, ...]]:
        for name, entry in self.document.get("data", {}).items():
            words = f"{entry.get('noise', 'normal')} noise"
            details = self.details(entry, "period", "sd", "dispersion")
            source = html_text(entry.get("source", ""))
            yield (
                html_text(name),
                math(*self.pieces(entry["model"])),
                ", ".join([words, *details]),
                source,
            )

    def details(self, entry: Mapping[str, Any], *keys: str) -> list[str]:
        return [f"{key} {math(*self.pieces(entry[key]))}" for key in keys if key in entry]

    def values(self, section: str, field: str) -> Iterator[tuple[str, ...]]:
        for name, entry in self.document[section].items():
            notes = [html_text(entry["description"])] if "description" in entry else []
            notes += self.details(entry, "history", "off", "step", "rate")
            for kind, word in (("decisions", "a decision within"), ("estimate", "range for a fit")):
                if bounds := self.document.get(kind, {}).get(name):
                    notes.append(f"{word} {math(*self.pieces(bounds))}")
            if name in self.problem.controls and name not in self.problem.controls_in_use:
                notes.append("not in use")
            yield math(mathml.key(name)), math(*self.pieces(entry[field])), "; ".join(notes)


def _leaves(value: Any) -> list[str]:
    return (
        [text for item in value for text in _leaves(item)] if isinstance(value, list) else [value]
    )
