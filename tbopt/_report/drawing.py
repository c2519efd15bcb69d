"""Draw figures whatever the host has told matplotlib, and leave its settings as they were."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tbopt._report.canvas import Canvas

KINDS = ("png", "pdf")
_LOCK = threading.RLock()  # matplotlib's settings, fonts and parser are shared by all threads


def _load_matplotlib() -> None:
    """It will not load if MPLBACKEND is one that is not installed. Files need no backend."""
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


@contextmanager
def settings() -> Iterator[None]:
    """Labels hold users' text, which must not go to LaTeX, even where that is installed."""
    with _LOCK:
        _load_matplotlib()
        from matplotlib import rc_context

        with rc_context({"text.usetex": False, "text.parse_math": True}):
            yield


def made(make: Callable[[], Canvas]) -> Canvas:
    with settings():
        return make()


def files(make: Callable[[], Canvas]) -> dict[str, bytes]:
    figure = made(make)
    return {kind: figure.rendered(kind) for kind in KINDS}
