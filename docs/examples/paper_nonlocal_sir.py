"""Li and Yang: the theorems of the nonlocal SIR model, and numerical evidence on what they leave open."""

import matplotlib.pyplot as plt
import numpy as np

import wavecore as wc

model = wc.load_model("sir_nonlocal")
found = wc.wave_speed(model)
print(f"c* = {found.speed:.7f}, {found.kind}")
print(f"with d1 = 50: c* = {wc.wave_speed(model.replace(d1=50)).speed:.7f}")
for refused, speed in ((model, 0.6), (model.replace(beta=1), 1)):  # Theorems 3.1 and 3.2
    try:
        wc.wave_profile(refused, speed)
    except wc.NoWaveError as error:
        print(error)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
print("beta  c/c*  speed     peak I    S behind  S monotone")
for beta, factor in ((1.2, 1), (2, 1), (2, 1.5), (5, 1), (10, 1)):
    changed = model if beta == 2 else model.replace(beta=beta)
    wave = wc.wave_profile(changed, None if factor == 1 else factor * found.speed)
    monotone = bool(np.all(np.diff(wave["S"]) > -1e-15))
    print(
        f"{beta:<5} {factor:<5} {wave.speed:.6f}  {wave['I'].max():.4f}    {wave.behind['S']:<9g} {monotone}"
    )
    assert abs(np.trapezoid(wave["I"], wave.z) - wave.speed) < 1e-6  # gamma times the integral is c S0
    if factor == 1:
        axes[1].semilogy(wave.z, wave["S"], label=f"β = {beta}")
axes[1].set(title="S on critical waves", xlabel="z = x − ct", xlim=(-25, 5), ylim=(1e-25, 5))

critical = wc.wave_profile(model)
for name in model.fields:
    axes[0].plot(critical.z, critical[name], label=name)
axes[0].set(title="the critical wave", xlabel="z = x − ct", xlim=(-8, 4))

run = wc.simulate(model, wc.Grid(0, 300, dx=0.05), {"I": "0.1*(x < 2)"}, t_end=400)
measured, front = run.speed("I"), run.front("I")
print(f"an outbreak from compact data: {measured.speed:.6f} ± {measured.error:.2e}")
late = front.t > 5
axes[2].semilogx(front.t[late], front.x[late] - found.speed * front.t[late], label="outbreak")
lag = -1.5 / found.decay * np.log(front.t[late] / 400) + front.x[-1] - found.speed * 400
axes[2].semilogx(front.t[late], lag, "k:", label="−(3/2λ*) ln t")
axes[2].set(title="front position less c* t", xlabel="t")
for ax in axes:
    ax.legend(frameon=False, fontsize=8)
figure.savefig("paper_nonlocal_sir.png", dpi=90)
