"""What one cell of a table holds: a number, a faulty number, a label or a heading."""

import re
from collections.abc import Iterable
from typing import NamedTuple

MOST_BYTES = 20_000_000
MOST_LINES = 500_000
MOST_CELLS = 2_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Fault(Exception):
    """The arguments are the number of a line, and what is wrong with it."""


def _numeral(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_AS_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# A cell that was meant as data, even if it is no number: it is never taken for a heading or a note.
VALUE = re.compile(
    r"(?!\(?1/[^\W\d])[-+<>~=$€£( ]*[.,]?[0-9](?!.*[^\W\d]{3}).*"  # but 1/km is a unit
    r"|#N/A|#[A-Z/0]+[!?]|=[A-Z(].*|(?i:[-+]?(n/?a|nan|inf|null))"
)
ANNOTATED = re.compile(r"[-+]?[0-9][0-9.,]* .*|.* [-+]?[0-9][0-9.,]*")  # as in "about 12"
NUMBERED = re.compile(r"#[0-9]+[^\W\d]?")  # a name such as #5
MISSING = re.compile(r"(?i)\W*|#?n\.?/?[ad]\.?|nan|null|none|missing|unknown|lost|#[a-z/0]+[!?]")
_MEASURED = re.compile(
    r"\W*[0-9].*|.* (-[0-9]|[0-9]+[.,][0-9]).*|=.*"
)  # "3 km" and "about 1.5", not "Site 3"
_DATE_OR_TIME = re.compile(
    r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}([ T].*)?|[0-9]{1,2}:[0-9]{2}.*|[0-9]{4}-[01][0-9]"
    r"|[0-9]{1,2}\.?[- ][^\W\d]{3,}\.?[- ][0-9]{2,4}.*"
)

# Headings, without their units.
IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|no|nr|#)\.?|id\W.*|id_.*|animal|individual|tag|record|row|unnamed: 0)"
    r"|.*[a-z]I[Dd]"
)
CALENDAR = re.compile(r"(?i)year|yr|month|week|day|date")
AXIS = re.compile(r"(?i)([xzrt]|dist(ance)?|pos(ition)?|location|jumps?|displacement|time|k?m)([ _].*)?")
REMARKS = re.compile(r"(?i)(note|comment|remark)s?")
LENGTH_UNIT = re.compile(
    r"(?i)([kdcmµμ]?m|kms|(kilo|[cz]enti|mill?i)?m[eè]t(re|er|ro)s?|n?mi|miles?|ft|feet|yd|yards?|inch(es)?"
    r"|[кдсм]?м|(кило|санти)?метр\w*|[千厘毫]?米|公[里尺分]|(キロ|センチ)?メートル|キロ|(킬로)?미터|χλμ|μ|[كس]?م)\.?"
)


def is_number(cell: str) -> bool:
    return any(numeral.fullmatch(cell) for numeral in _NUMERALS.values())


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    return {
        mark: float(cell.translate(_AS_PYTHON[mark]))
        for mark, numeral in _NUMERALS.items()
        if numeral.fullmatch(cell)
    }


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that all the unambiguous numbers use, or None if there are none or they disagree."""
    marks = set()
    for cell in cells:
        fitting = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(cell)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks.pop() if len(marks) == 1 else None


def are_measurements(cells: Iterable[str]) -> bool:
    """Whether a column was meant to hold numbers, however few of its cells are plain ones."""
    filled = [cell for cell in cells if not MISSING.fullmatch(cell)]
    measured = sum(bool(_MEASURED.fullmatch(cell) and not _DATE_OR_TIME.fullmatch(cell)) for cell in filled)
    return 2 * measured >= len(filled) or any(map(is_number, filled))


def is_comment(row: Row) -> bool:
    return row.cells[0][:1] == "#" and not VALUE.fullmatch(row.cells[0])


def without_unit(name: str) -> str:
    first, comma, last = name.rpartition(", ")
    name = first if comma and LENGTH_UNIT.fullmatch(last) else name
    return re.split(r"[(\[]", name, maxsplit=1)[0].strip() or name


def pattern(label: str) -> str:
    """What the names in a series share, as A1 and B12 do."""
    label = re.sub(r"(?<![^\W\d])[A-Z](?![^\W\d])", "A", re.sub(r"(?<![^\W\d])[a-z](?![^\W\d])", "a", label))
    return re.sub("[0-9]+", "0", label)
