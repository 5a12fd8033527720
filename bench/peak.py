"""The machine's own rates of arithmetic and of memory, and the share of them that the workloads reach."""

import ctypes
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np

import wavecore as wc
from bench.contenders import product, race
from bench.tables import markdown
from bench.workloads import THREADS, WORKLOADS
from wavecore._native import core
from wavecore._space.convolution.choice import choose

# The bytes that a node and step must read and write: the state, and any records and earlier steps.
TRAFFIC = {"long": 48, "fine": 48, "forced": 32 + 48, "stiff": 48 + 24 + 24}


# BLAS is no measure of the peak: on a processor that it does not know, it falls back to narrower vectors.
LANES = {"baseline": 2, "avx2": 4, "avx512": 8}[core.instruction_set()]
CHAINS, TURNS = 12, 10**8
ARITHMETIC = f"""
typedef double Vec __attribute__((vector_size({8 * LANES})));
double spin(double factor) {{
  Vec sums[{CHAINS}], total = {{0}};
  for (int k = 0; k < {CHAINS}; ++k) sums[k] = total + (double)k;
  for (long turn = 0; turn < {TURNS}; ++turn)
    for (int k = 0; k < {CHAINS}; ++k) sums[k] = sums[k] * factor + factor;
  for (int k = 0; k < {CHAINS}; ++k) total += sums[k];
  return total[0];
}}
"""


def compiled_arithmetic():
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "spin.so")
        flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, "-x", "c", "-", "-o", library], input=ARITHMETIC, text=True, check=True)
        spin = ctypes.CDLL(library).spin
    spin.argtypes, spin.restype = [ctypes.c_double], ctypes.c_double
    return spin


@numba.njit(parallel=True)
def update_in_place(a, b):
    for i in numba.prange(len(a)):
        a[i] += 0.5 * b[i]


def multiply_adds(work):
    """For a node and step, by the planner's own count. Work that margins repeat is not counted."""
    simulation = replace(work, n=2**16).simulation()
    kernels, grid = simulation.model.kernels.values(), simulation._engine._blueprint.grid
    convolution = max((choose(wc.Convolution(kernel, grid).weights).cost for kernel in kernels), default=0)
    phases = simulation._engine._blueprint.plan().programs["step"].phases
    lines = [line for phase in phases for each in getattr(phase, "passes", ()) for line in each.code]
    solves = sum(len(getattr(phase, "operands", ())) for phase in phases)
    return round(
        12 * solves + sum(convolution if line.op == "convolve" else len(line.operands) for line in lines)
    )


def report():
    spin, long_a, long_b = compiled_arithmetic(), np.ones(2**25), np.ones(2**25)
    with ThreadPoolExecutor(THREADS) as pool:
        entries = {key: product(WORKLOADS[key]) for key in TRAFFIC}
        entries["arithmetic"] = lambda: None, lambda: list(pool.map(spin, [0.5] * THREADS))
        entries["stream"] = lambda: None, lambda: update_in_place(long_a, long_b)
        seconds, _ = race(entries)
    rate = THREADS * LANES * CHAINS * TURNS / seconds["arithmetic"]
    bandwidth = 3 * long_a.nbytes / seconds["stream"]
    rows = []
    for key, traffic in TRAFFIC.items():
        work = WORKLOADS[key]
        operations, nodes_a_second = multiply_adds(work), work.n * work.steps / seconds[key]
        shares = operations * nodes_a_second / rate, traffic * nodes_a_second / bandwidth
        rows.append([key, operations, f"{shares[0]:.0%}", traffic, f"{shares[1]:.0%}"])
    rates = f"A loop in registers reaches {rate / 1e9:.0f} G multiply-adds a second, "
    rates += f"and a stream {bandwidth / 1e9:.0f} GB/s."
    header = ["workload", "multiply-adds", "share of peak", "bytes", "share of peak"]
    return f"{rates}\n\n{markdown(header, rows)}"
