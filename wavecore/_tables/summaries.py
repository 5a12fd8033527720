"""Refuses rows that sum up the data, since they would pass for more data.

A summary is known by its label, or in any language by its numbers: they are a statistic of the rows above.
"""

import math
import re
from collections.abc import Callable, Collection
from functools import cache

import numpy as np

from wavecore._tables.cells import Fault, Row, is_number

TOTAL = re.compile(r"(?i)(grand |sub-?)?totals?\b.*|(sum|mean|average):?")
_FOREIGN_TOTAL = re.compile(r"(?i:(ins)?gesamt\w*|\w*summe|somme|totale|totaal|итого|всего|合[计計])\W*|[Σ∑]")
_STATISTIC = re.compile(
    rf"{_FOREIGN_TOTAL.pattern}|(?i:(grand |sub-?)?totals?|summ?a|sum|somm?a|σ"
    r"|mean|average|avg|mittelwert|moyenne|median|minimum|maximum|variance|count|anzahl|sample size"
    r"|st(d|andard)?[ ._]*(dev(iation)?|err(or)?)|std)\W*(\(.*\))?|n\W*"
)
_STATISTIC_OR_NAME = re.compile(r"(?i)(n|max|min|s\.?[de]|sem|var)\W*")  # Max may be a dog, and SE a site

_MEASURES: dict[str, Callable[[np.ndarray], float]] = {
    "sum": np.sum,
    "mean": np.mean,
    "count": len,
    "standard deviation": lambda column: column.std(ddof=1),
    "standard error": lambda column: column.std(ddof=1) / math.sqrt(len(column)),
    "variance": lambda column: column.var(ddof=1),
    "least": np.min,
    "greatest": np.max,
}
_TELLING = ("sum", "mean", "standard deviation")  # data seldom equal these, as they often do the least

_LONGEST_SUMMARY = 8  # rows at the end that are tested
_SAMPLE = 200  # rows above them, which show how names and numbers are written
_TELLING_DIGITS = 4  # a number with this many is no mean by chance


def check(rows: list[Row], numeric: set[int], values: Callable[[int], np.ndarray]) -> None:
    """`values` gives a column by its index, with NaN for each cell that is no number."""
    for line, cells in rows:
        if TOTAL.fullmatch(cells[0]) or _FOREIGN_TOTAL.fullmatch(cells[0]):
            raise Fault(line, f"{cells[0][:40]!r} starts a summary, not data. Remove the summary.")
    values = cache(values)
    for start in range(max(1, len(rows) - _LONGEST_SUMMARY), len(rows)):
        if evidence := _Ending(rows, start, numeric, values).evidence():
            raise Fault(
                rows[start].line,
                f"{evidence}, so this looks like a summary. Remove it, or if it is data, move it to the top.",
            )


def _pattern(label: str) -> str:
    """What the names in a series share, as A1 and B12 do."""
    label = re.sub(r"(?<![^\W\d])[A-Z](?![^\W\d])", "A", re.sub(r"(?<![^\W\d])[a-z](?![^\W\d])", "a", label))
    return re.sub("[0-9]+", "0", label)


class _Ending:
    """The rows from `start` on, which may sum up those above."""

    def __init__(
        self, rows: list[Row], start: int, numeric: set[int], values: Callable[[int], np.ndarray]
    ) -> None:
        self._rows, self._start, self._numeric, self._values = rows, start, sorted(numeric), values
        self._above = rows[max(0, start - _SAMPLE) : start]

    def evidence(self) -> str | None:
        row = self._rows[self._start]
        width = max(len(each.cells) for each in [*self._above, row])
        texts = [k for k in range(width) if not is_number(row.at(k))]
        # The label is in the first column of text. Later ones hold notes, unless they name a statistic.
        named = [k for k in texts if _STATISTIC.fullmatch(row.at(k))]
        used = [k for k in texts if row.at(k) or all(each.at(k) for each in self._above)]
        index = next(iter(named + used), None)
        label = "" if index is None else row.at(index)
        earlier = set() if index is None else {each.at(index) for each in self._above}
        patterns = set(map(_pattern, earlier))
        if label and _pattern(label) in patterns and label not in ("n", "N", "S", "T"):
            return None
        in_series = _pattern(label) in patterns
        stands_out = index is not None and (not label or (len(patterns) == 1 and len(earlier) > 1))
        doubtful = bool(_STATISTIC_OR_NAME.fullmatch(label))
        if not in_series and (named or (doubtful and stands_out)):
            return f"{label[:40]!r} names a statistic"
        if in_series:  # after A and B, N may be a count and S or T a sum
            found = (
                None
                if label in earlier
                else self._statistic(self._start, ["count" if label in "nN" else "sum"])
            )
        elif doubtful:
            found = self._statistic(self._start, _MEASURES, rounded=True)
        elif stands_out:
            found = self._statistic(self._start, [*_TELLING, "count"], rounded=True)
        else:
            found = self._beyond_chance()
        return found and f"it holds the {found} of the rows above"

    def _beyond_chance(self) -> str | None:
        """With no label to go by, only a sum or a long number counts, and only if no data follow it."""
        digits = max(len(re.sub(r"\D", "", self._rows[self._start].at(k)).strip("0")) for k in self._numeric)
        found = self._statistic(self._start, _TELLING if digits >= _TELLING_DIGITS else ["sum"])
        later = range(self._start + 1, len(self._rows))
        if not found or not all(self._statistic(at, _MEASURES, rounded=True) for at in later):
            return None
        steps = (np.diff(self._values(k)[: self._start + 1]) for k in self._numeric)
        counts_up = any(step[0] and np.allclose(step, step[0], atol=0) for step in steps)  # as 1, 2, 3 do
        return None if counts_up else found

    def _statistic(self, at: int, among: Collection[str], rounded: bool = False) -> str | None:
        """What a row's first number is, if each of its numbers is one of these statistics."""
        found = []
        for k in (k for k in self._numeric if is_number(self._rows[at].at(k))):
            column, value = self._values(k)[: self._start], self._values(k)[at]
            column = column[np.isfinite(column)]
            if np.count_nonzero(column) < 2:
                return None
            unit = _last_decimal(self._rows[at].at(k)) or max(_last_decimal(row.at(k)) for row in self._above)
            # A spreadsheet adds its cells before it rounds them.
            precise = unit < abs(value) / 100
            units = {"sum": math.sqrt(len(column)) if rounded else precise, "count": 0}
            with np.errstate(all="ignore"):
                noise = 1e-14 * abs(column).sum()
                gaps = {name: abs(_MEASURES[name](column) - value) - noise for name in among}
            found += [next((name for name in among if gaps[name] <= units.get(name, 1) * unit / 2), None)]
            if not found[-1]:
                return None
        return found[0] if found else None


def _last_decimal(cell: str) -> float:
    """The value of a 1 in a number's last decimal place, or 0 if it has none."""
    decimals = re.search(r"[.,]([0-9]+)$", cell)
    return 10.0 ** -len(decimals[1]) if decimals else 0.0
