"""Gets frames to the disk without holding up the run.

Copying a large frame into the system's cache can cost as much as several steps, on a core that the run
needs. So a second thread hands it straight to the disk, which takes time but almost no work:
about 0.4 ms of CPU time for a row of 8 MB, against 4.5 ms through the cache.
"""

import math
import mmap
import os
from concurrent.futures import Future
from pathlib import Path

import numpy as np

from wavecore import _files
from wavecore._store.run_folder import RunFolder

LARGE_ROW_BYTES = 2**20  # a smaller row is copied so quickly that a thread is not worth starting
HUGE_FRAME_BYTES = 2**28  # for a larger frame, memory is dearer than the wait for the disk


def frame_buffers(fields: int, *shape: int) -> np.ndarray:
    """Two frames, one to fill while the other is written; or one, if they are huge.

    Direct writes need each row to start on a page.
    """
    nodes = math.prod(shape)
    count = 1 if 8 * fields * nodes > HUGE_FRAME_BYTES else 2
    stride = -(-8 * nodes // mmap.PAGESIZE) * mmap.PAGESIZE
    # The mapping is shared, because open(2) forbids a direct write from a private one while any thread forks.
    pages = mmap.mmap(-1, count * fields * stride, mmap.MAP_SHARED)
    return np.frombuffer(pages).reshape(count, fields, -1)[..., :nodes].reshape(count, fields, *shape)


class FrameWriter:
    """Takes frames in order. The first `written` of them are whole, and ready to be committed."""

    def __init__(self, folder: RunFolder, written: int) -> None:
        self._folder, self.written = folder, written
        self._pending: Future[None] | None = None

    def put(self, frame: np.ndarray) -> None:
        """`frame` is the writer's until the next call is over. A failure is raised here or later."""
        if frame[0].nbytes < LARGE_ROW_BYTES:
            return self._write(frame, direct=False)
        disk_keeps_up = self._pending is None or self._pending.done()  # if not, the cache takes the surplus
        self.wait()
        self._pending = _files.in_background(self._write, frame, disk_keeps_up)
        if frame.nbytes > HUGE_FRAME_BYTES:
            self.wait()

    def wait(self) -> None:
        if self._pending:
            self._pending.result()

    def _write(self, frame: np.ndarray, direct: bool) -> None:
        self._folder.draft_frame(self.written, frame, _write_directly if direct else Path.write_bytes)
        self.written += 1


def _write_directly(path: Path, row: memoryview) -> None:
    content = row.cast("B")
    aligned = len(content) - len(content) % mmap.PAGESIZE
    try:
        flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_DIRECT", 0)
        with open(os.open(path, flags, 0o666), "wb", buffering=0) as file:
            done = file.write(content[:aligned])
        with path.open("ab") as file:
            file.write(content[done:])
    except OSError:  # not every file system allows it, and a real fault shows again
        path.write_bytes(row)
