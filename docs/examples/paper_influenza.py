"""Li, Wang and Wu (2025): the numbers, figures and theorems of the influenza model."""

import math

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import wavecore as wc

model = wc.load_model("influenza")
p = model.params
variants = {
    "Gaussian, σ = √2": model,
    "local diffusion": wc.load_model("influenza_local"),
    "Gaussian, σ = √½": model.replace(**{"J.sigma": math.sqrt(0.5)}),
}
endemic = next(state for state in model.equilibria() if state["I"] > 0)
print(f"R0 = {model.r0():g}, endemic state {[round(value, 6) for value in endemic.values()]}")
for name, variant in variants.items():
    found = wc.wave_speed(variant)
    print(f"{name}: c* = {found.speed:.7f}, {found.kind}")

# Theorem 2.2, with l = 1/4.
growth = (p["mu"] + p["gamma"]) * (model.r0() - 1)
root = brentq(lambda z: math.exp(z) * (2 * z - 1) - (growth - p["d2"]) / p["d2"], 0, 5, xtol=1e-15)
closed_form = (p["d2"] * math.expm1(root) + growth) / math.sqrt(root)
found = wc.wave_speed(model)
print(f"Theorem 2.2 gives {closed_form:.7f}")
assert abs(found.speed - closed_form) <= found.error

# Theorem 2.1, and the bounds used to prove it.
waves = {factor: wc.wave_profile(model, factor * found.speed) for factor in (1, 1.5, 3)}
for factor, wave in waves.items():
    print(f"c = {factor} c*: least S {wave['S'].min():.4f}, peak I {wave['I'].max():.4f}")
    least = p["Lambda"] * p["a"] * p["h"] / (p["a"] * p["h"] * p["mu"] + p["b"] * p["beta"])
    assert least <= wave["S"].min() and wave["S"].max() <= 10 and wave["m"].max() <= 2
    assert wave["I"].min() > 0 and wave["I"].max() <= (model.r0() - 1) / p["h"]
    assert np.allclose(list(wave.behind.values()), list(endemic.values()))
for refused, speed in ((model, 0.6), (model.replace(beta=0.01), 1)):
    try:
        wc.wave_profile(refused, speed)
    except wc.NoWaveError as error:
        print(error)

# Figures 1 to 3: a step from rest to the endemic state, by the paper's Euler scheme.
grid = wc.Grid(-200, 200, dx=0.5)
step = {name: np.where(grid.x > 133, endemic[name], model.rest[name]) for name in model.fields}
runs = {name: wc.simulate(each, grid, step, 200, method="euler", dt=0.25) for name, each in variants.items()}
first = runs["Gaussian, σ = √2"]
print(f"The Euler scheme's own speed is {first.speed('I', direction='left').speed:.4f}")

figure, axes = plt.subplots(2, 3, figsize=(10, 5.6), layout="constrained")
shades = plt.get_cmap("viridis", 20)
for ax, name in zip(axes[0], model.fields, strict=True):
    picture = ax.imshow(first[name], origin="lower", extent=(-200, 200, 0, 200), aspect="auto", cmap=shades)
    figure.colorbar(picture)
    ax.set(title=f"{name} (Figure 1)", xlabel="x (km)", ylabel="t (days)", xlim=(-40, 200))
for name, run in runs.items():
    axes[1, 0].plot(run.x, run["I"][-1], label=name)
axes[1, 0].set(title="I at t = 200 (Figures 2 and 3)", xlabel="x (km)", xlim=(-20, 200), ylim=(0, 2.6))
for factor, wave in waves.items():
    axes[1, 1].plot(wave.z, wave["I"], label=f"c = {factor} c*")
    axes[1, 2].semilogy(wave.z, wave["I"])
axes[1, 1].set(title="waves of I", xlabel="z = x − ct", xlim=(-150, 50), ylim=(0, 2.6))
axes[1, 2].set(title="their tails", xlabel="z = x − ct", xlim=(-20, 120), ylim=(1e-30, 10))
for ax in axes[1, :2]:
    ax.legend(frameon=False, fontsize=8, loc="upper right")
figure.savefig("paper_influenza.png", dpi=72)
