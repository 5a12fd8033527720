"""The compiled program against plain NumPy, written here without any of the planner."""

from functools import lru_cache
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wavecore as wc
from wavecore import kernels
from wavecore._plan.schemes import SCHEMES
from wavecore._space.means import CellMeans


def slope(rate, **fields):
    """The value of `rate`, as one Euler step of a field that starts at 0."""
    model = wc.Model(dict.fromkeys(fields, "0") | {"out": rate})
    count = len(next(iter(fields.values())))
    simulation = wc.Simulation(model, wc.Grid(0, count, n=count), fields, method="euler", dt=1)
    simulation.step()
    return simulation["out"]


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("exp", np.r_[np.linspace(-700, 709, 3001), np.linspace(-1, 1, 999), -1e300]),
        ("log", np.r_[np.geomspace(1e-300, 1e300, 3001), np.linspace(0.5, 2, 999), 1 + 1e-12]),
        ("tanh", np.r_[np.linspace(-25, 25, 3001), np.geomspace(1e-300, 1, 999), 1e300, -1e300]),
        ("sqrt", np.geomspace(1e-300, 1e300, 999)),
        ("sin", np.linspace(-1e3, 1e3, 999)),
        ("cos", np.linspace(-1e3, 1e3, 999)),
        ("floor", np.linspace(-5, 5, 41)),
        ("abs", np.linspace(-5, 5, 41)),
    ],
)
def test_functions_are_right_to_the_last_digits(name, inputs, instruction_set):
    assert slope(f"{name}(a)", a=inputs) == pytest.approx(getattr(np, name)(inputs), rel=7e-16, abs=0)


@pytest.mark.parametrize(
    "rate",
    ["log(a - 1)", "log(a - 2)", "sqrt(-a)", "1/(a - 1)", "exp(1000*a)", "max(log(-a), 0)", "tanh(sqrt(-a))"],
)
def test_a_value_that_is_not_finite_stops_the_run(rate, instruction_set):
    with pytest.raises(wc.SimulationError, match="out"):
        slope(rate, a=np.ones(3))


def test_tables_and_powers():
    a = np.linspace(-3, 3, 301)
    assert slope("a^5 - a^2 + (a + 4)^-3 + abs(a)^1.5 + a^0", a=a) == pytest.approx(
        a**5 - a**2 + (a + 4) ** -3 + abs(a) ** 1.5 + 1, abs=1e-13
    )
    table = wc.Table([0, 1, 2.5, 4], [1, 3, 0, 2])
    model = wc.Model({"u": "h(x - t) + h(t) + h(x)"}, functions={"h": table})
    grid = wc.Grid(-2, 6, n=300)
    simulation = wc.Simulation(model, grid, {"u": 0}, method="euler", dt=0.5)
    simulation.step(2)
    expected = (3 * table(grid.x) + table(grid.x - 0.5) + table(0) + table(0.5)) / 2
    assert simulation["u"] == pytest.approx(expected, abs=1e-14)


@lru_cache(maxsize=1)
def weights_of(kernel, grid):
    return wc.Convolution(kernel, grid).weights


