"""Carriers of a Diffusing delay meet a map's walls and coasts as diffusion does."""

import numpy as np
import pytest
from numpy import pi
from scipy.integrate import solve_ivp

import wavecore as wc
from wavecore._space.diffusing import AfterExponentialWait, AfterFixedWait
from wavecore._space.numpy_eval import Evaluator
from wavecore._space.plane.carriers import Diffusion
from wavecore.kernels import Diffusing, GammaDelay, UniformDelay


def carried(grid, start, area, wait=1.0):
    """What has become of `start` after the wait: in the stepper, and in NumPy."""
    model = wc.Model({"u": "0*u", "v": "delay(u, K)"}, kernels={"K": Diffusing(wait, area)})
    run = wc.simulate(model, grid, {"u": start}, 0.25, save=2, dt=0.25, method="rk4")
    system, state = model._system, np.array([run["u"][0], run["v"][0]])
    return 4 * run["v"][-1], Evaluator(system, grid, state).undiscretised(system.rates[1], state, 0.0)


@pytest.mark.parametrize("sigma", [1.5, 9, 50])
@pytest.mark.parametrize(
    ("sides", "along_x", "along_y"),
    [
        (("noflux", "extend", "noflux", "noflux"), (np.cos, 1), (np.cos, 1)),
        ((0, 0, "periodic", "periodic"), (np.sin, 1), (np.cos, 0)),
        (("noflux", 0, 0, "noflux"), (np.cos, 0.5), (np.sin, 0.5)),
    ],
)
def test_a_mode_decays_exactly(sigma, sides, along_x, along_y):
    grid = wc.Grid2D((0, 301), (0, 75), dx=1, dy=1.5, sides=sides)
    kx, ky = along_x[1] * pi / 301, along_y[1] * pi / 75
    mode = along_x[0](kx * grid.x) * along_y[0](ky * grid.y[:, None])
    for found in carried(grid, mode, sigma**2 / 2):
        np.testing.assert_allclose(found, mode * np.exp(-(kx**2 + ky**2) * sigma**2 / 2), atol=2e-6)


@pytest.mark.parametrize("mask", [None, "(x - 20)^2 + (y - 9)^2 > 30"])
@pytest.mark.parametrize("sigma", [0.4, 5, 17])
def test_mass_and_constants_are_kept(sigma, mask):
    grid = wc.Grid2D((0, 157), (0, 22), dx=1, mask=mask)
    land = np.ones(grid.shape) if mask is None else grid.mask
    spikes = np.zeros(grid.shape)
    spikes[0, 3] = spikes[9, 13] = spikes[-2, -1] = 1
    for found in carried(grid, spikes, sigma**2 / 2):
        assert found.sum() == pytest.approx(3, rel=1e-12) and found.min() >= 0
    for found in carried(grid, 1.0, sigma**2 / 2):
        np.testing.assert_allclose(found, land, rtol=1e-12)


@pytest.mark.parametrize(
    ("mask", "sides", "coast"),
    [
        (None, (2, 0.5, 0, "noflux"), None),
        ("(x - 8)^2 + y^2 > 9", (2, "extend", "periodic", "periodic"), 1),
        ("x + y < 17", (2, 0, "noflux", 0.5), "noflux"),
    ],
)
def test_edges_with_values_act_as_on_a_field_that_diffuses(mask, sides, coast):
    grid = wc.Grid2D((0, 16), (0, 8), dx=0.4, dy=0.5, mask=mask, sides=sides, coast=coast)
    start = np.exp(-((grid.x - 3) ** 2 + (grid.y[:, None] - 5) ** 2) / 8) * (mask is None or grid.mask)
    heat = solve_ivp(wc.Model({"u": "laplace(u)"}).rhs(grid), (0, 3), start.ravel(), rtol=1e-6).y[:, -1]
    # Two values meet in each lower corner, and laplace does not resolve that.
    smooth = np.hypot(8 - abs(grid.x - 8), grid.y[:, None]) > 2
    for found in carried(grid, start, 3):
        np.testing.assert_allclose(found[smooth], heat.reshape(grid.shape)[smooth], atol=4e-3)


