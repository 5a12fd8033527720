"""The rounding noise of sources whose terms cancel.

Long before its pulse, `tanh(t - 100) - tanh(t - 101)` flickers between 0 and 1e-16. A field that has nothing
else is as small as that noise, so no step could meet a relative tolerance. Errors within it do not count.

Nor can a step place a source's onset more finely than t is rounded. A tiny field would stall there.
"""

from functools import partial, reduce

from wavecore._graph import derive, graph
from wavecore._graph.graph import ONE, ZERO, Node, T, const, node
from wavecore._model.system import System
from wavecore._plan.equations import Equations
from wavecore._plan.small_values import without
from wavecore._plan.stages import STEP
from wavecore._space.discrete import on_uniform
from wavecore._space.transport import JUMPS, is_given

# A term is wrong by a few units in the last place, and the weights of an error estimate sum to 11 at most.
_NOISE = 64 * 2.0**-52
_INSTANT = 1e-12  # of t: a hundred times the shortest step
_SWITCHES = frozenset({"tanh", "erf"})  # they go from -1 to 1, so that 1 + tanh(z) flickers long before z = 0
_SATURATED = 1 - 1e-6  # short of this, a sum with 1 still has ten digits
# These can be nearly flat.
_SATURATING = graph.SIGMOIDS | graph.EXPONENTIALS | graph.WAVES | graph.LOGS
_SATURATING |= {"sqrt", "pow", "log1p", "asin", "acos", "atan2", "call"}


def source_noise(system: System, equations: Equations) -> list[Node]:
    """For each field, a bound on that noise in its rate where the field is 0. It is ZERO if there is none."""
    bounds = []
    for index, rate in enumerate(derive.uniform(system.rates)):
        own, bound = graph.field(system.fields[index]), ZERO
        if "t" in rate.ops or rate.ops & _SWITCHES:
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


def _is_saturated(total: Node) -> Node:
    """1 where a smooth switch on a field, in this sum, is fully on or off. It is ZERO if there is none."""
    if total.ops.isdisjoint(_SWITCHES):
        return ZERO
    inside = graph.walk([total], lambda each: each.op not in ("add", "sub", "neg", "mul", "div"))
    levels = [node("abs", each) for each in inside if each.op in _SWITCHES and "field" in each.ops]
    return node("gt", reduce(partial(node, "max"), levels), const(_SATURATED)) if levels else ZERO


def _cancelled(current: Node, inner: list[Node]) -> Node:
    """The size of the terms that may have cancelled in a value, carried through what multiplies them."""
    sizes = [node("abs", arg) for arg in current.args]
    match current.op:
        case "add" | "sub":
            flickers = any("t" in arg.ops and arg.ops & _SATURATING for arg in current.args)
            share = ONE if flickers else _is_saturated(current)
            return derive.plus(derive.plus(*inner), derive.times(share, node("min", *sizes)))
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
