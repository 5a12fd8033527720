"""Columns of numbers from CSV files, as people and spreadsheets save them."""

import csv
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavecore._errors import ModelError
from wavecore._files import as_path
from wavecore._text_files import SIGNS, read_text

MOST_BYTES = 20_000_000
MOST_LINES = 500_000
MOST_CELLS = 2_000_000
LONGEST_LINE = 20_000

_SAMPLE = 200  # lines that decide the layout
_SAMPLE_CELLS = 100
_UNSPLIT = "\x1f"  # no line holds this, so splitting by it gives a single column


def _numeral(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_AS_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# A cell that was meant as data, even if it is no number: it is never taken for a heading or a note.
_VALUE = re.compile(
    r"(?!\(?1/[^\W\d])[-+<>~=$€£( ]*[.,]?[0-9](?!.*[^\W\d]{3}).*"  # but 1/km is a unit
    r"|#[A-Z/0]+[!?]?|(?i:[-+]?(n/?a|nan|inf|null))"
)
_ANNOTATED = re.compile(r"[-+]?[0-9][0-9.,]* .*|.* [-+]?[0-9][0-9.,]*")  # as in "about 12"
_TOTAL = re.compile(r"(?i)(grand |sub-?)?totals?\b.*|(sum|mean|average):?")


class _Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


def read_table(
    path: str | os.PathLike[str], *, decimal: str | None = None
) -> Mapping[str, NDArray[np.float64]]:
    """Read the columns of a CSV file.

    The encoding, separator, decimal mark and header are found from the file. A column is checked when it
    is asked for, so other columns may hold text.

    Args:
        path: The file.
        decimal: "." or ",". Give it where the decimal mark is in doubt, as in 1,250.

    Returns:
        An array of numbers for each heading. With no header, the headings are "1", "2", and so on.

    Examples:
        >>> with open("hosts.csv", "w") as file:
        ...     print("km;density", "0;1,5", "10;2,25", sep="\\n", file=file)
        >>> wc.read_table("hosts.csv")["density"]
        array([1.5 , 2.25])
    """
    return Columns(as_path(path, resolve=False), decimal)


class Columns(Mapping[str, NDArray[np.float64]]):
    def __init__(self, path: Path, decimal: str | None = None) -> None:
        if decimal not in (None, ".", ","):
            raise ModelError(f'The decimal mark of {path} must be "." or ",", not {decimal!r:.40}.')
        self._path, self._decimal = path, decimal
        lines = _lines(path)
        try:
            self._separator = _separator(lines)
            rows = list(_split(lines, self._separator))
        except _Unreadable as fault:
            raise self._error(fault.args[0], "a quote is not closed. Close it, or remove it.") from None
        self._numeric = _numeric_columns(rows)
        if not self._numeric:
            raise ModelError(f"{path} has no column of numbers. Give one row for each point, without units.")
        headers, self._rows = _header_and_body(rows, self._numeric, self._separator)
        self._name_columns(headers)
        self._check_rows()

    def _check_rows(self) -> None:
        """Refuse a row of totals, and a row whose missing cell would shift the others."""
        needed = max(self._numeric) + 1 if self._separator == " " else 0
        for line, cells in self._rows:
            if _TOTAL.fullmatch(cells[0]):
                raise self._error(line, f"{cells[0][:40]!r} starts a summary, not data. Remove the summary.")
            if len(cells) < needed:
                raise self._error(
                    line, "a cell is missing, and spaces do not show which. Fill it, or remove the row."
                )

    def _name_columns(self, headers: list[_Row]) -> None:
        self._aliases = [(cell, index) for row in headers for index, cell in enumerate(row.cells)]
        if headers:
            names = headers[0].cells
            width = len(names)
        else:
            width = Counter(len(row.cells) for row in self._rows).most_common(1)[0][0]
            names = [str(index + 1) for index in range(width)]
        for row in self._rows:
            if any(map(_VALUE.fullmatch, row.cells[width:])):
                raise self._error(
                    row.line,
                    f"there are {len(row.cells)} cells, but the table has {width} columns. Give each column "
                    "a heading, and separate the cells with ; if numbers have decimal commas.",
                )
        repeats = Counter(names)
        self._index = {
            name if repeats[name] == 1 else f"{name} [{index + 1}]": index
            for index, name in enumerate(names)
            if name
        }

    def _error(self, line: int, problem: str) -> ModelError:
        return ModelError(f"{self._path}, line {line}: {problem}")

    def _numeric_names(self) -> list[str]:
        return [name for name, index in self._index.items() if index in self._numeric]

    def _find(self, wanted: object) -> str | None:
        """The column with this heading, or one that differs only in case or by a unit in brackets."""
        if wanted in self._index:
            return str(wanted)
        names = {index: name for name, index in self._index.items()}
        if type(wanted) is int:
            return names.get(wanted - 1)
        for tidy in (_without_unit, lambda name: _without_unit(name).casefold()):
            found = {index for alias, index in self._aliases if tidy(alias) == tidy(str(wanted))}
            if len(found) == 1:
                return names.get(found.pop())
        return None

    def _require(self, wanted: object) -> str:
        name = self._find(wanted)
        if name is None:
            known = ", ".join(repr(name[:40]) for name in islice(self, 20))
            raise _NoColumn(f"{self._path} has no column {wanted!r:.80}. Its columns are {known}.")
        return name

    def __getitem__(self, wanted: str) -> NDArray[np.float64]:
        name = self._require(wanted)
        index = self._index[name]
        cells = [row.cells[index] if index < len(row.cells) else "" for row in self._rows]
        joined = "".join(cells)
        if self._points_are_decimal and joined.isascii() and "_" not in joined:
            try:
                column = np.array(cells, dtype=float)
                if np.isfinite(column).all():
                    return column
            except ValueError:
                pass
        mark = self._decimal or _decimal_mark(cells) or self._common_mark
        pairs = zip(cells, self._rows, strict=True)
        return np.array([self._number(cell, mark, name, row.line) for cell, row in pairs])

    @cached_property
    def _points_are_decimal(self) -> bool:
        if self._decimal:
            return self._decimal == "."
        return self._separator != ";" and not any("," in cell for row in self._rows for cell in row.cells)

    @cached_property
    def _common_mark(self) -> str | None:
        cells = (cell for row in self._rows for cell in row.cells)
        return _decimal_mark(cells) or ("." if self._points_are_decimal else None)

    def _number(self, cell: str, mark: str | None, name: str, line: int) -> float:
        readings = {
            point: float(cell.translate(_AS_PYTHON[point]))
            for point, numeral in _NUMERALS.items()
            if numeral.fullmatch(cell)
        }
        values = {readings[mark]} if mark in readings else set(readings.values())
        if len(values) == 1 and math.isfinite(value := values.pop()):
            return value
        shown = f"{cell[:40]!r} in the column {name[:40]!r}"
        if len(values) == 2:
            either = " or ".join(f"{value:g}" for value in sorted(values))
            cure = 'Give the decimal mark, as decimal = "," or decimal = ".".'
            raise self._error(line, f"{shown} is ambiguous: it may be {either}. {cure}")
        problem = f"{shown} is not a finite number" if cell else f"the column {name[:40]!r} is empty"
        raise self._error(line, f"{problem}. Give a plain number, or remove the row.")

    def __contains__(self, wanted: object) -> bool:
        return self._find(wanted) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return f"<{len(self._rows)} rows of {', '.join(self)} from {self._path}>"


class _NoColumn(ModelError, KeyError):
    __str__ = ModelError.__str__


class _Unreadable(Exception):
    """A quote is left open. The argument is the number of its line."""


def _without_unit(name: str) -> str:
    return re.split(r"[(\[]", name, maxsplit=1)[0].strip() or name


def _lines(path: Path) -> list[str]:
    text = read_text(path, MOST_BYTES)
    if text.count("\n") > MOST_LINES:
        raise ModelError(f"{path} has more lines than the limit of {MOST_LINES:,}. Thin it, or pass arrays.")
    if max(map(text.count, ",;\t|")) > MOST_CELLS or text.count(" ") > 3 * MOST_CELLS:
        raise ModelError(f"{path} has more cells than the limit of {MOST_CELLS:,}. Thin it, or pass arrays.")
    lines = text.translate(SIGNS).replace(_UNSPLIT, " ").split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise ModelError(
            f"{path} has a line over the limit of {LONGEST_LINE:,} characters. Put data in columns."
        )
    return [line.rstrip(",;\t ") for line in lines]  # spreadsheets pad short rows


def _split(lines: Iterable[str], separator: str) -> Iterator[_Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quote in a title or a comment must not swallow the rows below it.
    ended = (line.replace('"', "") + "\n" if line[:1] == "#" else line + "\n" for line in lines)
    reader, line = csv.reader(ended, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(_swallows_rows, cells)):
                raise _Unreadable(line)
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise _Unreadable(line) from None


def _swallows_rows(cell: str) -> bool:
    """Whether a cell of several lines holds rows of data, as it does after a quote that is left open."""
    return any(_VALUE.fullmatch(line.strip()) for line in cell.split("\n")[1:])


def _is_number(cell: str) -> bool:
    return any(numeral.fullmatch(cell) for numeral in _NUMERALS.values())


def _is_comment(row: _Row) -> bool:
    return row.cells[0][:1] == "#" and not _VALUE.fullmatch(row.cells[0])


def _separator(lines: list[str]) -> str:
    sample = list(islice(filter(str.strip, lines), _SAMPLE))
    # Each line is split alone, since the wrong separator misreads quotes.
    marks = ("\t", ";", "|", ",", " ", _UNSPLIT)
    tables = {mark: [row for line in sample for row in _split([line], mark)] for mark in marks}

    def fit(mark: str) -> tuple[int, float]:
        """How many lines split into cells with a number among them, and the share of numbers in those."""
        rows = [row.cells[:_SAMPLE_CELLS] for row in tables[mark] if not _is_comment(row)]
        shares = [sum(map(_is_number, row)) / len(row) for row in rows if len(row) > 1 or mark == _UNSPLIT]
        return sum(share > 0 for share in shares), sum(shares)

    fits = {mark: fit(mark) for mark in tables}
    best = max(fits, key=fits.__getitem__)
    for mark in "\t;|":  # these are never part of a number
        if 2 * fits[mark][0] > fits[best][0]:
            return mark
    if best in (",", _UNSPLIT) and fits[","][0] and fits[_UNSPLIT] >= fits[","]:
        # 1,5 is one number or two, and only a heading can tell.
        above = [row for row in tables[","] if not any(map(_is_number, row.cells))]
        return best if not above else _UNSPLIT if len(above[-1].cells) == 1 else ","
    return best


def _numeric_columns(rows: list[_Row]) -> set[int]:
    sample = [row.cells for row in islice((row for row in rows if not _is_comment(row)), _SAMPLE)]
    counts = Counter(index for cells in sample for index, cell in enumerate(cells) if _is_number(cell))
    most = max(counts.values(), default=0)
    return {index for index, count in counts.items() if 2 * count > most}


def _header_and_body(rows: list[_Row], numeric: set[int], separator: str) -> tuple[list[_Row], list[_Row]]:
    """The rows that may name the columns, likeliest first, and the rows of data."""

    def count(row: _Row, test: Callable[[str], object]) -> int:
        cells = [cell for index, cell in enumerate(row.cells) if index in numeric]
        return 0 if _is_comment(row) else sum(bool(test(cell)) for cell in cells)

    full = (at for at, row in enumerate(rows) if count(row, _is_number) == len(numeric))
    start = next(full, None)
    if start is None:
        start = next(at for at, row in enumerate(rows) if count(row, _is_number))
    width = len(rows[start].cells)

    def is_faulty_data(at: int) -> bool:
        below_a_header = at > 0 and len(rows[at - 1].cells) >= width
        if below_a_header and count(rows[at], _ANNOTATED.fullmatch):
            return True
        values = [] if _is_comment(rows[at]) else list(filter(_VALUE.fullmatch, rows[at].cells))
        has_words = count(rows[at], lambda cell: cell and not _VALUE.fullmatch(cell))
        return any(not (has_words and cell.isalpha()) for cell in values)  # a column may be headed "inf"

    while start and is_faulty_data(start - 1):
        start -= 1
    headers: list[_Row] = []
    for row in reversed(rows[max(0, start - 3) : start]):
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        cells = cells[1:] if separator == " " and not cells[0] else cells
        fits = len(cells) == width if separator == " " or _is_comment(row) else len(cells) >= min(width, 2)
        fits = fits and not any(map(_is_number, cells))  # a row of data may be commented out
        if fits and (not headers or len(cells) == len(headers[0].cells)):
            headers.append(_Row(row.line, cells))
    # Comments and a row of units are less likely to be the header.
    comments = {row.line for row in rows[:start] if _is_comment(row)}
    headers.sort(key=lambda row: (all(cell[:1] in "([-" for cell in row.cells), row.line in comments))
    repeated = [row.cells for row in headers]
    body = [row for row in rows[start:] if not _is_comment(row) and row.cells not in repeated]
    while width > 1 and len(body) > 1 and _is_footer(body[-1].cells):
        body.pop()
    return headers, body


def _is_footer(cells: list[str]) -> bool:
    return bool(_TOTAL.fullmatch(cells[0])) or (len(cells) == 1 and not _VALUE.fullmatch(cells[0]))


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that all the unambiguous numbers use, or None if there are none or they disagree."""
    marks = set()
    for cell in cells:
        fitting = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(cell)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks.pop() if len(marks) == 1 else None
