"""Han, Li and Wang (2025): forced waves, and numerical evidence for lopsided kernels."""

import math

import matplotlib.pyplot as plt

import wavecore as wc

model, shapes = wc.load_model("sir_shifting"), ("pulse", "front")
found = wc.wave_speed(model)
formula = -3 * found.speed / (math.exp(found.decay * found.speed) + 3)
print(f"R0 = {model.r0():g}, c* = {found.speed:.7f}, λ* = {found.decay:.6f}")
print(f"dc*/dτ = {wc.sensitivity(model)['tau']:.6f}; the paper's formula gives {formula:.6f}")


def checked(changed, shape, amplitude=1):
    """The wave, if there is one. On it 0 < S <= 1 and I > 0, and behind it the disease is gone."""
    try:
        wave = wc.forced_wave(changed, shape, amplitude=amplitude)
    except wc.NoWaveError:
        return None
    assert wave["S"].min() > 0 and wave["S"].max() <= 1 + 1e-12 and wave["I"].min() > 0
    assert wave.behind == {"S": 1, "I": 0}
    return wave


figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained", sharey=True)
for amplitude in (0.01, 1, 100, 1e4):  # Theorem 2.1
    wave = checked(model.replace(c=1.5 * found.speed), "pulse", amplitude)
    print(f"Type I at 1.5 c*, amplitude {amplitude:g}: peak I {wave['I'].max():.6f}")
    axes[0].plot(wave.z, wave["I"], label=f"A = {amplitude:g}")
axes[0].set(title="Type I at 1.5 c*", ylabel="I", xlim=(-8, 13))

for c in (0.01, 0.5, 1, 3):  # Theorem 2.2
    wave = checked(model.replace(c=c), "front")
    print(f"Type II at c = {c}: ahead ({wave['S'][-1]:.6f}, {wave['I'][-1]:.6f})")
    axes[1].plot(wave.z, wave["I"], label=f"c = {c}")
axes[1].set(title="Type II", xlim=(-12, 5))
print("Type II with alpha = 0:", checked(model.replace(alpha=0), "front") is not None)
print("any wave with R0 = 0.9:", any(checked(model.replace(beta0=0.9), shape) for shape in shapes))

print("mean jump  c*        Type I at c = 0.03, 0.3, 0.6    Type II")
for mean in (-0.4, 0, 0.4):
    lopsided = model.replace(**{"J.mean": mean})
    pulses, fronts = ([checked(lopsided.replace(c=c), shape) for c in (0.03, 0.3, 0.6)] for shape in shapes)
    exist = [str([wave is not None for wave in waves]) for waves in (pulses, fronts)]
    print(f"{mean:<10} {wc.wave_speed(lopsided, method='linear').speed:.6f}  {exist[0]:31} {exist[1]}")
    axes[2].plot(fronts[1].z, fronts[1]["I"], label=f"mean {mean}")
axes[2].set(title="Type II at c = 0.3, lopsided kernels", xlim=(-6, 7))
for ax in axes:
    ax.set_xlabel("z = x − ct")
    ax.legend(frameon=False, fontsize=8, loc="upper left")
figure.savefig("paper_shifting_sir.png", dpi=90)
