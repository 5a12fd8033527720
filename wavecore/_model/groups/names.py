"""How a member is spelt: I[3], I["adult"], I[adult] or C[0,1]."""

import re
from collections.abc import Collection

_QUOTED = r""""(?:[^"\n]|"")*+"|'[^'\n]*+'|[“‘][^”’\n]*+[”’]"""
_PLAIN = r"""[^][,"'“‘#\n]"""
INDEX = re.compile(rf"\[(?:{_QUOTED}|{_PLAIN}|,)*+\]")
POSITION = re.compile(r"[-+]?[0-9]{1,9}")
_PART = re.compile(rf"[\[,]((?:{_QUOTED}|{_PLAIN})*+)")
_NEEDS_QUOTES = re.compile(r"""[][,:"'“‘#]|^\s|\s$""")


def stem(key: str) -> str:
    """The name before any bracket."""
    return key.partition("[")[0].rstrip() if "[" in key else key


def parts(index: str) -> tuple[str, ...]:
    """What stands between the commas of an index such as '[0, "adult"]', with any quotes."""
    if not INDEX.fullmatch(index):
        return (index.removeprefix("[").removesuffix("]"),)
    return tuple(part.strip() for part in _PART.findall(index))


def split(key: str) -> tuple[str, tuple[str, ...]]:
    """A key's name, and the parts of its index if it has one."""
    _, bracket, tail = key.rstrip().partition("[")
    return (stem(key), parts(bracket + tail)) if tail.endswith("]") else (key, ())


def unquoted(part: str) -> str | None:
    """The label in a part that is in quotes."""
    if not re.fullmatch(_QUOTED, part):
        return None
    return part[1:-1].replace('""', '"') if part[0] == '"' else part[1:-1]


def quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"'


def spelt(label: str, position: int, groups: Collection[str]) -> str:
    """A label as it stands in a member's name: in quotes only if it could be read as something else."""
    misread = POSITION.fullmatch(label) and label != str(position)
    return (
        quoted(label)
        if misread or label == "None" or label in groups or _NEEDS_QUOTES.search(label)
        else label
    )
