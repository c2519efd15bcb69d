"""A rewrite: another problem with the same optimum, and the ways there and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from tbopt._hamiltonian.candidate import Candidate
from tbopt._model.compiled import Model
from tbopt._trajectories.policy import Policy


@dataclass(frozen=True, eq=False)
class Rewrite:
    core: Model
    to_core: Callable[[Policy], Policy] = lambda policy: policy
    restored: Callable[[Candidate], Candidate] = lambda answer: answer
    again: Callable[[Model], Model] = lambda model: model  # the same, at other parameter values

    def then(self, inner: Rewrite) -> Rewrite:
        """This rewrite followed by one of its core."""
        return Rewrite(
            inner.core,
            lambda policy: inner.to_core(self.to_core(policy)),
            lambda answer: self.restored(inner.restored(answer)),
            lambda model: inner.again(self.again(model)),
        )


def changed(model: Model, **fields: Any) -> Model:
    """A model with other fields, and nothing derived from the old ones."""
    return replace(model, _derived={}, **fields)
