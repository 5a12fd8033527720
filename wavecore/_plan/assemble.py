"""Turns fused graphs into instructions, and numbers all that instructions refer to."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

from wavecore._graph import graph
from wavecore._graph.graph import Node
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._plan import layout
from wavecore._plan.fuse import fuse
from wavecore._plan.layout import Binding, Formula, HaloRead, Instruction, Pass, Place
from wavecore._plan.stages import PREVIOUS_STEP, STEP, is_stored
from wavecore._space.delay_tails import whole_panels
from wavecore._space.diffusing import Mirrored
from wavecore._space.lags import Lag
from wavecore._space.plane.edges import SHIFTS
from wavecore._space.transport import is_constant
from wavecore._space.walls.jumps import unwalled

Key = TypeVar("Key")

# These write past the end of a tile, so they may write only to registers.
_PLACED = ("convolve", "stayers", "timed lookup", "x", "face", "nine_point")
HALO_READERS = ("convolve", "neighbour", "nine_point")
_Y_POSITIONS = 3  # where they begin among the details of the instruction `position`


def _number(table: dict[Key, int], key: Key) -> int:
    return table.setdefault(key, len(table))


class Assembler:
    def __init__(
        self, system: System, kernels: Sequence[Any], given: Mapping[Node, int], grid: Domain
    ) -> None:
        """`given` has the row of each node of data."""
        self._system, self._given, self._grid = system, given, grid
        self._kernels = {kernel: index for index, kernel in enumerate(kernels)}
        self._slots = {graph.T: layout.TIME, STEP: layout.STEP, PREVIOUS_STEP: layout.PREVIOUS_STEP}
        self._slots |= {graph.param(name): layout.FIRST_INPUT + k for k, name in enumerate(system.params)}
        self._functions: dict[str, int] = {}
        self._formulas: dict[Node, int] = {}
        self._lookups: dict[Any, int] = {}
        self.scalars = [0.0] * len(self._slots)
        self.parameter_code: list[Instruction] = []
        self.step_code: list[Instruction] = []
        self.formulas: list[Formula] = []

    def scalar(self, expression: Node) -> int:
        for current in graph.walk([expression], self._slots.__contains__):
            if current in self._slots:
                continue
            slot = _number(self._slots, current)
            self.scalars.append(current.value if current.op == "const" else 0.0)
            if current.op not in ("const", "total", "end value", "sign of gap"):
                detail = _number(self._functions, current.value) if current.op == "call" else 0
                line = Instruction(current.op, slot, detail, [self._slots[arg] for arg in current.args])
                (self.parameter_code if is_constant(current) else self.step_code).append(line)
        return self._slots[expression]

    def formula(self, expression: Node) -> int:
        if expression not in self._formulas:
            order = graph.walk(fuse([expression]))
            registers, slots = _allocate(order, {}, {})
            code = [self._line(each, slots[each], slots, {}) for each in order]
            self.formulas.append(Formula(registers, code))
            _number(self._formulas, expression)
        return self._formulas[expression]

    def tile_pass(self, kept: Sequence[Node], margin: int, places: Mapping[Node, Place]) -> Pass:
        """Computes the `kept` nodes. One that has no place lives in a register."""
        own = set(kept)
        order = graph.walk(kept, lambda each: each.op == "halo" or (is_stored(each) and each not in own))
        halos, read_of = self._halo_reads(order)
        bindings, bound = _bind(order, places, read_of, self._grid._is_map)
        direct = _written_in_place(kept, order, bound)
        no_code = {*bound, *direct.values()} - own
        steps = [each for each in order if each not in no_code and each.op != "halo"]
        registers, slots = _allocate(steps, direct, bound)
        code = [self._line(direct.get(each, each), slots[each], slots, read_of) for each in steps]
        met = {k: unwalled(kernel, self._grid) for kernel, k in [(None, -1), *self._kernels.items()]}
        reads = [
            HaloRead(
                places[halo.args[0]],
                k,
                [*map(self.formula, halo.value or [graph.ZERO] * 2)],
                isinstance(met[k][0], Mirrored),
                not halo.value,
                met[k][1]._wall_kinds[:2],
            )
            for halo, k in halos
        ]
        return Pass(margin, registers, bindings, reads, code)

    def _halo_reads(self, order: Sequence[Node]) -> tuple[list[tuple[Node, int]], dict[Node, int]]:
        """Each distinct pair of a halo and a kernel (-1 for a stencil), and which pair each node reads."""
        reads: dict[tuple[Node, int], int] = {}
        read_of = {
            each: _number(reads, (each.args[0], self._kernels[each.value] if each.op == "convolve" else -1))
            for each in order
            if each.op in HALO_READERS
        }
        return list(reads), read_of

    def _line(self, current: Node, out: int, slots: dict[Node, int], read_of: dict[Node, int]) -> Instruction:
        op, value = current.op, current.value
        if op in ("convolve", "nine_point"):
            return Instruction(op, out, read_of[current], [])
        if op in ("reduced", "total"):  # a scalar, in every cell
            total = value.scalars[0] if op == "reduced" else current
            return Instruction("sum", out, 0, [], (self.scalar(total),))
        if op == "end value":
            return Instruction("sum", out, 0, [], (self.scalar(current),))
        if op == "cells":
            return Instruction("given", out, self._given[current], [])
        operands = [slots[arg] for arg in current.args]
        if op == "keep":  # a copy
            return Instruction("sum", out, 1, operands, (self.scalar(graph.ZERO), self.scalar(graph.ONE)))
        if op == "x":
            return Instruction("position", out, 1 + _Y_POSITIONS * (current is graph.Y), [])
        if op == "face":
            return Instruction("position", out, value, [])
        if op == "stayers":
            return Instruction(op, out, self._kernels[value], operands)
        if op == "timed lookup":
            return Instruction("lookup", out, _number(self._lookups, value), operands)
        if op == "call":
            return Instruction(op, out, _number(self._functions, value), operands)
        if op in ("sum", "times", "over", "towards"):
            return Instruction(op, out, value[0], operands, [self.scalar(each) for each in value[1]])
        return Instruction(op, out, 0, operands)

    def lookups(self, fed_back: Sequence[bool]) -> list[layout.Lookup]:
        """A store that is `fed_back` is read with the whole tail of each delay."""
        described = []
        for store, lag, time, early, extrapolates in self._lookups:
            read = Lag.of(lag.whole, *whole_panels(lag.whole)) if lag.whole and fed_back[store] else lag
            described.append(
                layout.Lookup(store, self.scalar(time), early, read.edges, read.density, extrapolates)
            )
        return described

    def functions(self) -> list[layout.Function]:
        described = []
        for function in (self._system.functions[name] for name in self._functions):
            if hasattr(function, "_pieces"):
                described.append(layout.Function(*function._pieces()))
            else:
                data = function._user_data
                compiled = function._address, function._arity, data is not None, data or 0
                described.append(layout.Function((), (), *compiled))
        return described


def _bind(
    order: Sequence[Node], places: Mapping[Node, Place], read_of: Mapping[Node, int], on_map: bool
) -> tuple[list[Binding], dict[Node, int]]:
    """The distinct rows that a pass reads or writes, and which of them each node with a place uses."""
    bindings: dict[Binding, int] = {}
    bound = {}
    for each in order:
        if each.op == "neighbour":
            across, up = SHIFTS[each.value] if on_map else (each.value, 0)
            bound[each] = _number(bindings, Binding(places[each.args[0].args[0]], across, read_of[each], up))
        elif each in places:
            bound[each] = _number(bindings, Binding(places[each]))
    return list(bindings), bound


def _written_in_place(
    kept: Sequence[Node], order: Sequence[Node], bound: Collection[Node]
) -> dict[Node, Node]:
    """For each kept node that needs no copy, the value whose instruction writes straight to its place."""
    own = set(kept)
    users = Counter(arg for each in order if each in own or not is_stored(each) for arg in each.args)
    direct = {}
    for keep in kept:
        (value,) = keep.args
        computed = not is_stored(value) and value.op != "neighbour"
        if computed and users[value] == 1 and (keep not in bound or value.op not in _PLACED):
            direct[keep] = value
    return direct


def _allocate(
    steps: Sequence[Node], direct: Mapping[Node, Node], bound: Mapping[Node, int]
) -> tuple[int, dict[Node, int]]:
    """The number of registers, and each value's slot. A register is reused after its value's last use.

    A lookup has a register to itself, since the core may point that register at a record.
    """
    last_use = {arg: each for each in steps for arg in direct.get(each, each).args}
    slots: dict[Node, int] = {}
    free: list[int] = []
    count = 0
    for current in steps:
        work = direct.get(current, current)
        dying = [
            slots[arg]
            for arg in dict.fromkeys(work.args)
            if arg in slots and last_use[arg] is current and direct.get(arg, arg).op != "timed lookup"
        ]
        if work.op not in _PLACED:
            free, dying = free + dying, []
        if current not in bound:
            slots[current] = free.pop() if free and work.op != "timed lookup" else count
            count = max(count, slots[current] + 1)
        free += dying
    return count, slots | {each: count + index for each, index in bound.items()}
