"""A kernel fitted to sampled jumps, against a Gaussian with the same variance."""

import matplotlib.pyplot as plt
import numpy as np

import wavecore as wc

# Synthetic tracking data: most moves are local, and one in ten goes five times as far.
random = np.random.default_rng(1)
jumps = random.normal(scale=np.where(random.random(2000) < 0.1, 5.0, 1.0))

fitted = wc.Model(
    {"S": "-beta*S*I", "I": "d*(conv(J, I) - I) + beta*S*I - gamma*I"},
    params={"d": 0.5, "beta": 0.4, "gamma": 0.2},
    kernels={"J": wc.kernels.from_samples(jumps)},
    rest={"S": 1},
)
gaussian = fitted.replace(J=wc.kernels.Gaussian(sigma=jumps.std()))

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
left.hist(jumps, bins=60, density=True, color="0.85", label="2,000 jumps")
y = np.linspace(-18, 18, 600)
for name, model, colour in [("fitted", fitted, "#0072B2"), ("Gaussian", gaussian, "#D55E00")]:
    left.plot(y, model.kernels["J"].pdf(y), color=colour, label=name)
    run = wc.simulate(model, wc.Grid(0, 500, dx=0.25), {"I": "0.01*(x < 10)"}, t_end=250)
    front = run.front("I")
    right.plot(front.t, front.x, color=colour, label=f"{name}: {run.speed('I').speed:.2f} km a day")
left.set(xlabel="jump (km)", ylabel="density", yscale="log", ylim=(1e-4, 1))
right.set(xlabel="time (days)", ylabel="position of the front (km)")
left.legend(frameon=False)
right.legend(frameon=False)
figure.savefig("fitted-kernel.png", dpi=100)
