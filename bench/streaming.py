"""What streaming costs beside not saving, and what one step costs from Python."""

import shutil
import tempfile
import time
from pathlib import Path

import wavecore as wc
from bench.tables import markdown

# Ripples keep every node active.
WORKLOADS = {
    "influenza": (0.05, {"I": "0.5 + 0.1*sin(x)"}, "rk4"),
    "fisher_kpp": (0.5, {"u": "1e-3*(2 + sin(x/20))"}, "rk4"),
}


def _seconds(name: str, nodes: int, steps: int, frames: int, out: Path | None) -> float:
    dx, initial, method = WORKLOADS[name]
    model, grid, dt = wc.load_model(name), wc.Grid(0, nodes * dx, n=nodes, boundary="periodic"), 0.005
    save = frames if out else 2
    began = time.perf_counter()
    wc.simulate(model, grid, initial, steps * dt, dt=dt, method=method, save=save, out=out, progress=False)
    seconds = time.perf_counter() - began
    if out:
        shutil.rmtree(out)
    return seconds


def report(nodes: int = 10**6, steps: int = 2000, frames: int = 100, repeats: int = 2) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in WORKLOADS:
            outs = (None, Path(folder) / "run.zarr")
            times = [[_seconds(name, nodes, steps, frames, out) for out in outs] for _ in range(repeats)]
            plain, streamed = map(min, zip(*times, strict=True))
            size = 8e-9 * nodes * frames * len(wc.load_model(name).fields)
            cost = f"{streamed / plain - 1:.1%}"
            rows.append([name, f"{size:.2g} GB", f"{plain:.1f} s", f"{streamed:.1f} s", cost])
    return (
        f"{frames} frames of {nodes:,} active nodes over {steps:,} RK4 steps, best of {repeats}.\n\n"
        + markdown(["model", "written", "not saving", "streaming", "slower by"], rows)
    )


if __name__ == "__main__":
    print(report())
