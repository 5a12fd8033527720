"""Starts on a map: each form that they take, and the share of a cell that an edge cuts."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy import pi

import wavecore as wc
from wavecore._graph.graph import X, Y
from wavecore._model.parse import parse_formula
from wavecore._run.starts import starting_states
from wavecore._space.cuts.bounds import enclose

SPIKE = wc.Table([0, 1, 1.01, 1.02, 30], [0, 0, 1, 0, 0])
MODEL = wc.Model({"S": "-S*I", "I": "S*I"}, params={"R": 2}, rest={"S": 1}, functions={"spike": SPIKE})
GRID = wc.Grid2D((-8, 8), (-6, 6), dx=1, dy=0.75)
ISLAND = wc.Grid2D((-8, 8), (-6, 6), dx=1, dy=0.75, mask="x < 2")


def start(value, grid=GRID):
    return starting_states(MODEL._system, grid, {"I": value}, None)[0][1]


@pytest.mark.parametrize(
    ("seed", "mass"),
    [
        ("x^2 + y^2 < R^2", 4 * pi),
        ("(x - 0.3)^2 + (y - 0.2)^2 < 1e-6", 1e-6 * pi),
        ("sqrt(x^2 + y^2) <= 0.01", 1e-4 * pi),
        ("x^2 + x*y + y^2 < 9", 18 * pi / 3**0.5),
        ("abs(x - y - 0.1) < 1e-4", 24e-4),
        ("(x - y)^2 < 1e-8", 24e-4),
        ("(x > y)*(x < y + 1e-3)", 12e-3),
        ("abs(y - 0.1) < 1e-5", 32e-5),
        ("(abs(x - 0.1) < 0.2)*(y > 5.9)", 0.04),
        ("max(abs(x - 0.1), abs(y)) < 0.2", 0.16),
        ("abs(sqrt(x^2 + y^2) - 4) < 1e-3", 16e-3 * pi),
        ("mod(x + y, 4) < 0.01", 192 / 400),
        ("exp(-((x - 0.3)^2 + (y - 0.2)^2)/1e-4)", 1e-4 * pi),
        ("exp(-((x - 0.3)^2 + (y - 0.2)^2)/0.3)", 0.3 * pi),
        ("max(0, 1 - sqrt(x^2 + y^2)/0.1)", 0.01 * pi / 3),
    ],
)
def test_a_seed_has_its_true_mass(seed, mass):
    assert GRID._integral(start(seed)) == pytest.approx(mass, rel=2e-5)


@pytest.mark.parametrize(
    ("seed", "mass"),
    [
        (lambda x, y: x**2 + y**2 < 4, 4 * pi),
        (lambda x, y: (x - 0.3) ** 2 + (y - 0.2) ** 2 < 0.01, 0.01 * pi),
        (lambda x, y: np.exp(-(x**2 + y**2) / 0.02), 0.02 * pi),
        (lambda x, y: 1.0 if math.hypot(x, y) < 1.1 else 0.0, 1.21 * pi),
    ],
)
def test_a_function_has_its_true_mass(seed, mass):
    assert GRID._integral(start(seed)) == pytest.approx(mass, rel=2e-3)


def test_a_pattern_too_fine_to_cut_is_sampled():
    np.testing.assert_allclose(start("sin(40*(x + y)) > 0"), 0.5, atol=0.03)


def test_a_share_is_exact_for_a_straight_edge():
    grid = wc.Grid2D((0, 1), (0, 1), dx=1)
    for level in (0.1, 0.5, 0.93):
        assert start(f"x + y < {level}", grid) == pytest.approx(level**2 / 2, abs=1e-9)


def test_a_disc_is_as_symmetric_as_its_grid():
    values = start("x^2 + y^2 < 7.3", wc.Grid2D((-4, 4), (-4, 4), dx=0.5))
    assert (values.min(), values.max()) == (0, 1)
    np.testing.assert_allclose([values.T, values[::-1]], [values] * 2, atol=1e-12)


def test_a_straight_seed_is_that_of_the_line():
    line = start("exp(-x^2/0.01) + (x > 3.3)", wc.Grid(-8, 8, dx=1))
    assert (start("exp(-x^2/0.01) + (x > 3.3)") == line).all()
    assert (line == start("exp(-y^2/0.01) + (y > 3.3)", wc.Grid2D((0, 2), (-8, 8), dx=1)).T).all()


def test_a_smooth_start_keeps_its_values_at_the_nodes():
    def smooth(x, y):
        return np.exp(-(x**2 + y**2) / 4) + np.sin(x + y)

    exact = smooth(GRID.x, GRID.y[:, None])
    assert (start(smooth) == exact).all()
    np.testing.assert_allclose(start("exp(-(x^2 + y^2)/4) + sin(x + y)"), exact, rtol=1e-15)


@pytest.mark.parametrize(
    "formula",
    [
        "x*y - x/(y - 1)",
        "(x - y)^3 + (x + y)^-2 + abs(x)^y",
        "sin(x*y) - cos(x) + tanh(y)*log(x*x) - sqrt(abs(y))",
        "mod(x, y) + floor(x - y) + min(x, y)*max(x, -y)",
        "where(x >= y, exp(x), spike(y)) + (floor(x) == 1) - (floor(y) != 0)",
    ],
)
def test_bounds_hold_every_value(formula):
    system, rng = MODEL._system, np.random.default_rng(0)
    root, low = parse_formula(formula, system.scope, ""), rng.uniform(-4, 4, (2, 500))
    high = low + 10 ** rng.uniform(-3, 0.5, low.shape)
    ((least, most),) = enclose(system, [root], {X: (low[0], high[0]), Y: (low[1], high[1])}, 0.0)
    x, y = rng.uniform(low[:, None], high[:, None], (2, 50, 500))
    (values,) = system.evaluate([root], {X: x, Y: y})
    assert ((least <= values) & (values <= most)).all()
    assert np.median(most - least) < 3 * np.median(np.ptp(values, axis=0))


def test_arrays_are_y_by_x_and_may_be_missing_at_sea():
    values = np.where(ISLAND.mask, np.arange(ISLAND.n).reshape(ISLAND.shape), np.nan)
    state, _ = starting_states(MODEL._system, ISLAND, {"I": values}, None)
    assert np.array_equal(state, [ISLAND.mask, np.nan_to_num(values)])
    assert np.array_equal(starting_states(MODEL._system, ISLAND, state, None)[0], state)
    assert np.array_equal(start(lambda x, y: values, ISLAND), state[1])


@pytest.mark.parametrize(
    ("seed", "message"),
    [
        ("(x - 5)^2 + y^2 < 1", "only at sea"),
        ("exp(-((x - 7)^2 + y^2)/0.1)", "only at sea"),
        (~ISLAND.mask, "only at sea"),
        (np.ones(16), r"shape \(16,\)"),
        ("sqrt(y)", "NaN or masked at x = -7.5, y = -5.625"),
        (lambda x: x, r"called as f\(x, y\)"),
    ],
)
def test_a_bad_seed_is_refused(seed, message):
    with pytest.raises(wc.ModelError, match=message):
        start(seed, ISLAND)


@pytest.mark.parametrize(
    "history",
    ["(x^2 + y^2 < (2 + t)^2)*exp(t)", lambda x, y, t: (x**2 + y**2 < (2 + t) ** 2) * np.exp(t)],
)
def test_the_edge_of_a_history_may_move(history):
    _, past = starting_states(MODEL._system, GRID, {}, {"I": history})
    assert GRID._integral(past(-0.5)[1]) == pytest.approx(2.25 * pi * np.exp(-0.5), rel=1e-3)


def test_a_start_needs_no_spare_copy_of_a_field():
    grid = wc.Grid2D((0, 1024), (0, 1024), dx=1, mask="x + y > 100")
    tracemalloc.start()
    try:
        start("exp(-((x - 500)^2 + y^2)/900) + ((x - 300)^2 + (y - 300)^2 < 100)", grid)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * 8 * grid.n
