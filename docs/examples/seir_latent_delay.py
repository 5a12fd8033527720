"""How the length and the spread of the latent period set the speed of an SEIR epidemic."""

import matplotlib.pyplot as plt
import numpy as np

import wavecore as wc


def seir(latent, **kernels):
    """`latent` is the name of a fixed delay, or of a kernel of delays."""
    return wc.Model(
        {
            "S": "-new",
            "E": f"new - delay(new, {latent})",
            "I": f"D*laplace(I) + delay(new, {latent}) - gamma*I",
            "R": "gamma*I",
        },
        define={"new": "beta*S*I"},
        params={"D": 4, "beta": 0.6, "gamma": 0.2, "tau": 8},
        kernels=kernels,
        rest={"S": 1},
    )


fixed = seir("tau")
models = {
    "exponential": seir("K", K=wc.kernels.GammaDelay(mean="tau", shape=1)),
    "gamma, shape 3": seir("K", K=wc.kernels.GammaDelay(mean="tau", shape=3)),
    "fixed": fixed,
}
run = wc.simulate(fixed, wc.Grid(0, 500, dx=0.25), {"I": "0.01*(x < 10)"}, t_end=500, history="rest")

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
run.plot("profiles", ax=left)
periods = np.linspace(0.5, 20, 20)
for (name, model), colour in zip(models.items(), ["#009E73", "#D55E00", "#0072B2"], strict=True):
    speeds = [wc.wave_speed(model.replace(tau=tau), method="linear").speed for tau in periods]
    right.plot(periods, speeds, color=colour, label=name)
right.plot(8, run.speed("I").speed, "ko", label="simulated")
right.set(xlabel="mean latent period (days)", ylabel="speed (km a day)", ylim=(0, None))
right.legend(frameon=False)
figure.savefig("seir-latent-delay.png", dpi=100)
