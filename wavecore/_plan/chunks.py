"""Chooses the length of a chunk, and whether passes share a phase. The number of threads plays no part."""

from collections.abc import Collection, Sequence

from wavecore._native import core

_SHORTEST = 256  # below this, handing a chunk to another thread costs more than it saves
_IN_CACHE = 8192  # a few rows of this many nodes fit in the second-level cache
_LONGEST_FUSED = 65536  # beyond this a chunk's stages leave the cache, and sharing a phase gains nothing
_CHUNKS_WANTED = 64  # enough to keep many threads evenly busy
_HALOS_IN_A_CHUNK = 16  # so that the two halos add about an eighth to the work
_MOST_WASTE = 0.25  # the share of work that may be repeated in margins
_STATE_IN_CACHE = 12288  # this many values of the state, with their stages, take half of a cache of 1 MB
_MANY_FIELDS = 12  # with fewer, a long chunk outgrows that cache by too little to pay for more margins
_TILE, GRAIN = 256, 16  # as in the core
_BLOCK_LINES = 32  # enough that margins add little, and few enough that a block's stages stay in cache


def chunk_length(n: int, halo: float) -> int:
    """Long enough that work on a halo, which both neighbours do, is a small share."""
    if n < 2 * _SHORTEST:
        return n
    least = max(4 * _SHORTEST, int(_HALOS_IN_A_CHUNK * halo))
    wanted = max(least, min(n // _CHUNKS_WANTED, max(_IN_CACHE, 2 * least)))
    return min(wanted, -(-n // 2))


def choose(
    n: int, margins: Collection[int], convolvers: Sequence[core.Convolver], fields: int = 1
) -> tuple[int, bool]:
    """The length, and whether to fuse passes into one phase. `margins` are theirs if they are fused."""
    mean = sum(margins) / max(len(margins), 1)
    reach = max((each.reach for each in convolvers), default=0)
    length = min(chunk_length(n, mean + reach / 2), _LONGEST_FUSED)
    if fields >= _MANY_FIELDS:  # short enough that every stage stays in cache, and with no scrap of a tile
        span = _STATE_IN_CACHE // fields
        short = ((span // _TILE * _TILE or span) - 2 * max(margins, default=0)) // GRAIN * GRAIN
        length = min(length, max(short, int(_HALOS_IN_A_CHUNK * (mean + reach / 2))))
    if 2 * mean <= _MOST_WASTE * length and 2 * reach <= length:
        return length, True
    # The core gathers a cascade once for all the chunks if its halo is longer than they are.
    apart = [each for each in convolvers if not (isinstance(each, core.Cascade) and _spans_much(each, n))]
    length = chunk_length(n, max((each.reach for each in apart), default=0) / 2)
    return (length if len(apart) == len(convolvers) else max(length, _IN_CACHE)), False


def _spans_much(convolver: core.Convolver, n: int) -> bool:
    return convolver.reach >= max(n / _HALOS_IN_A_CHUNK, _IN_CACHE)


def block(columns: int, margins: Collection[int], may_fuse: bool) -> tuple[int, int, bool]:
    """The columns and lines of a map's block, and whether to fuse passes. `margins` are in columns."""
    widest = max(margins, default=0)
    fused = may_fuse and 2 * widest <= _MOST_WASTE * _TILE
    # A line and its margins make one tile, and the blocks of a row are about equally wide.
    most = (_TILE - 2 * widest * fused) // GRAIN * GRAIN
    return -(-columns // (-(-columns // most) * GRAIN)) * GRAIN, _BLOCK_LINES, fused


def pitch(columns: int) -> int:
    """The length of a map's lines with their padding. An odd number of grains spreads them over the cache."""
    return (-(-columns // GRAIN) | 1) * GRAIN
