"""The whole plan for the core's stepper."""

from wavecore._graph import graph
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._plan import chunks, moving, rounding, small_values, switches
from wavecore._plan.assemble import Assembler
from wavecore._plan.equations import Equations
from wavecore._plan.layout import Plan, Rest, Store, Switch
from wavecore._plan.passes import Pool, Schedule
from wavecore._plan.schemes import Scheme
from wavecore._plan.stages import Stages
from wavecore._space import diffusing


def plan_steps(
    system: System, equations: Equations, grid: Domain, scheme: Scheme, dt: float | None, tilt: float
) -> Plan:
    kernels = dict.fromkeys(each.value for each in graph.walk(equations.explicit) if each.op == "convolve")
    convolvers = [diffusing.convolver(kernel, grid, tilt) for kernel in kernels]
    reaches = {kernel: convolver.reach for kernel, convolver in zip(kernels, convolvers, strict=True)}
    walls = grid._wall_kinds
    stages = Stages(equations, dt, grid.dx, ring=walls[0] == "periodic")
    system, pulses = moving.field_pulses(system) if dt is None else (system, [])
    extras = (
        (small_values.growers(system), rounding.source_noise(system, equations), pulses)
        if dt is None
        else ([], [], [])
    )
    banks = scheme.banks(stages)
    recording = stages.record(len(banks))
    record = Schedule(recording, reaches)
    step = restart = Schedule(
        stages.complete(scheme.step(stages, restart=False), recording, *extras), reaches
    )
    if any(bank.carried for bank in banks[1:]):
        restart = Schedule(stages.complete(scheme.step(stages, restart=True), recording, *extras), reaches)
    schedules = {"record": record, "restart": restart, "step": step}
    chunk, fused = chunks.choose(grid.n, step.margins(fused=True).values(), convolvers)

    middle = sum(grid._extent) / 2
    system, markers = switches.markers(system, equations.explicit if dt is None else (), middle)
    system, pulse_tests = moving.pulse_test(system) if dt is None else (system, [])
    assembler = Assembler(system, list(kernels))
    named_rows = len(banks) * len(equations.fields) + len(equations.stores)
    work, locals_ = Pool(named_rows), Pool()
    distinct = dict.fromkeys(schedules.values())
    fixed = {each: work.take() for each in dict.fromkeys(row for each in distinct for row in each.fixed)}
    programs = {each: each.program(fused, assembler, fixed, work, locals_) for each in distinct}
    fixed_rows = [(row, assembler.formula(each.value)) for each, row in fixed.items()]
    stores = [
        Store(span, assembler.formula(equations.at_rest(source))) for source, span in equations.stores.items()
    ]
    lookups = assembler.lookups()
    watched = [Switch(assembler.scalar(marker), jumps) for marker, jumps in markers.items()]
    tests = [assembler.formula(each) for each in pulse_tests]
    rest = [Rest(assembler.formula(each), "x" in each.ops, "t" in each.ops) for each in equations.rest]
    return Plan(
        n=grid.n,
        x0=grid._extent[0],
        dx=grid.dx,
        walls=walls,
        chunk=chunk,
        reach=record.reach + max(restart.reach, step.reach),
        fields=len(equations.fields),
        work_rows=work.end - named_rows,
        locals=locals_.end,
        banks=banks,
        convolvers=convolvers,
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
    )
