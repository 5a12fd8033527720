"""Drives an engine from frame to frame, and keeps the frames in memory or on disk."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from wavecore import _files
from wavecore._engine import checkpoint
from wavecore._engine.checks.held import HeldWatch
from wavecore._engine.engine import Engine
from wavecore._engine.pace import PaceWatch
from wavecore._engine.underflow import PatchWatch
from wavecore._run.cohorts import TroughWatch
from wavecore._run.health import SignWatch, check_walls
from wavecore._run.interrupts import HeldSignals
from wavecore._run.progress import progress_bar
from wavecore._run.solution import Solution
from wavecore._space.transects import transects
from wavecore._store import run_folder
from wavecore._store.frame_writer import FrameWriter, frame_buffers
from wavecore._store.record import Prehistory, Record, Setup, StoredFrames, Timeline
from wavecore._store.run_folder import RunFolder

COMMIT_SECONDS = 0.1
CHECKPOINT_SECONDS = 1.0
_WORK_PER_WRITE = 50


class Recorder:
    """Keeps frames in memory. The settings of `setup` are the engine's."""

    def __init__(
        self, setup: Setup, engine: Engine, times: np.ndarray, end: float, prehistory: Prehistory
    ) -> None:
        self._setup, self._engine, self._prehistory = setup, engine, prehistory
        self._times, self._end = times, end
        self._offset = np.zeros(len(times))
        self._count = 0
        self._finished = False
        self._pace = PaceWatch(engine._blueprint, end)
        self._buffer = self._allocate(*engine.state.shape)

    @property
    def described(self) -> Setup:
        """The setup as a result reports it."""
        outcome: dict[str, object] = {"method": self._engine.method, "t_end": self._end}
        if (ground := self._engine.ground).poorest or ground.usual or ground.formulas or ground.unknown:
            outcome["ground"] = asdict(ground)
        return self._setup._replace(settings=self._setup.settings | outcome)

    def run(self, progress: bool | None) -> Solution:
        try:
            watch = SignWatch(self.described, self._engine.state)
            troughs = TroughWatch(self._engine._blueprint, self._engine.t, self._engine.state)
            held = HeldWatch(self._setup.model._system, self._setup.grid)
            held.start(self._engine.state, self._end, silent=True)  # the launch has warned of these
            lines = transects(self._setup.model._system, self._setup.grid, self._engine.state)
            patches = [
                (line, PatchWatch(line.system, line.grid, self._engine.t, line.of(self._engine.state)))
                for line in lines
            ]
            # A resumed run may have every frame, and yet a checkpoint from before the last.
            ends_on_a_frame = self._count < len(self._times) and self._times[-1] == self._end
            with progress_bar(progress, self._engine.t, self._end, "t = {n:.5g} of {total:.5g}") as move:
                while self._count < len(self._times):
                    t, frame = self._times[self._count], self._buffer[self._count % len(self._buffer)]
                    self._reach(t, frame, move)
                    watch.see(t, frame, self._engine.offset)
                    troughs.see(t, frame)
                    held.see(t, frame)
                    for line, patch in patches:
                        patch.see(t, line.of(frame))
                    self._keep(frame)
                if not ends_on_a_frame:
                    self._reach(self._end, self._spare_frame(), move)
                move(self._end)
            self._finish()
            record = self._record()
            watch.report(self._engine.state)
            troughs.report()
            held.judge(self._end, self._engine.state)
            for line, patch in () if self._setup.settings["follow"] else patches:
                patch.report(self._end, line.of(self._engine.state))
            check_walls(record, self._engine.state)
        except BaseException as error:
            self._salvage()
            error.solution = Solution(self._record())  # type: ignore[attr-defined]
            raise
        return Solution(record)

    def _reach(self, t: float, frame: np.ndarray, move: Callable[[float], object]) -> None:
        arrived = False
        while not arrived:
            self._between_slices()
            arrived = self._engine.sample(float(t), frame, self._end)
            self._pace.see(self._engine.steps, self._engine.t)
            move(self._engine.t)

    def _timeline(self, count: int) -> Timeline:
        no_track = np.empty(0), np.empty((0, len(self._setup.model._system.tracked), 2))
        t, x = no_track if self._setup.grid._is_map else self._engine.track()
        arrivals = self._engine.arrivals() if "arrival" in self._setup.settings else ()
        timeline = Timeline(self._times[:count], self._offset[:count], t, x, self._finished, *arrivals)
        return timeline._replace(event_log=self._engine.event_log())

    def _record(self) -> Record:
        return Record(self.described, self._timeline(self._safe()), self._prehistory, self._frames())

    def _safe(self) -> int:
        """How many frames can be read back."""
        return self._count

    def _allocate(self, fields: int, *shape: int) -> np.ndarray:
        return np.empty((len(self._times), fields, *shape))

    def _spare_frame(self) -> np.ndarray:
        return np.empty(self._buffer.shape[1:])

    def _frames(self) -> np.ndarray | StoredFrames:
        return self._buffer[: self._count]

    def _keep(self, frame: np.ndarray) -> None:
        self._offset[self._count] = self._engine.offset
        self._count += 1

    def _finish(self) -> None:
        self._finished = True

    def _between_slices(self) -> None:
        """The engine is still, and a snapshot of it would be valid."""

    def _salvage(self) -> None:
        """The run is ending early."""


