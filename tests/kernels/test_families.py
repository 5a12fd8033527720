"""Each kernel against SciPy's distributions, closed forms and many-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from wavecore import kernels as k

DISTRIBUTIONS = [
    (k.Gaussian(1.5, mean=0.3), stats.norm(0.3, 1.5)),
    (k.Laplace(0.7, mean=-1), stats.laplace(-1, 0.7)),
    (k.Laplace((0.5, 2)), stats.laplace_asymmetric(0.5)),
    (k.Uniform(2, mean=1), stats.uniform(-1, 4)),
    (k.Triangular(2, mean=1), stats.triang(0.5, -1, 4)),
    (k.Epanechnikov(2, mean=1), stats.beta(2, 2, -1, 4)),
    (k.Biweight(2, mean=1), stats.beta(3, 3, -1, 4)),
    (k.ExponentialPower(2, 0.5, mean=1), stats.gennorm(0.5, 1, 2)),
    (k.ExponentialPower(2, 1.5), stats.gennorm(1.5, 0, 2)),
    (k.ExponentialPower(2, 12), stats.gennorm(12, 0, 2)),
    (k.StudentT(2, 3, mean=1), stats.t(3, 1, 2)),
    (k.StudentT(2, 500), stats.t(500, 0, 2)),
    (k.GammaDelay(2, 0.1), stats.gamma(0.1, scale=20)),
    (k.GammaDelay(2, 1), stats.expon(scale=2)),
    (k.GammaDelay(2, 50), stats.gamma(50, scale=0.04)),
    (k.UniformDelay(1, 3), stats.uniform(1, 2)),
    (k.Tabulated([3, 0, -1], [0, 7, 0]), stats.triang(0.25, -1, 4)),
    (k.Custom(lambda y: 9 * np.exp(-y * y / 2), (-np.inf, np.inf)), stats.norm()),
    (k.CustomDelay(lambda s: s**-0.5, (0, 2)), stats.beta(0.5, 1, 0, 2)),
]


@pytest.mark.parametrize(("kernel", "reference"), DISTRIBUTIONS, ids=lambda v: type(v).__name__)
def test_density_and_moments_match_scipy(kernel, reference):
    y = np.linspace(-6.01, 6.02, 101)
    assert_allclose(kernel.pdf(y), reference.pdf(y), rtol=2e-12)
    assert_allclose(kernel._moments(), reference.stats("mv"), rtol=1e-12, atol=1e-14)
    assert kernel._rule()[1].sum() == pytest.approx(1, abs=1e-13)


def bessel(order):
    return lambda s: mpmath.hyp0f1(order + 1.5, s * s / 4)


TRANSFORMS = [
    (k.Gaussian(0.25, mean=0.5), lambda s: mpmath.exp(s / 2 + s * s / 32)),
    (k.Laplace((0.01, 0.02)), lambda s: 1 / ((1 + s / 100) * (1 - s / 50))),
    (k.Uniform(1), bessel(0)),
    (k.Epanechnikov(1), bessel(1)),
    (k.Biweight(1, mean=2), lambda s: mpmath.exp(2 * s) * bessel(2)(s)),
    (k.Triangular(1), lambda s: 2 * (mpmath.cosh(s) - 1) / s**2),
    (k.ExponentialPower(0.25, 2), lambda s: mpmath.exp(s * s / 64)),
    (k.Custom(lambda y: np.sqrt(1 - y * y), 1), bessel(0.5)),
    (k.Tabulated([0, 1], [0, 1]), lambda s: mpmath.hyp1f1(2, 3, s)),
    (
        k.Mixture([(3, k.Uniform(1, 1)), (1, k.Uniform(1))]),
        lambda s: bessel(0)(s) * (3 * mpmath.exp(s) + 1) / 4,
    ),
    (k.GammaDelay(0.01, 0.5), lambda s: (1 - s / 50) ** -0.5),
    (k.UniformDelay(1, 2), lambda s: (mpmath.exp(2 * s) - mpmath.exp(s)) / s),
    (k.Diffusing(k.GammaDelay(1, 2), 0.001), lambda s: (1 - s * s / 2000) ** -2),
]


@pytest.mark.parametrize(("kernel", "exact"), TRANSFORMS, ids=lambda v: type(v).__name__)
def test_mgf_is_exact_near_zero_far_out_and_off_the_axis(kernel, exact):
    with mpmath.workdps(50):
        for s in (0.03, -0.03, 0.02 + 0.01j, 1, -3.99, 4.01, 2 + 5j, 3.7j, 40, -40):
            point = mpmath.mpmathify(s)
            assert_allclose(kernel.mgf(s), complex(exact(point)), rtol=2e-13)
            excess = np.expm1(kernel._cumulant(np.array([s * 1.0])))
            assert_allclose(excess, complex(exact(point) - 1), rtol=2e-13, atol=2e-16)
    assert kernel.mgf(0) == 1
    assert kernel.mgf(np.zeros((2, 3))).shape == (2, 3)


@pytest.mark.parametrize("s", [0, 0.5, 30, 300])
def test_bump_matches_adaptive_quadrature(s):
    def moment(rate):
        return integrate.quad(lambda y: np.exp(rate * y - 1 / (1 - y * y)), -1, 1, epsabs=0, epsrel=1e-13)[0]

    assert k.Bump(2, mean=0.1).mgf(s / 2) == pytest.approx(np.exp(s / 20) * moment(s) / moment(0), rel=1e-12)
    assert k.Bump(2).pdf(0) == pytest.approx(np.exp(-1) / moment(0) / 2, rel=1e-14)


def test_mgf_is_infinite_where_it_diverges_or_overflows():
    assert_allclose(k.Laplace((1, 0.5)).mgf([-2, -1, 0, 2, 3]), [np.inf, np.inf, 1, np.inf, np.inf])
    assert k.GammaDelay(1, 2).mgf(2) == k.ExponentialPower(1, 1).mgf(1) == np.inf
    for kernel in k.Gaussian(1), k.Biweight(1), k.Bump(1), k.Mixture([(1, k.Gaussian(1)), (1, k.Uniform(1))]):
        assert (kernel.mgf([-1e200, -1e5, 1e5, 1e200]) == np.inf).all()


@pytest.mark.parametrize("kernel", [k.Cauchy(1), k.StudentT(1, 30), k.ExponentialPower(1, 0.9)])
def test_fat_tails_have_no_mgf_and_no_end(kernel):
    assert_allclose(kernel.mgf([-1e-9, 0, 1e-9]), [np.inf, 1, np.inf])
    assert kernel._support() == (-np.inf, np.inf)
    assert 0 < kernel._width() < np.inf


def test_fat_tails_have_a_characteristic_function():
    w = np.array([-3, 1e-3, 0.5, 5])
    assert_allclose(k.Cauchy(2, mean=1).mgf(1j * w), np.exp(1j * w - 2 * abs(w)), atol=1e-13)
    z = np.sqrt(3) * abs(w)
    assert_allclose(k.StudentT(1, 3).mgf(1j * w), (1 + z) * np.exp(-z), atol=1e-13)


def test_diffusing_for_an_exponential_time_jumps_like_laplace():
    y = np.array([-3, 0, 1e-3, 0.5, 20])
    assert_allclose(k.Diffusing(k.GammaDelay(2, 1), 2).pdf(y), k.Laplace(2).pdf(y), rtol=1e-12)
    assert_allclose(k.Diffusing(2, 0.25).pdf(y), k.Gaussian(1).pdf(y), rtol=1e-12)


def test_cuts_widen_for_steep_tails():
    assert k.Gaussian(2)._support() == (-18, 18)
    assert k.Laplace(2)._support() == (-140, 140)
    assert k.Laplace(1)._support(tilt=0.9) == pytest.approx((-130, 130))
    kernel = k.ExponentialPower(1, 1.2)
    nodes, masses = kernel._rule()
    assert masses @ (np.exp(2.5 * nodes) * (nodes > kernel._support(tilt=2.5)[1])) < 1e-12 * kernel.mgf(2.5)


@pytest.mark.parametrize(
    ("power", "s"), [(1.001, 0.99), (1.001, 1.005), (1.01, -1.1), (1.5, 15), (2, 52 + 1j)]
)
def test_an_exponential_power_counts_the_tail_where_its_density_underflows(power, s):
    n = np.arange(0, 20_000, 2)  # the mgf's series, from the even moments
    logs = special.gammaln((n + 1) / power) - special.gammaln(1 / power) - special.gammaln(n + 1)
    terms = np.exp(logs + n * np.log(complex(s)) - s / 2)
    kernel = k.ExponentialPower(2, power, mean=-1)
    assert_allclose(kernel.mgf(s / 2), terms.sum(), rtol=1e-10)
    assert (kernel.mgf([-1e200, 50, 1e200]) == np.inf).all()
