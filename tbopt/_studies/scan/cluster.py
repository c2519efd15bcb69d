"""Run a scan's points on a Dask cluster, whose workers must run the same tbopt as the client."""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from tbopt._common.errors import InputError, SolverError

Tasks = Mapping[int, Callable[[], Any]]
Finished = Iterator[tuple[int, Any]]
Runner = Callable[[Tasks], Finished]

RESUME = "Finished points are kept in --out; run the same command again to resume."
_TIMEOUT = 10  # seconds for the scheduler to answer
_QUIET = 2.0  # seconds without a result, after which the cluster is looked at


@contextmanager
def cluster(scheduler: str) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install tbopt with its `cluster` extra."
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with _no_tracebacks(), client:
        yield partial(_run, client, scheduler)


@cache
def edition() -> str:
    """The version, and a digest of the source, as two checkouts can share a version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('tbopt')} (source {digest.hexdigest()[:8]})"


def _guard(expected: str) -> Callable[[bytes], tuple[str | None, Any]]:
    """What a worker runs: the task, or else a word on the tbopt that it has instead.

    A closure travels by value, so this also runs where tbopt is old or missing. It goes with every
    task because workers can join at any time.
    """

    def guarded(task: bytes) -> tuple[str | None, Any]:
        try:
            from tbopt._studies.scan.cluster import edition
        except ImportError:
            return "an older tbopt, or none", None
        return (
            (None, pickle.loads(task)()) if edition() == expected else (f"tbopt {edition()}", None)
        )

    return guarded


def _run(client: Any, scheduler: str, tasks: Tasks) -> Finished:
    guarded, done = _guard(edition()), SimpleQueue[Any]()
    try:
        left = {client.submit(guarded, pickle.dumps(t), pure=False): i for i, t in tasks.items()}
        for future in left:
            future.add_done_callback(done.put)
        while left:
            future = _next(done, client, scheduler)
            other, result = future.result()
            if other:
                raise SolverError(
                    f"a Dask worker has {other}, and this is tbopt {edition()}. "
                    f"Install the same on every machine, and restart the workers. {RESUME}"
                )
            yield left.pop(future), result
    except SolverError:
        raise
    except Exception as error:  # Dask has many kinds, and they differ between its versions
        if client.status != "running" or isinstance(error, OSError) or "onnection" in str(error):
            raise SolverError(f"the Dask scheduler at {scheduler} is gone. {RESUME}") from None
        raise SolverError(
            f"the cluster lost a point ({type(error).__name__}: {error}). {RESUME}"
        ) from None


def _next(done: SimpleQueue[Any], client: Any, scheduler: str) -> Any:
    """Having no workers is no error: they may be waiting in a batch queue."""
    told = False
    while True:
        try:
            return done.get(timeout=_QUIET)
        except Empty:
            if not client.nthreads() and not told:
                told = True
                logging.getLogger("tbopt").warning(
                    "Waiting: the Dask scheduler has no workers. Start one with `dask worker %s`.",
                    scheduler,
                )


@contextmanager
def _no_tracebacks() -> Iterator[None]:
    """Dask logs a lost connection with its traceback, and the scan's error says the same."""

    def keep(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(keep)
