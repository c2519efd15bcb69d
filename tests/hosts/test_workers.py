"""Scans among other processes. Every process here is one that the test starts."""

import logging
import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import psutil
import pytest
from distributed import Client

import tbopt
from tests.helpers import CASES
from tests.studies.test_scan import GRID, PROBLEM, assert_right

PACKAGE = Path(tbopt.__file__).parent


@pytest.fixture
def start(tmp_path):
    """Run a Python module with the tbopt of a given folder, until the test ends."""

    def started(*words, folder=PACKAGE.parent, stderr=subprocess.DEVNULL):
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, words)],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(folder)},
            stderr=stderr,
            text=True,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield started


@pytest.fixture
def dask(start, tmp_path):
    """A scheduler's process, its address, and a function that starts a worker."""
    contact = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    local += ["--scheduler-file", contact]
    scheduler = start("dask", "scheduler", "--port", "0", *local)
    with Client(scheduler_file=str(contact), timeout=120) as client:
        address = client.scheduler.address
    return (
        scheduler,
        address,
        partial(start, "dask", "worker", "--nthreads", "2", "--no-nanny", *local),
    )


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.quick
def test_workers_end_with_a_terminated_scan(start, tmp_path):
    line = "tbopt scan moualeu2013 --vary B1=1000:9000:2000 --jobs 2 --out ."
    scan, journal = start(*line.split()), tmp_path / "points.jsonl"
    wait_for(lambda: journal.exists() and journal.stat().st_size)
    children = psutil.Process(scan.pid).children()
    assert len(children) >= 2
    scan.terminate()
    try:
        wait_for(lambda: all(map(has_ended, children)))
    finally:
        for child in (child for child in children if not has_ended(child)):
            child.kill()


def test_a_scan_inside_a_pool_of_processes():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        scan = pool.apply(tbopt.scan, (PROBLEM, {"w": [1, 2]}), {"jobs": 2})
    assert len(scan.solved) == 2
    assert_right(scan)


@pytest.mark.quick
def test_a_cluster_without_workers_says_so_and_runs_when_one_comes(dask):
    _, address, add_worker = dask
    said = []

    def hear(record):
        said.append(record.getMessage())
        return len(said) == 1 and add_worker()

    logging.getLogger("tbopt").addFilter(hear)
    try:
        scan = tbopt.scan(PROBLEM, GRID, scheduler=address)
    finally:
        logging.getLogger("tbopt").removeFilter(hear)
    assert "no workers" in said[0]
    with Client(address) as client:
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) == 6
    assert scan.points == tbopt.scan(PROBLEM, GRID, jobs=1).points


@pytest.mark.parametrize("found", [r"tbopt .*source", "an older tbopt"])
def test_nothing_is_kept_from_a_worker_with_another_tbopt(dask, tmp_path, found):
    _, address, add_worker = dask
    copy = shutil.copytree(PACKAGE, tmp_path / "other" / "tbopt")
    (copy / "added.py").write_text("changed = True")
    if "older" in found:
        (copy / "_studies" / "scan" / "__init__.py").write_text("")
        (copy / "_studies" / "scan" / "cluster.py").unlink()
    add_worker(folder=copy.parent)
    with pytest.raises(tbopt.SolverError, match=f"a Dask worker has {found}"):
        tbopt.scan(PROBLEM, GRID, scheduler=address, out=tmp_path)
    assert not (tmp_path / "points.jsonl").read_text()


def test_a_dead_scheduler_is_named_without_a_traceback(dask, start):
    scheduler, address, _ = dask
    line = ["tbopt", "scan", CASES / "hager.toml", "--vary", "x=1,2", "--scheduler", address]
    scan = start(*line, stderr=subprocess.PIPE)
    assert any("no workers" in said for said in scan.stderr)
    scheduler.kill()
    said = scan.communicate(timeout=120)[1]
    assert scan.returncode == 1
    assert f"the Dask scheduler at {address} is gone" in said
    assert "Traceback" not in said
