"""Kernels on a disc, against exact solutions in the plane and Bessel's modes."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import wavecore as wc
from wavecore import kernels as k

ROUND = [
    k.Laplace(1),
    k.Radial(k.Uniform(2.03)),
    k.Distances("expon"),
    k.Radial(k.Gaussian(0.3, mean=3)),
    k.Cauchy(1),
    k.Mixture([(3, k.Gaussian(0.02)), (1, k.Stretched(k.Biweight(1), 2, 2))]),
]


def moving(kernel, rate="conv(J, u) - u"):
    return wc.Model({"u": rate}, kernels={"J": kernel})


def final(model, grid, initial, t_end, **settings):
    return wc.simulate(model, grid, {"u": initial}, t_end, save=[t_end], **settings)["u"][-1]


def test_jumps_spread_a_gaussian_as_a_poisson_sum_far_into_the_tail():
    def errors(dx):
        grid, jumps = wc.RadialGrid(60, dx=dx), np.arange(200)
        spreads = 1 + jumps
        exact = np.exp(-(grid.x[:, None] ** 2) / (2 * spreads)) / spreads @ stats.poisson.pmf(jumps, 2)
        found = final(moving(k.Gaussian(1)), grid, np.exp(-(grid.x**2) / 2), 2, method="rk4", dt=0.004)
        assert exact[grid.x < 50][-1] < 1e-30
        return np.abs(found / exact - 1)[grid.x < 50].max()

    coarse, fine = errors(0.2), errors(0.1)
    assert fine < 1e-3
    assert 3.5 < coarse / fine < 4.5


@pytest.mark.parametrize("kernel", ROUND, ids=repr)
def test_a_bessel_function_is_multiplied_by_the_transform_of_the_kernel(kernel):
    grid = wc.RadialGrid(80, dx=0.2, boundary=0)
    mode, inner = special.j0(0.7 * grid.x), grid.x < 10
    error = wc.Convolution(kernel, grid)(mode) - kernel.mgf(0.7j).real * mode
    assert np.abs(error[inner]).max() < 7e-3
    assert np.abs(error[inner]).mean() < 5e-4


@pytest.mark.parametrize("kernel", ROUND, ids=repr)
@pytest.mark.parametrize("n", [1, 3, 40])
def test_weights_are_never_negative_and_keep_constants_and_mass(kernel, n):
    for boundary in "noflux", "extend", 1:
        convolve = wc.Convolution(kernel, grid := wc.RadialGrid(6, n=n, boundary=boundary))
        np.testing.assert_allclose(convolve(np.ones(n)), 1, rtol=1e-14)
        if boundary == "noflux":
            matrix = np.transpose([convolve(spike) for spike in np.eye(n)])
            assert matrix.min() >= 0
            np.testing.assert_allclose(grid.x @ matrix, grid.x, rtol=1e-14)


def test_a_fat_tail_carries_the_right_share_over_the_rim():
    grid = wc.RadialGrid(5, n=50, boundary=1)
    assert wc.Convolution(k.Cauchy(2), grid)(np.zeros(50))[0] == pytest.approx(2 / np.hypot(2, 5), rel=1e-3)


def test_the_critical_patch_of_a_gaussian_kernel():
    # By Nystrom's method, the kernel's largest eigenvalue on this disc is 0.8.
    model = moving(k.Gaussian(1), "conv(J, u) - u + 0.2*u*(1 - u)")
    grid = wc.RadialGrid(3.0106978816432175, n=60, boundary=0)
    early, late = wc.simulate(model, grid, {"u": 1e-9}, 41, save=[40, 41], rtol=1e-8).total("u")[-2:]
    assert abs(np.log(late / early)) < 4e-5


@pytest.mark.parametrize("boundary", ["noflux", "extend", 0.3])
@pytest.mark.parametrize("rate", ["conv(J, u*u) - u", "conv(J, u) + u*contacts(J, u)"])
def test_the_core_agrees_with_numpy_over_many_chunks_and_threads(rate, boundary):
    model, grid = moving(k.Biweight(1), rate), wc.RadialGrid(600, dx=0.2, boundary=boundary)
    u = np.random.default_rng(0).random(grid.n)
    one, two = (final(model, grid, u, 0.1, method="euler", dt=0.1, threads=count) for count in (1, 2))
    np.testing.assert_allclose(one, u + 0.1 * model.rhs(grid)(0, u), rtol=1e-13)
    assert np.array_equal(one, two)


@pytest.mark.parametrize("boundary", ["noflux", "extend", 1])
def test_contacts_find_nobody_beyond_the_rim(boundary):
    grid = wc.RadialGrid(4, n=80, boundary=boundary)
    model = wc.Model({"u": "0", "v": "contacts(J, u)"}, kernels={"J": k.Gaussian(2)})
    inside = stats.ncx2.cdf(4, 2, (grid.x / 2) ** 2)  # the share of Gaussian jumps that end on the disc
    run = wc.simulate(model, grid, {"u": 1, "v": 0}, 1)
    np.testing.assert_allclose(run["v"][-1], inside, rtol=1e-4)
    np.testing.assert_allclose(model.rhs(grid)(0, np.ones((2, 80)))[1], inside, rtol=1e-4)


def test_a_circular_front_tends_to_the_speed_of_a_straight_one_and_resumes():
    model = moving(k.Radial(k.Uniform(1)), "conv(J, u) - u + u*(1 - u)")
    grid = wc.RadialGrid(100, dx=0.125)
    assert wc.simulate(model, grid, {"u": "x < 2"}, 110).speed("u").speed == pytest.approx(0.79084, rel=5e-3)
    simulation = wc.Simulation(model, grid, {"u": "x < 2"})
    simulation.advance(1)
    copy = pickle.loads(pickle.dumps(simulation))
    for each in simulation, copy:
        each.advance(2)
    assert np.array_equal(simulation.state, copy.state)


@pytest.mark.parametrize("wait", [1, k.GammaDelay(1, 2), k.UniformDelay(0.5, 1.5)], ids=repr)
@pytest.mark.parametrize("diffusivity", [0.2, 8])
@pytest.mark.parametrize(("boundary", "order"), [(0.5, 0), ("noflux", 1)])
def test_diffusing_carriers_meet_the_rim_as_diffusion_does(wait, diffusivity, boundary, order):
    grid, wave = wc.RadialGrid(8, n=80, boundary=boundary), special.jn_zeros(order, 1)[0] / 8
    model = wc.Model({"u": "0", "v": "delay(u, K) - v"}, kernels={"K": k.Diffusing(wait, diffusivity)})
    mode, rate = special.j0(wave * grid.x), diffusivity * wave**2
    expected = 0.5 + mode * (np.exp(-rate) if wait == 1 else wait.mgf(-rate))
    run = wc.simulate(model, grid, {"u": 0.5 + mode, "v": 0}, 0.2, save=[0.2])
    np.testing.assert_allclose(run["v"][-1] / -np.expm1(-0.2), expected, atol=4e-4)


def test_a_matrix_too_big_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("wavecore._space.disc.planned.available", lambda: 1e8)
    with pytest.raises(wc.ModelError, match=r"Cauchy.*MB of memory.*larger dx"):
        wc.Convolution(k.Cauchy(1), wc.RadialGrid(400, n=2000))
