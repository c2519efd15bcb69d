"""The exceptions that tbopt raises."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class TboptError(Exception):
    """The base of every error that tbopt raises."""


class InputError(TboptError):
    """A problem, table or option is wrong. The message gives the place, cause and remedy."""


class SolverError(TboptError):
    """The numerics failed. `status` says how; `solution` is the `Solution` reached, or None."""

    def __init__(self, message: str, status: str = "failed", solution: Any = None) -> None:
        super().__init__(message)
        self.status = status
        self.solution = solution


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the file or key being read in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


@contextmanager
def noting(errors: list[SolverError]) -> Iterator[None]:
    """One start's failure does not end a search, unless it shows that there is no optimum."""
    try:
        yield
    except SolverError as error:
        if error.status == "unbounded":
            raise
        errors.append(error)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or else listing them."""
    words = list(known)
    close = [other for other in words if other.lower() == word.lower()]
    close = close or difflib.get_close_matches(word[:80], words, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not words:
        return "There are none."
    return f"Choose from: {', '.join(words[:30])}{', ...' if len(words) > 30 else ''}."


def foremost(errors: Sequence[SolverError]) -> SolverError:
    """Infeasibility is claimed only if no attempt leaves it in doubt."""
    return next((error for error in errors if error.status != "infeasible"), errors[0])
