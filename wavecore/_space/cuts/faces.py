"""The conductance of the faces of a map, where a diffusivity has edges or narrow peaks.

Hosts that cross an edge meet the harmonic mean along the link between two nodes. Hosts that move along it
meet the plain mean over the face. A face has one conductance for both, so it takes a weighted geometric mean
of the two. The weights follow the angle of the edge. Near a thin barrier they lean to the link, and near a
thin road to the face, since those are exact for what matters there, at any angle.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavecore._graph.graph import ONE, ZERO, Node, const, node
from wavecore._grid import Domain
from wavecore._space.cuts.formulas import Formula
from wavecore._space.cuts.quadrature import Segments, corners_of, gauss

FLOOR = 1e-30  # of the larger of two diffusivities: the smaller counts as at least this in their ratio
_HALVES = np.arange(-3, 3)  # half cells from a face's centre, in which a thin feature is sought
_BATCH = 4096  # faces at a time
_BLOCK = 16  # cells along the side of a block, in which oblique edges are counted
_CROWDED = 0.25  # of a block's faces: thin lines 5 cells apart cut so many, and cost about 15%


class Survey(NamedTuple):
    """What a formula does around some faces. They are counted as in `shape_of_faces`."""

    faces: np.ndarray
    link: np.ndarray  # its mean between the two nodes
    harmonic: np.ndarray  # its harmonic mean there
    face: np.ndarray  # its mean over the face
    slant: np.ndarray  # the squared sine of the angle between the link and the normal of the edges
    ridge: np.ndarray  # the logarithm of the ratio by which a thin feature nearby rises above both its sides
    trough: np.ndarray  # or sinks below them


def shape_of_faces(grid: Domain, axis: int) -> tuple[int, int]:
    ny, nx = grid._shape
    return ny + axis, nx + 1 - axis


def centres(grid: Domain, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """x and y of the faces that a flux along `axis` crosses. A periodic seam has one place."""
    places = []
    for k, count in enumerate(shape_of_faces(grid, axis)[::-1]):
        steps = np.arange(count) + 0.5 * (k != axis)
        if k == axis and grid._wall_kinds[2 * k] == "periodic":
            steps[-1] = 0
        places.append(grid._extents[k][0] + grid._spacings[k] * steps)
    return places[0][None, :], places[1][:, None]


def conductance(harmonic: Node, face: Node, slant: Node, thinness: Node) -> Node:
    """`thinness` is a ridge less a trough. Where the link is blocked and has most weight, nothing passes."""
    odds = slant * node("exp", thinness)
    weight = odds / (odds + (1 - slant))
    least = FLOOR * node("max", harmonic, face)
    on_link, on_face = (node("max", each, least) for each in (harmonic, face))
    mean = on_link * node("exp", weight * node("log", on_face / on_link))
    leading = node("where", node("gt", weight, const(0.5)), face, harmonic)
    signed = node("lt", node("min", harmonic, face), ZERO)  # as a cross-diffusion may be
    return node("where", node("max", signed, ONE - node("ne", leading, ZERO)), leading, mean)


def survey(formula: Formula, grid: Domain, axis: int) -> Survey:
    shape = shape_of_faces(grid, axis)
    columns, rows = corners_of(grid, formula.touched())
    faces = np.union1d(rows * shape[1] + columns, (rows + axis) * shape[1] + columns + 1 - axis)
    if grid._wall_kinds[2 * axis] == "periodic":
        seam = np.moveaxis(np.arange(shape[0] * shape[1]).reshape(shape), 1 - axis, 0)[[0, -1]]
        faces = np.union1d(faces, seam[:, np.isin(seam, faces).any(axis=0)])
    with np.errstate(all="ignore"):
        return Survey(faces, *np.concatenate([np.empty((6, 0)), *_batches(formula, grid, axis, faces)], 1))


def is_crowded(found: Survey, grid: Domain, axis: int) -> bool:
    """Whether oblique edges lie so close together somewhere that their first-order errors are large."""
    low, high = np.sort([found.harmonic, found.face], axis=0)
    # Edges within 10 degrees of an axis do little harm.
    doubtful = (high > 1.5 * low) & (abs(found.slant - 0.5) < 0.47)
    rows, columns = np.divmod(found.faces[doubtful], shape_of_faces(grid, axis)[1])
    counts = np.bincount(rows // _BLOCK * grid._shape[1] + columns // _BLOCK)
    return bool(counts.max(initial=0) > _CROWDED * _BLOCK**2)


def _batches(formula: Formula, grid: Domain, axis: int, faces: np.ndarray) -> Iterator[np.ndarray]:
    for first in range(0, len(faces), _BATCH):
        rows, columns = np.divmod(faces[first : first + _BATCH], shape_of_faces(grid, axis)[1])
        halves = 2 * np.array([columns, rows]) + np.array([[axis], [1 - axis]])
        link, face = (_along(formula, grid, halves, each) for each in (axis, 1 - axis))
        turns = link.turns + face.turns
        slant = np.nan_to_num(turns[1 - axis] / turns.sum(axis=0))
        thin = np.fmax(link.ridge, face.ridge), np.fmax(link.trough, face.trough)
        yield np.array([link.mean, link.harmonic, face.mean, slant, *thin])


class _Line(NamedTuple):
    mean: np.ndarray
    harmonic: np.ndarray
    turns: np.ndarray  # its rises and falls, shared between x and y by the squares of their normals
    ridge: np.ndarray
    trough: np.ndarray


def _along(formula: Formula, grid: Domain, halves: np.ndarray, axis: int) -> _Line:
    """Lines through places that are counted in half cells. The means are over one cell's length."""
    count, origin, step = halves.shape[1], np.array(grid._extents)[:, 0], np.array(grid._spacings) / 2
    limits = 2 * np.array(grid._shape[::-1])
    wraps = [kind == "periodic" for kind in grid._wall_kinds[::2]]
    starts = (halves[axis, :, None] + _HALVES).ravel()
    starts = starts % limits[axis] if wraps[axis] else starts
    levels = halves[1 - axis] % limits[1 - axis] if wraps[1 - axis] else halves[1 - axis]
    levels = origin[1 - axis] + step[1 - axis] * np.repeat(levels, len(_HALVES))
    ends = (origin[axis] + step[axis] * (starts + k) for k in (0, 1))
    whole = Segments(axis, np.arange(len(starts)), levels, *ends)
    pieces = formula.pieces(whole.take((starts >= 0) & (starts < limits[axis])))
    pieces = pieces.take(pieces.end > pieces.start)
    pieces = pieces.take(np.lexsort((pieces.start, pieces.line)))
    shares, weights = gauss(formula.points)
    values = formula(*pieces.points(pieces.along(shares)))[0]
    line, half = np.divmod(pieces.line, len(_HALVES))
    is_inner = abs(_HALVES[half] + 0.5) < 1

    def total(each: np.ndarray) -> np.ndarray:
        return np.bincount(line[is_inner], ((pieces.end - pieces.start) * each)[is_inner], count)

    length, means = total(np.ones(len(line))), values @ weights
    rises = abs(np.diff(means))
    joints = np.flatnonzero((np.diff(line) == 0) & (is_inner[1:] | is_inner[:-1]) & (rises > 0))
    # A joint at the end of the span counts faintly: it decides only where there is no other.
    rises = rises[joints] * np.where(is_inner[joints] & is_inner[joints + 1], 1, 1e-6)
    normals = formula.normals(*(each[:, 0] for each in pieces.take(joints).points(pieces.end[joints, None])))
    normals[axis, ~normals.any(axis=0)] = 1
    turns = np.array([np.bincount(line[joints], rises * each, count) for each in normals], float)
    sizes = abs(means)
    logs = np.log(np.fmax(sizes, FLOOR * (np.fmax.reduce(sizes) or 1.0)))
    logs = np.nan_to_num(logs, posinf=0.0)
    thin = (_prominence(sign * logs, line) for sign in (1, -1))
    return _Line(total(means) / length, length / total((1 / values) @ weights), turns, *thin)


def _prominence(values: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The most by which a value on each line exceeds both an earlier one and a later one."""
    levels, ranks = np.unique(values, return_inverse=True)
    apart = line * len(levels)  # so that a running minimum starts afresh on each line
    before = np.minimum.accumulate(ranks - apart) + apart
    after = np.minimum.accumulate((ranks + apart)[::-1])[::-1] - apart
    heights = values - levels[np.maximum(before, after)]
    return np.maximum.reduceat(heights, np.flatnonzero(np.diff(line, prepend=-1)))
