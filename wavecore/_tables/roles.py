"""Chooses a table's columns for a kernel or a function, and asks wherever there are two readings."""

import re
import unicodedata
from collections.abc import Mapping
from reprlib import repr as brief

import numpy as np

from wavecore._errors import ModelError
from wavecore._tables import Columns
from wavecore._tables.cells import AXIS, CALENDAR, IDENTIFIER, LENGTH_UNIT, without_unit

_POSITIONS = ("x", "y")  # the roles of a function's argument and of a kernel's jump
_UNIT_HEADING = re.compile(r"(?i)(.*[ _])?(uni[td]\w*|einheit)")
_TIME = re.compile(rf"(?i)({CALENDAR.pattern.removeprefix('(?i)')})s?|t|time")
_FEWEST_IN_SERIES = 4  # fewer numbers are often evenly spaced by chance


def assign(
    columns: Columns, headings: Mapping[str, str], asked: Mapping[str, str], file: str, in_space: bool
) -> dict[str, str]:
    """A column for each role: the one asked for, or the one with its heading, or the only one left.

    `in_space` says that the positions are places, so that a column of times is in doubt.
    """
    if len(set(asked.values())) < len(asked):
        raise ModelError(f"{' and '.join(headings)} are the same column of {file}. Name each one.")
    names = dict(asked)
    for role, heading in headings.items():
        found = (columns._find(each) for each in _spellings(columns, role, heading))
        if role not in names and (name := next((n for n in found if n and n not in names.values()), None)):
            names[role] = name
    missing = [role for role in headings if role not in names]
    if not missing:
        return {role: names[role] for role in headings}
    others = [name for name in columns if name not in names.values()]
    spare = [name for name in columns._measured_names() if name in others]
    if len(spare) < len(missing):  # try columns with text too, so that the error names the bad cell
        spare = others
    known = f"{file} must give {' and '.join(headings)}, but its columns are {_listed(list(columns))}."
    ask = f'Say which to use, as in {missing[-1]} = "heading".'
    if len(spare) < len(missing):
        raise ModelError(f"{known} Add one.")
    if len(spare) > len(missing):
        raise ModelError(f"{known} Any of {_listed(spare)} may hold the {missing[-1]}. {ask}")
    for role, name in zip(missing, spare, strict=True):
        if _labels_rows(columns, name, role, alone=len(others) == len(missing)):
            raise ModelError(f"{known} {brief(name)} seems to label the rows, not to hold the {role}. {ask}")
        if in_space and role in _POSITIONS and _TIME.fullmatch(without_unit(name)):
            raise ModelError(
                f"{known} {brief(name)} seems to hold times, but the model reads it as places. Add a column "
                f"of places, or say {role} = {brief(name)}."
            )
        names[role] = name
    if len(headings) == 2:
        _check_order(columns, {role: names[role] for role in headings}, asked, missing, file)
    return {role: names[role] for role in headings}


def check_unit(columns: Columns, name: str) -> None:
    """Refuses lengths whose units, in another column, differ from row to row."""
    headings = {index: heading for heading, index in columns._index.items()}
    beside = columns._index[name] + 1
    # A unit in the heading or in the next column is this column's own, so others do not bear on it.
    others = [] if without_unit(name) != name else sorted(headings.keys() - columns._numeric)
    for index in [beside, *others]:
        cells = {unicodedata.normalize("NFKC", cell) for cell in set(columns._cells(index)) if cell}
        declared = bool(_UNIT_HEADING.fullmatch(headings.get(index, "")))
        if index != beside and not declared and all(map(str.isupper, cells)):
            continue  # initials, such as KM and CM
        units = sorted({cell.lower().rstrip(".") for cell in cells})
        lengths = sum(bool(LENGTH_UNIT.fullmatch(unit)) for unit in units)
        if len(units) > 1 and (2 * lengths > len(units) or (declared and lengths)):
            raise ModelError(
                f"{columns._path} mixes the units {_listed(units)}. Convert its numbers to one unit."
            )
        if index == beside and lengths == len(units) == 1:
            return


def _listed(names: list[str]) -> str:
    return ", ".join(map(brief, names[:20]))


def _spellings(columns: Columns, role: str, heading: str) -> list[str]:
    if role == "jumps":
        return [heading, "jump"]
    # Under x and y, as on a graph, x is the jump and y its density.
    return ["x", heading] if role == "y" and not ("y" in columns and "density" in columns) else [heading]


def _labels_rows(columns: Columns, name: str, role: str, alone: bool) -> bool:
    """Whether a column holds IDs or years. If so, the right column is missing or is text."""
    heading = without_unit(name)
    if IDENTIFIER.fullmatch(heading):
        return True
    if role in _POSITIONS or AXIS.fullmatch(heading):
        return False
    values = columns._lenient(columns._index[name])
    counts = len(values) >= _FEWEST_IN_SERIES and values[0] >= 0 and (np.diff(values) == 1).all()
    return bool(CALENDAR.fullmatch(heading) or (counts and not alone))


def _check_order(
    columns: Columns, names: Mapping[str, str], asked: Mapping[str, str], guessed: list[str], file: str
) -> None:
    """Refuses a position and its values if they may be the other way round."""
    (place, first), (role, second) = names.items()
    if len(guessed) == 2:
        signs, rival = _like_an_axis(columns, first), _like_an_axis(columns, second)
        # Where neither heading tells and both columns are in order, the weaker signs decide.
        tied = bool(columns._aliases) and signs[:2] == rival[:2] == (False, True)
        weaker = signs[2] + _like_lengths(columns[first]) < rival[2] + _like_lengths(columns[second])
        doubtful = rival > signs or (tied and weaker)
    else:  # y is the name of a kernel's jump, but also the usual name of a second column
        is_y = place == "y" and without_unit(first).lower() == "y" and guessed == [role] and not asked
        doubtful = is_y and (columns._index[first] > columns._index[second] or bool(AXIS.fullmatch(second)))
    if doubtful:
        one, other = brief(first), brief(second)
        raise ModelError(
            f"{file} has two readings: {one} is {place} and {other} the {role}, or the other way round. "
            f"Say which, as in {place} = {other} or {place} = {one}."
        )


def _like_lengths(column: np.ndarray) -> int:
    """Positions often start at 0, and unlike shares they often go beyond 1."""
    return int(column[0] == 0) + int(abs(column).max() > 1)


def _like_an_axis(columns: Columns, name: str) -> tuple[bool, bool, bool]:
    """The signs that a column holds positions, strongest first."""
    heading, steps = without_unit(name), np.diff(columns[name])
    ordered = bool((steps > 0).all() or (steps < 0).all())
    even = ordered and len(steps) + 1 >= _FEWEST_IN_SERIES and np.allclose(steps, steps[0], atol=0)
    return bool(AXIS.fullmatch(heading) or CALENDAR.fullmatch(heading)), ordered, even
