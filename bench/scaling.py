"""How the cost of a step changes with nodes, taps, fields and threads, and with what is on the grid."""

import time
from dataclasses import asdict, replace

import numpy as np
import psutil

import wavecore as wc
from bench.contenders import in_fresh_process, product, race
from bench.tables import markdown
from bench.workloads import THREADS, WORKLOADS, Workload

LONG = WORKLOADS["long"]


def nanoseconds(works, rounds=3, **options):
    seconds, _ = race({work: product(work, **options) for work in works}, rounds)
    return [seconds[work] * 1e9 / (work.n * work.steps) for work in works]


def bytes_a_node(work):
    replace(work, n=8192).simulation().step()  # loads libraries
    before = psutil.Process().memory_info().rss
    kept = work.simulation()
    kept.step()
    return (psutil.Process().memory_info().rss - before) / work.n


def nodes():
    sizes = [10_007, 100_003, 10**6, 1_000_003, 10**7]
    works = [replace(LONG, n=n, steps=max(4, 10**7 // n)) for n in sizes]
    memory = [f"{in_fresh_process(bytes_a_node, work):.0f}" if work.n >= 10**6 else "" for work in works]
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


def followed(days):
    model, exact = wc.load_model("influenza"), 0.626826818185817
    begin = time.perf_counter()
    run = wc.simulate(model, wc.Grid(0, 1100, n=2200), {"I": "x < 5"}, days, follow="I", progress=False)
    seconds, size = time.perf_counter() - begin, psutil.Process().memory_info().rss
    error = run.speed("I").speed / exact - 1
    return [f"{days:,}", f"{error:.1e}", f"{seconds:.1f} s", f"{size / 1e6:.0f} MB"]


def window():
    header = ["days in a window of 2,200 nodes", "relative error of the speed", "time", "process"]
    return markdown(header, [in_fresh_process(followed, days) for days in (10_000, 100_000)])


def report():
    sections = [nodes, taps, boundaries, fields, threads, fronts, window]
    return "\n\n".join(f"### {section.__name__.title()}\n\n{section()}" for section in sections)
