"""Each feature of the language, with a delay, on each grid, through a checkpoint, and beside each other.

No result here has a closed form. Each is held against another run that must agree with it: one that was
never interrupted, a line against a map on which nothing varies in y, and a disc against a line where nothing
varies at all.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import wavecore as wc

pytestmark = pytest.mark.filterwarnings("ignore::wavecore.AccuracyWarning")  # these grids are very small


class Feature(NamedTuple):
    term: str = ""  # added to the equation of u
    model: dict = {}  # noqa: RUF012
    walls: dict | None = None
    settings: dict = {}  # noqa: RUF012


FEATURES = {
    "groups": Feature("0.1*(C @ u)", {"groups": {"age": 2}, "params": {"C": [[1, 2], [0.5, 0]]}}),
    "generations": Feature(model={"time": "discrete"}),
    "timed events": Feature(model={"events": [{"every": 1, "set": {"u": "0.7*conv(J, u)"}}]}),
    "triggered events": Feature(
        model={"events": [{"when": "integral(v)/integral(1) > 0.1", "set": {"u": "u/2", "v": "v/4"}}]}
    ),
    "walls": Feature(walls={"u": {"flux": "0.1*sin(t)^2 - u"}, "v": "0.1*t"}),
    "stiff": Feature("50*(6*v - u)", settings={"method": "stiff"}),
    "renewal": Feature(
        "0.1*new",
        {"define": {"new": "v + 0.5*contacts(J, delay(new, 2))"}},
    ),
    "integral": Feature("0.1*integral(v)/integral(1)"),
    "functions": Feature("0.1*erf(v)*sech(u) + 0.01*log1p(atan(v)^2)"),
    "tables": Feature(
        "0.1*f(t)*u", {"functions": {"f": wc.Table([0, 1, 2], [1, 0, 2], kind="step", period=3)}}
    ),
    "incubation": Feature("0.1*delay(v, G)", {"kernels": {"G": wc.kernels.LogNormalDelay(1, 0.1)}}),
    "lattice": Feature("0.1*conv(L, v)", {"kernels": {"L": wc.kernels.PointMasses([-0.5, 1.0], [0.5, 0.5])}}),
}
# What makes no sense, with a word that the refusal must hold.
REFUSED = {
    ("lattice", "disc"): "PointMasses",
    ("generations", "walls"): "neither diffuses nor drifts",
    ("generations", "renewal"): "Make it a field",
    ("generations", "stiff"): "stiff",
}
GRIDS = {
    "line": lambda wall: wc.Grid(0, 8, dx=0.25, boundary=wall),
    "disc": lambda wall: wc.RadialGrid(8, dx=0.25, boundary=wall),
    "map": lambda wall: wc.Grid2D((0, 8), (0, 1), dx=0.25, sides=(wall, wall, "periodic", "periodic")),
}
SEED = {"u": "exp(-x^2)", "v": 0}
MIDWAY, END = 2, 4


def simulation(names, grid, initial=SEED):
    features = [FEATURES[name] for name in names]
    arguments = {"kernels": {"J": wc.kernels.Gaussian(0.7)}, "events": []}
    for key, value in (item for each in features for item in each.model.items()):
        known = arguments.get(key)
        arguments[key] = known + value if key == "events" else known | value if known else value
    total = "sum(u)" if "groups" in names else "u"
    if "generations" in names:
        u, v = "conv(J, 2*u/(1 + delay(u, 1)))", f"0.5*conv(J, v) + 0.3*{total}"
    else:
        u, v = "laplace(u) + u*(1 - delay(u, 1))", f"0.5*laplace(v) - v + 0.3*{total}"
    u = " + ".join([u, *(each.term for each in features if each.term)])
    model = wc.Model({"u[age]" if "groups" in names else "u": u, "v": v}, **arguments)
    wall = next((each.walls for each in features if each.walls), "noflux")
    settings = {key: value for each in features for key, value in each.settings.items()}
    return wc.Simulation(model, GRIDS[grid](wall), initial, **settings)


def final(names, grid, initial=SEED):
    run = simulation(names, grid, initial)
    run.advance(END)
    return np.array(run.state)


def is_refused(names, grid):
    word = next((word for key, word in REFUSED.items() if set(key) <= {*names, grid}), None)
    if word:
        with pytest.raises(wc.ModelError, match=word):
            simulation(names, grid)
    return bool(word)


TERMS = ("functions", "tables", "incubation", "lattice")  # these add nothing to the structure of a step
PAIRS = list(itertools.combinations([name for name in FEATURES if name not in TERMS], 2))
CASES = [((name,), grid) for name in FEATURES for grid in GRIDS]
CASES += list(zip(PAIRS, itertools.cycle(GRIDS)))


@pytest.mark.parametrize(("names", "grid"), CASES, ids=[" and ".join(a) + " on a " + b for a, b in CASES])
def test_a_checkpoint_changes_no_bit(names, grid, tmp_path):
    if is_refused(names, grid):
        return
    run = simulation(names, grid)
    run.advance(MIDWAY)
    run.checkpoint(tmp_path / "midway.npz")
    resumed, midway = wc.Simulation.resume(tmp_path / "midway.npz"), np.array(run.state)
    for each in (run, resumed):
        each.advance(END)
    assert resumed.model == run.model
    assert np.array_equal(resumed.state, run.state)
    assert abs(run.state - midway).max() > 0.01


@pytest.mark.parametrize("name", FEATURES)
def test_a_map_with_nothing_in_y_is_the_line(name):
    line, plane = final([name], "line"), final([name], "map")
    assert plane == pytest.approx(np.broadcast_to(line[:, None], plane.shape), abs=1e-3 * line.max())
    assert abs(line[0] - final([], "line")[0]).max() > 3e-3  # the feature matters


@pytest.mark.parametrize("name", [name for name in FEATURES if name not in ("walls", "lattice", "renewal")])
def test_a_uniform_disc_is_the_uniform_line(name):
    uniform = {"u": 0.2, "v": 0}
    assert final([name], "disc", uniform) == pytest.approx(final([name], "line", uniform), rel=1e-4)
