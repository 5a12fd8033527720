"""Cut the power under runs and sweeps. Does each state open, is it right, does it resume?

A folder that never came to exist is not counted as a state. The user's own files count towards being right.
"""

import os
import signal
import tempfile
import warnings
from collections import Counter
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

import wavecore as wc
from tests.run.disk import Recording
from tests.run.faults import MODEL
from wavecore._engine.engine import Engine
from wavecore._run import recorder
from wavecore._run.simulate import resume_run
from wavecore._store import frame_writer
from wavecore._sweep.journal import load_sweep

OWN_FILES = ("notes.txt", "mine/.zarray", "mine/.zattrs", "mine/0")


def _add_own_files(folder: Path) -> dict[str, bytes]:
    (folder / "notes.txt").write_text("mine")
    with warnings.catch_warnings(action="ignore"):
        xr.Dataset({"mine": ("k", [1.0, 2.0])}).to_zarr(folder, mode="a", zarr_format=2)
    return {name: (folder / name).read_bytes() for name in OWN_FILES}


def _simulate(t_end: float, **options) -> wc.Solution:
    grid, start = wc.Grid(0, 150, dx=0.25), {"I": "0.1*(x < 60)"}
    with warnings.catch_warnings(action="ignore", category=wc.AccuracyWarning):  # the window is short
        return wc.simulate(MODEL, grid, start, t_end, follow="I", save=7, rtol=1e-3, **options)


_whole = cache(_simulate)


def _agrees(run: wc.Solution) -> bool:
    whole = _whole(run._settings["t_end"])
    pairs = [(run.t, whole.t), (run.offset, whole.offset), *((run[name], whole[name]) for name in "SI")]
    count = len(whole.t if run.finished else run.t)
    return all(np.array_equal(part, full[:count]) for part, full in pairs)


class Run:
    """A new run. Only every other frame is followed by a checkpoint, so that commits come between."""

    name = "run.zarr"
    large_row = frame_writer.LARGE_ROW_BYTES
    own_files: dict[str, bytes] = {}  # noqa: RUF012

    def prepare(self, path: Path) -> None:
        """What is safe on the disk beforehand."""

    def write(self, path: Path) -> None:
        _simulate(3, out=path, overwrite=True)

    def record(self, path: Path) -> None:
        keep = recorder.Streamer._keep

        def keep_and_save(streamer, frame):
            keep(streamer, frame)
            streamer._commit() if streamer._count % 2 else streamer._checkpoint()

        with (
            mock.patch.object(recorder.Streamer, "_keep", keep_and_save),
            mock.patch.object(frame_writer, "LARGE_ROW_BYTES", self.large_row),
        ):
            self.write(path)

    def open(self, path: Path) -> tuple[bool, bool]:
        """Whether it has finished, and whether it is right. xarray goes first, since wavecore may mend it."""
        plain, right = xr.open_zarr(path, chunks=None), True
        for name in set("SI") & set(plain):
            frames, whole = plain[name].values, _whole(plain["t"].values[-1])
            right &= ((frames == whole[name]).all(axis=1) | np.isnan(frames).all(axis=1)).all()
        run = wc.load_solution(path)
        return run.finished and run.t[-1] == 3, bool(right) and _agrees(run)

    def resume(self, path: Path) -> bool:
        with warnings.catch_warnings(action="ignore", category=wc.AccuracyWarning):
            resume_run(path, progress=False)
        run = wc.load_solution(path)
        front = _whole(run.t[-1]).front("I").x
        return run.finished and _agrees(run) and np.array_equal(run.front("I").x, front, equal_nan=True)


class ResumedRun(Run):
    """A run that was stopped goes on, and writes its frames as it would on a large grid."""

    large_row = 0

    def prepare(self, path):
        sample = Engine.sample

        def stopping(engine, t, out, end):
            if t > 0.7:
                signal.raise_signal(signal.SIGTERM)
            return sample(engine, t, out, end)

        with mock.patch.object(Engine, "sample", stopping), suppress(SystemExit):
            _simulate(3, out=path)

    def write(self, path):
        with warnings.catch_warnings(action="ignore", category=wc.AccuracyWarning):
            resume_run(path, progress=False)


class ReplacedRun(Run):
    def prepare(self, path):
        _simulate(2, out=path)
        self.own_files = _add_own_files(path)


