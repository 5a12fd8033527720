"""What wavecore costs before it does any work."""

import subprocess
import sys
import tempfile
import time
import timeit

import wavecore as wc
from bench.tables import markdown


def best_of(commands, rounds):
    best = [float("inf")] * len(commands)
    for _ in range(rounds):
        for index, arguments in enumerate(commands):
            with tempfile.TemporaryDirectory() as folder:
                begin = time.perf_counter()
                subprocess.run([sys.executable, *arguments], check=True, cwd=folder, capture_output=True)
                best[index] = min(best[index], time.perf_counter() - begin)
    return best


def report():
    ours, theirs = best_of([["-c", "import wavecore"], ["-c", "import numpy, scipy.linalg"]], 7)
    (job,) = best_of([["-m", "wavecore", "run", "influenza"]], 3)
    tiny = wc.Simulation(wc.Model({"u": "u*(1 - u)"}), wc.Grid(0, 4, n=4), {"u": 0.1}, method="rk4", dt=1e-6)
    step = min(timeit.repeat(tiny.step, number=10_000, repeat=7)) / 10_000
    rows = [
        ["`import wavecore`", f"{ours:.2f} s, {ours / theirs:.2f}x that of NumPy and `scipy.linalg`"],
        ["`wavecore run influenza`, figure included", f"{job:.1f} s"],
        ["`sim.step()` by RK4 on four nodes, all included", f"{1e6 * step:.2f} µs"],
    ]
    return markdown(["what", "time"], rows)
