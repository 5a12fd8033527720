"""Local worker processes for sweeps.

A process pool fails all of its tasks when one worker dies. Here each worker has a pipe of its own, so a crash
costs one point. That is two descriptors for each worker, where a pool of one process holds seven.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from wavecore._errors import ModelError
from wavecore._native import every_core

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "OMP_PROC_BIND": "false",  # or every worker would bind itself to the same first core
}
_POLL_SECONDS = 0.5
_EXIT_SECONDS = 5  # for an idle worker to flush its output and end, before it is killed


class WorkerDied(Exception):
    """The worker ended in the middle of this task. The message says how."""


def _serve(connection: Connection, parent: int, initializer: Callable[[], object] | None) -> None:
    """A worker's life. An empty message says that it is ready, and one in return tells it to end."""
    import cloudpickle
    import psutil

    def end_with_parent(starter: int) -> None:
        while os.getppid() == starter and psutil.pid_exists(parent):  # the starter may be a fork server
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches workers too; the parent handles it
    threading.Thread(target=end_with_parent, args=(os.getppid(),), daemon=True).start()
    if initializer:
        initializer()
    with suppress(EOFError, ConnectionError):
        connection.send_bytes(b"")
        while task := connection.recv_bytes():
            try:
                reply = cloudpickle.dumps((pickle.loads(task)(), None))
            except Exception as error:
                reply = cloudpickle.dumps((None, f"{type(error).__name__}: {error}"))
            connection.send_bytes(reply)


class _Worker:
    def __init__(self, make_process: Callable[..., Any], initializer: Callable[[], object] | None) -> None:
        self._connection, theirs = Pipe()
        self.process = make_process(target=_serve, args=(theirs, os.getpid(), initializer))
        with theirs, every_core():
            self.process.start()
        self._ready = False
        self.latest: Future[Any] = Future()

    def submit(self, task: bytes) -> Future[Any]:
        def attend(future: Future[Any]) -> None:
            try:
                future.set_result(self._run(task))
            except BaseException as error:
                future.set_exception(error)

        self.latest = Future()
        self.latest.set_running_or_notify_cancel()
        self._thread = threading.Thread(target=attend, args=(self.latest,), daemon=True)
        self._thread.start()
        return self.latest

    def _run(self, task: bytes) -> Any:
        try:
            if not self._ready:
                self._receive()
                self._ready = True
            self._connection.send_bytes(task)
            result, failure = pickle.loads(self._receive())
        except (EOFError, OSError):
            self._reap(_EXIT_SECONDS)
            code = self.process.exitcode or 0
            how = f"signal {-code}" if code < 0 else f"exit status {code}"
            raise (
                WorkerDied(how) if self._ready else BrokenExecutor(f"no worker could start: {how}")
            ) from None
        if failure:
            raise BrokenExecutor(failure)
        return result

    def _receive(self) -> bytes:
        # A child of the worker may keep the pipe open after the worker has died.
        while not self._connection.poll(_POLL_SECONDS):
            if not self.process.is_alive() and not self._connection.poll():
                raise EOFError
        return self._connection.recv_bytes()

    def ask_to_end(self) -> None:
        if self.latest.done():
            with suppress(OSError):
                self._connection.send_bytes(b"")
        else:
            self._kill()

    def close(self) -> None:
        self._thread.join()
        self._reap(_EXIT_SECONDS)
        self._connection.close()

    def _reap(self, patience: float) -> None:
        self.process.join(patience)
        self._kill()
        self.process.join()

    def _kill(self) -> None:
        import psutil

        if self.process.is_alive():
            with suppress(psutil.NoSuchProcess):
                worker = psutil.Process(self.process.pid)
                for process in (worker, *worker.children(recursive=True)):
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


class LocalWorkers(Executor):
    """Up to `size` tasks at once, which the caller counts. A worker that dies is replaced."""

    def __init__(
        self,
        size: int | None = None,
        make_process: Callable[..., Any] | None = None,
        initializer: Callable[[], object] | None = None,
    ) -> None:
        import loky
        from loky.backend.process import LokyProcess

        if size is not None and size < 1:
            raise ModelError(f"The number of workers must be at least 1, not {size}.")
        with every_core():
            self.size: int = size or loky.cpu_count()
        # Unlike Python's own, loky's processes neither fork nor run the user's script again.
        self._new_worker = partial(
            _Worker, make_process or partial(LokyProcess, env=_ENVIRONMENT), initializer
        )
        self._workers: list[_Worker] = []

    @classmethod
    def in_place_of(cls, pool: Any) -> "LocalWorkers | None":
        """Workers started as those of a `ProcessPoolExecutor` are, Python's or loky's. None for any other."""
        try:
            context = getattr(pool, "_mp_context", None) or pool._context
            initializer = pool._initializer and partial(pool._initializer, *pool._initargs)
            options = {"env": pool._env} if getattr(pool, "_env", None) else {}
            return cls(pool._max_workers, partial(context.Process, **options), initializer)
        except AttributeError:
            return None

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        import cloudpickle

        task = cloudpickle.dumps(partial(function, *args, **keywords))
        for worker in [worker for worker in self._workers if worker.latest.done()]:
            if worker.process.is_alive():
                return worker.submit(task)
            self._workers.remove(worker)
            worker.close()
        self._workers.append(self._new_worker())
        return self._workers[-1].submit(task)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Unfinished tasks are killed, since nothing is left to take their results."""
        for worker in self._workers:
            worker.ask_to_end()
        while self._workers:
            self._workers.pop().close()
