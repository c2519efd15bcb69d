"""Reusable worker processes that import tbopt from a given tree and are killed when late."""

import contextlib
import multiprocessing
import os
import signal
import sys
from pathlib import Path

WARM_UP = {  # solving it loads the libraries that tbopt imports lazily, before any clock starts
    "horizon": 2,
    "states": {"I": 1},
    "controls": {"u": [0, 1]},
    "dynamics": {"I": "1 - u*I(t - 0.5)"},
    "objective": {"running": "I + u^2"},
    "constraints": {"budget": "integral(u) <= 0.5"},
}


class Unanswered(Exception):
    """The message is the reason: the worker timed out or crashed."""


class Worker:
    """Calls functions in a process of its own, which starts on demand."""

    def __init__(self, tree):
        self.tree, self.process, self.pipe = Path(tree).resolve(), None, None

    def call(self, seconds, function, *arguments):
        if self.process is None:
            self._start()
        self.pipe.send((function, arguments))
        try:
            if self.pipe.poll(seconds):
                return self.pipe.recv()
            reason = "timed out"
        except (EOFError, ConnectionError):
            reason = "crashed"
        self.stop()
        raise Unanswered(reason)

    def stop(self):
        if self.process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)  # with any processes it started
            self.process.kill()  # in case it had no group yet
            self.process.join()
            self.pipe.close()
            self.process = None

    def _start(self):
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, self.tree))
        self.process.start()
        far_end.close()
        try:
            self.pipe.recv()
        except EOFError:
            raise RuntimeError(f"tbopt in {self.tree} did not start; see the error above") from None


def _serve(pipe, tree):
    os.setpgrp()
    sys.path.insert(0, str(tree))
    import tbopt

    if Path(tbopt.__file__).parent != tree / "tbopt":
        raise ImportError(f"tbopt came from {tbopt.__file__}, not from {tree}")
    tbopt.solve(tbopt.Problem.from_dict(WARM_UP))
    pipe.send("ready")
    while True:
        try:
            function, arguments = pipe.recv()
        except EOFError:
            return
        pipe.send(function(*arguments))
