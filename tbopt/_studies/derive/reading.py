"""Read formulas that use costates and multipliers, which have the groups of what they price."""

from collections.abc import Mapping
from dataclasses import replace

from tbopt._common.errors import located
from tbopt._language.fields import Document, as_formula
from tbopt._language.groups.expansion import Expansion
from tbopt._language.groups.keys import Shape
from tbopt._language.syntax import Node, parse
from tbopt._problem import Problem


class Reader:
    def __init__(self, problem: Problem, added: Mapping[str, Shape]) -> None:
        grouping = problem._spec.grouping
        wider = replace(grouping, shapes={**added, **grouping.shapes})
        self._expansion = Expansion(problem._document, wider) if grouping.groups else None

    def tree(self, text: str) -> Node:
        return self._expansion.tree(text) if self._expansion else parse(text)

    def section(self, table: Document, place: str) -> dict[str, Node]:
        """By member."""
        if self._expansion:
            texts = {key: _text(value, f"{place} {key}") for key, value in table.items()}
            return self._expansion.section(texts, place, self._expansion.formula)
        trees = {}
        for key, value in table.items():
            with located(f"{place} {key}"):
                trees[key] = parse(_text(value, ""))
        return trees


def _text(value: object, place: str) -> str:
    with located(place):
        return str(as_formula(value))
