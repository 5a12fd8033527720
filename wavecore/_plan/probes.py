"""What a step measures for step control, where the scheme's own error estimate is blind.

That estimate sees a delayed expression only a lag after it was recorded, which is too late to place a jump
between two records. So the step that passes over a jump, a corner or a steep switch must notice it.
"""

import math
from collections.abc import Sequence
from functools import reduce

from wavecore._graph import derive, graph
from wavecore._graph.graph import Node, T, node
from wavecore._model.system import System
from wavecore._plan.equations import Equations
from wavecore._plan.layout import Probe
from wavecore._plan.moving import OperatorPulses, has_threshold
from wavecore._plan.stages import STEP, Rows, Stages, Step, Target, _earliest, before

# A step is sampled in this many equal parts. The difference of that order is as large as a jump in the
# step, but for a smooth expression it is 6^6 times less than the error of extrapolating its records.
_PARTS = 6
# That difference times 230 is the error between smooth records. This is less, so that wherever the spacing
# of the records has an expression in hand, no step is rejected for it.
_GAIN = 50
# Fields have errors of their own, so a flaw counts against at least this share of the terms that cancel.
_SHARE_OF_TERMS = 1e-3
_STEEP_POWER = 12  # a Hill function of a higher power is a switch
_ROUGH = graph.COMPARISONS | graph.SIGMOIDS | {"abs", "min", "max", "floor", "mod", "where", "atan2", "call"}


def _may_switch(current: Node) -> bool:
    """Whether an operation can change abruptly, at a time that no step is made to end on."""
    if "field" not in current.ops and not {"x", "t"} <= current.ops:
        return False
    if current.op == "pow":
        power = current.args[1]
        if power.op != "const" or abs(power.value) > _STEEP_POWER:
            return True
        return power.value < 1 and has_threshold(current.args[0])
    if current.op in graph.EXPONENTIALS or current.op == "sqrt":
        return has_threshold(current.args[0])
    return current.op in _ROUGH


def _switching_stores(equations: Equations) -> list[Node]:
    """They are judged as written, since the forms that keep a tail's digits have harmless branches."""
    origins = equations.origins.items()
    found = {source for origin, source in origins if any(map(_may_switch, graph.walk([origin])))}
    return [source for source in equations.stores if source in found]


def _switches_in_rates(system: System, equations: Equations) -> list[Node]:
    """A switch in a field's rate gives the field a corner, which any delayed expression may inherit."""

    def switches(current: Node) -> bool:
        return "field" in current.ops and _may_switch(current)

    def outermost(rate: Node) -> list[Node]:
        def stop(current: Node) -> bool:
            return current.op == "lookup" or switches(current)

        return [each for each in graph.walk([rate], stop) if switches(each)]

    pairs = zip(system.rates, equations.explicit, strict=True)
    found = [each for written, rate in pairs if outermost(written) for each in outermost(rate)]
    return list(dict.fromkeys(found))


def _mean_lag(equations: Equations, source: Node) -> float:
    """Of the longest delay that reads this expression."""
    return max(each.value.mean() for each in equations.lookups if each.args[0] is source)


def _terms(current: Node, inner: list[Node]) -> Node:
    """The size that a value would have if none of its terms cancelled."""
    match current.op:
        case "add" | "sub" | "difference" | "curvature":
            return reduce(derive.plus, inner)
        case "summed":
            return node("summed", inner[0])
        case "lookup":
            return node("abs", current) + inner[0]
        case "mul":
            return derive.times(*inner)
        case "div":
            return derive.over(inner[0], node("abs", current.args[1]))
        case "neg" | "abs" | "halo" | "convolve" | "neighbour" | "nine_point":
            return inner[0]
        case "where":
            return node("where", current.args[0], *inner[1:])
        case "min" | "max":
            return node("where", node("lt" if current.op == "min" else "gt", *current.args), *inner)
    return node("abs", current)


class Probes:
    """Their results go to the rows from `first_row` on: two for each of `described`, then the pulses."""

    def __init__(self, system: System, stages: Stages, pulses: OperatorPulses | None, first_row: int) -> None:
        self._stages, self._pulses, self._first_row = stages, pulses, first_row
        equations = stages.equations
        needed = stages.adaptive and equations.stores
        self._sources = _switching_stores(equations) if needed else []
        self._switches = _switches_in_rates(system, equations) if needed else []
        # The scheme itself shortens the steps at a switch in a rate. The history need only hear of it.
        spans = [_mean_lag(equations, source) for source in self._sources] + [0.0] * bool(self._switches)
        self.described = [
            Probe(first_row + 2 * k, first_row + 2 * k + 1, span) for k, span in enumerate(spans)
        ]
        self.end_row = first_row + 2 * len(spans) + bool(pulses)
        self.pulse_row = self.end_row - 1 if pulses else -1

    def added_to(self, step: Step) -> Step:
        values = [each for source in self._sources for each in self._flaw_and_size(source, step)]
        if self._switches:
            shares = [node("div", *self._flaw_and_size(each, step)) for each in self._switches]
            values += [reduce(derive.plus, shares), graph.ONE]
        values += [self._passed(self._pulses, step)] if self._pulses else []
        if not values:
            return step
        level = _earliest([*step.results, *step.errors, *values])
        kept = [node("keep", each, value=Target(level, self._first_row + k)) for k, each in enumerate(values)]
        # The errors must stay in the last pass.
        errors = self._stages.keep([each.args[0] for each in step.errors], level=level)
        return step._replace(results=step.results + kept, errors=errors)

    def _at(self, roots: Sequence[Node], step: Step, share: float) -> Rows:
        time = T + STEP * share if 0 < share < 1 else T + STEP if share else T
        return self._stages._evaluate(roots, self._state(step, share), time, extrapolates=True)

    def _state(self, step: Step, share: float) -> Rows:
        """It follows a parabola through an inner stage, so that a peak within the step shows."""
        starts, renewals = self._stages.bank(0), self._stages.equations.renewals.rows()
        if share in (0, 1):
            return list(step.ends) if share else starts
        state = []
        for k, (start, end) in enumerate(zip(starts, step.ends, strict=True)):
            change = node("difference", end, start)
            moved = share * change
            if step.inner and k not in renewals:
                at, stage = step.inner
                bulge = node("difference", stage[k], start) - at * change
                moved += share * (1 - share) / (at * (1 - at)) * bulge
            state.append(node("onto", moved, start))
        return state

    def _flaw_and_size(self, source: Node, step: Step) -> Rows:
        """How far records at the step's ends may misstate the expression between them, and its scale."""
        samples = [self._at([source], step, part / _PARTS)[0] for part in range(_PARTS + 1)]
        weighted = [(-1) ** k * math.comb(_PARTS, k) * each for k, each in enumerate(samples)]
        low, high = (reduce(lambda a, b, op=op: node(op, a, b), samples) for op in ("min", "max"))  # type: ignore[misc]
        flaw = node("min", _GAIN * node("abs", reduce(derive.plus, weighted)), node("difference", high, low))
        (terms,) = self._at(graph.fold([source], _terms), step, 1)
        return [flaw, node("max", high, -low) + _SHARE_OF_TERMS * terms]

    def _passed(self, pulses: OperatorPulses, step: Step) -> Node:
        names, parts = list(pulses.operands), list(pulses.operands.values())
        known = dict(zip(map(before, names), self._at(parts, step, 0), strict=True))
        known |= dict(zip(map(graph.field, names), self._at(parts, step, 1), strict=True))
        return self._stages._evaluate([pulses.test], list(step.ends), T, known=known)[0]
