"""Run a scan's points here, in worker processes, or on a Dask cluster. MUMPS rules out threads."""

import signal
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, as_completed

from tbopt._common.errors import InputError, SolverError
from tbopt._studies.scan.point import ScanPoint

Work = Callable[[dict[str, float]], ScanPoint]
Pending = Mapping[int, dict[str, float]]
Finished = Generator[tuple[int, ScanPoint], None, None]

_POOLS = 3  # a pool is replaced this often after losing a worker
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_RESUME = "Finished points are kept in --out; run the same command again to resume."


def run_points(work: Work, pending: Pending, jobs: int | None, scheduler: str | None) -> Finished:
    """Each point's index and record, as it finishes."""
    from loky import cpu_count

    workers = min(jobs or cpu_count(), len(pending))
    if scheduler and pending:
        yield from _on_cluster(work, pending, scheduler)
    elif workers > 1:
        yield from _in_processes(work, pending, workers)
    else:
        yield from ((index, work(values)) for index, values in pending.items())


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal; the parent alone handles it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _in_processes(work: Work, pending: Pending, workers: int) -> Finished:
    from loky import ProcessPoolExecutor

    left = dict(pending)
    for _ in range(_POOLS):
        pool = ProcessPoolExecutor(workers, initializer=_ignore_interrupts, env=_ONE_THREAD)
        try:
            futures = {pool.submit(work, values): index for index, values in left.items()}
            for future in as_completed(futures):
                point = future.result()
                del left[futures[future]]
                yield futures[future], point
            return
        except BrokenExecutor:
            continue
        finally:
            pool.shutdown(kill_workers=bool(left))
    raise SolverError(f"worker processes keep dying, perhaps for lack of memory. {_RESUME}")


def _on_cluster(work: Work, pending: Pending, scheduler: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install tbopt with its `cluster` extra."
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        futures = dict(
            zip(client.map(work, list(pending.values()), pure=False), pending, strict=True)
        )
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                point = future.result()
            except Exception as error:
                raise SolverError(
                    f"the cluster lost a point ({type(error).__name__}: {error}). "
                    f"Every worker needs this version of tbopt. {_RESUME}"
                ) from None
            yield futures[future], point
