import errno
import fcntl
import multiprocessing
import os
import signal
import time
from pathlib import Path

import pytest

import wavecore as wc
from wavecore._engine.engine import Engine
from wavecore._run.simulate import resume_run
from wavecore._store import folders, frame_writer, locks

FORK = multiprocessing.get_context("fork")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def without_flock(request, monkeypatch):
    def flock(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.02)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_without_flock_a_killed_run_resumes(
    elsewhere, without_flock, outbreak, assert_same, tmp_path, monkeypatch
):
    def killed():
        Engine.sample = lambda *arguments: os.kill(os.getpid(), signal.SIGKILL)
        outbreak(out=tmp_path)

    victim = FORK.Process(target=killed)
    victim.start()
    victim.join()
    assert len(list(tmp_path.glob("*/lease-*"))) == 1
    if elsewhere:
        monkeypatch.setattr("socket.gethostname", lambda: "another-machine")
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.1 if elsewhere else 1e9)
    assert_same(resume_run(tmp_path), outbreak())
    assert not list(tmp_path.glob("*/lease-*"))


def test_without_flock_a_second_writer_is_refused(without_flock, outbreak, tmp_path, monkeypatch):
    outbreak(out=tmp_path)
    with folders.lock(tmp_path, "run"):
        for host in ("one-machine", "another"):
            with pytest.raises(wc.ModelError, match="another writer"):
                outbreak(out=tmp_path, overwrite=True)
            monkeypatch.setattr("socket.gethostname", lambda host=host: host)
    assert outbreak(out=tmp_path, overwrite=True).finished


def test_a_forked_worker_does_not_keep_its_killed_parents_lock(tmp_path):
    ours, theirs = FORK.Pipe()

    def parent():
        with locks.holding(tmp_path):
            if not os.fork():
                theirs.send(os.getpid())
                time.sleep(60)
            os._exit(0)

    process = FORK.Process(target=parent)
    process.start()
    orphan = ours.recv()
    try:
        process.join()
        with locks.holding(tmp_path), pytest.raises(locks.Taken), locks.holding(tmp_path):
            pass
    finally:
        os.kill(orphan, signal.SIGKILL)


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of mappings")
def test_frames_are_written_directly_from_a_shared_mapping():
    buffers = frame_writer.frame_buffers(1, 1000)
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, flags, *_ = line.split()
        low, high = (int(end, 16) for end in span.split("-"))
        if low <= buffers.ctypes.data < high:
            break
    assert flags == "rw-s"
