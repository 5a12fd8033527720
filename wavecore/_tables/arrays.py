"""A vector or a matrix from a CSV file or a workbook, with or without a header row and a column of labels."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavecore._errors import ModelError
from wavecore._tables import delimited, workbook
from wavecore._tables.cells import MOST_BYTES, Fault, Row, decimal_mark, is_comment, readings, without_unit
from wavecore._text_files import SIGNS, ZIP_START, decoded, read_bytes

_Parts = tuple[list[str] | None, list[str] | None, list[Row]]  # the header, the rows' labels, and the data


class Array(NamedTuple):
    values: np.ndarray
    labels: list[list[str] | None]  # for each axis


def read_array(
    path: Path, name: str, groups: Mapping[str, list[str]], column: str | int | None, decimal: str | None
) -> Array:
    """`groups` holds each group's labels, by which a header of numbers is told from data.

    Of a table with several vectors, it reads `column`, or else the one that is headed `name`.
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f'The decimal mark of {path} must be "." or ",", not {decimal!r:.40}.')
    content = read_bytes(path, MOST_BYTES)
    try:
        if content.startswith(ZIP_START):
            rows, separator = workbook.rows_of(content, path)[0], ""
        else:
            rows, separator = delimited.rows_of(decoded(content, path), path, decimal)
        rows = _body(rows, path)
        known = {group: [one.translate(SIGNS) for one in each] for group, each in groups.items()}
        found = _with_label_column(rows, known, str(name if column is None else column))
        heading, labels, rows = found or _without_labels(rows, list(known.values()))
        mark = decimal or decimal_mark(cell for row in rows for cell in row.cells)
        mark = mark or (
            "." if separator in (",", "") or not any("," in "".join(row.cells) for row in rows) else None
        )
        if (index := _column(heading, len(rows[0].cells), column, name, groups.values(), path)) is not None:
            return Array(np.array([_number(row.cells[index], mark, row.line) for row in rows]), [labels])
        values = np.array([[_number(cell, mark, row.line) for cell in row.cells] for row in rows])
    except Fault as fault:
        raise ModelError(f"{path}, line {fault.args[0]}: {fault.args[1]}") from None
    return Array(values[0], [heading]) if len(values) == 1 else Array(values, [labels, heading])


def _body(rows: list[Row], path: Path) -> list[Row]:
    """Without comments, titles and blank margins, and with rows of equal length."""
    rows = [row for row in rows if any(row.cells) and not is_comment(row)]
    if not any(map(_holds_numbers, rows)):
        raise ModelError(f"{path} has no numbers. Give one row for each member.")
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    rows = [
        Row(line, cells[margin : max(k for k, cell in enumerate(cells) if cell) + 1]) for line, cells in rows
    ]
    first = next(k for k, row in enumerate(rows) if _holds_numbers(row))
    width = max(len(row.cells) for row in rows[first:])
    headed = first > 0 and len(rows[first - 1].cells) >= max(width - 1, min(width, 2))
    if headed and len(rows[first - 1].cells) == width - 1:  # as R writes it, with no heading over the labels
        rows[first - 1].cells.insert(0, "")
    rows = rows[first - headed :]
    for line, cells in rows:
        if len(cells) != width:
            raise Fault(
                line, f"there are {len(cells)} cells, but other rows have {width}. Fill in every cell."
            )
    return rows


def _holds_numbers(row: Row) -> bool:
    return any(map(readings, row.cells))


def _title(cell: str) -> str:
    return without_unit(cell).casefold()


