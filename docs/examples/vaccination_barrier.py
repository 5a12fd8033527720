"""A vaccinated strip delays a front. Once a fraction of a case cannot infect, a wide one stops it."""

import matplotlib.pyplot as plt

import wavecore as wc

model = wc.Model(
    {"S": "-new", "I": "d*(conv(J, I) - I) + new - gamma*I"},
    define={
        "vaccinated": "coverage*(x > 100)*(x < 100 + width)",
        "new": "beta*(1 - vaccinated)*S*I*(I >= fewest)",
    },
    params={"d": 1, "beta": 1, "gamma": 0.5, "coverage": 0.8, "width": 30, "fewest": 0},
    kernels={"J": wc.kernels.Gaussian(sigma=1)},
    rest={"S": 1},
)
cases = {
    "any density infects": model,
    "threshold, 10 km strip": model.replace(fewest=1e-6, width=10),
    "threshold, 30 km strip": model.replace(fewest=1e-6),
}

figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.4), sharey=True, layout="constrained")
for ax, (title, case) in zip(axes, cases.items(), strict=True):
    run = wc.simulate(case, wc.Grid(0, 300, dx=0.2), {"I": "0.001*(x < 2)"}, t_end=240, dt=0.1, save=241)
    run.plot("map", "I", ax=ax, title=title)
    for edge in (100, 100 + case.params["width"]):
        ax.axvline(edge, color="white", linestyle=":", linewidth=1)
    ax.label_outer()
figure.savefig("vaccination-barrier.png", dpi=100)
