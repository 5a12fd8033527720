"""Refuses rows that sum up the data, since they would pass for more data.

A summary is known by its label, or in any language by its numbers: they are a statistic of the rows above.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cache
from itertools import chain, groupby, islice

import numpy as np

from wavecore._tables.cells import MISSING, Fault, Row, is_number, pattern, readings

TOTAL = re.compile(r"(?i)(grand |sub-?)?totals?\b.*|(sum|mean|average):?")
_BARE_TOTAL = re.compile(r"(?i)((grand |sub-?)?totals?|sum|mean|average)\W*")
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
    "median": np.median,
    "least": np.min,
    "greatest": np.max,
}
_TELLING = ("sum", "mean", "standard deviation")  # data seldom equal these, as they often do the least

_LONGEST_SUMMARY = 8  # rows at the end that are tested
_SAMPLE = 200  # rows above them, which show how names and numbers are written
_TELLING_DIGITS = 4  # a number with this many is no mean by chance
_TELLING_STEPS = 50  # with this many last decimals in a standard deviation, under 1% of data hit the mean


def check(
    rows: list[Row],
    numeric: set[int],
    values: Callable[[int], np.ndarray],
    blocks: dict[int, int],
    headed: bool,
) -> None:
    """`values` gives a column by its index, with NaN for each cell that is no number."""
    for line, cells in rows:
        if TOTAL.fullmatch(cells[0]) or _FOREIGN_TOTAL.fullmatch(cells[0]):
            raise Fault(
                line, f"{cells[0][:40]!r} starts a summary. Remove the row, or rename it if it is data."
            )
    values = cache(values)
    for start in range(max(1, len(rows) - _LONGEST_SUMMARY), len(rows)):
        # An empty line says nothing in a table that has them throughout.
        first, before, here = (blocks[rows[at].line] for at in (0, start - 1, start))
        if evidence := _Ending(rows, start, numeric, values).evidence(apart=first == before < here):
            raise Fault(
                rows[start].line,
                f"{evidence}, so this looks like a summary. Remove it, or if it is data, move it to the top.",
            )
    _check_blocks(rows, blocks, headed)


def check_total(row: Row, data: list[Row], numeric: set[int]) -> None:
    """Refuses a last row such as `Total Calais`, unless its numbers show that it is a total."""
    if _BARE_TOTAL.fullmatch(row.cells[0]):
        return
    for k in (k for k in numeric if is_number(row.at(k))):
        column = [readings(each.at(k)) for each in data]
        # A spreadsheet adds its cells before it rounds them.
        slack = _last_decimal(row.at(k)) * math.sqrt(len(data)) / 2
        sums = {mark: sum(cell.get(mark, 0) for cell in column) for mark in ".,"}
        if not any(math.isclose(sums[m], value, abs_tol=slack) for m, value in readings(row.at(k)).items()):
            raise Fault(
                row.line,
                f"{row.cells[0][:40]!r} may be a total or a row of data, since it is not the sum of the rows "
                "above. Remove the row, or rename it if it is data.",
            )


def _check_blocks(rows: list[Row], blocks: dict[int, int], headed: bool) -> None:
    """Refuses a few labelled rows that an empty line parts from the data, at either end."""
    groups = [list(group) for _, group in groupby(rows, lambda row: blocks[row.line])]
    ends = [(groups[at], groups[:at]) for at in range(max(1, len(groups) - _LONGEST_SUMMARY), len(groups))]
    if len(groups) > 1:
        ends.append((groups[0], groups[1:]))
    for end, others in sorted(ends, key=lambda pair: len(pair[0])):
        if len(end) > _LONGEST_SUMMARY or max(map(len, groups)) == 1:
            continue
        data = list(islice(chain(*others), _SAMPLE))
        texts = [(k, cell) for row in end for k, cell in enumerate(row.cells) if _is_label(cell)]
        # A remark in a column that is mostly empty is no label.
        texts = [(k, cell) for k, cell in texts if all(row.at(k) for row in data)]
        known = {(k, pattern(row.at(k))) for k in {k for k, _ in texts} for row in data}
        if not texts or any((k, pattern(cell)) in known for k, cell in texts):
            continue
        styles = {_style(row.at(texts[0][0])) for row in data}
        odd = len(styles) == 1 and all(_style(cell) not in styles for _, cell in texts)
        short = len(end) < min(map(len, others)) and not (headed and end is groups[0])
        if odd or short:
            raise Fault(
                end[0].line,
                f"an empty line sets {texts[0][1][:40]!r} apart, so it may be a note or a summary, or more "
                "data. Remove what is not data, or else the empty line.",
            )


def _is_label(cell: str) -> bool:
    return not is_number(cell) and not MISSING.fullmatch(cell)


def _style(label: str) -> tuple[str, bool]:
    """The alphabet and the case of a label's first letter."""
    return unicodedata.name(label[0], "").partition(" ")[0], label[0].isupper()