class Inline(Executor):
    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def _square(model):
    return {"square": model.params["r"] ** 2, "word": "w" * int(model.params["r"])}


class Sweep:
    """A new sweep to a CSV file. It is stopped, and then finished."""

    name = "sweep.csv.zarr"
    model = wc.Model({"u": "r*u"}, params={"r": 1})
    own_files: dict[str, bytes] = {}  # noqa: RUF012

    def sweep(self, path, count=6, executor=None, **options):
        values = {"r": range(1, count + 1)}
        out = path.with_suffix("")
        return wc.sweep(_square, self.model, values, executor=executor or Inline(), out=out, **options)

    def prepare(self, path):
        """What is safe on the disk beforehand."""

    def record(self, path):
        class Stopping(Inline):
            def submit(self, function, /, *arguments):
                if arguments[-1] == {"r": 3}:
                    signal.raise_signal(signal.SIGTERM)
                return super().submit(function, *arguments)

        with suppress(SystemExit):
            self.sweep(path, executor=Stopping(), overwrite=True)
        self.sweep(path)

    def open(self, path):
        right = True
        for data in (xr.open_zarr(path, chunks=None).load(), load_sweep(path)):
            if "square" in data:
                right &= bool(((data["square"] == data["r"] ** 2) | (data["failure"] != "")).all())
        export = path.with_suffix("")
        rows = export.read_text().splitlines() if export.exists() else None
        right &= rows is None or (len(rows) in (5, 7) and rows[1].startswith("1.0,1.0,w,"))
        return bool(rows and rows[-1].startswith("6.0,36.0") and (data["failure"] == "").all()), right

    def resume(self, path):
        count = len(load_sweep(path)["r"])
        data, squares = self.sweep(path, count), [r**2 for r in range(1, count + 1)]
        plain = xr.open_zarr(path, chunks=None)
        exported = np.loadtxt(path.with_suffix(""), delimiter=",", skiprows=1, usecols=1)
        tidy = {name for name in os.listdir(path.parent) if name[0] != "."} == {self.name, "sweep.csv"}
        tidy &= set(plain.data_vars) == ({"square", "mine"} if self.own_files else {"square"})
        return tidy and all(
            each.tolist() == squares for each in (data["square"].values, plain["square"].values, exported)
        )


class ReplacedSweep(Sweep):
    def prepare(self, path):
        self.sweep(path, count=4)
        self.own_files = _add_own_files(path)


SCENARIOS = {
    "a new run": Run,
    "a resumed run": ResumedRun,
    "a run that replaces another": ReplacedRun,
    "a new sweep": Sweep,
    "a sweep that replaces another": ReplacedSweep,
}


def trials(kind: type, count: int, forget: str | None = None) -> Counter[str]:
    """How many of `count` states were cut short, opened, were right, and resumed bit for bit.

    The first is a cut just after the end, which must lose nothing. `forget` is "files" or "folders", whose
    syncs are then left out.
    """
    scenario, rng, tally = kind(), np.random.default_rng(0), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(os, "fsync"):
        original = Path(scratch) / "original"
        original.mkdir()
        scenario.prepare(original / scenario.name)
        with Recording(original).watching() as recording:
            scenario.record(original / scenario.name)
        if forget:
            recording.forget_syncs(of_folders=forget == "folders")
        end = len(recording.events)
        for attempt in range(20 * count):
            path = Path(scratch) / str(attempt) / scenario.name
            moment = int(rng.integers(recording.start, end)) if attempt else end
            recording.crash(moment, rng, path.parent)
            if attempt and not path.exists() and not scenario.own_files:
                continue
            tally["states"] += 1
            try:
                finished, right = scenario.open(path)
                tally["opened"] += 1
                tally["cut short"] += not finished
                tally["right"] += right and (finished or attempt > 0) and _has(path, scenario.own_files)
                tally["resumed"] += scenario.resume(path) and _has(path, scenario.own_files)
            except Exception as error:
                if not forget:
                    print(f"After {moment} of {end} events: {error!r}")
            if tally["states"] == count:
                break
    return tally


def _has(folder: Path, files: dict[str, bytes]) -> bool:
    return all((folder / name).read_bytes() == content for name, content in files.items())
