"""A line of progress on standard error, if that is a terminal and the work takes a while."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from tbopt._common.watch import listening
from tbopt._report.blocks import trusted

_DELAY, _REFRESH = 1.0, 0.2  # seconds


class _Line:
    """The work only notes figures. A thread draws them, so the line moves during a long call."""

    def __init__(self) -> None:
        self.count, self.best, self.error = "", "", inf
        self.stream, self.ended = sys.stderr, threading.Event()
        self.thread = threading.Thread(target=self._draw, daemon=True)

    def solving(self, objective: float, error: float) -> None:
        if error < self.error:
            self.best = f"best objective so far {trusted(objective, error)}, error {error:.0e}"
            self.error = error

    def counting(self, done: int, total: int) -> None:
        self.count, self.best, self.error = f"{done}/{total} done", "", inf

    def finished(self) -> None:
        self.ended.set()
        self.thread.join()

    def _draw(self) -> None:
        if self.ended.wait(_DELAY):
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), "{task.description}"
        with Progress(
            *columns,
            console=Console(file=self.stream),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as display:
            task = display.add_task("", total=None)
            while not self.ended.is_set():
                text = "; ".join(filter(None, (self.count, self.best))) or "working"
                display.update(task, description=text, refresh=True)
                self.ended.wait(_REFRESH)


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    line = _Line()
    line.thread.start()
    try:
        with listening(solving=line.solving, counting=line.counting, finished=line.finished):
            yield
    finally:
        line.finished()