class _Ending:
    """The rows from `start` on, which may sum up those above."""

    def __init__(
        self, rows: list[Row], start: int, numeric: set[int], values: Callable[[int], np.ndarray]
    ) -> None:
        self._rows, self._start, self._numeric, self._values = rows, start, sorted(numeric), values
        self._above = rows[max(0, start - _SAMPLE) : start]

    def evidence(self, apart: bool) -> str | None:
        row = self._rows[self._start]
        width = max(len(each.cells) for each in [*self._above, row])
        texts = [k for k in range(width) if not is_number(row.at(k))]
        # The label is in the first column of text. Later ones hold notes, unless they name a statistic.
        named = [k for k in texts if _STATISTIC.fullmatch(row.at(k))]
        used = [k for k in texts if row.at(k) or all(each.at(k) for each in self._above)]
        index = next(iter(named + used), None)
        label = "" if index is None else row.at(index)
        earlier = set() if index is None else {each.at(index) for each in self._above}
        patterns = set(map(pattern, earlier))
        if label and pattern(label) in patterns and label not in ("n", "N", "S", "T"):
            return None
        in_series = pattern(label) in patterns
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
            styles = {_style(name) for name in earlier if name}
            odd = bool(label) and (apart or (len(styles) == 1 and _style(label) not in styles))
            found = self._beyond_chance(bool(label), odd, apart)
        return found and f"it holds the {found} of the rows above"

    def _beyond_chance(self, labelled: bool, odd: bool, apart: bool) -> str | None:
        """A statistic that data would seldom equal, if no data follow it. An `odd` label needs less proof."""
        digits = max(len(re.sub(r"\D", "", self._rows[self._start].at(k)).strip("0")) for k in self._numeric)
        among: Collection[str]
        if odd:
            among = _MEASURES if digits > 1 else [*_TELLING, "median"]
        elif digits >= _TELLING_DIGITS or (apart and digits > 1):
            among = _TELLING
        elif labelled and any(map(self._is_fine, self._numeric)):
            among = ["sum", "mean"]
        else:
            among = ["sum"] if digits else []  # jumps to both sides often add up to 0
        found = self._statistic(self._start, among)
        later = range(self._start + 1, len(self._rows))
        if not found or not all(self._statistic(at, _MEASURES, rounded=True) for at in later):
            return None
        steps = (np.diff(self._values(k)[: self._start + 1]) for k in self._numeric)
        counts_up = any(step[0] and np.allclose(step, step[0], atol=0) for step in steps)  # as 1, 2, 3 do
        return None if counts_up else found

    def _is_fine(self, k: int) -> bool:
        """Whether a number has too many decimals to hit the mean by chance."""
        unit, column = _last_decimal(self._rows[self._start].at(k)), self._values(k)[: self._start]
        column = column[np.isfinite(column)]
        if not unit or len(column) < 3:
            return False
        # Halves and tenths are common in data, so one decimal is never more than the others have.
        finer = unit < min(_last_decimal(row.at(k)) or 0.1 for row in self._above)
        with np.errstate(all="ignore"):
            return finer or bool(_TELLING_STEPS * unit < column.std(ddof=1))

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
