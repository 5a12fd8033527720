"""The structures that the core reads, by the names of their members. csrc/program/plan.hpp explains each."""

import math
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


class HaloRead(NamedTuple):
    source: Place
    convolver: int
    outside: Sequence[int]
    mirrored: bool = False
    deserted: bool = False
    walls: Sequence[str] = ("noflux", "noflux")


class Binding(NamedTuple):
    place: Place
    shift: int = 0
    halo_read: int = -1
    shift_y: int = 0


class Formula(NamedTuple):
    registers: int
    code: Sequence[Instruction]


class Pass(NamedTuple):
    margin: int
    registers: int
    bindings: Sequence[Binding]
    halo_reads: Sequence[HaloRead]
    code: Sequence[Instruction]
    margin_y: int = 0


class Export(NamedTuple):
    local: int
    row: int


class TilePhase(NamedTuple):
    passes: Sequence[Pass]
    exports: Sequence[Export]


class Operand(NamedTuple):
    local: int
    row: int
    scalars: Sequence[int]
    formulas: Sequence[int]


class OperatorPhase(NamedTuple):
    kind: str
    operands: Sequence[Operand]


class SmallValues(NamedTuple):
    field: int
    delayed: bool


class Program(NamedTuple):
    phases: Sequence[TilePhase | OperatorPhase]
    errors: Sequence[int]
    error_order: int
    error_constant: float
    small_values: Sequence[SmallValues]


class Rest(NamedTuple):
    formula: int
    varies_in_x: bool
    varies_in_t: bool


class Store(NamedTuple):
    span: float
    rest: int
    detail: float = math.inf


class Lookup(NamedTuple):
    store: int
    time: int
    early: bool
    edges: Sequence[float]
    density: Sequence[float]
    extrapolates: bool = False


class Echo(NamedTuple):
    after: float
    level: int


class Switch(NamedTuple):
    marker: int
    jumps: bool


class Probe(NamedTuple):
    flaw: int
    size: int
    span: float


class Arrival(NamedTuple):
    source: int
    row: int
    level: float


class Event(NamedTuple):
    fields: Sequence[int]
    moves_rest: bool
    condition: int
    comparisons: Sequence[Sequence[int]]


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


class Rectangle(NamedTuple):
    nx: int
    ny: int
    y0: float
    dy: float
    walls: Sequence[str]
    chunk: int
    land: Any
    convolvers: Sequence[Any]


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
    parameter_code: Sequence[Instruction]
    step_code: Sequence[Instruction]
    programs: dict[str | int, Program]
    records_apart: bool
    rest: Sequence[Rest]
    stores: Sequence[Store]
    lookups: Sequence[Lookup]
    echoes: Sequence[Echo]
    switches: Sequence[Switch]
    pulse_tests: Sequence[int]
    order: int
    history_bytes: float = 0.0
    plane: Rectangle | None = None
    resting_rows: Sequence[tuple[int, int]] = ()
    arrivals: Sequence[Arrival] = ()
    events: Sequence[Event] = ()
    probes: Sequence[Probe] = ()
    pulse_row: int = -1
    given_rows: Sequence[tuple[int, Any]] = ()  # (row, `Cells`). Python fills these, and the core never asks
    hidden_rows: int = 0  # that the core takes for a stiff solve. Only the budget of memory reads this


class StepRules(NamedTuple):
    dt: float
    rtol: float
    first: float
    longest: float
    growth: float
