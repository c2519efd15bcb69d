"""What every result can do: print, display in a notebook, plot and save."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ABC):
    """The base of all results. How each one looks is the report layer's job."""

    _presenter: ClassVar[Callable[[], ModuleType]]  # loads that layer; the package's root sets it

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The document that the command prints with --json."""

    def plot(self, name: str | None = None) -> Figure:
        """The main figure, or the one that `save` writes as NAME.png."""
        figure: Figure = Result._presenter().figure(self, name)
        return figure

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the result, its tables and its figures into a folder."""
        Result._presenter().save(self, folder)

    def __str__(self) -> str:
        return str(Result._presenter().text(self))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return str(Result._presenter().html(self))
