"""Samples the user's history into the records that the core starts from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from wavecore._errors import ModelError, warn
from wavecore._model.graph import Node, walk
from wavecore._plan.twin import Past, Twin

_MOST_INTERVALS = 65536


@dataclass(frozen=True)
class SampledPast:
    times: np.ndarray
    counts: list[int]  # each store has a record at the last so many times
    _sources: list[Node]
    _value: Callable[[Node, float], np.ndarray]

    def records(self, store: int) -> Iterator[np.ndarray]:
        return (self._value(self._sources[store], t) for t in self.times[-self.counts[store] :].tolist())


def varies(source: Node, past: Past) -> bool:
    return callable(past) or "t" in source.ops


def sample_past(
    stores: dict[Node, float], twin: Twin, past: Past, order: int, dt: float | None, rtol: float
) -> SampledPast:
    def value(source: Node, t: float) -> np.ndarray:
        (row,) = twin([source], past(t) if callable(past) else past, t)
        if not np.isfinite(row).all():
            raise ModelError(
                f"A delayed expression is not finite on the history at t = {t:g}. Give a history on which "
                "it is."
            )
        return row

    changing = {source: span for source, span in stores.items() if varies(source, past)}
    if not changing:
        return SampledPast(np.zeros(1), [1] * len(stores), list(stores), value)
    longest = max(changing.values())
    if dt is not None:
        intervals = max(math.ceil(longest / dt - 1e-9), 2 * order)
    else:
        spacing = min(_spacing(value, source, span, order, rtol) for source, span in changing.items())
        intervals = min(math.ceil(longest / spacing - 1e-9), _MOST_INTERVALS)
    counts = [
        min(math.ceil(changing[source] / longest * intervals) + order, intervals) + 1
        if source in changing
        else 1
        for source in stores
    ]
    if intervals > 10**7:
        raise ModelError(
            f"The history would be sampled {intervals:,} times. Use a longer dt, or a constant history."
        )
    return SampledPast(np.linspace(-longest, 0, intervals + 1), counts, list(stores), value)


def _has_density(source: Node) -> bool:
    return any(each.op == "recall" and each.value.density for each in walk([source]))


def _spacing(
    value: Callable[[Node, float], np.ndarray], source: Node, span: float, order: int, rtol: float
) -> float:
    """A spacing at which interpolation meets `rtol`, judged by differences at a few hundred nodes."""
    # A prime count, so that a periodic history is not mistaken for a constant one.
    # The first look is close, or it could miss a pulse. A density inside the source smooths, and is dear.
    for intervals in (17, 79, 331, 1361, 2729) if _has_density(source) else (331, 1361, 2729):
        rows = (value(source, t) for t in np.linspace(-span, 0, intervals + 1).tolist())
        samples = np.array([np.r_[row[:: len(row) // 256 + 1], row.sum() / len(row)] for row in rows])
        for stride in range(intervals // 17, 0, -1):
            differences = samples
            for _ in range(order + 1):
                differences = differences[stride:] - differences[:-stride]
            if 0.02 * abs(differences).max() <= rtol * abs(samples).max():
                return span / intervals * stride
    if 0.02 * abs(np.diff(samples, order + 1, axis=0)).max(axis=1).mean() > 1e-2 * abs(samples).max():
        warn("The history changes too fast in time to be sampled well. Give a dt that resolves it.")
    return span / intervals
