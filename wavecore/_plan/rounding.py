"""The rounding noise of sources whose terms cancel.

Long before its pulse, `tanh(t - 100) - tanh(t - 101)` flickers between 0 and 1e-16. A field that has nothing
else is as small as that noise, so no step could meet a relative tolerance. Errors within it do not count.

Nor can a step place a source's onset more finely than t is rounded. A tiny field would stall there.
"""

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, T, const, node
from wavecore._model.system import System
from wavecore._plan.equations import Equations
from wavecore._plan.small_values import without
from wavecore._plan.stages import STEP
from wavecore._space.discrete import on_uniform
from wavecore._space.transport import JUMPS, is_given

# A term is wrong by a few units in the last place, and the weights of an error estimate sum to 11 at most.
_NOISE = 64 * 2.0**-52
_INSTANT = 1e-12  # of t: a hundred times the shortest step
# These can be nearly flat.
_SATURATING = graph.SIGMOIDS | graph.EXPONENTIALS | graph.WAVES | graph.LOGS
_SATURATING |= {"sqrt", "pow", "log1p", "asin", "acos", "atan2", "call"}


def source_noise(system: System, equations: Equations) -> list[Node]:
    """For each field, a bound on that noise in its rate where the field is 0. It is ZERO if there is none."""
    bounds = []
    for index, rate in enumerate(derive.uniform(system.rates)):
        own, bound = graph.field(system.fields[index]), ZERO
        if "t" in rate.ops:
            bound = derive.times(const(_NOISE), graph.fold([without(rate, {own})], _cancelled)[0])
        if system.rest[own.value] is ZERO and _may_set_in(without(rate, {own})):
            others = {each: each for each in map(graph.field, system.fields)}
            source = on_uniform(equations.explicit[index], others | {own: ZERO})
            bound = derive.plus(bound, node("abs", source) * (_INSTANT * T / STEP))
        bounds.append(bound)
    return bounds


def _may_set_in(source: Node) -> bool:
    """Whether it may leap up at a time that no step is made to end on."""
    return any(
        ({"x", "t"} <= each.ops and is_given(each)) or (each.op in JUMPS and "field" in each.ops)
        for each in graph.walk([source])
    )


def _cancelled(current: Node, inner: list[Node]) -> Node:
    """The size of the terms that may have cancelled in a value, carried through what multiplies them."""
    sizes = [node("abs", arg) for arg in current.args]
    match current.op:
        case "add" | "sub":
            flickers = any("t" in arg.ops and arg.ops & _SATURATING for arg in current.args)
            return derive.plus(derive.plus(*inner), node("min", *sizes) if flickers else ZERO)
        case "neg" | "abs":
            return inner[0]
        case "min" | "max":
            return derive.plus(*inner)
        case "mul":
            return derive.plus(derive.times(sizes[0], inner[1]), derive.times(sizes[1], inner[0]))
        case "div":
            return derive.over(inner[0], sizes[1])
        case "pow" if current.args[1].op == "const" and current.args[1].value > 1:
            power = current.args[1].value
            return derive.times(power * node("pow", sizes[0], const(power - 1)), inner[0])
        case "where":
            return derive.simplified(current, [current.args[0], *inner[1:]])
    return ZERO
