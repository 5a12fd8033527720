"""Tells a table's header and data from its titles, comments and notes."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from wavecore._tables.cells import (
    ANNOTATED,
    AXIS,
    IDENTIFIER,
    MISSING,
    NUMBERED,
    VALUE,
    Fault,
    Row,
    is_comment,
    is_number,
    without_unit,
)
from wavecore._tables.margins import numeric_header, without_facts
from wavecore._tables.summaries import TOTAL, check_total

_SAMPLE = 200  # rows that decide which columns hold numbers
_HEADER_ROWS = 3  # groups, names and units


class Layout(NamedTuple):
    headers: list[Row]  # the rows that may name the columns, likeliest first
    body: list[Row]
    numeric: set[int]  # the columns that hold mostly numbers


def layout_of(rows: list[Row], separator: str, blocks: dict[int, int]) -> Layout | None:
    """None if there is no column of numbers."""
    rows = without_facts(rows, blocks)
    if header := numeric_header(rows, blocks):
        rows = [row for row in rows if row.line > header.line]
    marked = [row for row in rows if _may_be_named_with_hash(row)]
    plain = [row for row in rows if not _may_be_named_with_hash(row)]
    if marked and not _numeric_columns(
        plain
    ):  # every name starts with #, so hide that while finding the data
        plain = sorted(plain + [Row(row.line, ["name", *row.cells[1:]]) for row in marked])
    numeric = _numeric_columns(plain)
    if not numeric:
        return None
    start = _first_data(plain, numeric)
    if header:
        headers, start = [header], 0
    else:
        headers = _headers(plain[:start], len(plain[start].cells), separator)
    repeated = [row.cells for row in headers]
    body = {row.line: row for row in plain[start:] if not is_comment(row) and row.cells not in repeated}
    below = max((row.line for row in headers), default=0)
    heading = without_unit(headers[0].cells[0]) if headers else ""
    for row in marked:
        fits = row.line > below and (0 not in numeric or any(index and row.at(index) for index in numeric))
        if row.line in body or (fits and _is_data(row, heading, 0 in numeric)):
            body[row.line] = row
    return Layout(headers, _without_footer(sorted(body.values()), numeric), numeric)


def _may_be_named_with_hash(row: Row) -> bool:
    name, *others = row.cells
    if not others:
        return bool(NUMBERED.fullmatch(name))
    named = is_comment(row) and re.fullmatch(r"#[0-9].*|#\w\S*", name)
    return bool(named and any(map(VALUE.fullmatch, others)))


def _is_data(row: Row, heading: str, among_numbers: bool) -> bool:
    """Whether a row that starts with # is data, as for the animal #5, and not data that was commented out."""
    name = row.cells[0]
    if NUMBERED.fullmatch(name) and (not among_numbers or IDENTIFIER.fullmatch(heading)):
        return True
    if among_numbers and (AXIS.fullmatch(heading) or heading in ("", "y") or not NUMBERED.fullmatch(name)):
        return False
    raise Fault(
        row.line,
        f"{name[:40]!r} may name a row of data, or start a comment. Remove the # to keep the row, or put a "
        "space after it to leave the row out.",
    )


def _numeric_columns(rows: list[Row]) -> set[int]:
    sample = [row.cells for row in islice((row for row in rows if not is_comment(row)), _SAMPLE)]
    counts = Counter(index for cells in sample for index, cell in enumerate(cells) if is_number(cell))
    most = max(counts.values(), default=0)
    return {index for index, count in counts.items() if 2 * count > most}


def _first_data(rows: list[Row], numeric: set[int]) -> int:
    def count(row: Row, test: Callable[[str], object]) -> int:
        return 0 if is_comment(row) else sum(bool(test(row.at(index))) for index in numeric)

    full = (at for at, row in enumerate(rows) if count(row, is_number) == len(numeric))
    start = next(full, None)
    if start is None:
        start = next(at for at, row in enumerate(rows) if count(row, is_number))
    width = len(rows[start].cells)
    wide = (at for at, row in enumerate(rows) if len(row.cells) > max(numeric) and not is_comment(row))
    first_wide = next(wide, start)

    def is_faulty_data(at: int) -> bool:
        row = rows[at]
        if at > 0 and len(rows[at - 1].cells) >= width and count(row, ANNOTATED.fullmatch):
            return True
        named = len(row.cells) == 1 or not all(map(MISSING.fullmatch, row.cells))  # unlike a ruled line
        if at > first_wide and named and count(row, MISSING.fullmatch) == len(numeric):
            return not re.fullmatch(r"\W{3,}|[(\[].*", row.cells[0])
        values = [] if is_comment(row) else list(filter(VALUE.fullmatch, row.cells))
        has_words = count(row, lambda cell: cell and not VALUE.fullmatch(cell))
        return any(not (has_words and cell.isalpha()) for cell in values)  # a column may be headed "inf"

    while start and is_faulty_data(start - 1):
        start -= 1
    return start


def _headers(above: list[Row], width: int, separator: str) -> list[Row]:
    headers: list[Row] = []
    for row in reversed(above[-_HEADER_ROWS:]):
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        cells = cells[1:] if separator == " " and is_comment(row) and not cells[0] else cells
        fits = len(cells) == width if separator == " " or is_comment(row) else len(cells) >= min(width, 2)
        fits = fits and not any(map(is_number, cells))  # a row of data may be commented out
        if fits and (not headers or len(cells) == len(headers[0].cells)):
            headers.append(Row(row.line, cells))
    # Comments and a row of units are less likely to be the header.
    comments = {row.line for row in above if is_comment(row)}
    headers.sort(key=lambda row: (all(cell[:1] in "([-" for cell in row.cells), row.line in comments))
    return headers


def _without_footer(body: list[Row], numeric: set[int]) -> list[Row]:
    """Drops totals and notes at the end. A name whose cells are empty is no note."""
    full = [row for row in body if len(row.cells) > 1 and not TOTAL.fullmatch(row.cells[0])]
    most_words = max((len(row.cells[0].split()) for row in full), default=0)

    totals = []
    while full and body[-1] is not full[-1]:
        line, (text, *_) = body[-1]
        set_apart = len(body) > 1 and line > body[-2].line + 1
        like_a_note = 0 in numeric or set_apart or ":" in text or len(text.split()) > most_words
        if not TOTAL.fullmatch(text) and (VALUE.fullmatch(text) or not like_a_note):
            break
        last = body.pop()
        totals += [last] if TOTAL.fullmatch(text) else []
    for total in totals:
        check_total(total, body, numeric)
    return body
