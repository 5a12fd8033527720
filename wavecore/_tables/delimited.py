"""Splits the text of a CSV file into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from pathlib import Path

from wavecore._errors import ModelError
from wavecore._tables.cells import (
    AXIS,
    LENGTH_UNIT,
    MOST_CELLS,
    MOST_LINES,
    NUMBERED,
    VALUE,
    Fault,
    Row,
    is_comment,
    is_number,
)
from wavecore._text_files import SIGNS

LONGEST_LINE = 20_000

_SAMPLE = 200  # lines that decide the separator
_SAMPLE_CELLS = 100
_UNSPLIT = "\x1f"  # no line holds this, so splitting by it gives a single column
_PADDING = ",;|\t "  # spreadsheets pad short rows
_OPEN_QUOTE = "a quote is not closed. Close it, or remove it."


def rows_of(text: str, path: Path, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator."""
    lines = _lines(text, path)
    separator = _separator(lines)
    if separator == "," and _commas_are_decimal(lines, decimal):
        separator = _UNSPLIT
    rows = list(_split(lines, separator))
    if _has_row_names(rows, lines, separator):
        rows[0].cells.insert(0, "")
    if separator == _UNSPLIT:  # this is how a writer of CSV tells an empty cell from an empty line
        rows += [Row(line, [""]) for line, content in enumerate(lines, 1) if content == '""']
    return sorted(rows), separator


def _commas_are_decimal(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as 1,5 hold one number each, although no heading of one cell says so."""
    rows = list(islice((row for row in _split(lines, _UNSPLIT) if not is_comment(row)), _SAMPLE))
    data = [row for row in rows if any(map(is_number, row.cells[0].split(",")))]
    texts = [lines[row.line - 1].strip() for row in data]
    pairs = [text.split(",") for text in texts if "," in text]
    if not pairs or not all(re.fullmatch(r"[-+]?[0-9]+(,[0-9]+([eE][-+]?[0-9]+)?)?", text) for text in texts):
        return False
    above = [line for line in lines[: data[0].line - 1] if "," in line.rstrip(_PADDING)]
    name, _, unit = above[-1].strip("# ").partition(",") if above else ("", "", "")
    minus_zero = any(whole == "-0" for whole, _ in pairs)  # nobody writes a whole number so
    if above and not unit.startswith(" ") and not minus_zero:
        return False
    if decimal:
        return decimal == ","
    is_unit = bool(LENGTH_UNIT.fullmatch(unit.strip().removeprefix("in ")) or re.match(r" *[(\[]", unit))
    if name.count("(") > name.count(")"):  # the heading's comma is inside brackets
        return True
    if (minus_zero and (is_unit or not above)) or (is_unit and AXIS.fullmatch(name)):
        return True
    # Two columns are likely if the first is in order, as positions are, or if they have a heading each.
    steps = [float(b[0]) - float(a[0]) for a, b in pairwise(pairs)]
    ordered = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    padded = any(re.match("0[0-9]", part) for _, part in pairs)
    if (ordered or AXIS.fullmatch(name)) and not (minus_zero or is_unit or padded):
        return False
    raise Fault(
        data[0].line,
        f'{",".join(pairs[0])[:40]!r} may be one number or two. Give decimal = "," for one column, or '
        'decimal = "." for two.',
    )


def _has_row_names(rows: list[Row], lines: list[str], separator: str) -> bool:
    """Whether R wrote the table, with a name for each row and no heading above those names."""
    if len(rows) < 2 or any(map(is_number, rows[0].cells)) or is_comment(rows[0]):
        return False
    width = len(rows[0].cells)
    if any(len(row.cells) != width + 1 for row in rows[1:]):
        return False
    if all(lines[row.line - 1].startswith('"') for row in rows):
        return width > 1 or separator in " \t"
    # Between spaces or commas, a title or a decimal comma would look the same.
    counted = all(row.cells[0] == str(count) for count, row in enumerate(rows[1:], 1))
    headed = separator == " " and any(map(AXIS.fullmatch, rows[0].cells))
    return counted and width > 1 and (separator in "\t;" or headed)


def _lines(text: str, path: Path) -> list[str]:
    if text.count("\n") > MOST_LINES:
        raise ModelError(f"{path} has more lines than the limit of {MOST_LINES:,}. Thin it, or pass arrays.")
    if max(map(text.count, ",;\t|")) > MOST_CELLS or text.count(" ") > 3 * MOST_CELLS:
        raise ModelError(f"{path} has more cells than the limit of {MOST_CELLS:,}. Thin it, or pass arrays.")
    lines = text.translate(SIGNS).replace(_UNSPLIT, " ").split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise ModelError(
            f"{path} has a line over the limit of {LONGEST_LINE:,} characters. Put data in columns."
        )
    return lines


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    lines = (line.rstrip(_PADDING) for line in lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quote in a title or a comment must not swallow the rows below it.
    ended = (
        (line.replace('"', "") if line[:1] == "#" and line.count('"') % 2 else line) + "\n" for line in lines
    )
    reader, line = csv.reader(ended, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(_swallows_rows, cells)):
                raise Fault(line, _OPEN_QUOTE)
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise Fault(line, _OPEN_QUOTE) from None


def _swallows_rows(cell: str) -> bool:
    """Whether a cell of several lines holds rows of data, as it does after a quote that is left open."""
    return any(VALUE.fullmatch(line.strip()) for line in cell.split("\n")[1:])


def _separator(lines: list[str]) -> str:
    sample = list(islice((line for line in lines if line.strip(_PADDING)), _SAMPLE))
    # Each line is split alone, since the wrong separator misreads quotes.
    marks = ("\t", ";", "|", ",", " ", _UNSPLIT)
    tables = {mark: [row for line in sample for row in _split([line], mark)] for mark in marks}

    def fit(mark: str) -> tuple[int, float]:
        """How many lines split into cells with a number among them, and the share of numbers in those."""
        kept = (row for row in tables[mark] if not is_comment(row) or NUMBERED.fullmatch(row.cells[0]))
        rows = [row.cells[:_SAMPLE_CELLS] for row in kept]
        shares = [sum(map(is_number, row)) / len(row) for row in rows if len(row) > 1 or mark == _UNSPLIT]
        return sum(share > 0 for share in shares), sum(shares)

    fits = {mark: fit(mark) for mark in tables}
    best = max(fits, key=fits.__getitem__)
    if best == _UNSPLIT and (mark := _separator_of_heading(sample)):
        return mark
    for mark in "\t;|":  # these are never part of a number
        if 2 * fits[mark][0] > fits[best][0]:
            return mark
    if best in (",", _UNSPLIT) and fits[","][0] and fits[_UNSPLIT] >= fits[","]:
        # 1,5 is one number or two, and only a heading can tell.
        above = [row for row in tables[","] if not any(map(is_number, row.cells))]
        return best if not above else _UNSPLIT if len(above[-1].cells) == 1 else ","
    return best


def _separator_of_heading(sample: list[str]) -> str | None:
    """Where most rows hold one number, the heading may still name more columns, whose cells are empty."""
    first = next((at for at, line in enumerate(sample) if VALUE.fullmatch(line.strip(_PADDING))), 0)
    for mark in "\t;|," if first else "":
        heading, padded = sample[first - 1], sample[first].rstrip(" ").endswith(mark)
        rows = [row for row in _split([heading], mark) if len(row.cells) > 1 and not is_comment(row)]
        if rows and (padded or mark != "," or ", " not in heading):  # "jump, km" is one heading
            return mark
    return None
