"""Text files, however an editor or a spreadsheet saved them."""

import re
import stat
from contextlib import suppress
from pathlib import Path

from wavecore._errors import ModelError

# One character for one, so that a position in the result is a position in what the user typed.
SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∗∙•＊\u2062", "*")
    | dict.fromkeys("÷∕⁄／", "/")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff", " ")
    | dict(zip("⩽⩾ˆ＋（），．０１２３４５６７８９", "≤≥^+(),.0123456789", strict=True))
)

# What editors and spreadsheets write. Given more to choose from, a detector misreads short files.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
ZIP_START = b"PK\x03\x04"
_NOT_TEXT = {
    ZIP_START: "a workbook, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel or Word file",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"\x1f\x8b": "compressed",
}


def read_text(path: Path, most_bytes: int) -> str:
    return decoded(read_bytes(path, most_bytes), path)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        # A pipe or a device could keep a reader waiting for ever.
        if not stat.S_ISREG(path.stat().st_mode):
            raise ModelError(f"{path} is a folder or a device. Give the path of a file.")
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"Cannot read {str(path)[:300]!r}: {cause}. Check the path.") from None
    if len(raw) > most_bytes:
        raise ModelError(f"{path} is too large: the limit is {most_bytes / 1e6:g} MB.")
    return raw


def decoded(raw: bytes, path: Path) -> str:
    """A file's text, with every line ending in a line feed."""
    import chardet

    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise ModelError(f"{path} is {kind}. Save it as plain text, or a table as CSV or .xlsx.")
    # DOS ends a file with Ctrl-Z, which the detector takes for a sign of binary data.
    found = chardet.detect(raw.rstrip(b"\x1a"), include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)
    text = None
    with suppress(UnicodeError):
        text = found["encoding"] and raw.decode(found["encoding"])
    if text is None or "\0" in text:
        raise ModelError(f"{path} is damaged, or is not text. Save it again as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w*$", "", text)  # the fence around text copied from a manual
