"""Each workload against its peers: the ratios, the agreement, the set-up time and the memory."""

import threading
import time
from dataclasses import replace

import psutil

from bench.contenders import contender, in_fresh_process, race, rivals
from bench.tables import markdown
from bench.workloads import WORKLOADS

# A peer's history is interpolated in another way, which shows at the size of the step's own error.
AGREEMENT = {"forced": 1e-7}


def check_agreement(key, ours, theirs):
    difference = abs(ours - theirs).max()
    if not difference < AGREEMENT.get(key, 1e-10):
        raise AssertionError(f"On {key}, wavecore and a peer differ by {difference:.1e}.")
    return difference


def footprint(work, small=8192):
    """Seconds of set-up, and the peak memory of a run in copies of its state."""
    replace(work, n=small).simulation().step()  # loads libraries
    start, process, sizes, done = work.start(), psutil.Process(), [], threading.Event()

    def watch():
        while not done.wait(0.001):
            sizes.append(process.memory_info().rss)

    before, watcher = process.memory_info().rss, threading.Thread(target=watch)
    watcher.start()
    begin = time.perf_counter()
    simulation = work.simulation(start=start)
    seconds = time.perf_counter() - begin
    simulation.step(work.steps)
    done.set()
    watcher.join()
    return seconds, (max(sizes) - before) / start.nbytes


def report(keys=tuple(WORKLOADS), rounds=5):
    rows = []
    for key in keys:
        work = WORKLOADS[key]
        seconds, results = race({name: contender(name, work) for name in ["wavecore", *rivals(work)]}, rounds)
        ours, state = seconds.pop("wavecore"), results.pop("wavecore")
        difference = max(check_agreement(key, state, theirs) for theirs in results.values())
        set_up, copies = in_fresh_process(footprint, work)
        unit = 1e9 / (work.n * work.steps)
        peers = "; ".join(f"{name} {each * unit:.3g} ({each / ours:.1f}x)" for name, each in seconds.items())
        memory = f"{copies:.1f}" if work.n > 100_000 else ""
        ratio = f"**{min(seconds.values()) / ours:.2f}x**"
        rows.append([key, f"{ours * unit:.3g}", ratio, peers, f"{difference:.0e}", f"{set_up:.2f} s", memory])
    header = ["workload", "wavecore, ns", "against the fastest peer", "peers, ns", "largest difference"]
    return markdown([*header, "set-up", "peak memory, in states"], rows)
