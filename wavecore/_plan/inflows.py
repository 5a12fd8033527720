"""The inflows at a line's walls, laid out as csrc/operators/solve/inflows.hpp needs them."""

from typing import NamedTuple

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node, node
from wavecore._plan.equations import Equations
from wavecore._space.walls.fluxes import fields_in
from wavecore._space.walls.newton import slopes


class InflowOperand(NamedTuple):
    scalars: tuple[Node, ...]  # those after the solve's own
    rates: tuple[Node, ...]  # its formulas, for a step of 1


def inflow_operands(equations: Equations) -> dict[int, InflowOperand]:
    """By field, for those that have an inflow, and those that one reads."""
    fields = list(map(graph.field, equations.fields))
    # The solve writes each of these scalars before it evaluates a formula.
    ends = {field: node("end value", value=field.value) for field in fields}
    walls = {
        field: rates
        for field, rates, inflow in zip(fields, equations.walls, equations.inflows, strict=True)
        if inflow is not ZERO
    }
    involved, operands = {*walls, *fields_in([each for pair in walls.values() for each in pair])}, {}
    for k, field in enumerate(fields):
        if field in involved:
            read = fields_in(rates := walls.get(field, (ZERO, ZERO)))
            formulas = [*rates, *(slope for other in read for slope in slopes(rates, other))]
            scalars = (ends[field], graph.const(k), *(ends[other] for other in read))
            operands[k] = InflowOperand(scalars, tuple(graph.substitute(formulas, ends)))
    return operands
