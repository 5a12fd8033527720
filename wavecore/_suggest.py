"""Hints for names that are not known."""

import difflib
import unicodedata
from collections.abc import Iterable
from itertools import islice

_MOST_COMPARED = 1_000
_MOST_LISTED = 20


def _plain(name: str) -> str:
    """The name in lower case, with Greek letters spelt out."""
    letters = []
    for letter in unicodedata.normalize("NFKC", name[:40]):
        words = unicodedata.name(letter, "").split()
        letters.append(words[-1].replace("LAMDA", "LAMBDA") if words[:1] == ["GREEK"] else letter)
    return "".join(letters).casefold()


def nearest(name: object, choices: Iterable[str]) -> str | None:
    """The choice that `name` was most likely meant to be, or None if none is close."""
    spellings: dict[str, str] = {}
    for choice in islice(choices, _MOST_COMPARED):
        spellings.setdefault(_plain(choice), choice)
    close = difflib.get_close_matches(_plain(str(name)), spellings, n=1, cutoff=0.6)
    return spellings[close[0]] if close else None


def hint(name: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    if close := nearest(name, choices):
        return f"Did you mean {close!r}?"
    if not choices:
        return "There are none."
    more = ", ..." if len(choices) > _MOST_LISTED else "."
    return f"Choose from {', '.join(choices[:_MOST_LISTED])}{more}"
