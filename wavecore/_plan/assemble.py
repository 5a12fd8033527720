"""Turns fused graphs into instructions, and numbers all that instructions refer to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._model.system import System
from wavecore._plan import layout
from wavecore._plan.fuse import fuse
from wavecore._plan.layout import Binding, Formula, Instruction, Pass, Place, Tap
from wavecore._plan.stages import PREVIOUS_STEP, STEP, is_stored
from wavecore._space.transport import is_constant

Key = TypeVar("Key")


def _number(table: dict[Key, int], key: Key) -> int:
    return table.setdefault(key, len(table))


class Assembler:
    def __init__(self, system: System, kernels: Sequence[Any]) -> None:
        self._system = system
        self._kernels = {kernel: index for index, kernel in enumerate(kernels)}
        self._slots = {graph.T: layout.TIME, STEP: layout.STEP, PREVIOUS_STEP: layout.PREVIOUS_STEP}
        self._slots |= {graph.param(name): layout.FIRST_INPUT + k for k, name in enumerate(system.params)}
        self._functions: dict[str, int] = {}
        self._formulas: dict[Node, int] = {}
        self._lookups: dict[Any, int] = {}
        self.scalars = [0.0] * len(self._slots)
        self.settle: list[Instruction] = []
        self.tick: list[Instruction] = []
        self.formulas: list[Formula] = []

    def scalar(self, expression: Node) -> int:
        for current in graph.walk([expression], self._slots.__contains__):
            if current in self._slots:
                continue
            slot = _number(self._slots, current)
            self.scalars.append(current.value if current.op == "const" else 0.0)
            if current.op != "const":
                detail = _number(self._functions, current.value) if current.op == "call" else 0
                line = Instruction(current.op, slot, detail, [self._slots[arg] for arg in current.args])
                (self.settle if is_constant(current) else self.tick).append(line)
        return self._slots[expression]

    def formula(self, expression: Node) -> int:
        if expression not in self._formulas:
            order = graph.walk(fuse([expression]))
            registers, slots = _allocate(order, {})
            self.formulas.append(
                Formula(registers, [self._line(each, slots[each], slots, {}) for each in order])
            )
            _number(self._formulas, expression)
        return self._formulas[expression]

    def tile_pass(self, kept: Sequence[Node], margin: int, place_of: Callable[[Node], Place | None]) -> Pass:
        """Computes the `kept` nodes. One that has no place lives in a register."""
        own = set(kept)
        order = graph.walk(kept, lambda each: each.op == "halo" or (is_stored(each) and each not in own))
        taps: dict[tuple[Node, int], int] = {}
        bindings: dict[Binding, int] = {}
        bound: dict[Node, int] = {}
        tap_of: dict[Node, int] = {}
        for current in order:
            if current.op in ("convolve", "neighbour"):
                kernel = self._kernels[current.value] if current.op == "convolve" else -1
                tap_of[current] = _number(taps, (current.args[0], kernel))
            if current.op == "neighbour":
                source = place_of(current.args[0].args[0])
                assert source is not None
                bound[current] = _number(bindings, Binding(source, current.value, tap_of[current]))
            elif is_stored(current) and (place := place_of(current)) is not None:
                bound[current] = _number(bindings, Binding(place))

        # A kept value's own instruction writes straight to its place, unless that needs a copy.
        users = Counter(arg for each in order if each in own or not is_stored(each) for arg in each.args)
        aliases = {}
        for keep in kept:
            (value,) = keep.args
            computed = not is_stored(value) and value.op != "neighbour"
            if computed and users[value] == 1 and (keep not in bound or value.op not in _PLACED):
                aliases[value] = keep
        steps = [
            each
            for each in order
            if each in own or not (each in bound or each.op == "halo" or each in aliases)
        ]
        doing = {keep: value for value, keep in aliases.items()}
        registers, slots = _allocate(steps, doing, bound)
        code = []
        for current in steps:
            if current.op == "keep" and current not in doing:
                copy = (self.scalar(graph.ZERO), self.scalar(graph.ONE))
                code.append(Instruction("sum", slots[current], 1, [slots[current.args[0]]], copy))
            else:
                code.append(self._line(doing.get(current, current), slots[current], slots, tap_of))
        sources = [
            (place_of(tap.args[0]), kernel, [self.formula(each) for each in tap.value])
            for tap, kernel in taps
        ]
        return Pass(
            margin, registers, list(bindings), [Tap(p, k, o) for p, k, o in sources if p is not None], code
        )

    def _line(
        self, current: Node, out: int, slots: Mapping[Node, int], tap_of: Mapping[Node, int]
    ) -> Instruction:
        op, value = current.op, current.value
        if op == "convolve":
            return Instruction(op, out, tap_of[current], [])
        operands = [slots[arg] for arg in current.args]
        if op in ("x", "face"):
            return Instruction("position", out, 1 if op == "x" else value, [])
        if op == "timed lookup":
            return Instruction("recall", out, _number(self._lookups, value), operands)
        if op == "call":
            return Instruction(op, out, _number(self._functions, value), operands)
        if op in ("sum", "times", "over", "towards"):
            return Instruction(op, out, value[0], operands, [self.scalar(each) for each in value[1]])
        return Instruction(op, out, 0, operands)

    def lookups(self) -> list[layout.Lookup]:
        return [
            layout.Lookup(store, self.scalar(time), early, lag.edges, lag.density)
            for store, lag, time, early in self._lookups
        ]

    def functions(self) -> list[layout.Function]:
        described = []
        for function in (self._system.functions[name] for name in self._functions):
            if hasattr(function, "_pieces"):
                described.append(layout.Function(*function._pieces()))
            else:
                data = function._user_data
                described.append(
                    layout.Function((), (), function._address, function._arity, data is not None, data or 0)
                )
        return described


# These write past the end of a tile, so they write to registers.
_PLACED = ("convolve", "timed lookup", "x", "face")


def _allocate(
    steps: Sequence[Node], doing: Mapping[Node, Node], bound: Mapping[Node, int] | None = None
) -> tuple[int, dict[Node, int]]:
    """The number of registers, and each value's slot. A register is reused as soon as it is dead.

    A lookup has a register to itself, which the core may point at a record.
    """
    bound = bound or {}
    last_use = {arg: each for each in steps for arg in doing.get(each, each).args}
    slots: dict[Node, int] = {}
    free: list[int] = []
    count = 0
    for current in steps:
        work = doing.get(current, current)
        dying = [
            slots[arg]
            for arg in dict.fromkeys(work.args)
            if arg in slots and last_use[arg] is current and doing.get(arg, arg).op != "timed lookup"
        ]
        if work.op not in _PLACED:
            free, dying = free + dying, []
        if current not in bound:
            slots[current] = free.pop() if free and work.op != "timed lookup" else count
            count = max(count, slots[current] + 1)
        free += dying
    return count, slots | {each: count + index for each, index in bound.items()}
