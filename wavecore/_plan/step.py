"""The whole plan for the core's stepper."""

from __future__ import annotations

from wavecore._graph import graph
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._plan import chunks, switches
from wavecore._plan.assemble import Assembler
from wavecore._plan.equations import Equations
from wavecore._plan.layout import Plan, Store, Switch
from wavecore._plan.passes import Pool, Schedule
from wavecore._plan.schemes import Scheme
from wavecore._plan.stages import Stages
from wavecore._space import convolution
from wavecore._space.discrete import wall_kinds


def plan_steps(
    system: System, equations: Equations, grid: Grid, scheme: Scheme, dt: float | None, tilt: float
) -> Plan:
    kernels = list(
        dict.fromkeys(each.value for each in graph.walk(equations.explicit) if each.op == "convolve")
    )
    convolvers = [convolution.plan(kernel, grid, tilt=tilt).convolver for kernel in kernels]
    reaches = {kernel: convolver.reach for kernel, convolver in zip(kernels, convolvers, strict=True)}
    walls = wall_kinds(grid)
    stages = Stages(equations, scheme, dt, grid.dx, ring=walls[0] == "periodic")
    record, step = Schedule(stages.record(), reaches), Schedule(stages.step(restart=False), reaches)
    first = (
        Schedule(stages.step(restart=True), reaches)
        if any(bank.carried for bank in stages.banks[1:])
        else step
    )
    chunk, fused = chunks.choose(grid.n, step.margins(fused=True).values(), convolvers)

    system, phases = switches.phases(
        system, equations.explicit if dt is None else (), (grid.x0 + grid.x1) / 2
    )
    assembler = Assembler(system, kernels)
    named_rows = len(stages.banks) * len(equations.fields) + len(equations.stores)
    work, locals_ = Pool(named_rows), Pool()
    fixed = {each: work.take() for each in dict.fromkeys(record.fixed + first.fixed + step.fixed)}
    programs = {
        each: each.program(fused, assembler, fixed, work, locals_)
        for each in dict.fromkeys([record, first, step])
    }
    fixed_rows = [(row, assembler.formula(each.value)) for each, row in fixed.items()]
    stores = [
        Store(span, assembler.formula(equations.at_rest(source))) for source, span in equations.stores.items()
    ]
    lookups = assembler.lookups()
    watched = [Switch(assembler.scalar(phase), jumps) for phase, jumps in phases.items()]
    return Plan(
        n=grid.n,
        x0=grid.x0,
        dx=grid.dx,
        walls=walls,
        chunk=chunk,
        reach=record.reach + max(first.reach, step.reach),
        fields=len(equations.fields),
        work_rows=work.end - named_rows,
        locals=locals_.end,
        banks=stages.banks,
        convolvers=convolvers,
        functions=assembler.functions(),
        formulas=assembler.formulas,
        fixed_rows=fixed_rows,
        scalars=assembler.scalars,
        settle=assembler.settle,
        tick=assembler.tick,
        record=programs[record],
        first=programs[first],
        step=programs[step],
        records_apart=stages.short_lags,
        stores=stores,
        lookups=lookups,
        echoes=equations.echoes(scheme.order),
        switches=watched,
        order=scheme.order,
        history_bytes=0.0,
    )
