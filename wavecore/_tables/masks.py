"""Reads a map's mask from a file."""

from io import BytesIO
from pathlib import Path

import numpy as np

from wavecore._errors import ModelError
from wavecore._text_files import decoded, read_bytes

SUFFIXES = (".npy", ".csv", ".tsv", ".txt", ".dat")
_MOST_BYTES = 2**30


def read_mask(path: Path) -> np.ndarray:
    """A NumPy file, or text with a line for each row of cells, from the lowest y up."""
    content = read_bytes(path, _MOST_BYTES)
    try:
        if path.suffix.lower() == ".npy":
            return np.lib.format.read_array(BytesIO(content), allow_pickle=False)
        text = decoded(content, path).replace(",", " ").replace(";", " ")
        if not text.strip():
            raise ValueError("it is empty")
        return np.loadtxt(text.splitlines(), np.float32, ndmin=2)
    except ModelError:
        raise
    except (ValueError, MemoryError) as error:
        raise ModelError(
            f"Cannot read {path} as a mask: {str(error)[:200]}. Give a .npy file, or text with a line of "
            "0 and 1 for each row of cells, and no headings."
        ) from None
