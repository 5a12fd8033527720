"""A Dask cluster, as a sweep uses it.

When a worker dies, Dask runs all of its tasks again elsewhere, up to four times, and then blames them all.
Here a task that finds that it was begun before gives up at once. The sweep then tries it alone on a worker.
"""

import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from wavecore._errors import warn
from wavecore._sweep.workers import WorkerDied

NO_WORKERS_SECONDS = 30.0  # ample for Dask to restart a worker
_CHECK_SECONDS = 1.0


def _at_most_once(name: str, task: Callable[..., Any], *arguments: Any) -> Any:
    from distributed import Event

    begun = Event(name)  # it lives on the scheduler, and so outlives the worker
    try:
        if begun.is_set():
            raise WorkerDied("it left the cluster")
        begun.set()
        return task(*arguments)
    finally:
        begun.clear()


class Cluster:
    def __init__(self, client: Any, options: Mapping[str, Any]) -> None:
        # Dask would merge pure calls that have equal arguments.
        self._client, self._options = client, {**options, "pure": False}
        self._checked = self._staffed = time.monotonic()
        self._had_workers = self._warned = False

    def submit(self, task: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Future[Any]:
        if not self._had_workers:
            self.check()
        place = {"workers": [worker], "allow_other_workers": False} if worker else {}
        executor = self._client.get_executor(**self._options | place)
        return executor.submit(_at_most_once, f"wavecore-{uuid.uuid4().hex}", task, *arguments)

    def workers(self) -> list[str]:
        """The addresses to which a point may be sent. Empty if the user has restricted that."""
        addresses = list(self._client.nthreads())
        if addresses:
            self._had_workers, self._staffed = True, time.monotonic()
        return [] if self._options.keys() & {"workers", "resources"} else addresses

    def check(self) -> None:
        """Raise an error if the points that were submitted would never finish."""
        if self._client.status in ("closing", "closed"):
            raise BrokenExecutor("the Dask client is closed")
        if time.monotonic() < self._checked:
            return
        self.workers()
        self._checked = time.monotonic() + _CHECK_SECONDS
        if time.monotonic() - self._staffed < NO_WORKERS_SECONDS:
            return
        if self._had_workers:
            raise BrokenExecutor(f"the Dask cluster has had no workers left for {NO_WORKERS_SECONDS:g} s")
        if not self._warned:  # its first workers may wait for hours in a batch queue
            self._warned = True
            warn("The Dask cluster has no workers yet, so the sweep is waiting. Start some, or press Ctrl-C.")
