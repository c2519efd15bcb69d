"""Run a scan's points here, in worker processes, or on a Dask cluster. MUMPS rules out threads."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

from tbopt._common.errors import SolverError
from tbopt._studies.scan.cluster import RESUME, Finished, Runner, Tasks, cluster

_POOLS = 3  # a pool is replaced this often after losing a worker
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@contextmanager
def workers(count: int, jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    """For `count` tasks in all: a function that yields each one's index and result as it ends."""
    from loky import cpu_count

    processes = min(jobs or cpu_count(), count)
    if scheduler and count:
        with cluster(scheduler) as run:
            yield run
    elif processes > 1 and not multiprocessing.current_process().daemon:  # which has no children
        with closing(_Pool(processes)) as pool:
            yield pool.run
    else:
        yield lambda tasks: ((index, task()) for index, task in tasks.items())


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however that comes about."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Pool:
    def __init__(self, processes: int) -> None:
        from loky import ProcessPoolExecutor

        # Nothing is ever sent. The workers' end sees this one close when the process ends.
        lifeline, self._held = multiprocessing.Pipe(duplex=False)
        self._open = partial(
            ProcessPoolExecutor,
            processes,
            initializer=_follow_parent,
            initargs=(lifeline,),
            env=_ONE_THREAD,
        )
        self._pool, self._lost = self._open(), 0
        self._left: dict[int, Callable[[], Any]] = {}

    def run(self, tasks: Tasks) -> Finished:
        self._left = left = dict(tasks)
        while left:
            try:
                futures = {self._pool.submit(task): index for index, task in left.items()}
                for future in as_completed(futures):
                    result = future.result()
                    del left[futures[future]]
                    yield futures[future], result
            except BrokenExecutor:
                self._lost += 1
                if self._lost == _POOLS:
                    raise SolverError(
                        f"worker processes keep dying, perhaps for lack of memory. {RESUME}"
                    ) from None
                self.close()
                self._pool = self._open()

    def close(self) -> None:
        self._pool.shutdown(kill_workers=bool(self._left))
