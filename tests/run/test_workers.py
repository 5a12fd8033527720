"""A point that kills its worker costs that point alone, wherever the sweep runs."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import wavecore as wc
from wavecore._sweep import cluster
from wavecore._sweep.workers import LocalWorkers

MODEL = wc.Model({"u": "r*u"}, params={"r": 1})
FORK = multiprocessing.get_context("fork")


def deadly(folder):
    """Local, so that workers receive its code. Point 2 kills its worker, and point 5 exits."""

    def square(model):
        r = model.params["r"]
        if r == 2:
            with (folder / "deaths").open("a") as deaths:
                deaths.write("+")
            os.kill(os.getpid(), signal.SIGKILL)
        if r == 5:
            sys.exit("no good")
        time.sleep(0.05)  # so that healthy points are under way when the worker dies
        return r**2 * int(os.environ.get("FACTOR", 1))

    return square


def check_sweep(executor, folder, deaths, factor=1):
    data = wc.sweep(deadly(folder), MODEL, {"r": range(1, 13)}, executor=executor)
    np.testing.assert_array_equal(
        data["value"], [np.nan if r in (2, 5) else factor * r**2 for r in range(1, 13)]
    )
    failures = {r: text for r, text in enumerate(data["failure"].values.tolist(), 1) if text}
    assert failures.keys() == {2, 5}
    assert "worker died" in failures[2] and failures[5] == "SystemExit: no good"
    assert (folder / "deaths").read_text() == "+" * deaths


def test_local_workers_lose_only_the_deadly_point(tmp_path):
    with LocalWorkers(2, FORK.Process) as workers:
        check_sweep(workers, tmp_path, deaths=1)


def test_a_users_process_pool_loses_only_the_deadly_point(tmp_path):
    with ProcessPoolExecutor(2, FORK, os.environ.update, ({"FACTOR": "3"},)) as pool:
        check_sweep(pool, tmp_path, deaths=2, factor=3)
    assert not multiprocessing.active_children()


def test_workers_that_cannot_start_are_an_error_and_no_point_is_blamed():
    pool = ProcessPoolExecutor(1, FORK, os._exit, (3,))
    with pool, pytest.raises(wc.WavecoreError, match="no worker could start: exit status 3"):
        wc.sweep(lambda model: 1, MODEL, {"r": [1, 2]}, executor=pool)


def test_an_exit_in_a_thread_fails_one_point(tmp_path):
    with ThreadPoolExecutor(1) as threads:
        data = wc.sweep(deadly(tmp_path), MODEL, {"r": [5, 3]}, executor=threads)
    np.testing.assert_array_equal(data["value"], [np.nan, 9])


@pytest.fixture
def distributed():
    return pytest.importorskip("dask.distributed")


LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "silence_logs": 50}


def test_a_dask_cluster_loses_only_the_deadly_point(distributed, tmp_path):
    with (
        distributed.LocalCluster(**LOOPBACK, threads_per_worker=3) as local,
        distributed.Client(local) as client,
    ):
        check_sweep(client, tmp_path, deaths=2)


@pytest.mark.parametrize("loss", ["workers", "client"])
def test_a_dask_sweep_that_cannot_go_on_says_so_and_resumes(loss, distributed, tmp_path, monkeypatch):
    def function(model):
        while model.params["r"] > 1 and not (tmp_path / "lost").exists():
            time.sleep(0.01)
        return model.params["r"]

    def lose():
        journal = tmp_path / "sweep" / "wavecore-sweep" / "points.jsonl"
        while not (journal.exists() and journal.read_text()):
            time.sleep(0.01)
        client.close() if loss == "client" else local.sync(local.workers[0].close, executor_wait=False)
        (tmp_path / "lost").touch()

    monkeypatch.setattr(cluster, "NO_WORKERS_SECONDS", 0.5)
    arguments = (function, MODEL, {"r": [1, 2, 3]})
    options = LOOPBACK | {"processes": False, "protocol": "tcp", "threads_per_worker": 3}
    with distributed.LocalCluster(**options) as local, distributed.Client(local) as client:
        (thread := threading.Thread(target=lose, daemon=True)).start()
        with pytest.raises(
            wc.WavecoreError, match="no workers left" if loss == "workers" else "must be open"
        ):
            wc.sweep(*arguments, executor=client, out=tmp_path / "sweep")
        thread.join()
    with pytest.raises(wc.WavecoreError, match="client is closed"):
        wc.sweep(*arguments, executor=client)
    with ThreadPoolExecutor(1) as threads:
        assert wc.sweep(*arguments, executor=threads, out=tmp_path / "sweep")["value"].values.tolist() == [
            1,
            2,
            3,
        ]


def test_256_workers_would_fit_in_1024_descriptors():
    counts = []
    with LocalWorkers(3) as workers:
        for _ in range(3):
            workers.submit(time.sleep, 60)
            counts.append(psutil.Process().num_fds())
    assert np.diff(counts).tolist() == [2, 2]


BOUND = """
import ctypes, os, sys
given = os.sched_getaffinity(0)
if sys.argv[1]:
    ctypes.CDLL(sys.argv[1])
before = os.sched_getaffinity(0)
import wavecore as wc
from wavecore._sweep.workers import LocalWorkers
assert os.sched_getaffinity(0) == before
def cores():
    import wavecore
    return os.sched_getaffinity(0)
with LocalWorkers() as workers:
    assert workers.submit(cores).result() == given
    assert workers.size == int(sys.argv[2])
assert os.sched_getaffinity(0) == before
"""


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux binds threads")
@pytest.mark.parametrize("bound_already", [False, True])
def test_workers_use_every_core_though_openmp_binds_threads(bound_already):
    from threadpoolctl import threadpool_info

    openmp = [pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp"]
    arguments = [openmp[0] if bound_already and openmp else "", str(LocalWorkers().size)]
    subprocess.run(
        [sys.executable, "-c", BOUND, *arguments], env=os.environ | {"OMP_PROC_BIND": "true"}, check=True
    )