class Plain:
    """Each value is a function of the state that gives its row, and what lies beyond each wall."""

    def __init__(self, grid, kernel, t, state, start):
        self.grid, self.kernel, self.t, self.state, self.start = grid, kernel, t, state, start

    @property
    def weights(self):
        return weights_of(self.kernel, self.grid)

    def pad(self, tree, count, mirror):
        row = self.value(tree)
        if self.grid.boundary == "periodic":
            return row[np.arange(-count, len(row) + count) % len(row)]
        ends = []
        for side, wall in enumerate(self.grid._walls):
            edge, cells = row[-side], np.arange(0.5, count) + (len(row) if side else -count)
            if isinstance(wall, str):
                ends.append(np.full(count, edge if mirror or wall == "extend" else 0.0))
            else:
                x = self.grid.x0 + self.grid.dx * (np.array([side * len(row)]) if mirror else cells)
                outside = self.value(tree, x, wall)
                ends.append(2 * outside - edge if mirror else outside)
        return np.r_[ends[0], row, ends[1]]

    def value(self, tree, x=None, outside=None):
        x = self.grid.x if x is None else x
        op, *args = tree
        if op == "delay":  # the lag is longer than the run, and the history is the start
            if outside is not None:
                return self.value(args[0], x, outside)
            return Plain(self.grid, self.kernel, self.t - 1, self.start, self.start).value(args[0])
        if op in ("conv", "laplace", "d_dx"):
            if outside is not None:
                return self.value(args[0], x, outside) * (op == "conv")
            if op == "conv":
                return self.convolve(args[0])
            padded, dx = self.pad(args[0], 1, True), self.grid.dx
            return np.diff(padded, 2) / dx**2 if op == "laplace" else (padded[2:] - padded[:-2]) / (2 * dx)
        if op in LEAVES:
            fields = self.state if outside is None else [outside] * 2
            return LEAVES[op](*fields, x, self.t) + 0 * x
        return OPS[op](*(self.value(arg, x, outside) for arg in args))

    def convolve(self, tree):
        half, n = len(self.weights) // 2, self.grid.n
        out = np.convolve(self.pad(tree, half, False), self.weights, "valid")
        for side, wall in enumerate(self.grid._walls):
            if wall == "noflux":
                leaving = np.r_[np.cumsum(self.weights[:: -1 if side else 1][:half])[::-1], np.zeros(n)][:n]
                out += leaving[:: -1 if side else 1] * self.value(tree)
        return out


LEAVES = {
    "u": lambda u, v, x, t: u,
    "v": lambda u, v, x, t: v,
    "p": lambda u, v, x, t: 0.7,
    "2": lambda u, v, x, t: 2,
    "t": lambda u, v, x, t: t,
    "sin(x)": lambda u, v, x, t: np.sin(x),
    "cos(x - t)": lambda u, v, x, t: np.cos(x - t),
}
OPS = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "({} / (2 + {}^2))": lambda a, b: a / (2 + b**2),
    "max({}, {})": np.maximum,
    "(-{})": np.negative,
    "tanh({})": np.tanh,
    "where({0} > 1e3, 1, {0})": lambda a: np.where(a > 1e3, 1, a),
}


SPELLINGS = {"conv": "conv(J, {})", "laplace": "laplace({})", "d_dx": "d_dx({})", "delay": "delay({}, 1)"}


def holds(tree, ops):
    return tree[0] in ops or any(holds(arg, ops) for arg in tree[1:])


def is_plain(tree):
    """Nested first derivatives form a flux, and a delayed t is interpolated. Other tests hold those."""
    unfit = {"d_dx": ["d_dx"], "delay": ["t", "cos(x - t)"]}.get(tree[0], [])
    return all(is_plain(arg) and not holds(arg, unfit) for arg in tree[1:])


def text(tree, spellings):
    op, *args = tree
    return spellings.get(op, op).format(*(text(arg, spellings) for arg in args))


def branch(trees):
    ops = [(op, 2 if op.count("{}") == 2 else 1) for op in [*OPS, "conv", *SPELLINGS]]
    return st.one_of([st.tuples(st.just(op), *[trees] * count) for op, count in ops])


TREES = st.recursive(
    st.sampled_from([(leaf,) for leaf in [*LEAVES, "u", "v"]]), branch, max_leaves=12
).filter(is_plain)
KERNELS = [
    kernels.Gaussian(2.5),
    kernels.Gaussian(30, mean=4),
    kernels.Biweight(9),
    kernels.Laplace((0.3, 1)),
]


DIFFUSIVITY = 50


def diffusion(grid, kernel, state):
    plain = Plain(grid, kernel, 0, state, state)
    return DIFFUSIVITY * np.array([plain.value(("laplace", (name,))) for name in "uv"])


