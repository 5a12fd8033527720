"""The benchmark's workloads. Every start is active at every node, so nothing can be skipped."""

from dataclasses import dataclass

import numpy as np

import wavecore as wc

THREADS = 2


@dataclass(frozen=True)
class Workload:
    model: str  # a catalogue entry, at its defaults
    n: int
    dx: float
    dt: float
    steps: int
    method: str = "rk4"
    boundary: str = "periodic"

    @property
    def x(self):
        return (np.arange(self.n) + 0.5 - self.n / 2) * self.dx

    def start(self):
        length = self.n * self.dx
        wave = 0.5 + 0.45 * np.cos(2 * np.pi * round(length / 50) * self.x / length)
        fields = {
            "influenza": (10 - 4 * wave, wave, 2 - 0.1 * wave),
            "sir_shifting": (1 - 0.3 * wave, 0.2 * wave),
            "sir_delayed": (1 - 0.3 * wave, 0.2 * wave, 0.1 * wave),
        }
        return np.array(fields[self.model])

    def weights(self):
        reach = 11.4 if self.model == "influenza" else 1.0  # the Gaussian's mass beyond is 1e-15
        y = np.arange(-round(reach / self.dx), round(reach / self.dx) + 1) * self.dx
        density = np.exp(-y * y / 4) if self.model == "influenza" else (1 - y * y) ** 2
        return density / density.sum()

    def simulation(self, threads=THREADS, start=None):
        model, half = wc.load_model(self.model), self.n * self.dx / 2
        grid = wc.Grid(-half, half, n=self.n, boundary=self.boundary)
        initial = dict(zip(model.fields, self.start() if start is None else start, strict=True))
        return wc.Simulation(model, grid, initial, method=self.method, dt=self.dt, threads=threads)


WORKLOADS = {
    "paper": Workload("influenza", 800, 0.5, 0.1, 400),
    "long": Workload("influenza", 2**20, 0.05, 0.1, 10),
    "fine": Workload("influenza", 2**20, 0.005, 0.1, 10),
    "forced": Workload("sir_shifting", 2**20, 0.005, 0.1, 20),
    "stiff": Workload("sir_delayed", 2**20, 0.01, 0.05, 60, "sbdf2", "noflux"),
}
