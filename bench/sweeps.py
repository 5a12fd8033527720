"""A sweep on two workers against one. The times include starting the workers."""

import time

import numpy as np

import wavecore as wc
from bench.tables import markdown
from wavecore._sweep.workers import LocalWorkers


def measured_speed(model: wc.Model) -> float:
    grid = wc.Grid(0, 500, dx=0.05)
    return wc.simulate(model, grid, {"I": "x < 5"}, 400, save=2, progress=False).speed("I").speed


def _seconds(workers: int, points: int) -> tuple[float, np.ndarray]:
    model, values = wc.load_model("influenza"), {"beta": np.linspace(0.02, 0.03, points)}
    began = time.perf_counter()
    with LocalWorkers(workers) as executor:
        speeds = wc.sweep(measured_speed, model, values, executor=executor, progress=False)["value"].values
    return time.perf_counter() - began, speeds


def report(points: int = 32, repeats: int = 2) -> str:
    runs = [[_seconds(workers, points) for workers in (1, 2)] for _ in range(repeats)]
    assert np.array_equal(runs[0][0][1], runs[0][1][1]), "the points must succeed, and agree"
    one, two = (min(seconds for seconds, _ in column) for column in zip(*runs, strict=True))
    row = [f"{points} simulations of influenza", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}x"]
    return markdown(["sweep", "one worker", "two workers", "gain"], [row])


if __name__ == "__main__":
    print(report())
