"""The plane: each workload against its peers, and what a very large map costs."""

import math
from dataclasses import replace

import wavecore as wc
from bench.contenders import in_fresh_process, product, race
from bench.plane.peers import PEERS, rivals
from bench.plane.workloads import WORKLOADS
from bench.speed import footprint
from bench.tables import markdown

# The peers sample the kernel at the cells, and wavecore fits it.
AGREEMENT = {"map": 1e-8, "wide": 1e-8, "coast": 2e-5, "rabies": 1e-12}


def contender(name, work):
    return product(work) if name == "wavecore" else PEERS[name](work)


def check_agreement(key, ours, theirs):
    difference = abs(ours - theirs).max()
    if not difference < AGREEMENT[key]:
        raise AssertionError(f"On {key}, wavecore and a peer differ by {difference:.1e}.")
    return difference


def against_peers(keys=tuple(WORKLOADS), rounds=5):
    rows = []
    for key in keys:
        work = WORKLOADS[key]
        entries = {name: contender(name, work) for name in ["wavecore", *rivals(work)]}
        seconds, results = race(entries | {"two threads": product(work, threads=2)}, rounds)
        ours, paired, state = seconds.pop("wavecore"), seconds.pop("two threads"), results.pop("wavecore")
        difference = max(check_agreement(key, state, theirs) for theirs in results.values())
        unit = 1e9 / (work.n**2 * work.steps)
        peers = "; ".join(f"{name} {each * unit:.3g}" for name, each in seconds.items())
        ratios = f"**{min(seconds.values()) / ours:.2f}x**", f"{ours / paired:.2f}x"
        rows.append([key, f"{ours * unit:.3g}", *ratios, peers, f"{difference:.0e}"])
    header = ["workload", "wavecore, ns", "against the fastest peer", "two threads against one", "peers, ns"]
    return markdown([*header, "largest difference"], rows)


def by_size(sizes=(1024, 4096)):
    works = {n: replace(WORKLOADS["map"], n=n) for n in sizes}
    seconds, _ = race({n: product(work) for n, work in works.items()})
    rows = []
    for n, work in works.items():
        set_up, copies = in_fresh_process(footprint, work, 64)
        rows.append(
            [f"{n}²", f"{seconds[n] * 1e9 / (n * n * work.steps):.3g}", f"{set_up:.2f} s", f"{copies:.1f}"]
        )
    return markdown(["cells of `map`", "wavecore, ns", "set-up", "peak memory, in states"], rows)


def idle_ground(n=2048, steps=4):
    """Influenza with a kernel two cells wide, where little of the map needs computing."""
    model, side = wc.load_model("influenza"), n * 0.5**0.5
    cases = {
        "everywhere, on open land": (None, 0.1),
        "everywhere, with nine tenths sea": (f"x*x + y*y < {0.4 / math.pi * side**2}", 0.1),
        "in one corner, on open land": (None, "x*x + y*y < 25"),
    }

    def entry(mask, seed):
        grid = wc.Grid2D(x=(0, side), y=(0, side), dx=side / n, mask=mask)
        simulation = wc.Simulation(model, grid, {"I": seed}, method="rk4", dt=0.1, threads=1)
        return lambda: None, lambda: simulation.step(steps)

    seconds, _ = race({name: entry(*case) for name, case in cases.items()}, 3)
    whole = max(seconds.values())
    return markdown(
        ["outbreak", "time of a step"], [[name, f"{each / whole:.0%}"] for name, each in seconds.items()]
    )


def report():
    return f"{against_peers()}\n\n{by_size()}\n\n{idle_ground()}"
