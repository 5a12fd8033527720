"""Round-off from an FFT ignites a false epidemic far ahead of the real one."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import fftconvolve

import wavecore as wc

model = wc.load_model("influenza")
grid = wc.Grid(0, 600, dx=0.5, boundary="extend")
start = 0.1 * (grid.x < 10)
dt, times = 0.25, np.arange(0.0, 151.0)
run = wc.simulate(model, grid, {"I": start}, times[-1], method="rk4", dt=dt, save=times)

# The usual script, with the same weights and the same steps. Only the way of summing differs.
weights = wc.Convolution(model.kernels["J"], grid).weights
p = model.params


def dispersal(u):
    return fftconvolve(np.pad(u, len(weights) // 2, mode="edge"), weights, mode="valid") - u


def rates(state):
    S, I, m = state
    contact = I / (1 + p["h"] * I)
    new = p["beta"] * m * S * contact
    return np.array(
        [
            p["d1"] * dispersal(S) + p["Lambda"] - p["mu"] * S - new,
            p["d2"] * dispersal(I) + new - (p["mu"] + p["gamma"]) * I,
            p["d3"] * dispersal(m) + m * (p["b"] - p["a"] * m - p["alpha"] * contact),
        ]
    )


state = np.array([run[name][0] for name in model.fields])
by_fft = [state[1]]
with np.errstate(all="ignore"):
    for _ in times[1:]:
        for _ in range(round(1 / dt)):
            k1 = rates(state)
            k2 = rates(state + dt / 2 * k1)
            k3 = rates(state + dt / 2 * k2)
            k4 = rates(state + dt * k3)
            state = state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        by_fft.append(state[1])

figure, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True, layout="constrained")
for ax, name, infected in zip(axes, ["summed by FFT", "wavecore"], [by_fft, run["I"]], strict=True):
    for t, colour in zip([20, 80, 140], ["#56B4E9", "#0072B2", "#D55E00"], strict=True):
        ax.semilogy(grid.x, np.abs(infected[t]), color=colour, label=f"day {t}")
    ax.set(title=name, xlabel="position (km)", xlim=(0, 600), ylim=(1e-40, 1e3))
    print(f"{name}: largest |I| beyond 400 km on day 140 is {np.abs(infected[140][grid.x > 400]).max():.0e}")
axes[0].set_ylabel("|I|")
axes[1].legend(frameon=False)
figure.savefig("fft-noise.png", dpi=100)
