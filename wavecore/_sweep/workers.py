"""Local worker processes for sweeps."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from wavecore._errors import ModelError

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)


def _prepare(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches workers too; the parent handles it
    threading.Thread(target=end_with_parent, daemon=True).start()


class LocalWorkers(Executor):
    """Up to `size` tasks at once, each in a loky pool of one process.

    A pool fails all of its tasks when one worker dies, so separate pools let a crash cost one point.
    """

    def __init__(self, size: int | None = None) -> None:
        import loky

        if size is not None and size < 1:
            raise ModelError(f"The number of workers must be at least 1, not {size}.")
        self.size: int = size or loky.cpu_count()
        self._pools: dict[Any, Future[Any]] = {}  # pool -> its latest task

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        import loky

        pool = next((pool for pool, latest in self._pools.items() if latest.done()), None)
        if pool is not None:
            try:
                self._pools[pool] = pool.submit(function, *args, **keywords)
                return self._pools[pool]
            except loky.BrokenProcessPool:
                del self._pools[pool]
                pool.shutdown(kill_workers=True)
        pool = loky.ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD)
        self._pools[pool] = pool.submit(function, *args, **keywords)
        return self._pools[pool]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Unfinished tasks are killed, since nothing is left to take their results."""
        while self._pools:
            pool, latest = self._pools.popitem()
            pool.shutdown(wait, kill_workers=not latest.done())
