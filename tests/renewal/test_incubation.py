"""Log-normal, Weibull and fat-tailed delays, held against SciPy."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import wavecore as wc
from wavecore.kernels import CustomDelay, Diffusing, LogNormalDelay, WeibullDelay
from wavecore.kernels._files import kernel_from_dict

POWER_LAW = CustomDelay(lambda s: (1 + s) ** -4.0, (0, np.inf))
LAWS = [
    (LogNormalDelay(5, 0.5), stats.lognorm(0.5, scale=5)),
    (LogNormalDelay(5, 0.02), stats.lognorm(0.02, scale=5)),
    (LogNormalDelay(2, 2), stats.lognorm(2, scale=2)),
    (WeibullDelay(3, 0.4), stats.weibull_min(0.4, scale=3)),
    (WeibullDelay(3, 1), stats.expon(scale=3)),
    (WeibullDelay(3, 2.5), stats.weibull_min(2.5, scale=3)),
    (POWER_LAW, stats.lomax(3)),
]


def transform(law, s):
    """The trapezoidal rule in the delay's logarithm converges exponentially."""
    u = np.linspace(np.log(law.ppf(1e-17)), np.log(law.isf(1e-16)) + 0.3, 4001)
    return np.trapezoid(np.exp(s * np.exp(u) + law.logpdf(np.exp(u)) + u), u)


@pytest.mark.parametrize(("kernel", "law"), LAWS, ids=lambda each: getattr(each, "_name", ""))
def test_the_density_and_its_transform_are_scipys(kernel, law):
    points = np.r_[-1, law.ppf([1e-6, 0.1, 0.5, 0.99, 1 - 1e-9])]
    assert kernel.pdf(points) == pytest.approx(law.pdf(points), rel=1e-10)
    assert kernel._moments() == pytest.approx((law.mean(), law.var()), rel=1e-4)
    for s in (0, -1e-6, -0.1, -2, -0.3 + 2j):
        assert kernel.mgf(s) == pytest.approx(transform(law, s), rel=1e-11)
    for copy in (pickle.loads(pickle.dumps(kernel)), kernel_from_dict(kernel._to_dict())):
        assert (copy, copy._format, copy.mgf(1e-9)) == (kernel, 2, kernel.mgf(1e-9))


def test_only_a_fat_tail_has_an_infinite_mgf():
    for kernel in (LogNormalDelay(5, 0.1), WeibullDelay(3, 0.9), POWER_LAW, Diffusing(POWER_LAW, 1)):
        assert kernel.mgf(1e-9) == np.inf
    assert WeibullDelay(3, 1.5).mgf(0.3) == pytest.approx(transform(stats.weibull_min(1.5, scale=3), 0.3))
    assert WeibullDelay(3, 0.9).pdf(0) == np.inf


def test_a_fat_tail_has_its_fourier_transform():
    parts = [integrate.quad(stats.lognorm(1).pdf, 0, np.inf, weight=w, wvar=3)[0] for w in ("cos", "sin")]
    assert LogNormalDelay(1, 1).mgf(3j) == pytest.approx(complex(*parts), abs=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LogNormalDelay(0, 1), "median"),
        (lambda: LogNormalDelay(5, 1e-9), "fixed delay"),
        (lambda: LogNormalDelay(20, 9), "spread of the delay's logarithm"),
        (lambda: WeibullDelay(1, -2), "shape"),
        (lambda: CustomDelay(lambda s: 1 / (1 + s), (0, np.inf)), "integral is infinite"),
    ],
)
def test_a_bad_law_is_refused(make, message):
    with pytest.raises(wc.ModelError, match=message):
        make()


def test_a_singular_gamma_keeps_its_mean_whatever_its_rounding():
    model = wc.Model({"u": "1", "w": "delay(u, G)"}, kernels={"G": wc.kernels.GammaDelay(1, 0.8)})
    run = wc.simulate(model, wc.Grid(0, 1, n=1), {"u": 30}, 1, history={"u": "30 + t"}, save=2)
    assert run["w"][-1, 0] == pytest.approx(29.5)