class _PeriodicWrite:
    """Is due at intervals of at least `shortest`, and seldom enough to take a fiftieth of the time."""

    def __init__(self, shortest: float, cost: Callable[[], float]) -> None:
        """`cost` is the clock by which a write is timed."""
        self._shortest, self._cost = shortest, cost
        self._next = time.monotonic() + shortest

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def done(self) -> Iterator[None]:
        began = self._cost()
        yield
        self._next = time.monotonic() + max(self._shortest, _WORK_PER_WRITE * (self._cost() - began))


class Streamer(Recorder):
    """Keeps frames and checkpoints in a folder that the caller has locked.

    A commit mostly waits for the disk, so it is made in the background while the run goes on.
    """

    folder: RunFolder
    _writer: FrameWriter

    def __init__(
        self, setup: Setup, engine: Engine, times: np.ndarray, end: float, prehistory: Prehistory
    ) -> None:
        super().__init__(setup, engine, times, end, prehistory)
        self.signals = HeldSignals()
        self._commits = _PeriodicWrite(COMMIT_SECONDS, time.thread_time)
        self._checkpoints = _PeriodicWrite(CHECKPOINT_SECONDS, time.monotonic)
        self._submitted = 0  # the frames that the last commit counts
        self._last_commit: Future[None] = Future()
        self._last_commit.set_result(None)
        self._last_checkpoint = self._last_commit

    def begin(self, staging: Path) -> None:
        """Fill a new folder, so that it can be opened and resumed from the moment that it appears."""
        self.folder = RunFolder.lay_out(staging, self.described, self._times, self._prehistory)
        self._writer = FrameWriter(self.folder, 0)
        self.folder.write_staged(self._timeline(0), [])
        with self._checkpoints.done():
            self._draft_checkpoint(run_folder.checkpoint_path(staging))

    def carry_on(self, folder: RunFolder, offset: np.ndarray) -> None:
        """Frames later than the checkpoint are kept, since sampling never changes the steps."""
        self.folder = folder
        self._count = self._submitted = len(offset)
        self._offset[: self._count] = offset
        self._writer = FrameWriter(folder, self._count)

    def _safe(self) -> int:
        return self.folder.committed

    def _allocate(self, fields: int, *shape: int) -> np.ndarray:
        return frame_buffers(fields, *shape)

    def _spare_frame(self) -> np.ndarray:
        return self._buffer[self._count % len(self._buffer)]

    def _frames(self) -> StoredFrames:
        return self.folder.frames()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        advice = "The frames so far are safe. Make room, and continue with `wavecore resume`."
        with _files.writing(self.folder.path, advice):
            yield

    def _keep(self, frame: np.ndarray) -> None:
        with self._writing():
            self._writer.put(frame)
        super()._keep(frame)

    def _commit(self, drafted_checkpoint: Path | None = None) -> Future[None]:
        timeline, previous = self._timeline(self._writer.written), self._last_commit

        def commit() -> None:
            previous.result()  # after a failure, no later commit may count the frames that it lost
            with self._commits.done():
                self.folder.commit(timeline, drafted_checkpoint)

        self._submitted, self._last_commit = len(timeline.t), _files.in_background(commit)
        return self._last_commit

    def _draft_checkpoint(self, path: Path) -> None:
        progress = self.folder.for_checkpoint(self._timeline(self._count))
        checkpoint.draft(path, self._setup, self._engine, progress)

    def _checkpoint(self) -> None:
        self._writer.wait()  # a resumed engine cannot go back for a frame
        self._last_checkpoint.result()  # or drafts would pile up on a slow disk
        with (
            self._checkpoints.done(),
            _files.drafting(run_folder.checkpoint_path(self.folder.path)) as scratch,
        ):
            self._draft_checkpoint(scratch)
            _files.sync([scratch])  # here, so that a slow disk spaces the checkpoints out
        self._last_checkpoint = self._commit(scratch)

    def _between_slices(self) -> None:
        # A signal that arrives during the writes waits for the next slice, and gets its own checkpoint.
        stopping = bool(self.signals.pending)
        with self._writing():
            if stopping or self._checkpoints.due:
                self._checkpoint()
            if stopping or self._last_commit.done():
                self._last_commit.result()
                if self._submitted < self._writer.written and (self._commits.due or not self._submitted):
                    self._commit()
        if stopping:
            self.signals.deliver()

    def _finish(self) -> None:
        with self._writing():
            self._checkpoint()
            self._last_commit.result()
            super()._finish()
            self._commit().result()

    def _salvage(self) -> None:
        with suppress(OSError):
            self._writer.wait()
        if self._submitted < self._writer.written:
            self._commit()
        with suppress(OSError):
            self._last_commit.result()
