"""Kill a streaming run, or fill its disk, at random moments. Does it open, is it right, does it resume?"""

import multiprocessing
import os
import resource
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import wavecore as wc
from wavecore._run import recorder
from wavecore._run.simulate import resume_run
from wavecore._store import frame_writer

FAULTS = ("kill -9", "full disk")
MODEL = wc.Model(
    {"S": "laplace(S) - new", "I": "conv(J, I) - I + new - I"},
    kernels={"J": wc.kernels.Gaussian(1)},
    define={"new": "3*S*delay(I, 0.5)"},
    rest={"S": 1, "I": 0},
)


def _simulate(t_end: int, out: Path | None = None) -> wc.Solution:
    grid = wc.Grid(0, 200, dx=0.25)
    return wc.simulate(MODEL, grid, {"I": "0.1*(x < 30)"}, t_end, follow="I", save=t_end + 1, out=out)


def _victim(path: Path, t_end: int, fault: str, delay: float, room: int) -> None:
    def strike() -> None:
        while not path.exists():
            time.sleep(0.001)
        time.sleep(delay)
        if fault == "kill -9":
            os.kill(os.getpid(), 9)
        # From now on the system cuts each write short, after `room` bytes.
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    # Write all the time, so that most faults strike in the middle of a write.
    recorder.COMMIT_SECONDS, recorder.CHECKPOINT_SECONDS, recorder._WORK_PER_WRITE = 0, 0, 1
    frame_writer.LARGE_ROW_BYTES *= room % 2  # half the trials write as for a large grid
    threading.Thread(target=strike, daemon=True).start()
    try:
        _simulate(t_end, path)
    except wc.WavecoreError as error:
        assert isinstance(error, OSError)


def _agrees(run: wc.Solution, whole: wc.Solution) -> bool:
    count = len(run.t)
    pairs = [(run.t, whole.t), (run.offset, whole.offset), *((run[name], whole[name]) for name in "SI")]
    return all(np.array_equal(part, full[:count]) for part, full in pairs)


def _plain_frames_are_right_or_absent(path: Path, whole: wc.Solution) -> bool:
    frames = xr.open_zarr(path, chunks=None)["I"].values
    return bool(((frames == whole["I"]).all(axis=1) | np.isnan(frames).all(axis=1)).all())


def trials(fault: str, count: int, t_end: int = 200) -> Counter[str]:
    """How many of `count` runs were cut short, opened, held only right frames, and resumed bit for bit."""
    rng, tally = np.random.default_rng(0), Counter[str]()
    _simulate(1)
    began = time.process_time()
    whole = _simulate(t_end)
    seconds = time.process_time() - began
    for _ in range(count):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "run.zarr"
            arguments = (path, t_end, fault, rng.uniform(0, 2 * seconds), int(rng.integers(0, 20_000)))
            victim = multiprocessing.get_context("fork").Process(target=_victim, args=arguments)
            victim.start()
            victim.join()
            try:
                part = wc.load_solution(path)
                tally["opened"] += 1
                tally["cut short"] += not part.finished
                tally["right"] += _agrees(part, whole) and _plain_frames_are_right_or_absent(path, whole)
                rest = resume_run(path, progress=False)
            except wc.WavecoreError as error:
                print(error)
                continue
            same_front = np.array_equal(rest.front("I").x, whole.front("I").x, equal_nan=True)
            tally["resumed"] += len(rest.t) == len(whole.t) and _agrees(rest, whole) and same_front
    return tally
