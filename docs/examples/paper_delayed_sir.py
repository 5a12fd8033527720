"""Wei, Jiang, Zhen and Zhou (2025): the critical wave of the delayed SIR model."""

import math

import matplotlib.pyplot as plt
import numpy as np

import wavecore as wc

model = wc.load_model("sir_delayed")
for name in ("sir_diffusive", "sir_delayed", "sir_spacetime"):
    found = wc.wave_speed(wc.load_model(name))
    print(f"{name}: c* = {found.speed:.7f}, λ* = {found.decay:.7f}, {found.kind}")

# Theorem 1.1, in the paper's z = x + ct.
wave = wc.wave_profile(model, direction="left")
z, S, I, R = wave.z, wave["S"], wave["I"], wave["R"]
decay = math.sqrt(math.log(2))
print(f"behind {wave.behind}, peak I {I.max():.6f}, γ ∫I = {np.trapezoid(I, z):.7f}")
assert np.all(np.diff(S) < 1e-15) and np.all(np.diff(R) > -1e-12)
assert I.min() > 0 and I.max() < 1 and abs(np.trapezoid(I, z) - wave.speed) < 1e-7
lifted, tail = I * np.exp(-decay * z), (z < 0) & (I < 1e-10)
slope, offset = np.polyfit(z[tail], lifted[tail], 1)
misfit = np.abs(lifted / (slope * z + offset) - 1)[tail].max()
print(f"tail: I = ({slope:.4f} z + {offset:.4f}) exp(λ* z), to {misfit:.0e}, down to {I[0]:.0e}")

try:  # Theorem 1.2
    wc.wave_profile(model.replace(beta=1), 1)
except wc.NoWaveError as error:
    print(error)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for name in model.fields:
    axes[0].plot(z, wave[name], label=name)
axes[0].set(title="the critical wave", xlabel="z = x + ct", xlim=(-12, 16))
axes[1].plot(z, lifted, label="I exp(−λ* z)")
axes[1].plot(z[z < 0], slope * z[z < 0] + offset, "k:", label="a straight line")
axes[1].set(title="its tail", xlabel="z = x + ct", xlim=(-60, 10), ylim=(0, slope * -60 + offset))
delays = np.linspace(0, 5, 26)
axes[2].plot(
    delays, [wc.wave_speed(model.replace(tau=tau), method="linear").speed for tau in delays], label="linear"
)
axes[2].plot(
    delays[::5], [wc.wave_speed(model.replace(tau=tau)).speed for tau in delays[::5]], "o", label="shot"
)
axes[2].set(title="c* against the delay", xlabel="τ", ylim=(0, 2.1))
for ax in axes:
    ax.legend(frameon=False, fontsize=8)
figure.savefig("paper_delayed_sir.png", dpi=90)
