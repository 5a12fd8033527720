"""TOML as people type it, with errors that show the place."""

import re
import tomllib
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from wavecore._errors import ModelError
from wavecore._model import limits
from wavecore._model.syntax import pointed
from wavecore._text_files import SIGNS

# Every branch also matches a string that is never closed, so no text is scanned twice.
_QUOTED = re.compile(
    r'''("""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']|'(?!''))*+'{0,5}'''
    r"""|"(?:[^"\\\n]|\\[^\n])*+["\\]?|'[^'\n]*+'?|[“”„][^"“”\n]*+["“”]?|[‘’][^'‘’\n]*+['‘’]?|#[^\n]*+)""",
    re.DOTALL,
)
_LONGEST_WORD = 400
_BARE_KEY = re.compile(r"(^|[{,])([ \t]*+)(\w++(?:\([\w ,]*+\)|\[[\w ,+-]*+\])?)(?=[ \t]*+=)", re.MULTILINE)
_BARE_NUMBER = re.compile(r"(=[ \t]*+)([-+.0-9](?:[-+*/^.0-9eE ⁰¹²³⁴⁵⁶⁷⁸⁹⁻]|,(?=[0-9]))*+)(?=[\t\n,}]|$)")
_CURES = {
    "Invalid value": 'Put text and formulas in quotes, as in u = "r*u".',
    "Expected newline": "Put formulas in quotes, give numbers without units, and start a comment with #.",
    "Expected '='": "Write name = value, and start a title or a comment with #.",
    "Invalid statement": "Write name = value, and start a title or a comment with #.",
    "Cannot overwrite": "This name is given twice. Keep one.",
    "Cannot declare": "Merge the two tables.",
    "Duplicate": "Keep one.",
    "Illegal character": 'Close the quote on the same line, or use """ for text of several lines.',
    "Unescaped": "Write / in paths.",
    "Invalid initial character": "Keep { ... } on one line, with no comma after its last entry.",
    "Unclosed": "Separate entries with commas, and close the bracket.",
}


def loads(text: str, name: str, mend: bool = True) -> dict[str, Any]:
    """Parse TOML. If it is not valid, mend the common slips and try once more."""
    check_shape(text, name)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        fault = str(error)
    if mend and (mended := _mended(text)) != text:
        return loads(mended, name, mend=False)
    raise _explained(fault, text, name)


def check_shape(text: str, name: str) -> None:
    """Refuse text that would make tomllib overflow its stack or take quadratic time.

    It recurses into brackets, and is slow on long dotted keys and long integers.
    """
    bare = _QUOTED.sub("", text)
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare))
    depths = accumulate(steps, lambda depth, step: max(0, depth + step), initial=0)
    dotted = re.search(rf"(?:\.[^.,=\n]*+){{{limits.FILE_NESTING}}}", bare)
    if dotted or any(depth > limits.FILE_NESTING for depth in depths):
        raise ModelError(
            f"{name}: tables or arrays are nested deeper than the limit of {limits.FILE_NESTING}."
        )
    if sum(map(bare.count, ",.[=")) > limits.FILE_ITEMS:
        raise ModelError(
            f"{name} has more items than the limit of {limits.FILE_ITEMS:,}. Keep data in CSV files."
        )
    if re.search(rf"\b\w{{{_LONGEST_WORD}}}", bare):
        raise ModelError(f"{name}: a number or a key is over the limit of {_LONGEST_WORD} characters.")


def _mended(text: str) -> str:
    """The text with its unambiguous slips corrected, such as curly quotes. Lines keep their numbers."""
    parts = _QUOTED.split(text)
    parts[::2] = map(_mended_bare, parts[::2])
    parts[1::2] = map(_mended_quote, parts[1::2])
    return "".join(parts)


def _mended_bare(text: str) -> str:
    def key(match: re.Match[str]) -> str:
        plain = match[3].isascii() and "(" not in match[3] and "[" not in match[3]
        return match[0] if plain else f'{match[1]}{match[2]}"{match[3]}"'

    def number(match: re.Match[str]) -> str:
        plain = re.fullmatch(r"[-+]?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)? *", match[2])
        # Quote the signs as they were typed, so that the parser can refuse 0·5 and not read it as 0*5.
        return match[0] if plain else f'{match[1]}"{text[slice(*match.span(2))].strip()}"'

    return _BARE_KEY.sub(key, _BARE_NUMBER.sub(number, text.translate(SIGNS)))


def _mended_quote(text: str) -> str:
    if text[0] in "“”„‘’":
        text = '"' + text[1:].rstrip("\"'“”‘’") + '"'
    if re.fullmatch(r'"[^"]*\.(?i:csv|tsv|txt|dat|xls[xm]?|ods)"', text):
        return text.replace("\\", "/")
    return text


def _explained(message: str, text: str, name: str) -> ModelError:
    cause, _, place = message.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    numbers = [int(digits) for digits in re.findall(r"[0-9]+", place)]
    line, column = numbers or (len(lines), len(lines[-1]) + 1)
    cure = next((cure for start, cure in _CURES.items() if cause.startswith(start)), "")
    problem = f"this is not valid TOML. {cause[:200]}. {cure}".strip()
    return pointed(f"{name}, line {line}", text.split("\n")[line - 1], column - 1, column, problem)


def line_of(text: str, key: Sequence[str]) -> int | None:
    """The line that holds as much of a nested `key` as can be found."""
    found = None
    if key[:1] == ("events",) and key[1:]:  # the second word counts the tables that have this heading
        headings = list(re.finditer(r"^[ \t]*+\[\[[ \t]*+events", text, re.MULTILINE | re.IGNORECASE))
        if int(key[1]) < len(headings):
            return text.count("\n", 0, headings[int(key[1])].end()) + 1
    for word in filter(None, key):
        spelt = rf"""["']?(?{"i" if found is None else "-i"}:{re.escape(word)})["']?"""
        pattern = re.compile(rf"(?:^[ \t]*+\[?|[{{,.])[ \t]*+({spelt})[ \t]*+[]=.]", re.MULTILINE)
        match = pattern.search(text, found or 0)
        if match:
            found = match.start(1)
    return None if found is None else text.count("\n", 0, found) + 1
