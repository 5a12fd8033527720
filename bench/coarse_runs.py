"""`check=True` on runs with one setting too coarse: `python -m bench.coarse_runs [COUNT] [FIRST SEED]`."""

import sys
import warnings

import numpy as np

import wavecore as wc
from tests.hunt.disguise import Disguise
from tests.hunt.plain import Case
from tests.hunt.trials import Draw, community

CAUSES = ("the spacing", "the time step", "the moving window")


def trial(seed):
    """The reported error over the true one, and whether the blame is right. None if not too coarse."""
    draw, cause = Draw(seed), CAUSES[seed % 3]
    equations, _, names = community(draw)
    equations["u"] = (
        f"{draw(0.4, 1.2)}*laplace(u) + {draw(0.7, 1.2)}*u*(1 - u) + 0.2*(1 - u)*{draw.delayed('v')}*u"
    )
    case = Case(
        equations, {}, dict.fromkeys(names, "exp(-x^2/9)"), None, draw.jumps(), (0.5, 2), (0, 100), t_end=20
    )
    seen = Disguise(case, draw.random)
    coarse = {
        "the spacing": {"dx": draw(0.6, 1.2)},
        "the time step": {"dx": 0.1, "method": "sbdf2", "dt": draw(0.08, 0.2) * seen.time},
        "the moving window": {"dx": 0.1, "span": (0, draw(11, 15, 0)), "follow": "u"},
    }[cause]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fine, run = seen.simulate(0.05, save=2, rtol=1e-7), seen.simulate(save=2, check=True, **coarse)
    exact = {name: np.interp(run.x + run.offset[-1], fine.x, fine[name][-1]) for name in names}
    peaks = {name: max(abs(run[name][-1]).max(), abs(exact[name]).max(), 1e-3) for name in names}
    true = max(abs(run[name][-1] - exact[name]).max() / peaks[name] for name in names)
    blamed = any(f"main cause is {cause}" in str(each.message) for each in caught)
    return (max(run.errors.values()) / true, blamed) if true > 0.02 else None


def main(count=100, first=0):
    results, seed = [], first
    while len(results) < count:
        try:
            results += filter(None, [trial(seed)])
        except wc.WavecoreError as error:
            print(f"seed {seed}: {error}")
        seed += 1
    ratios, blamed = np.transpose(results)
    print(f"{count} runs with a true error over 2%, from {seed - first} seeds")
    print(f"reported error within 3 times the true one: {np.sum((ratios > 1 / 3) & (ratios < 3))}")
    print(
        f"the right setting blamed: {int(blamed.sum())}; ratios from {ratios.min():.2f} to {ratios.max():.2f}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
