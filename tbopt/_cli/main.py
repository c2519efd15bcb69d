"""The entry point, and Ctrl-C."""

import atexit
import gc
import os
import signal
import sys
import threading
from types import FrameType

_INTERRUPTED = 130
_GRACE = 1.0  # seconds for cleaning up after Ctrl-C


def _start_quickly() -> None:
    """A short run is mostly loading libraries, which threads and garbage collection slow down."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the dense blocks are small
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def main() -> None:
    _start_quickly()
    interrupted = threading.Event()

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        # Native code can swallow the exception or turn it into another, so the exit is also timed.
        interrupted.set()
        deadline = threading.Timer(_GRACE, os._exit, [_INTERRUPTED])
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_interrupt)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        from tbopt._cli.commands import app

        app(prog_name="tbopt")
    except BaseException:
        if not interrupted.is_set():
            raise
        print("Interrupted.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
