"""Samples the user's history into the records that the core starts from."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from wavecore._errors import ModelError, warn
from wavecore._graph.graph import Node, walk
from wavecore._space.numpy_eval import Evaluator, Past

_SPARE_RECORDS = 10  # the core looks up to eight records ahead, to interpolate and to limit its step
_SHORTER = 8  # a lag this many times shorter than the next has its own stretch of the history surveyed
_INTERPOLATION_ERROR = 0.02  # about this share of the first difference that the polynomials leave out
# Where even spacing fails, intervals are halved, but a jump would go on asking for more.
_MOST_HALVINGS = 20
_MOST_EXTRA_RECORDS = 1000


@dataclass(frozen=True)
class SampledPast:
    times: np.ndarray
    counts: list[int]  # each store has a record at the last so many times
    _sources: list[Node]
    _value: Callable[[Node, float], np.ndarray]
    _opens: np.ndarray | None = None  # if there are several pieces
    _read_at: np.ndarray | None = None  # the times, each moved to its own side of any jump

    @property
    def opens(self) -> np.ndarray:
        return np.arange(len(self.times)) == 0 if self._opens is None else self._opens

    def records(self, store: int) -> Iterator[np.ndarray]:
        times = self.times if self._read_at is None else self._read_at
        return (self._value(self._sources[store], t) for t in times[-self.counts[store] :].tolist())


def varies(source: Node, past: Past) -> bool:
    return callable(past) or "t" in source.ops


def checked_value(evaluate: Evaluator, past: Past) -> Callable[[Node, float], np.ndarray]:
    def value(source: Node, t: float) -> np.ndarray:
        (row,) = evaluate([source], past(t) if callable(past) else past, t)
        if not np.isfinite(row).all():
            raise ModelError(
                f"A delayed expression is not finite on the history at t = {t:g}. Give a history on which "
                "it is."
            )
        return row

    return value


def sample_past(
    stores: dict[Node, float],
    evaluate: Evaluator,
    past: Past,
    order: int,
    dt: float | None,
    rtol: float,
    reads: Sequence[tuple[float, float]],
) -> SampledPast:
    """`reads` holds the first and last time that each lookup will read."""
    value = checked_value(evaluate, past)
    changing = {source: span for source, span in stores.items() if varies(source, past)}
    if not changing:
        return SampledPast(np.zeros(1), [1] * len(stores), list(stores), value)
    if dt is None:
        lags = [-first for first, _ in reads]
        stretches = [(source, span) for source, whole in changing.items() for span in _spans(whole, lags)]
        found = [_spacing(value, source, span, order, rtol) for source, span in stretches]
        times = _graded([(span, spacing) for (_, span), (spacing, _) in zip(stretches, found, strict=True)])
        for (source, span), (_, suffices) in zip(stretches, found, strict=True):
            if not suffices:
                times = _refined(times, partial(value, source), span, order, rtol)
    else:
        times = _even(max(changing.values()), dt, order)
    times = _near(times, [*reads, (0.0, 0.0)])
    counts = [
        min(int((times > -changing[source]).sum()) + order + 1, len(times)) if source in changing else 1
        for source in stores
    ]
    return SampledPast(times, counts, list(stores), value)


def _near(times: np.ndarray, spans: Sequence[tuple[float, float]]) -> np.ndarray:
    """The times that the core can use within these spans. Leaving out the others changes no bit of a run."""
    margin = _SPARE_RECORDS * np.diff(times).max()
    kept = np.zeros(len(times), bool)
    for first, last in spans:
        kept[slice(*np.searchsorted(times, [first - margin, last + margin]))] = True
    return times[kept]


def _even(span: float, dt: float, order: int) -> np.ndarray:
    intervals = max(math.ceil(span / dt - 1e-9), 2 * order)
    if intervals > 10**7:
        raise ModelError(
            f"The history would be sampled {intervals:,} times. Use a longer dt, or a constant history."
        )
    return np.linspace(-span, 0, intervals + 1)


def _graded(spacings: list[tuple[float, float]]) -> np.ndarray:
    """Times up to 0, with each spacing over its own span alone, so a short lag does not crowd a long one."""
    lags = [0.0]
    for span, _ in sorted(spacings):
        if span > lags[-1] * (1 + 1e-9):
            spacing = min(spacing for reach, spacing in spacings if reach >= span)
            lags += np.linspace(lags[-1], span, math.ceil((span - lags[-1]) / spacing * (1 - 1e-9)) + 1)[
                1:
            ].tolist()
    return 0.0 - np.array(lags[::-1])


def has_density(source: Node) -> bool:
    return any(each.op == "lookup" and each.value.density for each in walk([source]))


def _spans(whole: float, lags: Sequence[float]) -> list[float]:
    """A store's span, and the lags within it that are too short to be seen on that scale."""
    spans = [whole]
    for lag in sorted(lags, reverse=True):
        if 0 < _SHORTER * lag <= spans[-1]:
            spans.append(lag)
    return spans


