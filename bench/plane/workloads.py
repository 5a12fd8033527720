"""The workloads in the plane. Each starts away from rest on all land, so an FFT's noise does no harm.

Grids have n x n cells, indexed [y, x], with centres (i + 1/2) dx. Below, X and Y are x and y over n dx, and
    wave = 0.5 + 0.45 cos(2 pi (7 X + 3 Y)) cos(2 pi (2 X - 5 Y)).
Kernels are sampled at the cells' offsets and scaled to sum to 1. All steps are classical RK4.

map     The catalogue's `influenza` at its defaults, periodic. J is a Gaussian with sigma = sqrt(2) = 8 cells
        along each axis. Start (S, I, m) = (10 - 4 wave, wave, 2 - 0.1 wave).
wide    The same with sigma = 40 cells.
coast   S' = 0.02 (land - S) - 0.6 S conv(J, I)
        I' = 0.6 S conv(J, I) - 0.25 I + 0.1 (conv(J, I) - I conv(J, land))
        on land. Both are 0 at sea and off the grid.
        J is exp(-r / 8) with dx = 1, so the mean distance is 16 cells. `Workload.land` is the mask.
        Start (S, I) = land (1 - 0.3 wave, 0.2 wave).
rabies  S' = 0.5 S (1 - (S + E + I) / 2) - 8 S I
        E' = 8 S I - (1.3 + 0.25 (S + E + I)) E
        I' = 1.3 E - (7.3 + 0.25 (S + E + I)) I + 5 laplace(I)
        with no flux through the walls, dx = 1 and the 9-point stencil (4 sides + corners - 20 centre) / 6 on
        mirrored cells. Start (S, E, I) = (2 - wave, 0.2 wave, 0.05 wave).
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

import wavecore as wc

COAST = wc.Model(
    {"S": "0.02*(1 - S) - 0.6*S*contacts(J, I)", "I": "0.6*S*contacts(J, I) - 0.25*I + 0.1*(conv(J, I) - I)"},
    kernels={"J": wc.kernels.Radial(wc.kernels.Laplace(8))},
    rest={"S": 1},
)
RABIES = wc.Model(
    {
        "S": "S*(0.5 - crowd) - new",
        "E": "new - (1.3 + crowd)*E",
        "I": "1.3*E - (7.3 + crowd)*I + 5*laplace(I)",
    },
    define={"new": "8*S*I", "crowd": "0.25*(S + E + I)"},
    rest={"S": 2},
)


@dataclass(frozen=True)
class Workload:
    model: str
    n: int
    width: float  # the kernel's sigma or a, in cells
    dt: float
    steps: int

    def centres(self):
        X = (np.arange(self.n) + 0.5) / self.n
        return 2 * np.pi * X[None, :], 2 * np.pi * X[:, None]

    def land(self):
        x, y = self.centres()
        height = np.sin(x + 1) * np.sin(y - 0.5) + 0.5 * np.sin(3 * x + 2 * y) + 0.25 * np.sin(7 * x - 11 * y)
        return 1.0 * (height + 0.12 * np.sin(29 * x + 17 * y) > -0.35)

    def start(self):
        x, y = self.centres()
        wave = 0.5 + 0.45 * np.cos(7 * x + 3 * y) * np.cos(2 * x - 5 * y)
        if self.model == "influenza":
            return np.array((10 - 4 * wave, wave, 2 - 0.1 * wave))
        if self.model == "coast":
            return np.array((1 - 0.3 * wave, 0.2 * wave)) * self.land()
        return np.array((2 - wave, 0.2 * wave, 0.05 * wave))

    @property
    def reach(self):
        """The mass beyond is about 1e-9, so the peers pay for no more than they need."""
        return round(self.width * (6 if self.model == "influenza" else 24))

    def spectrum(self, size):
        k = scipy.fft.fftfreq(size, 1 / size)
        r = np.hypot(k[:, None], k) / self.width
        density = np.exp(-r * r / 2 if self.model == "influenza" else -r) * (
            np.maximum(abs(k[:, None]), abs(k)) <= self.reach
        )
        return scipy.fft.fft2(density / density.sum()).real

    @property
    def padded(self):
        return (
            self.n if self.model == "influenza" else scipy.fft.next_fast_len(self.n + self.reach, real=True)
        )

    def simulation(self, threads=1, start=None):
        """The peers have one thread."""
        model = {"coast": COAST, "rabies": RABIES}.get(self.model) or wc.load_model(self.model)
        dx = 2**0.5 / self.width if self.model == "influenza" else 1
        grid = wc.Grid2D(
            x=(0, self.n * dx),
            y=(0, self.n * dx),
            dx=dx,
            mask=self.land() > 0 if self.model == "coast" else None,
            boundary="periodic" if self.model == "influenza" else "noflux",
        )
        initial = dict(zip(model.fields, self.start() if start is None else start, strict=True))
        return wc.Simulation(model, grid, initial, method="rk4", dt=self.dt, threads=threads)


WORKLOADS = {
    "map": Workload("influenza", 2048, 8, 0.1, 2),
    "wide": Workload("influenza", 2048, 40, 0.1, 2),
    "coast": Workload("coast", 2048, 8, 0.25, 2),
    "rabies": Workload("rabies", 2048, 0, 0.025, 4),
}
