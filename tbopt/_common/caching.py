"""Values that are computed on first use, in objects that threads may share."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class cached_property(Generic[Value]):
    """Threads that race may each compute the value, but all of them get the first one stored.

    The standard one hands each thread its own from Python 3.12 on, and two sets of CasADi symbols
    do not mix. With no lock there is nothing to deadlock against the lock around IPOPT.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value: Value = vars(instance).setdefault(self._name, self._compute(instance))
        return value
