"""wc.Convolution on a map: walls, coasts and bad input."""

import pickle

import numpy as np
import pytest
from scipy import signal

import wavecore as wc
from wavecore.kernels import Gaussian, Laplace


def plane(nx, ny, **options):
    return wc.Grid2D((0, nx), (0, ny), dx=1, **options)


def rough(shape):
    return np.random.default_rng(1).random(shape) ** 4


def islands(nx, ny):
    y, x = np.indices((ny, nx))
    return np.sin(x / 9) * np.cos(y / 7) + 0.3 * np.sin(x + y) > -0.2


@pytest.mark.parametrize("boundary", ["noflux", "periodic", "extend", 0, 0.7])
@pytest.mark.parametrize("kernel", [Gaussian(1.5, mean=1), Gaussian(9, mean=-4), Laplace(5)], ids=repr)
def test_what_is_alike_along_y_follows_the_line(kernel, boundary):
    u = 1 + np.sin(np.arange(101) / 8)
    on_line = wc.Convolution(kernel, wc.Grid(0, 101, dx=1, boundary=boundary))(u)
    grid = plane(101, 5, sides=(boundary, boundary, "periodic", "periodic"))
    np.testing.assert_allclose(wc.Convolution(kernel, grid)(np.tile(u, (5, 1))) / on_line, 1, atol=1e-3)


@pytest.mark.parametrize("boundary", ["noflux", "periodic"])
@pytest.mark.parametrize("kernel", [Gaussian(8, mean=11), Laplace(3), wc.kernels.Cauchy(4)], ids=repr)
def test_movement_keeps_mass_among_islands(kernel, boundary):
    land = islands(83, 70)
    u = rough(land.shape) * land
    moved = wc.Convolution(kernel, plane(83, 70, mask=land, boundary=boundary))(u)
    assert moved.sum() == pytest.approx(u.sum(), rel=1e-14)
    assert (moved[land] > 0).all()
    assert not moved[~land].any()


@pytest.mark.parametrize("coast", ["noflux", "extend", 3])
@pytest.mark.parametrize("sides", [("noflux", 3, "extend", 3), ("periodic", "periodic", 3, "noflux")])
def test_a_constant_is_kept_by_any_walls_that_agree_with_it(sides, coast):
    land = islands(45, 60)
    conv = wc.Convolution(Laplace(4), plane(45, 60, mask=land, sides=sides, coast=coast))
    np.testing.assert_allclose(conv(np.full(land.shape, 3)), 3 * land, rtol=1e-14)


def test_the_mask_rule_is_that_of_the_plain_sum():
    land, offsets = islands(50, 40), np.arange(-20, 21)
    weights = np.exp(-((offsets - 1.5) ** 2 + offsets[:, None] ** 2) / 8) / (8 * np.pi)
    u = rough(land.shape) * land
    staying = 1 - signal.correlate2d(land, weights, "same")
    wanted = land * (signal.convolve2d(u, weights, "same") + u * staying)
    conv = wc.Convolution(Gaussian(2, mean=1.5), plane(50, 40, mask=land))
    np.testing.assert_allclose(conv(np.where(land, u, np.nan)), wanted, rtol=1e-9)


def test_a_wall_with_a_value_leaves_no_noise_far_from_it():
    out = wc.Convolution(Gaussian(8), plane(200, 30, sides=(1, 0, "extend", "extend")))(np.zeros((30, 200)))
    assert out[:, 0] == pytest.approx(0.475, abs=1e-3)
    assert (out[:, 60] > 0).all()
    assert out[:, 60].max() < 1e-13
    assert not out[:, 120:].any()


def test_a_corner_has_the_mean_of_its_walls():
    out = wc.Convolution(Gaussian(1e4), plane(2, 2, sides=(1, 0, 0, 0)))(np.zeros((2, 2)))
    np.testing.assert_allclose(out, 0.25, atol=1e-3)


def test_errors_and_pickles():
    conv, u = wc.Convolution(Gaussian(8), plane(40, 30)), rough((30, 40))
    assert conv.errors.keys() == {"weights", "mgf"}
    assert 0 < conv.errors["mgf"] < conv.errors["weights"] < 1e-3
    copy = u.copy()
    assert pickle.loads(pickle.dumps(conv))(copy, out=copy) is copy
    np.testing.assert_array_equal(copy, conv(u))
    with pytest.raises(AttributeError, match="single 1"):
        conv.weights  # noqa: B018


def test_bad_input_is_refused():
    conv = wc.Convolution(Gaussian(1), plane(4, 3))
    with pytest.raises(wc.ModelError, match=r"Give shape \(3, 4\)"):
        conv(np.ones((4, 3)))
    u = np.ones((3, 4))
    u[2, 1] = np.inf
    with pytest.raises(wc.ModelError, match=r"inf at \[2, 1\] \(x = 1.5, y = 2.5\)"):
        conv(u)
    with pytest.raises(wc.ModelError, match="one array"):
        wc.Convolution(Gaussian(1), plane(4, 3, boundary={"S": 1, "I": 0}))
    with pytest.raises(wc.ModelError, match="Radial"):
        wc.Convolution(wc.kernels.Uniform(1), plane(4, 3))
