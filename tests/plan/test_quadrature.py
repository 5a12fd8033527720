import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from wavecore import ModelError
from wavecore import kernels as k
from wavecore._space.convolution.quadrature import weights

SHAPES = {
    "Gaussian": lambda mean: k.Gaussian(1, mean),
    "Laplace": lambda mean: k.Laplace((0.5, 1), mean),
    "Uniform": lambda mean: k.Uniform(1, mean),
    "Triangular": lambda mean: k.Triangular(1, mean),
    "Epanechnikov": lambda mean: k.Epanechnikov(1, mean),
    "Biweight": lambda mean: k.Biweight(1, mean),
    "Bump": lambda mean: k.Bump(1, mean),
    "cusp": lambda mean: k.ExponentialPower(1, 1.5, mean),
    "step": lambda mean: k.Custom(lambda y: 1 + 2 * (y > mean), (mean - 1, mean + 1.5)),
    "table": lambda mean: k.Tabulated(np.add(mean, [-1, 0, 0.3, 2]), [0, 1, 3, 1]),
    "Mixture": lambda mean: k.Mixture([(1, k.Uniform(1, mean)), (2, k.Laplace(0.5))]),
}


def jumps(shares, dx):
    return dx * (np.arange(len(shares)) - len(shares) // 2)


def error(kernel, dx, s):
    shares = weights(kernel, dx)
    return abs(shares @ np.exp(s * jumps(shares, dx)) - kernel.mgf(s))


@pytest.mark.parametrize("shape", SHAPES)
def test_order_is_above_four_wherever_the_kinks_fall(shape):
    def worst(dx):
        return max(error(SHAPES[shape](shift * dx), dx, 4j) for shift in np.linspace(0, 1, 9))

    coarse, fine = worst(0.1), worst(0.025)
    assert coarse < 3e-4
    assert fine < max(coarse / 4**5, 1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_width_keeps_mass_mean_and_all_the_variance_it_can(shape):
    random = np.random.default_rng(0)
    for dx in np.geomspace(0.2, 100, 25):
        kernel = SHAPES[shape](dx * random.choice([0, random.uniform(-2, 2)]))
        shares = weights(kernel, dx)
        mean, variance = kernel._moments()
        offset = mean / dx % 1
        y = jumps(shares, dx) - mean
        assert shares.min() >= 0
        assert shares.sum() == pytest.approx(1, abs=1e-15)
        assert shares @ y == pytest.approx(0, abs=1e-9 * dx)
        assert shares @ y**2 == pytest.approx(max(variance, offset * (1 - offset) * dx**2), rel=1e-7)


def test_the_narrowest_kernel_keeps_its_variance():
    assert_allclose(weights(k.Gaussian(1e-12), 1), [5e-25, 1, 5e-25], rtol=1e-14)


@pytest.mark.parametrize(("cells", "bound"), [(0.5, 5e-3), (0.7, 1e-4), (1, 1e-6), (1.3, 1e-9), (1.5, 1e-14)])
def test_a_gaussian_improves_steadily_as_it_is_resolved(cells, bound):
    assert error(k.Gaussian(1), 1 / cells, 0.5) < bound


@pytest.mark.parametrize("dx", [2, 0.4, 2 / 21, 0.1, 0.013])
def test_symmetric_kernels_have_exactly_symmetric_weights(dx):
    pair = k.Mixture([(1, k.Uniform(0.3, -1)), (1, k.Uniform(0.3, 1))])
    for kernel in k.Uniform(1), k.Laplace(1), pair, k.Custom(lambda y: 1 - abs(y), 1), k.Cauchy(1):
        shares = weights(kernel, dx, limit=500)
        assert (shares == shares[::-1]).all()


def test_a_faint_tail_on_one_side_stays_on_that_side():
    shares = weights(k.Mixture([(1, k.Uniform(1)), (1e-15, k.Uniform(0.5, 5))]), 0.1)
    assert shares[len(shares) // 2 + 50] == pytest.approx(1e-16, abs=2e-17)
    assert shares[len(shares) // 2 - 50] == 0


@pytest.mark.parametrize(
    "kernel",
    [
        k.Laplace((1, 2), mean=0.123),
        k.ExponentialPower(5.07, 1.5),
        k.ExponentialPower(5, 4),
        k.Custom(lambda y: np.exp(-abs(y)), 80),
    ],
)
def test_weights_are_samples_away_from_kinks(kernel):
    shares = weights(kernel, 0.05)
    y = jumps(shares, 0.05)
    plain = shares > 1e-25
    for kink in kernel._kinks():
        plain &= abs(y - kink) > 0.55
    ratios = shares[plain] / kernel.pdf(y[plain])
    assert_allclose(ratios, ratios[0], rtol=1e-12)


def test_a_spiky_table_keeps_its_mass_in_place():
    random = np.random.default_rng(3)
    kernel = k.Tabulated(np.linspace(-20, 20, 301), random.random(301) * (random.random(301) < 0.3))
    for dx in 0.05, 0.13, 0.4:
        assert weights(kernel, dx).min() >= 0
        assert error(kernel, dx, 1j) < 0.02 * dx**2


@pytest.mark.parametrize("scale", [0.01, 1, 1000])
def test_fat_tails_are_lumped_at_the_limit_and_never_dropped(scale):
    shares = weights(k.Cauchy(scale), 0.1, limit=400)
    assert len(shares) == 801
    assert shares[0] == pytest.approx(stats.cauchy(0, scale).cdf(-39.95), rel=2e-6)
    assert shares[100] == pytest.approx(0.1 * stats.cauchy(0, scale).pdf(-30), rel=1e-7)


def test_a_kernel_wholly_beyond_the_limit_lands_on_it():
    assert weights(k.Gaussian(1, mean=1e12), 1, limit=2).tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize(("kernel", "message"), [(k.Cauchy(1), "fat tails"), (k.Gaussian(1e9), "same units")])
def test_endless_weights_are_refused(kernel, message):
    with pytest.raises(ModelError, match=message):
        weights(kernel, 0.1)
