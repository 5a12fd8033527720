"""`wavecore.Convolution` alone against SciPy and NumPy, on one thread: python -m bench.convolution"""

import time
from functools import partial

import numpy as np
from scipy.signal import oaconvolve

import wavecore as wc
from bench.tables import markdown
from wavecore import kernels
from wavecore._native import core
from wavecore._space.convolution import choice

DX = 0.037  # no round number, so that kinks fall between nodes
NODES = 1_000_003  # a prime
TAPS = (11, 31, 101, 201, 401, 1001, 3001, 10_001, 100_001)
BOUNDARIES = ("noflux", "periodic", "extend", 0)

# Each family as a function of how far its weights reach, and its target against the faster peer.
FAMILIES = {
    "Gaussian": (lambda reach: kernels.Gaussian(reach / 9), 2),
    "Gaussian, shifted": (lambda reach: kernels.Gaussian(reach / 10, mean=reach / 10), 2),
    "Laplace": (lambda reach: kernels.Laplace(reach / 70), 2),
    "Laplace, lopsided": (lambda reach: kernels.Laplace((reach / 140, reach / 70)), 2),
    "Uniform": (kernels.Uniform, 1),
    "Triangular": (kernels.Triangular, 1),
    "Epanechnikov": (kernels.Epanechnikov, 1),
    "Biweight": (kernels.Biweight, 1),
    "Bump": (kernels.Bump, 1),
    "ExponentialPower 1.5": (lambda reach: kernels.ExponentialPower(reach / 16.7, 1.5), 1),
    "ExponentialPower 4": (lambda reach: kernels.ExponentialPower(reach / 2.83, 4), 1),
    "Mixture of two Gaussians": (
        lambda reach: kernels.Mixture([(9, kernels.Gaussian(reach / 27)), (1, kernels.Gaussian(reach / 9))]),
        1,
    ),
    "Tabulated, 21 points": (
        lambda reach: kernels.Tabulated(
            np.linspace(-reach, reach, 21), np.exp(-np.abs(np.arange(-10, 11)) / 3)
        ),
        None,
    ),
}
FAT_TAILS = {
    "Cauchy": kernels.Cauchy(1),
    "StudentT, 3 degrees": kernels.StudentT(1, 3),
    "ExponentialPower 0.5": kernels.ExponentialPower(1, 0.5),
}


