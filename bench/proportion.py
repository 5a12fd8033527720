"""How the cost of starting a run grows with the size of its model.

Each job goes from the model's text to the end of a short `simulate`, in a fresh process that has already run
a tiny job of the same kind, so that imports do not count.
"""

import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import wavecore as wc
from bench.tables import markdown

GRID = wc.Grid(0, 100, n=2000)
FIRST_STEP = 1e-7  # a run this short costs only its set-up


def fields(count):
    rates = {"u0": "laplace(u0) + u0*(1 - u0)"}
    rates |= {f"u{k}": f"laplace(u{k}) + u{k - 1} - u{k}" for k in range(1, count)}
    wc.simulate(wc.Model(rates), GRID, {"u0": "x < 5"}, FIRST_STEP, save=2)


def mixture(count):
    kernel = wc.kernels.Mixture([(1, wc.kernels.Gaussian(0.5 + k / count)) for k in range(count)])
    model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": kernel})
    wc.simulate(model, GRID, {"u": "x < 5"}, FIRST_STEP, save=2)


def terms(count):
    patches = " + ".join(f"exp(-(x - {100 * k / count})^2)*u" for k in range(count))
    wc.simulate(
        wc.Model({"u": f"laplace(u) - u^2 + ({patches})/{count}"}), GRID, {"u": "x < 5"}, FIRST_STEP, save=2
    )


def lag(length):
    model = wc.Model({"u": f"0.01*laplace(u) - u + 0.5*delay(u, {length})"})
    wc.simulate(model, GRID, {"u": 1}, 20, history={"u": "1 + 0.5*sin(t)"}, save=2)


JOBS = {
    "a chain of fields": (fields, 20),
    "Gaussians in a `Mixture`": (mixture, 20),
    "terms in x": (terms, 200),
    "the lag, in a run to t = 20": (lag, 100),
}


def cost(job, size, traced):
    """CPU seconds and the process's peak in bytes, or with `traced` the peak of Python's own allocations."""
    job(2)
    if traced:
        tracemalloc.start()
    begin = time.process_time()
    job(size)
    if traced:
        return [tracemalloc.get_traced_memory()[1]]
    unit = 1 if sys.platform == "darwin" else 1024
    return [time.process_time() - begin, unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]


def measure(job, size):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return [
            figure for traced in (False, True) for figure in pool.submit(cost, job, size, traced).result()
        ]


def report():
    rows = []
    for name, (job, size) in JOBS.items():
        pairs = zip(measure(job, size), measure(job, 10 * size), [1e-3, 1e6, 1e6], strict=True)
        cells = [
            f"{small / unit:,.1f} to {big / unit:,.1f} ({big / small:.1f}x)" for small, big, unit in pairs
        ]
        rows.append([name, f"{size:,} to {10 * size:,}", *cells])
    return markdown(["what grows", "size", "CPU time, ms", "process, MB", "Python and NumPy, MB"], rows)


if __name__ == "__main__":
    print(report())
