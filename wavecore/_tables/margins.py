"""What stands around a table and holds numbers too: facts above it, a box beside it, or a numeric header."""

import re
from itertools import islice, pairwise

from wavecore._tables.cells import (
    ANNOTATED,
    AXIS,
    CALENDAR,
    IDENTIFIER,
    MISSING,
    VALUE,
    Fault,
    Row,
    is_comment,
    is_number,
    pattern,
    without_unit,
)

_LONGEST_MARGIN = 30  # rows of facts above a table or beside it
_SAMPLE = 200  # rows that show what the data look like
_YEAR = re.compile(r"(1[89]|20)[0-9]{2}")
_NEAR_A_YEAR = re.compile(r"[12][0-9]{3}([.,][0-9]*)?")


def blocks_of(rows: list[Row], in_text: bool) -> dict[int, int]:
    """For each row's line, the number of gaps of empty lines above it. In text, a cell may span lines."""
    blocks, count, following = {}, 0, rows[0].line if rows else 0
    for line, cells in rows:
        # A repeated header says that the table goes on.
        count += line > following and cells != rows[0].cells
        blocks[line] = count
        following = line + 1 + (in_text and "".join(cells).count("\n"))
    return blocks


def without_box(rows: list[Row]) -> list[Row]:
    """Drops a few labelled numbers that stand to the right of an empty column, under no header."""
    filled = {k for row in rows for k, cell in enumerate(row.cells) if cell}
    for edge in sorted(k for k in filled if k > 1 and k - 1 not in filled)[:_LONGEST_MARGIN]:
        box = list(islice((row for row in rows if len(row.cells) > edge), _LONGEST_MARGIN + 1))
        left = [Row(row.line, row.cells[:edge]) for row in rows if any(row.cells[:edge])]
        labelled = all(row.at(edge) and not is_number(row.at(edge)) for row in box)
        numbered = [row for row in box if any(map(VALUE.fullmatch, row.cells[edge + 1 :]))]
        data = next((row.line for row in left if _has_number(row)), 0)
        headed = box[0].line < data and box[0] not in numbered and len(box[0].cells) > edge + 1
        if labelled and numbered and data and not headed and len(box) < min(len(left), _LONGEST_MARGIN):
            for row in left:
                while not row.cells[-1]:
                    row.cells.pop()
            return left
    return rows


def without_facts(rows: list[Row], blocks: dict[int, int]) -> list[Row]:
    """Drops rows such as `Year,2024` that an empty line parts from a header below them."""
    top = list(islice((row for row in rows if not is_comment(row)), _SAMPLE))
    facts: list[Row] = []
    for at, row in enumerate(top[:-1][:_LONGEST_MARGIN]):
        if VALUE.fullmatch(row.cells[0]) or (_has_number(row) and len(row.cells) > 2):
            break
        if _has_number(row):
            facts.append(row)
        elif facts and blocks[row.line] > blocks[facts[-1].line] and _heads(row, top[at + 1]):
            # Under a header of their own the facts may be data, unless this row is plainly the header.
            rivals = [each for each in top if each.line < facts[0].line and len(each.cells) > 1]
            plainly = len(row.cells) > 2 or _has_known_heading(row)
            if rivals:
                sure = plainly and not any(map(_has_known_heading, rivals))
            else:
                sure = plainly or len(facts) < len(top) - at
            if sure and pattern(row.cells[0]) not in {pattern(fact.cells[0]) for fact in facts}:
                return [each for each in rows if blocks[each.line] > blocks[facts[-1].line]]
    return rows


def numeric_header(rows: list[Row], blocks: dict[int, int]) -> Row | None:
    """The first row with numbers, if it is a header such as `x,2019,2020`."""
    top = list(islice((row for row in rows if not is_comment(row)), _SAMPLE))
    at = next((at for at, row in enumerate(top[:-1]) if _has_number(row)), None)
    if at is None:
        return None
    row, below = top[at], top[at + 1 :]
    name, width = without_unit(row.cells[0]), len(row.cells)
    if re.search("[0-9]", name) or (name and MISSING.fullmatch(name)) or not _has_number(below[0]):
        return None
    if width < len(below[0].cells) or any(len(each.cells) >= width for each in top[:at]):
        return None
    if any(_heads(*pair) and not _has_number(pair[0]) for pair in pairwise(below[:_LONGEST_MARGIN])):
        return None
    numbers = [k for k in range(width) if is_number(row.cells[k])]
    if len(numbers) == 1 and (CALENDAR.fullmatch(name) or blocks[row.line] < blocks[below[0].line]):
        return None
    over_numbers = is_number(below[0].cells[0])
    if over_numbers and _is_known(name):
        return row
    years = all(_YEAR.fullmatch(row.cells[k]) for k in numbers)
    if not years or any(_NEAR_A_YEAR.fullmatch(each.at(k)) for each in below for k in numbers):
        return None
    if len(numbers) > 1 or over_numbers or _is_known(name):
        return row
    raise Fault(
        row.line,
        f"{row.cells[numbers[0]]} may be a heading or data. Put a word in the heading, or add a header.",
    )


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _heads(row: Row, below: Row) -> bool:
    faulty = (kind.fullmatch(cell) for cell in row.cells[1:] for kind in (VALUE, MISSING, ANNOTATED))
    return len(row.cells) >= len(below.cells) and not any(faulty) and _has_number(below)


def _is_known(heading: str) -> bool:
    return any(kind.fullmatch(without_unit(heading)) for kind in (AXIS, IDENTIFIER, CALENDAR))


def _has_known_heading(row: Row) -> bool:
    return any(kind.fullmatch(without_unit(cell)) for cell in row.cells for kind in (AXIS, IDENTIFIER))
