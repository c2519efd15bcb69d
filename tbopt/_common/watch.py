"""The time and work that a solve may spend, and who is told of its progress.

Both reach every layer through the context, so each thread and each solve has its own.
"""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

from tbopt._common.errors import SolverError
from tbopt._common.signals import raise_if_interrupted

Item = TypeVar("Item")
_OVERDRAFT = 0.4  # of the work: about two more meshes of the largest size that it pays for
_OVERTIME = 0.2  # of a time limit: about what half a solve on the last mesh takes


@dataclass
class Allowance:
    """Work is counted, not timed, so that a result does not depend on the machine."""

    deadline: float = inf
    work: float = inf
    spent: float = 0.0
    every_start: bool = False  # is followed, and those after the first minimum cost no work
    overtime: float = 0.0  # seconds
    _overdrawn: bool = False

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def exhausted(self) -> bool:
        return self.spent >= self.work or self.seconds_left <= 0

    def overdraw(self) -> None:
        """Once, for a solve that is nearly done: stopping now would waste all the rest."""
        if not self._overdrawn:
            self.work, self._overdrawn = self.work * (1 + _OVERDRAFT), True

    def give_up(self) -> None:
        """What is left cannot pay for anything useful."""
        self.spent = max(self.spent, self.work) if self.work < inf else self.spent

    @contextmanager
    def keeping_back(self, work: float) -> Iterator[None]:
        whole, self.work = self.work, self.work - work
        try:
            yield
        finally:
            self.work = whole

    @contextmanager
    def in_overtime(self) -> Iterator[None]:
        """To make an answer usable. What a solve has reached by its deadline is otherwise lost."""
        deadline = self.deadline
        self.deadline = max(deadline, time.perf_counter() + self.overtime)
        try:
            yield
        finally:
            self.deadline = deadline

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise out_of_time()


@dataclass(frozen=True)
class Listener:
    solving: Callable[[float, float], None] = lambda objective, error: None
    counting: Callable[[int, int], None] = lambda done, total: None
    finished: Callable[[], None] = lambda: None  # before anything else is printed


_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def out_of_time() -> SolverError:
    return SolverError("the time limit was reached. Raise it for an optimum.", "time_limit")


def allowance() -> Allowance:
    raise_if_interrupted()  # whoever asks how much is left is ready to stop
    return _allowance.get() or Allowance()


def listener() -> Listener:
    return _listener.get() or Listener()


def counted(items: Collection[Item]) -> Iterator[Item]:
    """The items of a study, with the listener told how many are done."""
    for done, item in enumerate(items):
        listener().counting(done, len(items))
        yield item


@contextmanager
def allowing(seconds: float | None, work: float, every_start: bool = False) -> Iterator[None]:
    """A solve within a solve keeps the outer deadline."""
    deadline = min(allowance().deadline, time.perf_counter() + (seconds or inf))
    overtime = _OVERTIME * seconds if seconds else allowance().overtime
    token = _allowance.set(Allowance(deadline, work, every_start=every_start, overtime=overtime))
    try:
        yield
    finally:
        _allowance.reset(token)


@contextmanager
def listening(**hearers: Callable[..., None]) -> Iterator[None]:
    """Replace some of the `Listener`'s fields."""
    token = _listener.set(replace(listener(), **hearers))
    try:
        yield
    finally:
        _listener.reset(token)