def _with_label_column(rows: list[Row], groups: Mapping[str, list[str]], wanted: str) -> _Parts | None:
    """The same as `_without_labels`, if a column anywhere bears a group's name, or plainly holds its labels.

    Most labels are enough, so that a misspelt one is refused and the column is not ignored.
    """
    top = rows[0].cells
    titles, members = list(map(_title, top)), {one for each in groups.values() for one in each}
    is_vector = _title(wanted) in titles

    def evidence(k: int, group: str) -> int:
        own, cells = groups[group], [row.cells[k] for row in rows[-len(groups[group]) :]]
        if titles[k] == _title(wanted) and top[k] not in members:
            return 0
        if titles[k] == group.casefold() and top[k] not in members and len(rows) > 1:
            return 3
        shared = {*cells} & {*own}
        if len(rows) - len(own) not in (0, 1) or 2 * len(shared) <= len(own):
            return 0
        if not all(map(readings, shared)):
            return 2
        # Numbers may be data or a count of the rows, so they need a heading, and to be no mere positions.
        distinct = len({*cells}) == len(cells) and own != [*map(str, range(len(own)))]
        return int(is_vector and distinct and not _is_row_number(top[k]))

    found = [(evidence(k, group), -k, group) for k in range(len(top)) for group in groups]
    strength, place, group = max(found, default=(0, 0, ""))
    kept = [k for k in range(len(top)) if k != -place]
    if not strength or not kept:
        return None
    headed = strength == 3 or len(rows) > len(groups[group])
    if headed and len(kept) > 1 and kept[0] == 0 and _is_row_number(top[0]):
        kept = kept[1:]
    data = [Row(line, [cells[k] for k in kept]) for line, cells in rows[headed:]]
    return [top[k] for k in kept] if headed else None, [row.cells[-place] for row in rows[headed:]], data


def _is_row_number(heading: str) -> bool:
    """Whether this heads the index that pandas and R write before the first column."""
    return heading in ("", "Unnamed: 0")


def _without_labels(rows: list[Row], groups: list[list[str]]) -> _Parts:
    """The header and the first column, where they hold labels, and the rest."""
    sizes = set(map(len, groups))

    def are_labels(cells: list[str]) -> bool:
        """Even numbers are, if they list a group."""
        return any(sorted(cells) == sorted(each) or cells == [*map(str, range(len(each)))] for each in groups)

    def texts(cells: list[str]) -> int:
        return sum(bool(cell) and not readings(cell) for cell in cells)

    top, width = rows[0].cells, len(rows[0].cells)
    headed = len(rows) > 1 and bool(texts(top[1:] or top) or not top[0])
    if len(rows) > 1 and len(rows) not in sizes:
        headed = headed or are_labels(top) or (texts(top[:1]) and are_labels(top[1:])) or top == ["0"]
    side = [row.cells[0] for row in rows[headed:]]
    named = headed and texts(top[:1]) and not are_labels(top)
    labelled = width > 1 and bool(
        2 * texts(side) > len(side)
        or (headed and not top[0])
        or (are_labels(side) and (texts(side) or named or width not in sizes))
    )
    data = [Row(line, cells[labelled:]) for line, cells in rows[headed:]]
    return top[labelled:] if headed else None, side if labelled else None, data


def _column(
    heading: list[str] | None,
    width: int,
    column: object,
    name: str,
    groups: Collection[list[str]],
    path: Path,
) -> int | None:
    """Which column holds a vector, or None if all are wanted."""
    titles = list(map(_title, heading or ()))
    if column is None:
        is_member = any(name in each for each in groups)
        return (
            0
            if width == 1
            else titles.index(name.casefold())
            if name.casefold() in titles and not is_member
            else None
        )
    if heading and column in heading:
        return heading.index(str(column))
    if isinstance(column, str) and _title(column) in titles:
        return titles.index(_title(column))
    known = (
        f"Its columns are {', '.join(repr(title[:40]) for title in heading[:20])}."
        if heading
        else "Give it a header row."
    )
    raise ModelError(f"{path} has no column {column!r:.80}. {known}")


def _number(cell: str, mark: str | None, line: int) -> float:
    found = readings(cell)
    values = {found[mark]} if mark in found else set(found.values())
    if len(values) == 2:
        raise Fault(
            line, f'{cell[:40]!r} is ambiguous. Give the decimal mark, as decimal = "," or decimal = ".".'
        )
    if not values or not math.isfinite(value := values.pop()):
        problem = f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty"
        raise Fault(line, f"{problem}. Give a plain number, with no unit.")
    return value