def solved(grid, kernel, source, step):
    """u - step * diffusion(u) = source, by iteration. Each round cuts the error tenfold."""
    state = source
    for _ in range(17):
        state = source + step * diffusion(grid, kernel, state)
    return state


@settings(max_examples=150)
@given(
    st.tuples(TREES, TREES),
    st.sampled_from(KERNELS),
    st.sampled_from([1, 5, 255, 600, 1031, 9001]),
    st.sampled_from(["noflux", "periodic", "extend", 0.5, ("noflux", -1), (0.25, "extend")]),
    st.sampled_from(["euler", "rk4", "ssprk3", "rk45", "imex"]),
)
@pytest.mark.filterwarnings("ignore::wavecore.AccuracyWarning")
def test_random_models_match_numpy(trees, kernel, n, boundary, method):
    grid, dt = wc.Grid(-3, n - 3, n=n, boundary=boundary), 2.0**-9
    # Under IMEX each field gains an implicit diffusion, and `max` keeps any in the random part explicit.
    spellings = SPELLINGS | ({"laplace": "laplace(max({}, -1e300))"} if method == "imex" else {})
    own = f"{DIFFUSIVITY}*laplace({{}}) + " if method == "imex" else ""
    rates = {name: own.format(name) + text(tree, spellings) for name, tree in zip("uv", trees, strict=True)}
    model = wc.Model(rates, params={"p": 0.7}, kernels={"J": kernel})
    state = np.random.default_rng(n).uniform(0.2, 1, (2, n))
    # The reference reads coefficients at the nodes, even on these coarse cells. Means have their own tests.
    with mock.patch.object(CellMeans, "is_rough", return_value=False):
        simulation = wc.Simulation(model, grid, {"u": state[0], "v": state[1]}, method=method, dt=dt)
    simulation.step(2)

    scheme, start = SCHEMES[method], state
    for t in (0, dt):
        slopes, diffusions = [], []
        for index, row in enumerate([[], *scheme.stages]):
            stage = state + dt * np.tensordot(row, np.reshape(slopes, (-1, 2, n)), 1)
            if scheme.implicit and index:
                *earlier, own = scheme.diffusion[index - 1]
                stage = solved(grid, kernel, stage + dt * np.tensordot(earlier, diffusions, 1), dt * own)
            plain = Plain(grid, kernel, t + dt * sum(row), stage, start)
            slopes.append([plain.value(tree) for tree in trees])
            diffusions.append(diffusion(grid, kernel, stage) * scheme.implicit)
        state = state + dt * np.tensordot(scheme.weights, np.add(slopes, diffusions), 1)
    np.testing.assert_allclose(simulation.state, state, rtol=0, atol=2e-12)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("influenza", {}),
        ("influenza", {"dt": 0.1}),
        ("sir_shifting", {"dt": 0.1}),
        ("sir_delayed", {"method": "imex"}),
    ],
)
@pytest.mark.parametrize("n", [800, 40_009])
def test_threads_change_no_bit(name, settings, n):
    states = []
    for threads in (1, 2, 5):
        grid = wc.Grid(0, n / 10, n=n, boundary="periodic")
        simulation = wc.Simulation(
            wc.load_model(name), grid, {"I": "0.1 + sin(x/5)^2"}, threads=threads, **settings
        )
        simulation.step(12)
        states.append(simulation.state)
    assert np.array_equal(states[0], states[1])
    assert np.array_equal(states[0], states[2])


@pytest.mark.parametrize(("dx", "copies"), [(0.05, 2), (0.0005, 5)])
def test_rk4_holds_few_copies_of_the_state(dx, copies):
    simulation = wc.Simulation(wc.load_model("influenza"), wc.Grid(0, dx * 2**17, n=2**17), {"I": 1}, dt=0.1)
    plan = simulation._engine._blueprint.plan()
    assert len(plan.banks) + plan.work_rows / plan.fields == copies
