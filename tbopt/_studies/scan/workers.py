"""Run a scan's points here, in worker processes, or on a Dask cluster. MUMPS rules out threads."""

import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from tbopt._common.errors import InputError, SolverError

Tasks = Mapping[int, Callable[[], Any]]
Finished = Iterator[tuple[int, Any]]
Runner = Callable[[Tasks], Finished]

_POOLS = 3  # a pool is replaced this often after losing a worker
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_RESUME = "Finished points are kept in --out; run the same command again to resume."


@contextmanager
def workers(count: int, jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    """For `count` tasks in all: a function that yields each one's index and result as it ends."""
    from loky import cpu_count

    processes = min(jobs or cpu_count(), count)
    if scheduler and count:
        with _client(scheduler) as client:
            yield partial(_on_cluster, client)
    elif processes > 1:
        with closing(_Pool(processes)) as pool:
            yield pool.run
    else:
        yield lambda tasks: ((index, task()) for index, task in tasks.items())


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal; the parent alone handles it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Pool:
    def __init__(self, processes: int) -> None:
        from loky import ProcessPoolExecutor

        self._open = partial(
            ProcessPoolExecutor, processes, initializer=_ignore_interrupts, env=_ONE_THREAD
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
                        f"worker processes keep dying, perhaps for lack of memory. {_RESUME}"
                    ) from None
                self.close()
                self._pool = self._open()

    def close(self) -> None:
        self._pool.shutdown(kill_workers=bool(self._left))


def _client(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install tbopt with its `cluster` extra."
        ) from None
    try:
        return distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None


def _on_cluster(client: Any, tasks: Tasks) -> Finished:
    import distributed

    futures = {client.submit(task, pure=False): index for index, task in tasks.items()}
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            result = future.result()
        except Exception as error:
            raise SolverError(
                f"the cluster lost a point ({type(error).__name__}: {error}). "
                f"Every worker needs this version of tbopt. {_RESUME}"
            ) from None
        yield futures[future], result
