"""The structures that the core's stepper reads, member by member. csrc/engine/plan.hpp explains each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

TIME, STEP, PREVIOUS_STEP, FIRST_INPUT = range(4)


class Instruction(NamedTuple):
    op: str
    out: int
    detail: int
    operands: Sequence[int]
    scalars: Sequence[int] = ()


class Place(NamedTuple):
    local: bool
    number: int


class Tap(NamedTuple):
    source: Place
    convolver: int
    outside: Sequence[int]


class Binding(NamedTuple):
    place: Place
    shift: int = 0
    tap: int = -1


class Formula(NamedTuple):
    registers: int
    code: Sequence[Instruction]


class Pass(NamedTuple):
    margin: int
    registers: int
    bindings: Sequence[Binding]
    taps: Sequence[Tap]
    code: Sequence[Instruction]


class Export(NamedTuple):
    local: int
    row: int


class Solve(NamedTuple):
    local: int
    row: int
    number: int
    outside: Sequence[int]


class Sweep(NamedTuple):
    passes: list[Pass]
    exports: list[Export]
    solves: list[Solve]


class Program(NamedTuple):
    sweeps: Sequence[Sweep]
    errors: Sequence[int]
    error_order: int


class Store(NamedTuple):
    span: float
    rest: int


class Lookup(NamedTuple):
    store: int
    time: int
    early: bool
    edges: Sequence[float]
    density: Sequence[float]


class Echo(NamedTuple):
    after: float
    level: int


class Switch(NamedTuple):
    phase: int
    jumps: bool


class Bank(NamedTuple):
    carried: bool
    slope: bool
    source: int


class Function(NamedTuple):
    breaks: Any = ()
    coefficients: Any = ()
    address: int = 0
    arity: int = 1
    takes_data: bool = False
    data: int = 0


class Plan(NamedTuple):
    n: int
    x0: float
    dx: float
    walls: Sequence[str]
    chunk: int
    reach: int
    fields: int
    work_rows: int
    locals: int
    banks: Sequence[Bank]
    convolvers: Sequence[Any]
    functions: Sequence[Function]
    formulas: Sequence[Formula]
    fixed_rows: Sequence[tuple[int, int]]
    scalars: Sequence[float]
    settle: Sequence[Instruction]
    tick: Sequence[Instruction]
    record: Program
    first: Program
    step: Program
    records_apart: bool
    stores: Sequence[Store]
    lookups: Sequence[Lookup]
    echoes: Sequence[Echo]
    switches: Sequence[Switch]
    order: int
    history_bytes: float


class StepRules(NamedTuple):
    dt: float
    rtol: float
    first: float
    longest: float
    growth: float
