"""wavecore and its peers behind one interface, timed in turn so that they share the machine's moods."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from bench import peers_numba, peers_numpy

PEERS = {
    "numpy+fft": peers_numpy.numpy_fft,
    "numba+fftw": lambda work: peers_numba.fused(work, peers_numba.overlap_save),
    "numba-direct": lambda work: peers_numba.fused(work, peers_numba.direct),
    "numpy+lapack": peers_numpy.numpy_lapack,
    "numba-thomas": peers_numba.numba_thomas,
}


def rivals(work):
    if work.method == "sbdf2":
        return ["numpy+lapack", "numba-thomas"]
    return ["numpy+fft", "numba+fftw", "numba-direct"]


def product(work, **options):
    simulations = []

    def reset():
        simulations.clear()
        simulations.append(work.simulation(**options))

    def run():
        simulations[0].step(work.steps)
        return simulations[0].state

    return reset, run


def contender(name, work):
    return product(work) if name == "wavecore" else PEERS[name](work)


def race(entries, rounds=5):
    """For each (reset, run), its best time in seconds and its last result. A first round compiles."""
    times, results = {name: [] for name in entries}, {}
    for _ in range(rounds + 1):
        for name, (reset, run) in entries.items():
            reset()
            begin = time.perf_counter()
            results[name] = run()
            times[name].append(time.perf_counter() - begin)
    return {name: min(seconds[1:]) for name, seconds in times.items()}, results


def in_fresh_process(measure, *arguments):
    """Memory that this process has freed would be used again, and go uncounted."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(measure, *arguments).result()