def test_a_corner_between_two_values_is_shared_by_angle():
    grid = wc.Grid2D((0, 20), (0, 20), dx=1, sides=(1, "noflux", 0, "noflux"))
    angle = np.arctan2(grid.y[:, None], grid.x)
    for found in carried(grid, 0.0, 1e4):
        np.testing.assert_allclose(found[:3, :3], angle[:3, :3] * 2 / pi, atol=4e-3)
        np.testing.assert_allclose(found + found.T, 1, atol=1e-6)


def test_a_wall_with_a_value_leaves_no_noise_far_away():
    grid = wc.Grid2D((0, 200), (0, 8), dx=1, sides=(1, 0, "noflux", "noflux"))
    for found in carried(grid, 0.0, 8):
        assert found[:, 0].min() > 0.89 and not found[:, 100:].any() and found.min() >= 0


@pytest.mark.parametrize("wait", [1.0, UniformDelay(0.5, 1.5), GammaDelay(1, 2)])
def test_nothing_crosses_a_fence(wait):
    grid = wc.Grid2D((0, 24), (0, 16), dx=1, mask="abs(x - y - 4) > 0.5")
    left = grid.x - grid.y[:, None] < 4
    start = left * grid.mask * grid.y[:, None]
    for found in carried(grid, start, 6, wait):
        assert not found[~left].any() and found.sum() == pytest.approx(start.sum(), rel=1e-5)


@pytest.mark.parametrize("mask", [None, "y < 20"])
@pytest.mark.parametrize(
    ("kernel", "factor"), [(AfterFixedWait(4), np.exp), (AfterExponentialWait(8**0.5), lambda z: 1 / (1 - z))]
)
def test_a_coast_reflects_like_a_wall(kernel, factor, mask):
    grid = wc.Grid2D((0, 30), (0, 25 if mask else 20), dx=0.5, mask=mask)
    mode = np.cos(pi * grid.x / 30) * np.cos(pi * grid.y[:, None] / 20) * (grid.y[:, None] < 20)
    found = Diffusion(kernel).planned(grid, 0.0).apply(mode)
    np.testing.assert_allclose(found, mode * factor(-8 * pi**2 * (30**-2 + 20**-2)), atol=2e-4)


def test_a_spread_too_wide_to_walk_round_a_coast_is_named():
    grid = wc.Grid2D((0, 40), (0, 20), dx=1, mask="abs(x - 20) > 1")
    with pytest.warns(wc.AccuracyWarning, match="jump over the sea.*field with laplace"):
        found, _ = carried(grid, 1.0, 800)
    np.testing.assert_allclose(found, grid.mask, rtol=1e-12)


@pytest.mark.parametrize(("mask", "rtol"), [(None, 1e-4), ("y < 2", 1e-2)])
@pytest.mark.parametrize("wait", [1.0, UniformDelay(0.8, 1.2)])
def test_a_straight_front_between_closed_edges_is_that_of_a_line(wait, mask, rtol):
    model = wc.Model({"u": "2*delay(u, K)*(1 - u) - u"}, kernels={"K": Diffusing(wait, 0.5)})
    grids = wc.Grid(0, 40, dx=0.25), wc.Grid2D((0, 40), (0, 3), dx=0.25, mask=mask)
    line, strip = (wc.simulate(model, each, {"u": "0.5*(x < 3)"}, 8, save=2, dt=0.2) for each in grids)
    rows, wanted = strip["u"][-1, :8], line["u"][-1]
    np.testing.assert_allclose(rows, np.broadcast_to(rows[4], rows.shape), rtol=1e-11, atol=1e-200)
    np.testing.assert_allclose(rows[0, wanted > 1e-4], wanted[wanted > 1e-4], rtol=rtol)


def test_sleeping_cells_and_threads_change_nothing():
    model = wc.Model({"u": "2*delay(u, K)*(1 - u) - u"}, kernels={"K": Diffusing(0.5, 16)})
    grid = wc.Grid2D((0, 900), (0, 300), dx=1)
    start, options = {"u": "0.5*(x + y < 6)"}, {"save": 2, "dt": 0.25}
    asleep = wc.simulate(model, grid, start, 1.5, threads=1, **options)["u"][-1]
    # With a history, every cell is awake.
    awake = wc.simulate(model, grid, start, 1.5, threads=2, history=start, **options)["u"][-1]
    np.testing.assert_array_equal(asleep, awake)
