"""Hands points to an executor, and sees to it that a worker's death costs only the point that caused it."""

import queue
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, TypeAlias

from wavecore._errors import AccuracyWarning, WavecoreError
from wavecore._run.interrupts import HeldSignals
from wavecore._sweep.cluster import Cluster
from wavecore._sweep.point import Outcome
from wavecore._sweep.workers import LocalWorkers, WorkerDied

Point: TypeAlias = tuple[int, dict[str, Any]]  # its index, and its changes to the model
Task: TypeAlias = Callable[[dict[str, Any]], Outcome]
Outcomes: TypeAlias = Generator[tuple[int, Outcome], None, None]

_QUEUED = 4096  # enough to keep a cluster busy, without a future for every point
_QUEUED_PER_WORKER = 4  # where the number of workers is known
_POLL_SECONDS = 0.05
_CLUSTER_POLL_SECONDS = 0.25  # each look is a call to the scheduler


class _InFlight:
    """The points that have been submitted, and have no outcome yet. Leaving it cancels them."""

    def __init__(self, signals: HeldSignals) -> None:
        self.points: dict[Future[Outcome], Point] = {}
        self._done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._signals = signals

    def __enter__(self) -> "_InFlight":
        return self

    def __exit__(self, *details: object) -> None:
        for future in self.points:
            with suppress(Exception):  # a closed client cannot cancel
                future.cancel()

    def add(self, point: Point, future: Future[Outcome]) -> None:
        self.points[future] = point
        future.add_done_callback(self._done.put)

    def finished(self, patience: float) -> Iterator[tuple[Point, Future[Outcome]]]:
        with suppress(queue.Empty):
            self._done.put(self._done.get(timeout=patience))
        while not self._done.empty():
            future = self._done.get()
            yield self.points.pop(future), future
        self._signals.deliver()


def compute(task: Task, points: Iterator[Point], executor: Any, signals: HeldSignals) -> Outcomes:
    """Outcomes in the order in which they finish."""
    if isinstance(executor, Cluster):
        return _on_cluster(task, points, executor, signals)
    if isinstance(executor, LocalWorkers):
        return _on_executor(task, points, executor, executor.size, signals)
    if spare := LocalWorkers.in_place_of(executor):
        return _on_pool(task, points, executor, spare, signals)
    return _on_executor(task, points, executor, _QUEUED, signals)


def _finished(
    task: Task, points: Iterator[Point], executor: Any, capacity: int, flight: _InFlight
) -> Iterator[tuple[Point, Future[Outcome]]]:
    while True:
        point = next(points, None) if len(flight.points) < capacity else None
        if point is None and not flight.points:
            return
        with _executor_errors():
            if point:
                flight.add(point, executor.submit(task, point[1]))
            elif isinstance(executor, Cluster):
                executor.check()
        yield from flight.finished(0 if point else _POLL_SECONDS)


def _on_executor(
    task: Task, points: Iterator[Point], executor: Any, capacity: int, signals: HeldSignals
) -> Outcomes:
    with _InFlight(signals) as flight:
        for (index, _), future in _finished(task, points, executor, capacity, flight):
            yield index, _outcome(future)


def _on_pool(
    task: Task, points: Iterator[Point], pool: Any, spare: LocalWorkers, signals: HeldSignals
) -> Outcomes:
    """One death breaks a process pool for good, and hides whose it was. So the `spare` workers take over."""
    unfinished: dict[int, dict[str, Any]] = {}

    def noted() -> Iterator[Point]:
        for index, changes in points:
            unfinished[index] = changes
            yield index, changes

    flight = _InFlight(signals)
    try:
        for (index, _), future in _finished(task, noted(), pool, _QUEUED_PER_WORKER * spare.size, flight):
            outcome = _outcome(future)
            del unfinished[index]
            yield index, outcome
        return
    except WavecoreError as error:
        if not isinstance(error.__cause__, BrokenExecutor):
            raise
        flight.points.clear()  # the pool is failing them, and trips over one that is cancelled meanwhile
    finally:
        flight.__exit__()
    with spare:
        yield from _on_executor(task, chain(unfinished.items(), points), spare, spare.size, signals)


def _on_cluster(task: Task, points: Iterator[Point], cluster: Cluster, signals: HeldSignals) -> Outcomes:
    suspects = []
    with _InFlight(signals) as flight:
        for point, future in _finished(task, points, cluster, _QUEUED, flight):
            if _lost_its_worker(future):
                suspects.append(point)
            else:
                yield point[0], _outcome(future)
        yield from _each_alone(task, suspects, cluster, flight)


def _each_alone(task: Task, points: list[Point], cluster: Cluster, flight: _InFlight) -> Outcomes:
    """Give each point a worker to itself, so that a death is its own."""
    places: dict[Future[Outcome], str | None] = {}  # None is any worker, and then no other point may run
    while points or places:
        with _executor_errors():
            cluster.check()
            workers = cluster.workers()
            free: list[str | None] = [worker for worker in workers if worker not in places.values()]
            if None not in places.values():
                for worker in (free if places or free else [None])[: len(points)]:
                    future = cluster.submit(task, points[-1][1], worker=worker)
                    flight.add(points.pop(), future)
                    places[future] = worker
            # Dask would wait for ever for such a worker to come back.
            for future, worker in places.items():
                if worker and worker not in workers:
                    future.cancel()
        for (index, _), future in flight.finished(_CLUSTER_POLL_SECONDS):
            worker = places.pop(future)
            yield (
                index,
                _death() if worker and worker not in workers and future.cancelled() else _outcome(future),
            )


def _death(how: str = "") -> Outcome:
    return Outcome({}, failure=f"The worker died{how}: it crashed, or was killed for its memory.")


def _lost_its_worker(future: Future[Outcome]) -> bool:
    error = None if future.cancelled() else future.exception()
    return isinstance(error, WorkerDied) or type(error).__name__ == "KilledWorker"


def _outcome(future: Future[Outcome]) -> Outcome:
    """The task catches the function's own errors, so any other is the executor's."""
    if _lost_its_worker(future):
        return _death(f" ({error})" if isinstance(error := future.exception(), WorkerDied) else "")
    with _executor_errors():
        return future.result()


@contextmanager
def _executor_errors() -> Iterator[None]:
    try:
        yield
    except AccuracyWarning:
        raise
    except Exception as error:
        raise WavecoreError(
            f"The executor failed ({type(error).__name__}: {error}). It must be open, and its workers alive "
            "and able to import wavecore and the function. With `out`, the same call continues from the "
            "finished points."
        ) from error
