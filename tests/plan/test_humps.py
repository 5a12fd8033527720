"""Hump-shaped, flat-topped and stretched kernels on a map, against their densities."""

import numpy as np
import pytest
from scipy import special, stats

import wavecore as wc
from wavecore._space.numpy_eval import tail_tilt
from wavecore._space.pyramid import plane_convolver
from wavecore.kernels import Distances, ExponentialPower, Laplace, Radial, Stretched


def distances(name, **parameters):
    law = getattr(stats, name)(**parameters)
    return Distances(name, **parameters), lambda r: law.pdf(r) / (2 * np.pi * r)


WEIBULL = distances("weibull_min", c=3, scale=8)
FLAT_TOP = (
    Radial(ExponentialPower(10, 4)),
    lambda r: np.exp(-((r / 10) ** 4)) / (100 * np.pi * special.gamma(1.5)),
)
SHIFTED = distances("expon", loc=5.2, scale=3)


def fisher(kernel):
    return wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": kernel})


@pytest.mark.parametrize(
    ("kernel", "density", "dx"),
    [
        (*WEIBULL, 1),
        (*WEIBULL, 0.5),
        (*WEIBULL, 0.1),
        (*FLAT_TOP, 0.5),
        (*FLAT_TOP, 0.15),
        (*distances("lognorm", s=0.6, scale=10), 0.5),
        (*distances("gamma", a=3, scale=4), 0.5),
        (*SHIFTED, 0.5),
    ],
)
def test_a_spike_becomes_the_hump_and_its_tail(kernel, density, dx):
    grid = wc.Grid2D((0, 300 * dx), (0, 100 * dx), dx=dx, boundary=0)
    planned, u = plane_convolver(kernel, grid), np.zeros(grid.shape)
    u[13, 18] = 1
    y, x = np.indices(grid.shape)
    r = dx * np.hypot(x - 18, y - 13)
    judged = (r >= 2 * dx) & ((kernel is not SHIFTED[0]) | (np.abs(r - 5.2) > dx))
    r, found = r[judged], planned.apply(u)[judged] / dx**2
    wanted = density(r)
    height = np.maximum(np.where(r < r[wanted.argmax()], wanted.max(), wanted), 1e-300)
    errors, depth = np.abs(found - wanted) / height, height / wanted.max()
    assert errors[depth > 1e-3].max() < 0.011
    assert errors[depth > 1e-6].max() < 0.03
    assert errors[depth > 1e-12].max() < 0.5
    assert all((term.weights >= 0).all() for term in planned.terms)
    assert planned.errors["mgf"] < 5e-5
    assert sum(term.cost for term in planned.terms) < 4000


def test_a_thin_tail_crosses_a_strait_when_the_dense_sum_does():
    grid = wc.Grid2D(x=(0, 60), y=(0, 20), dx=0.5, mask="(x < 10) + (x > 36)")
    model = wc.Model({"I": "3*(1 - I)*contacts(J, I) - I"}, kernels={"J": WEIBULL[0]})
    run = wc.simulate(model, grid, {"I": "0.1*(x < 10)"}, t_end=40, save=np.arange(37, 40.01, 0.1))
    beyond = run["I"][:, :, grid.x > 36].max((1, 2))
    assert np.interp(np.log(0.01), np.log(beyond), run.t) == pytest.approx(38.1, abs=0.2)


def test_a_ring_too_thin_for_any_level_is_reported():
    model = wc.Model({"u": "conv(J, u) - u"}, kernels={"J": Distances("weibull_min", c=20, scale=8)})
    with pytest.warns(wc.AccuracyWarning, match="kernel J has an edge or a ring.*larger dx"):
        wc.simulate(model, wc.Grid2D((0, 2), (0, 2), dx=0.04), {"u": "x < 1"}, t_end=0.01, save=2)


@pytest.mark.parametrize(("along", "across", "angle"), [(4, 1, 30), (10, 1, 0), (1, 2, 17)])
def test_the_tilt_is_the_decay_along_the_long_axis(along, across, angle):
    model = fisher(Stretched(Laplace(1), along, across, angle))
    tilt = tail_tilt(model._system, wc.Grid2D((0, 20), (0, 10), dx=0.5))
    assert tilt == pytest.approx(3**-0.5 / max(along, across), rel=1e-6)


def test_a_tilt_beyond_the_limit_of_the_long_axis_gets_a_plan_of_bounded_size():
    planned = plane_convolver(Stretched(Laplace(1), 4, 1, 30), wc.Grid2D((0, 20), (0, 10), dx=0.5), tilt=0.41)
    assert len(planned.terms) < 20
    s = 0.8 / 4 * np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])
    assert planned.mgf(*s) == pytest.approx(1 / (1 - 0.8**2), rel=5e-5)