def kernel_of(family, taps):
    return FAMILIES[family][0](taps // 2 * DX)


def convolution(kernel, n=NODES, boundary="noflux"):
    return wc.Convolution(kernel, wc.Grid(0, n * DX, n=n, boundary=boundary), threads=1)


def wave(n):
    return 1 + 0.5 * np.sin(np.arange(n) / 997)


def front(n, sigma):
    """A plateau, a tail as steep as an influenza front's that runs into underflow, and then zeros."""
    with np.errstate(under="ignore"):
        return np.exp(-2.6 * np.maximum(np.arange(n) - n / 50, 0) / sigma)


def peers(u, weights):
    calls = {"oaconvolve": lambda: oaconvolve(u, weights, "same")}
    if len(weights) < 300:  # beyond that it is never the faster
        calls["numpy"] = lambda: np.convolve(u, weights, "same")
    return calls


def race(calls, rounds):
    """The best CPU time of each in seconds. They take turns, so that they share the machine's moods."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            begin = time.thread_time()
            call()
            best[name] = min(best[name], time.thread_time() - begin)
    return best


def against_peers(conv, u, rounds):
    """Nanoseconds for each node, and the ratio of the faster peer's time to that."""
    best = race({"wavecore": lambda: conv(u), **peers(u, conv.weights)}, rounds)
    ours = best.pop("wavecore")
    return ours / len(u) * 1e9, min(best.values()) / ours


def planned(kernel, n=NODES):
    """A convolution, and the milliseconds that it took to make with nothing cached."""
    choice._chosen.cache_clear()
    begin = time.thread_time()
    conv = convolution(kernel, n)
    return conv, (time.thread_time() - begin) * 1e3


def families(rounds):
    rows, u = [], wave(NODES)
    planned(kernel_of("Biweight", 401))  # the first plan imports libraries
    for family, (_, target) in FAMILIES.items():
        cells, slowest_plan = [], 0
        for taps in TAPS:
            conv, milliseconds = planned(kernel_of(family, taps))
            cells.append("{:.1f} ({:.1f}x)".format(*against_peers(conv, u, rounds)))
            slowest_plan = max(slowest_plan, milliseconds)
        rows.append([family, f"{target}x" if target else "", *cells, f"{slowest_plan:.0f}"])
    return markdown(["kernel", "target", *(f"{taps:,} taps" for taps in TAPS), "slowest plan, ms"], rows)


def fat_tails(rounds):
    sizes, rows = (10_007, 100_003, NODES), []
    for name, kernel in FAT_TAILS.items():
        cells = []
        for n in sizes:
            conv, milliseconds = planned(kernel, n)
            cells.append("{:.1f} ({:.1f}x)".format(*against_peers(conv, wave(n), rounds)))
        rows.append([name, *cells, f"{milliseconds:.0f}"])
    return markdown(["kernel", *(f"{n:,} nodes" for n in sizes), "slowest plan, ms"], rows)


def conditions(rounds):
    rows, out = [], np.empty(NODES)
    for family, taps in [("Gaussian", 511), ("Gaussian", 5101), ("Laplace", 5101), ("Biweight", 401)]:
        kernel = kernel_of(family, taps)
        cases = {boundary: (convolution(kernel, boundary=boundary), wave(NODES)) for boundary in BOUNDARIES}
        sigma = np.sqrt(kernel._moments()[1]) / DX
        cases["front"] = cases["noflux"][0], front(NODES, sigma)
        cases["steps"] = cases["noflux"][0], 1.0 * (np.arange(NODES) // taps % 3 == 0)
        best = race({name: partial(conv, u, out) for name, (conv, u) in cases.items()}, 3 * rounds)
        rows.append(
            [f"{family}, {taps:,} taps", *(f"{seconds / NODES * 1e9:.1f}" for seconds in best.values())]
        )
    return markdown(["kernel", *BOUNDARIES, "a real front", "steps everywhere"], rows)


def method_times(family, taps, rounds, n=2**17):
    """For each method that is not hopeless: its cost by the model, and its measured nanoseconds a node."""
    u, out = wave(n), np.empty(n)
    methods = choice.methods(convolution(kernel_of(family, taps), n).weights, every=True)
    costs = {method.name: method.cost for method in methods if method.cost < 2000}
    calls = {
        method.name: partial(core.Convolution(method.convolver, n, "extend", "extend", 1).apply, u, out)
        for method in methods
        if method.name in costs
    }
    return {name: (costs[name], seconds / n * 1e9) for name, seconds in race(calls, rounds).items()}


def choices(rounds):
    widths, rows = (61, 101, 141, 201, 401, 1001), []
    for family in ("Gaussian", "Gaussian, shifted", "Laplace", "Uniform", "Biweight", "Bump"):
        cells = []
        for taps in widths:
            times = method_times(family, taps, 3 * rounds)
            chosen = min(times, key=times.get)
            cells.append(f"{chosen} {times[chosen][1] / min(measured for _, measured in times.values()):.2f}")
        rows.append([family, *cells])
    return markdown(["kernel", *(f"{taps:,} taps" for taps in widths)], rows)


def report(rounds=3):
    """Four captioned Markdown tables."""
    sections = [
        (
            f"Nanoseconds for each of {NODES:,} nodes, and in brackets the speed-up over the "
            "faster of `scipy.signal.oaconvolve` and `numpy.convolve`. Every call allocates its result.",
            families,
        ),
        ("The same for fat tails, whose weights span twice the grid.", fat_tails),
        (
            "Nanoseconds a node with `out=`, for each boundary on smooth data, then on harder data.",
            conditions,
        ),
        ("The method that the cost model chooses, and its time over that of the fastest method.", choices),
    ]
    return "\n\n".join(f"{caption}\n\n{table(rounds)}" for caption, table in sections)


if __name__ == "__main__":
    print(report())