def thinned(row: np.ndarray) -> np.ndarray:
    """A few hundred nodes, and the mean, which shows what happens between them."""
    return np.concatenate((row.flat[:: row.size // 256 + 1], [row.sum() / row.size]))


def _spacing(
    value: Callable[[Node, float], np.ndarray], source: Node, span: float, order: int, rtol: float
) -> tuple[float, bool]:
    """An even spacing, and whether interpolation meets `rtol` with it, judged by differences."""
    # A prime count, so that a periodic history is not mistaken for a constant one.
    # Few samples could miss a pulse, unless an inner distributed delay smooths it; those cost more, too.
    for intervals in (17, 79, 331, 1361, 2729) if has_density(source) else (331, 1361, 2729):
        times = np.linspace(-span, 0, intervals + 1).tolist()
        samples = np.array([thinned(value(source, t)) for t in times])
        for stride in range(intervals // 17, 0, -1):
            differences = samples
            for _ in range(order + 1):
                differences = differences[stride:] - differences[:-stride]
            if _INTERPOLATION_ERROR * abs(differences).max() <= rtol * abs(samples).max():
                return span / intervals * stride, True
    errors = _INTERPOLATION_ERROR * abs(np.diff(samples, order + 1, axis=0)).max(axis=1)
    if errors.mean() > 1e-2 * abs(samples).max():
        warn("The history changes too fast in time to be sampled well. Give a dt that resolves it.")
    return span / intervals, False


def _refined(
    times: np.ndarray, value: Callable[[float], np.ndarray], span: float, order: int, rtol: float
) -> np.ndarray:
    """Halves the intervals of the last `span` where interpolation misses `rtol`, if there are few such."""
    sample = cache(lambda t: thinned(value(t)))
    first = int(np.searchsorted(times, -span * (1 + 1e-9)))
    recent, width = times[first:], order + 1
    for _ in range(_MOST_HALVINGS):
        differences = np.array([sample(t) for t in recent.tolist()])
        allowed, shares = rtol * abs(differences).max(), recent / span
        for k in range(1, width + 1):
            differences = k * np.diff(differences, axis=0) / (shares[k:] - shares[:-k])[:, None]
        # Each interval is judged by the largest derivative among the stencils that hold it.
        derivatives = np.pad(abs(differences).max(axis=1), order)
        largest = np.lib.stride_tricks.sliding_window_view(derivatives, width).max(axis=1)
        coarse = np.flatnonzero(_INTERPOLATION_ERROR * largest * np.diff(shares) ** width > allowed)
        if not coarse.size or first + len(recent) + coarse.size > len(times) + _MOST_EXTRA_RECORDS:
            break
        recent = np.insert(recent, coarse + 1, (recent[coarse] + recent[coarse + 1]) / 2)
    return np.r_[times[:first], recent]
