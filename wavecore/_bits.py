"""A map's mask as short text, for the files that store one."""

import base64
import zlib

import numpy as np

from wavecore._errors import ModelError


def packed(land: np.ndarray) -> str:
    """One bit for each cell, row by row, deflated, in base 64."""
    return base64.b64encode(zlib.compress(np.packbits(land).tobytes())).decode()


def unpacked(text: str, shape: tuple[int, int]) -> np.ndarray:
    cells = shape[0] * shape[1]
    size = -(-cells // 8)
    try:
        stream = zlib.decompressobj()
        bits = stream.decompress(base64.b64decode(text, validate=True), size + 1)
        if len(bits) != size or not stream.eof:
            raise ValueError
    except (ValueError, zlib.error):
        raise ModelError(f"The stored mask is damaged: it does not hold {cells:,} cells.") from None
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=cells).view(bool).reshape(shape)
