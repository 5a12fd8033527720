"""The first sheet of an Excel workbook, as rows of cells."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from wavecore._errors import ModelError
from wavecore._tables.cells import MOST_BYTES, MOST_CELLS, MOST_LINES, Row
from wavecore._text_files import SIGNS

_MOST_UNPACKED = 5 * MOST_BYTES  # a cell takes about five times as many bytes in XML as in CSV
_LAST_ROW = 2**20  # of any sheet
_LONGEST_CELL = 1000  # more of a note is never needed, and many cells may share one long text
_RANGE = re.compile(r"(?<![!\w])([A-Z]{1,3})([0-9]+):\1([0-9]+)")  # within one column of the same sheet

# For each column, the lines whose formulas read a range above them, and the last line of that range.
_Ranges = dict[str, dict[int, int]]


def rows_of(content: bytes, path: Path) -> tuple[list[Row], set[int]]:
    """The rows that hold anything, from the first column that does, and the lines that sum up others."""
    ranges: _Ranges = defaultdict(dict)
    try:
        # The library warns of the styles and extensions that it skips, and none of those holds data.
        with warnings.catch_warnings(action="ignore"):
            rows = list(_rows(content, path, ranges))
    except ModelError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the zip and XML readers
        raise ModelError(
            f"{path} is damaged, or is not an .xlsx workbook. Save it again as .xlsx or as CSV."
        ) from error
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(line, cells[margin:]) for line, cells in rows], _summaries(ranges)


def _summaries(ranges: _Ranges) -> set[int]:
    """A column whose formulas read one another is a running series, and so is data."""
    return {line for ends in ranges.values() if ends.keys().isdisjoint(ends.values()) for line in ends}


def _note_range(cell: Any, ranges: _Ranges) -> None:
    formula = str(getattr(cell.value, "text", cell.value))[:_LONGEST_CELL].replace("$", "")
    for letter, first, last in _RANGE.findall(formula):
        if letter == cell.column_letter and int(first) < int(last) < cell.row:
            ranges[letter][cell.row] = int(last)


def _rows(content: bytes, path: Path, ranges: _Ranges) -> Iterator[Row]:
    def too_large(limit: str) -> ModelError:
        return ModelError(f"{path} is over the limit of {limit}. Thin it, or pass arrays.")

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > _MOST_UNPACKED:
        raise too_large(f"{_MOST_UNPACKED / 1e6:g} MB when unpacked")
    count = filled = 0
    # A formula has a value only if a spreadsheet saved one. Without one it must not pass for an empty cell.
    pairs = zip(_sheet(content, computed=True), _sheet(content, computed=False), strict=True)
    for line, (values, typed) in enumerate(pairs, 1):
        cells = [_text(value, formula) for value, formula in zip(values, typed, strict=True)]
        for cell in typed:
            if cell.data_type == "f":
                _note_range(cell, ranges)
        count, filled = count + len(cells), filled + any(cells)
        if count > MOST_CELLS or filled > MOST_LINES or line > _LAST_ROW:
            raise too_large(f"{MOST_LINES:,} rows or {MOST_CELLS:,} cells")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _sheet(content: bytes, computed: bool) -> Iterator[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed, keep_links=False)
    with closing(book):
        sheet = next(each for each in book.worksheets if each.sheet_state == "visible")
        sheet.reset_dimensions()  # some programs declare too few rows
        yield from sheet.iter_rows()


def _text(cell: Any, typed: Any) -> str:
    value = cell.value
    if value is None and typed.data_type == "f" and cell.data_type != "str":  # "str" is a saved empty text
        return f"=({str(typed.value).lstrip('=')[:_LONGEST_CELL]})"
    if isinstance(value, float):
        # With exactly three decimals, the point could be taken for a mark between thousands.
        return re.sub(r"(\.[0-9]{3})(?![0-9])", r"\g<1>0", repr(value))
    return "" if value is None else str(value)[:_LONGEST_CELL].translate(SIGNS).strip()
