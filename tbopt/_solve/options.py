"""The options of `solve`, checked."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real

from tbopt._common import limits
from tbopt._common.errors import InputError, suggestion
from tbopt._hamiltonian.poles import GUESSES
from tbopt._indirect.schemes import SCHEMES
from tbopt._indirect.updates import UPDATES
from tbopt._solve.runs import Run

METHODS = ("direct", "sweep", "bvp")
_OWNERS = {"starts": "direct", "update": "sweep", "integrator": "sweep", "steps": "sweep"}


@dataclass(frozen=True)
class Options:
    method: str
    tol: float
    starts: int | None
    guess: str | Run | None
    update: str | None
    integrator: str | None
    steps: int | None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        _choice("method", self.method, METHODS)
        _choice("update", self.update, UPDATES)
        _choice("integrator", self.integrator, SCHEMES)
        if not isinstance(self.guess, Run):
            _choice("guess", self.guess, (*GUESSES, "direct"))
        check_tolerance(self.tol)
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and float(limit) > 0):
            raise InputError(f"time_limit is {limit}. Give a positive number of seconds.")
        check_count("starts", self.starts, limits.STARTS)
        check_count("steps", self.steps, limits.SWEEP_STEPS)
        for name, owner in _OWNERS.items():
            if getattr(self, name) is not None and self.method != owner:
                raise InputError(
                    f"{name} is an option of the {owner} method. Choose it, or leave {name} out."
                )


def _choice(name: str, value: object, known: Collection[str]) -> None:
    if value is not None and value not in tuple(known):
        raise InputError(f"'{value}' is not a known {name}. {suggestion(str(value), known)}")


def check_tolerance(tol: object) -> None:
    if not isinstance(tol, Real) or not 1e-12 <= float(tol) < 1:
        raise InputError(f"tol is {tol}. Give a relative error from 1e-12 to below 1.")


def check_count(name: str, value: object, limit: int) -> None:
    if value is not None and (not isinstance(value, Integral) or not 1 <= int(value) <= limit):
        raise InputError(f"{name} is {value}. Give a whole number from 1 to {limit:,}.")
