"""What a plan is made of: non-negative weights on the levels of the pyramid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wavecore._space.pyramid.axis import Axis

Axes = tuple[Axis, Axis]
Level = tuple[int, int]  # how often x and y have been halved


@dataclass(frozen=True)
class Term:
    """weights[j, i] is the share that jumps first[0] + i nodes along x, and first[1] + j along y.

    A separable term has one column of weights, to be multiplied by the row `across`.
    """

    level: Level
    first: tuple[int, int]
    weights: np.ndarray
    across: np.ndarray | None = None

    def jumps(self, axis: int) -> range:
        rows, columns = self.weights.shape
        count = rows if axis else columns if self.across is None else len(self.across)
        return range(self.first[axis], self.first[axis] + count)

    def contract(self, along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
        """For each k, the sum of the shares [j, i] times along_x[k, i] times along_y[k, j]."""
        rows = along_x if self.across is None else along_x @ self.across[:, None]
        return ((along_y @ self.weights) * rows).sum(1)

    def mgf(self, axes: Axes, rates: np.ndarray, origin: ArrayLike = (0, 0)) -> np.ndarray:
        """Of the jump less `origin`, at rates per cell: a row for x and a row for y."""
        factors, log_scale = [], np.zeros(rates.shape[1])
        for k, (axis, level, s) in enumerate(zip(axes, self.level, rates, strict=True)):
            powers = np.outer(s, axis.spacing(level) * np.array(self.jumps(k)) - np.asarray(origin)[k])
            factors.append(np.exp(powers - powers.max(1, keepdims=True)))
            log_scale += powers.max(1) + axis.log_blur_mgf(level, s)
        with np.errstate(all="ignore"):
            return np.exp(log_scale + np.log(self.contract(*factors)))

    @property
    def mass(self) -> float:
        return float(self.weights.sum() * (1 if self.across is None else self.across.sum()))

    @property
    def cost(self) -> float:
        """Multiply-adds for each cell."""
        taps = np.count_nonzero(self.weights) + (0 if self.across is None else len(self.across))
        return float(taps) / 2 ** sum(self.level)

    def scaled(self, factor: float) -> Self:
        return replace(self, weights=factor * self.weights)

    def reversed(self) -> "Term":
        """The same with every jump turned back."""
        across = None if self.across is None else self.across[::-1]
        return Term(self.level, (-self.jumps(0)[-1], -self.jumps(1)[-1]), self.weights[::-1, ::-1], across)

    def stored(self, axes: Axes) -> "Term":
        """The same on a level that the grid stores, and no larger than that level needs."""
        (x, y), (level_x, level_y) = axes, self.level
        bottom, weights = y.lowered(level_y, self.first[1], self.weights)
        level = min(level_x, x.top), min(level_y, y.top)
        left, lowered = x.lowered(level_x, self.first[0], weights.T if self.across is None else self.across)
        if self.across is None:
            return Term(level, (left, bottom), lowered.T)
        return Term(level, (left, bottom), weights, lowered)


def merged(terms: list[Term]) -> list[Term]:
    """The same weights in less work: a term that lies mostly within a table of its level is added to it."""
    kept: list[Term] = []
    for term in sorted(terms, key=lambda term: (term.level, term.across is not None, -term.cost)):
        for k, table in enumerate(kept):
            if table.level == term.level and table.across is None and (both := _sum(table, term)):
                kept[k] = both
                break
        else:
            kept.append(term)
    return kept


def _sum(table: Term, other: Term) -> Term | None:
    """None if it would cost more than the two."""
    spans = [(table.jumps(k), other.jumps(k)) for k in range(2)]
    x, y = (range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in spans)
    if len(x) * len(y) > 2 * (table.weights.size + other.weights.size):
        return None
    weights = np.zeros((len(y), len(x)))
    for term in (table, other):
        own = term.weights if term.across is None else term.weights * term.across
        weights[term.first[1] - y[0] :, term.first[0] - x[0] :][: len(own), : own.shape[1]] += own
    both = Term(table.level, (x[0], y[0]), weights)
    return both if both.cost < table.cost + other.cost else None
