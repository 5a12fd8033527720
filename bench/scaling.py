"""How the cost of a step changes with nodes, taps, fields and threads, and with what is on the grid."""

import time
from dataclasses import asdict, replace

import numba
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import wavecore as wc
from bench.contenders import product, race
from bench.tables import markdown
from bench.workloads import THREADS, WORKLOADS, Workload
from wavecore._plan.convolution.choice import choose

LONG = WORKLOADS["long"]

# The bytes that a node and step must read and write: the state, and any records and earlier steps.
TRAFFIC = {"long": 48, "fine": 48, "forced": 32 + 48, "stiff": 48 + 24 + 24}


def nanoseconds(works, rounds=3, **options):
    seconds, _ = race({work: product(work, **options) for work in works}, rounds)
    return [seconds[work] * 1e9 / (work.n * work.steps) for work in works]


def resident(make):
    before = psutil.Process().memory_info().rss
    kept = make()
    kept.step()
    return psutil.Process().memory_info().rss - before


def nodes():
    sizes = [10_007, 100_003, 10**6, 1_000_003, 10**7]
    works = [replace(LONG, n=n, steps=max(4, 10**7 // n)) for n in sizes]
    memory = [f"{resident(work.simulation) / work.n:.0f}" if work.n >= 10**6 else "" for work in works]
    rows = [
        ["ns a node and step", *(f"{each:.1f}" for each in nanoseconds(works))],
        ["bytes a node", *memory],
    ]
    return markdown(["nodes", *(f"{n:,}" for n in sizes)], rows)


def taps():
    spacings = [1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.005, 0.001, 0.00025]
    costs = nanoseconds([replace(LONG, dx=dx, steps=4) for dx in spacings])
    counts = [f"{2 * int(9 * 2**0.5 / dx) + 1:,}" for dx in spacings]
    return markdown(["taps", *counts], [["ns a node and step", *(f"{each:.1f}" for each in costs)]])


def boundaries():
    kinds = ["periodic", "noflux", "extend", 0]
    rows = []
    for key in ("long", "stiff"):
        costs = nanoseconds([replace(WORKLOADS[key], boundary=kind) for kind in kinds])
        rows.append([key, *(f"{each:.1f}" for each in costs)])
    return markdown(["ns a node and step", *kinds], rows)


def best_step(simulation, steps, rounds=5):
    seconds = []
    for _ in range(rounds):
        begin = time.perf_counter()
        simulation.step(steps)
        seconds.append((time.perf_counter() - begin) / steps)
    return min(seconds)


def fields():
    counts, costs = [1, 2, 3, 6, 12], []
    for count in counts:
        rates = {f"u{k}": f"conv(J, u{k}) - u{k} + u{k}*(1 - u{(k + 1) % count})" for k in range(count)}
        model = wc.Model(rates, kernels={"J": wc.kernels.Gaussian(2**0.5)})
        grid = wc.Grid(0, LONG.n * LONG.dx, n=LONG.n)
        simulation = wc.Simulation(
            model, grid, dict.fromkeys(rates, "0.5 + sin(x/8)/4"), dt=0.01, threads=THREADS
        )
        costs.append(best_step(simulation, 4) * 1e9 / LONG.n / count)
    return markdown(["fields", *counts], [["ns a node, step and field", *(f"{each:.1f}" for each in costs)]])


class FatTailed(Workload):
    def simulation(self, threads=THREADS):
        model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": wc.kernels.Cauchy(1)})
        grid = wc.Grid(0, self.n * self.dx, n=self.n)
        return wc.Simulation(model, grid, {"u": "0.5 + sin(x/8)/4"}, dt=self.dt, threads=threads)


def threads():
    rows = []
    for key, work in {**WORKLOADS, "a Cauchy kernel": FatTailed(**asdict(LONG))}.items():
        seconds, _ = race({count: product(work, threads=count) for count in (1, 2)})
        row = [key, f"{seconds[1] / seconds[2]:.2f}x", "", ""]
        if work.n > 100_000:
            simulation = work.simulation(threads=2)
            begin = time.perf_counter()
            simulation.step(work.steps)
            serial = time.perf_counter() - begin - simulation._engine._stepper.shared_seconds
            share = serial / seconds[1]
            chunks = -(-work.n // simulation._engine._blueprint.plan().chunk)
            row[2:] = f"{share:.3%}", f"{1 / (share + (1 - share) * -(-chunks // 64) / chunks):.0f}x"
        rows.append(row)
    return markdown(["workload", "two threads against one", "serial share", "predicted for 64 cores"], rows)


@numba.njit(parallel=True)
def update_in_place(a, b):
    for i in numba.prange(len(a)):
        a[i] += 0.5 * b[i]


def multiply_adds(work):
    """For a node and step, by the planner's own count. Work that margins repeat is not counted."""
    simulation = replace(work, n=2**16).simulation()
    kernels, grid = simulation.model.kernels.values(), simulation._engine.grid
    convolution = max((choose(wc.Convolution(kernel, grid).weights).cost for kernel in kernels), default=0)
    sweeps = simulation._engine._blueprint.plan().step.sweeps
    lines = [line for sweep in sweeps for each in sweep.passes for line in each.code]
    solves = sum(len(sweep.solves) for sweep in sweeps)
    return round(
        12 * solves + sum(convolution if line.op == "convolve" else len(line.operands) for line in lines)
    )


def peak():
    """The machine's rates, and the share of them that the workloads reach."""
    square, long_a, long_b = np.ones((2048, 2048)), np.ones(2**25), np.ones(2**25)
    with threadpool_limits(THREADS):
        entries = {"product": lambda: square @ square, "stream": lambda: update_in_place(long_a, long_b)}
        seconds, _ = race({name: (lambda: None, run) for name, run in entries.items()})
    rate, bandwidth = 2048**3 / seconds["product"], 3 * long_a.nbytes / seconds["stream"]
    rows = []
    for key, traffic in TRAFFIC.items():
        operations = multiply_adds(WORKLOADS[key])
        (cost,) = nanoseconds([WORKLOADS[key]])
        shares = operations / cost * 1e9 / rate, traffic / cost * 1e9 / bandwidth
        rows.append([key, operations, f"{shares[0]:.0%}", traffic, f"{shares[1]:.0%}"])
    rates = f"A matrix product reaches {rate / 1e9:.0f} G multiply-adds a second, "
    rates += f"and a stream {bandwidth / 1e9:.0f} GB/s."
    return (
        rates
        + "\n\n"
        + markdown(["workload", "multiply-adds", "share of peak", "bytes", "share of peak"], rows)
    )


def fronts():
    """A real front after t = 10, and an outbreak at one end of a domain that is mostly at rest."""
    model, length = wc.load_model("influenza"), LONG.n * LONG.dx
    grid = wc.Grid(0, length, n=LONG.n)

    def outbreak(initial, until):
        simulation = wc.Simulation(model, grid, {"I": initial}, dt=LONG.dt, threads=THREADS)
        simulation.advance(until)
        return simulation

    # Seeds far enough apart for every tail to run down into underflow, and close enough that no node sleeps.
    simulations = {
        "smooth": replace(LONG, boundary="noflux").simulation(),
        "fronts": outbreak(f"mod(x + 5, {length / 64}) < 10", 10),
        "first 1%": outbreak(f"x < {length / 100}", 10),
    }
    seconds, _ = race(
        {name: (lambda: None, lambda each=each: each.step(10)) for name, each in simulations.items()}
    )
    rows = []
    for name, simulation in simulations.items():
        awake = np.ptp(simulation._engine._stepper.awake)
        each = seconds[name] * 1e8 / awake
        rows.append([name, f"{awake:,}", f"{each:.1f}", f"{seconds['smooth'] / seconds[name]:.2f}x"])
    return markdown(["state", "nodes awake", "ns for each of those and step", "speed against smooth"], rows)


def window():
    model, exact = wc.load_model("influenza"), 0.626826818185817
    grid, rows = wc.Grid(0, 1100, n=2200), []
    for days in (10_000, 100_000):
        begin = time.perf_counter()
        run = wc.simulate(model, grid, {"I": "x < 5"}, days, follow="I", progress=False)
        seconds, size = time.perf_counter() - begin, psutil.Process().memory_info().rss
        rows.append(
            [
                f"{days:,}",
                f"{run.speed('I').speed / exact - 1:.1e}",
                f"{seconds:.1f} s",
                f"{size / 1e6:.0f} MB",
            ]
        )
    return markdown(
        ["days in a window of 2,200 nodes", "relative error of the speed", "time", "process"], rows
    )


def report():
    sections = [nodes, taps, boundaries, fields, threads, peak, fronts, window]
    return "\n\n".join(f"### {section.__name__.title()}\n\n{section()}" for section in sections)
