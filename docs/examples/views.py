"""Each single view of one run, and a sweep."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import wavecore as wc

model = wc.load_model("influenza")
run = wc.simulate(model, t_end=200)
figure, axes = plt.subplots(3, 3, figsize=(13, 9), layout="constrained")
kinds = ["map", "profiles", "tails", "front", "speed", "dispersion", "phase"]
for ax, kind in zip(axes.flat, kinds, strict=False):
    run.plot(kind, ax=ax, title=f'"{kind}"')
run.plot("profiles", "I", ax=axes[2, 1], title='"profiles", "I"')

values = {"beta": np.linspace(0.005, 0.05, 10), "gamma": np.linspace(0.1, 0.8, 8)}
with ThreadPoolExecutor(1) as executor:
    results = wc.sweep(partial(wc.wave_speed, method="linear"), model, values, executor=executor)
wc.plot_sweep(results, ax=axes[2, 2], title="a sweep")
figure.savefig("views.png", dpi=80)
