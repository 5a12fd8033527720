"""Columns of numbers from CSV files and workbooks, as people and spreadsheets save them."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wavecore._errors import ModelError
from wavecore._files import as_path
from wavecore._tables import delimited, margins, summaries, workbook
from wavecore._tables.cells import (
    MOST_BYTES,
    REMARKS,
    VALUE,
    Fault,
    Row,
    are_measurements,
    decimal_mark,
    readings,
    without_unit,
)
from wavecore._tables.layout import layout_of
from wavecore._text_files import ZIP_START, decoded, read_bytes

_Row = Row  # the name in pickles of release 0.1.0
_WORKBOOK = ""  # in place of a separator


def read_table(
    path: str | os.PathLike[str], *, decimal: str | None = None
) -> Mapping[str, NDArray[np.float64]]:
    """Read the columns of a CSV file, or of the first sheet of an .xlsx workbook.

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
        content = read_bytes(path, MOST_BYTES)
        computed: set[int] = set()
        try:
            if content.startswith(ZIP_START):
                (rows, computed), self._separator = workbook.rows_of(content, path), _WORKBOOK
            else:
                rows, self._separator = delimited.rows_of(decoded(content, path), path, decimal)
            rows = margins.without_box(rows)
            blocks = margins.blocks_of(rows, in_text=self._separator != _WORKBOOK)
            layout = layout_of(rows, self._separator, blocks)
            if layout is None:
                where = " on its first sheet" if self._separator == _WORKBOOK else ""
                raise ModelError(
                    f"{path} has no column of numbers{where}. Give one row for each point, without units."
                )
            headers, self._rows, self._numeric = layout
            self._name_columns(headers)
            self._check_spacing()
            if line := next((row.line for row in self._rows if row.line in computed), None):
                raise Fault(line, "a formula reads the rows above, so this is a summary. Remove the row.")
            summaries.check(self._rows, self._numeric, self._lenient, blocks, headed=bool(headers))
        except Fault as fault:
            raise self._error(*fault.args) from None

    def _check_spacing(self) -> None:
        """Refuse a row whose missing cell would shift the others."""
        needed = max(self._numeric) + 1 if self._separator == " " else 0
        for line, cells in self._rows:
            if len(cells) < needed:
                raise self._error(
                    line, "a cell is missing, and spaces do not show which. Fill it, or remove the row."
                )

    def _name_columns(self, headers: list[Row]) -> None:
        self._aliases = [(cell, index) for row in headers for index, cell in enumerate(row.cells)]
        if headers:
            # A heading that is merged over two rows stands in the upper one.
            names = [
                next(filter(None, cells), "") for cells in zip(*(row.cells for row in headers), strict=True)
            ]
            # A first column with no heading numbers the rows. Any other may be the one that is wanted.
            names = [name or (str(k + 1) if k and k in self._numeric else "") for k, name in enumerate(names)]
            width = len(names)
        else:
            width = Counter(len(row.cells) for row in self._rows).most_common(1)[0][0]
            names = [str(index + 1) for index in range(width)]
        for row in self._rows:
            if any(map(VALUE.fullmatch, row.cells[width:])):
                cure = (
                    "move what is not data to another sheet"
                    if self._separator == _WORKBOOK
                    else "separate the cells with ; if numbers have decimal commas"
                )
                raise self._error(
                    row.line,
                    f"there are {len(row.cells)} cells, but the table has {width} columns. Give each column "
                    f"a heading, and {cure}.",
                )
        repeats = Counter(names)
        self._index = {
            name if repeats[name] == 1 else f"{name} [{index + 1}]": index
            for index, name in enumerate(names)
            if name
        }

    def _error(self, line: int, problem: str) -> ModelError:
        return ModelError(f"{self._path}, line {line}: {problem}")

    def _cells(self, index: int) -> list[str]:
        return [row.at(index) for row in self._rows]

    def _measured_names(self, empty: bool = True) -> list[str]:
        """The columns that were meant to hold numbers, even if they are faulty, or with `empty` blank."""

        def is_measured(name: str, index: int) -> bool:
            cells = self._cells(index)
            return not REMARKS.fullmatch(name) and (empty or any(cells)) and are_measurements(cells)

        return [name for name, k in self._index.items() if k in self._numeric or is_measured(name, k)]

    def _find(self, wanted: object) -> str | None:
        """The column with this heading, or one that differs only in case or by a unit in brackets."""
        if wanted in self._index:
            return str(wanted)
        names = {index: name for name, index in self._index.items()}
        if type(wanted) is int:
            return names.get(wanted - 1) or (
                str(wanted) if wanted > 999 and str(wanted) in self._index else None
            )  # a year
        for tidy in (without_unit, lambda name: without_unit(name).casefold()):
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
        cells = self._cells(self._index[name])
        if (column := self._plain(cells)) is not None:
            return column
        mark = self._mark(cells)
        pairs = zip(cells, self._rows, strict=True)
        return np.array([self._number(cell, mark, name, row.line) for cell, row in pairs])

    def _lenient(self, index: int) -> NDArray[np.float64]:
        """A column with NaN for each cell that is no number."""
        cells = self._cells(index)
        if (column := self._plain(cells)) is not None:
            return column
        mark = self._mark(cells)
        return np.array([min(_values(cell, mark), default=math.nan) for cell in cells])

    def _plain(self, cells: list[str]) -> NDArray[np.float64] | None:
        """The column, if NumPy can read it. That is far quicker than one cell at a time."""
        joined = "".join(cells)
        if self._points_are_decimal and joined.isascii() and "_" not in joined:
            with suppress(ValueError):
                column = np.array(cells, dtype=float)
                return column if np.isfinite(column).all() else None
        return None

    def _mark(self, cells: list[str]) -> str | None:
        if (
            self._decimal or self._separator == _WORKBOOK
        ):  # whose numbers say nothing of how its text is typed
            return self._decimal
        return decimal_mark(cells) or self._common_mark

    @cached_property
    def _points_are_decimal(self) -> bool:
        if self._decimal:
            return self._decimal == "."
        commas = ("," in cell for row in self._rows for cell in row.cells)
        return self._separator not in (";", _WORKBOOK) and not any(commas)

    @cached_property
    def _common_mark(self) -> str | None:
        cells = (cell for row in self._rows for cell in row.cells)
        return decimal_mark(cells) or ("." if self._points_are_decimal else None)

    def _number(self, cell: str, mark: str | None, name: str, line: int) -> float:
        values = _values(cell, mark)
        if len(values) == 1 and math.isfinite(value := values.pop()):
            return value
        shown = f"{cell[:40]!r} in the column {name[:40]!r}"
        if len(values) == 2:
            either = " or ".join(f"{value:g}" for value in sorted(values))
            cure = 'Give the decimal mark, as decimal = "," or decimal = ".".'
            raise self._error(line, f"{shown} is ambiguous: it may be {either}. {cure}")
        if cell.startswith("=") and self._separator == _WORKBOOK:
            cure = "Open the workbook in a spreadsheet, and save it again."
            raise self._error(line, f"{shown} is a formula with no saved value. {cure}")
        problem = f"{shown} is not a finite number" if cell else f"the column {name[:40]!r} is empty"
        raise self._error(line, f"{problem}. Give a plain number, with no unit, or remove the row.")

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


def _values(cell: str, mark: str | None) -> set[float]:
    """What the cell may mean, in a column with this decimal mark."""
    found = readings(cell)
    return {found[mark]} if mark in found else set(found.values())
