"""Means of a wall's formulas, so that a port counts by its width, however it lies among the cells."""

from dataclasses import replace

from wavecore._graph import graph, operators
from wavecore._graph.graph import Node, X, Y, const, node
from wavecore._grid import Domain
from wavecore._space.cuts.formulas import axes_of
from wavecore._space.means import CellMeans
from wavecore._space.plane.edges import COAST
from wavecore._space.walls.conditions import Condition, Conditions, place_of
from wavecore._space.walls.faces import Faces

_ALIGNED = 0.999  # the cosine above which a face lies along its coast: within 2.6 degrees


def over_faces(means: CellMeans, faces: Faces) -> Faces:
    """The same faces, at which each formula is its mean over a face."""

    def mean(formula: Node) -> Node:
        sums = filter(operators.is_operator, graph.walk([formula], operators.is_operator))
        (formula,) = graph.substitute([formula], {each: means.throughout(each) for each in sums})
        return _over_face(means, faces, formula) if faces.grid._is_map else formula

    found = {field: Condition(kind, mean(formula)) for field, (kind, formula) in faces.conditions.items()}
    return replace(faces, conditions=Conditions(found))


def _over_face(means: CellMeans, faces: Faces, formula: Node) -> Node:
    if COAST not in faces.edges:
        along = _at(formula, place_of(faces.grid, faces.edges[0]))
        return means.outside_operators(along) if means.is_rough(along) else formula
    if not means.is_rough(formula) or not faces.beside.size:
        return formula
    across, width, low = (X, Y)[faces.axis], faces.width, faces.grid._extents[faces.axis][0]
    if across not in axes_of(formula):
        return means.outside_operators(formula)

    def over_cell(place: Node) -> Node:
        """`across` will be read as the face's place, but a cell's mean needs its centre."""
        centre = node("face", value=3 * faces.axis + 1)
        return _at(means.outside_operators(_at(formula, {across: place})), {across: centre})

    # With the face's own place throughout a cell, the mean over that cell is the mean over the face.
    on_face = low + width * (node("floor", (across - low) / width) + (faces.side > 0))
    aligned = over_cell(on_face) if len(axes_of(formula)) == 2 else formula
    lengths = faces.present.value.values(0.0)
    if (lengths[lengths > 0] > _ALIGNED).all():
        return aligned
    # A slanting coast passes anywhere within half a cell of its stairs, so all those places count.
    slanting = over_cell(across + faces.side * width / 2)
    return node("where", node("gt", faces.length, const(_ALIGNED)), aligned, slanting)


def beyond_edges(means: CellMeans, grid: Domain, conditions: list[Conditions]) -> list[Conditions]:
    """With each value as its mean over a cell at sea, or beyond a map's wall if it varies only along that."""

    def mean(edge: int, given: Condition) -> Condition:
        if given.kind != "value" or (edge != COAST and (X, Y)[edge // 2] in axes_of(given.formula)):
            return given
        return Condition("value", means.outside_operators(given.formula))

    return [
        Conditions({field: mean(edge, given) for field, given in found.items()})
        for edge, found in enumerate(conditions)
    ]


def _at(formula: Node, place: dict[Node, Node]) -> Node:
    """An integral keeps its own x and y."""

    def rule(current: Node, args: list[Node]) -> Node:
        return graph.rebuild(current, args) if args else place.get(current, current)

    return graph.fold([formula], rule, operators.is_operator)[0]
