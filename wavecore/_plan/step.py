"""The whole plan for the core's stepper."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._graph import graph
from wavecore._grid import Domain, Grid2D
from wavecore._model.renewal.fields import written_out
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan import chunks, moving, rounding, small_values, switches
from wavecore._plan.assemble import Assembler
from wavecore._plan.equations import Equations
from wavecore._plan.events import programs as events
from wavecore._plan.layout import Arrival, Plan, Rectangle, Rest, Store, Switch
from wavecore._plan.passes import Pool, Schedule
from wavecore._plan.probes import Probes
from wavecore._plan.schemes import Scheme
from wavecore._plan.stiff.stages import SolvingStages
from wavecore._space import diffusing
from wavecore._space.walls.conditions import wall_terms, with_wall_terms


def plan_steps(
    system: System,
    equations: Equations,
    grid: Domain,
    scheme: Scheme,
    dt: float | None,
    tilt: float,
    levels: Sequence[float] = (),
) -> Plan:
    """`levels` has one for each of the quantities that the equations observe."""
    stepped = _kernels(equations.explicit)
    kernels = stepped | _kernels(equations.beside)
    convolvers: list[Any] = [
        kernel.planned(grid, tilt).core if grid._is_map else diffusing.convolver(kernel, grid, tilt)
        for kernel in kernels
    ]
    reaches = {kernel: convolver.reach for kernel, convolver in zip(kernels, convolvers, strict=True)}
    stages = SolvingStages(equations, dt, grid)
    probed, pulses = moving.field_pulses(events.with_integrands(system)) if dt is None else (system, [])
    system = replace(system, functions=probed.functions)
    growers = small_values.growers(written_out(system)) if dt is None or scheme.splits_steps else []
    extras = (
        (
            growers,
            small_values.levels(system),
            rounding.source_noise(with_wall_terms(system, grid), equations),
            pulses,
        )
        if dt is None
        else (growers, [], [], [])
    )
    banks = scheme.banks(stages)
    recording = stages.record(len(banks))
    record = Schedule(recording, reaches, grid._is_map)
    named_rows = len(banks) * len(equations.fields) + len(equations.stores)
    system, brief = moving.operator_pulses(system, equations.explicit) if dt is None else (system, None)
    probes = Probes(system, stages, brief, named_rows)

    def scheduled(restart: bool) -> Schedule:
        whole = stages.complete(scheme.step(stages, restart), recording, *extras)
        return Schedule(probes.added_to(whole), reaches, grid._is_map)

    step = restart = scheduled(restart=False)
    if any(bank.carried for bank in banks[1:]):
        restart = scheduled(restart=True)
    schedules: dict[str | int, Schedule] = {"record": record, "restart": restart, "step": step}
    margins, plane, length = step.margins(fused=True).values(), None, grid.n
    if isinstance(grid, Grid2D):
        # Margins would read a history that sleeping cells do not keep, and no convolution has a margin.
        may_fuse = not stepped and all(equations.at_rest(source) is graph.ZERO for source in equations.stores)
        # A sum ends a phase, and a margin of the next would read work rows at sleeping cells.
        may_fuse &= all("summed" not in rate.ops for rate in equations.explicit)
        chunk, lines, fused = chunks.block(grid.shape[1], margins, may_fuse)
        plane, length = _rectangle(grid, lines, convolvers), grid.shape[0] * chunks.pitch(grid.shape[1])
    else:
        chunk, fused = chunks.choose(
            grid.n, margins, convolvers[: len(stepped)], 1 if scheme.implicit else len(equations.fields)
        )
    # A renewal's margin would read a bank that the chunk beside it is overwriting.
    fused &= not (system.renewals and banks[1].carried)

    middle = {
        axis: graph.const(sum(ends) / 2) for axis, ends in zip(grid._places, grid._extents, strict=True)
    }
    system = with_wall_terms(system, grid)
    timed = (*equations.explicit, *equations.inflows, *(term for _, term in wall_terms(system, grid)))
    # A renewal jumps with its coefficients, so its history must be cut there under a fixed step too.
    if dt is None or system.renewals:
        system, markers = switches.markers(system, timed, middle)
    else:
        split = [*switches.exact_tables(system, timed), *switches.edged_tables(system, timed, dt)]
        system, markers = switches.markers(system, split, {})
    system, turns = events.markers(system, equations, middle)
    markers = dict.fromkeys(turns, False) | markers
    probed, pulse_tests = moving.pulse_test(events.with_integrands(system, rates=dt is None))
    system = replace(system, functions=probed.functions)
    work, locals_ = Pool(probes.end_row), Pool()
    sources = {graph.field(name): row for row, name in enumerate(equations.fields)}
    computed = {each: work.take() for each in dict.fromkeys(equations.observed) if each not in sources}
    arrivals = [
        Arrival((sources | computed)[each], min(work.take() for _ in range(core.ARRIVAL_SAMPLES)), level)
        for each, level in zip(equations.observed, levels, strict=True)
    ]
    schedules["observe"] = observe = Schedule(stages.observe(computed), reaches, grid._is_map)
    sudden = {name: Schedule(each, reaches, grid._is_map) for name, each in events.programs(stages).items()}
    schedules |= sudden
    apart = [observe, *sudden.values()]
    distinct = dict.fromkeys(schedules.values())
    fixed = {each: work.take() for each in dict.fromkeys(row for each in distinct for row in each.fixed)}
    # Formulas may read data too.
    formulas = [
        *equations.explicit,
        *equations.beside,
        *equations.inflows,
        *(each for walls in equations.walls for each in walls if scheme.implicit),
    ]
    given = {each: fixed.get(each) or work.take() for each in graph.walk(formulas) if each.op == "cells"}
    assembler = Assembler(system, list(kernels), given, grid)
    programs = {
        each: each.program(fused and each not in apart, assembler, fixed, work, locals_) for each in distinct
    }
    fixed_rows = [(row, assembler.formula(each.value)) for each, row in fixed.items() if each not in given]
    resting_rows = [(row, assembler.formula(rest)) for row, rest in work.resting.items()]
    stores = [
        Store(
            span,
            assembler.formula(_without_sums(equations.at_rest(source))),
            equations.detail(source, scheme.order),
        )
        for source, span in equations.stores.items()
    ]
    described = events.described(stages, grid, assembler)
    lookups = assembler.lookups([*map(equations.feeds_back, equations.stores)])
    watched = [Switch(assembler.scalar(marker), jumps) for marker, jumps in markers.items()]
    tests = [assembler.formula(each) for each in pulse_tests]
    rest = [Rest(assembler.formula(each), "x" in each.ops, "t" in each.ops) for each in equations.rest]
    return Plan(
        n=length,
        x0=grid._extents[0][0],
        dx=grid.dx,
        walls=grid._wall_kinds[:2],
        chunk=chunk,
        reach=record.reach + max(restart.reach, step.reach, *(each.reach for each in apart)),
        fields=len(equations.fields),
        work_rows=work.end - named_rows,
        locals=locals_.end,
        banks=banks,
        convolvers=[] if plane else convolvers,
        functions=assembler.functions(),
        formulas=assembler.formulas,
        fixed_rows=fixed_rows,
        scalars=assembler.scalars,
        parameter_code=assembler.parameter_code,
        step_code=assembler.step_code,
        programs={trigger: programs[each] for trigger, each in schedules.items()},
        records_apart=stages.short_lags,
        rest=rest,
        stores=stores,
        lookups=lookups,
        echoes=equations.echoes(scheme.order),
        switches=watched,
        pulse_tests=tests,
        order=scheme.order,
        plane=plane,
        resting_rows=resting_rows,
        arrivals=arrivals,
        events=described,
        probes=probes.described,
        pulse_row=probes.pulse_row,
        given_rows=[(row, each.value) for each, row in given.items()],
        hidden_rows=stages.hidden_rows,
    )


def _without_sums(rest: graph.Node) -> graph.Node:
    """Where a past at rest holds a sum, every cell is awake from the start, so none is given that past."""
    return graph.ZERO if "summed" in rest.ops else rest


def _kernels(roots: Sequence[graph.Node]) -> dict[Any, None]:
    return dict.fromkeys(each.value for each in graph.walk(roots) if each.op == "convolve")


def _rectangle(grid: Grid2D, lines: int, convolvers: Sequence[core.PlaneConvolver]) -> Rectangle:
    ny, nx = grid.shape
    land = () if grid.mask is None else grid.mask.view(np.uint8)
    return Rectangle(nx, ny, grid._extents[1][0], grid.dy, grid._wall_kinds[2:], lines, land, convolvers)
