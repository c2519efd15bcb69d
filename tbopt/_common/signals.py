"""What a signal handler raises, such as Ctrl-C or an alarm's exception, reaches the caller.

Inside CasADi such an exception may be swallowed, end IPOPT as a failed solve, or come out as a
SystemError. So the handlers are watched while tbopt works, and what they raised is raised again.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from types import FrameType
from typing import Any

_SIGNALS = sorted(signal.valid_signals())


class _Watch(threading.local):
    """Only the main thread runs handlers, so in any other this stays as it starts."""

    active = False
    raised: BaseException | None = None


_watch = _Watch()


class _Muted:
    """Standard error without CasADi's complaints about the exception. Other threads pass."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def write(self, text: str) -> int:
        return len(text) if _watch.raised else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def raise_if_interrupted() -> None:
    if _watch.raised:
        raise _watch.raised from None


@contextmanager
def interruptible() -> Iterator[None]:
    """Decorates every public computation. Nested, it marks a place where the work can stop."""
    raise_if_interrupted()
    with ExitStack() as undo:
        try:
            if not _watch.active and threading.current_thread() is threading.main_thread():
                undo.callback(vars(_watch).clear)
                _watch.active = True
                for number in _SIGNALS:
                    if callable(handler := signal.getsignal(number)):
                        _follow(number, handler, undo)
            yield
        finally:
            raise_if_interrupted()


def _follow(number: int, handler: Callable[[int, FrameType | None], Any], undo: ExitStack) -> None:
    def recording(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            if _watch.active and not _watch.raised:
                _watch.raised = error
                undo.enter_context(redirect_stderr(_Muted()))
            raise

    def restore() -> None:
        if signal.getsignal(number) is recording:  # a handler may have installed another
            signal.signal(number, handler)

    undo.callback(restore)
    signal.signal(number, recording)
