import numpy as np
import pytest
from scipy.special import spherical_jn

from wavecore import kernels as k
from wavecore._space.lags import diffusing_terms, panels

DELAYS = [
    k.GammaDelay(1, 0.5),
    k.GammaDelay(3e6, 1),
    k.GammaDelay(1e-3, 2.5),
    k.GammaDelay(1, 1e4),
    k.UniformDelay(0, 2),
    k.CustomDelay(lambda s: s**-0.5, (0, 2)),
    k.CustomDelay(lambda s: (s < 1) + 2.0 * (s > 2), (0, 3)),
]


def transform(edges, series, s):
    """The exact integral of exp(s * lag) against Legendre series."""
    half, degree = np.diff(edges)[:, None] / 2, np.arange(6)
    integrals = 2 * half * 1j**degree * spherical_jn(degree, -1j * s * half)
    return (series * integrals * np.exp(s * (edges[:-1, None] + half))).sum()


@pytest.mark.parametrize("kernel", DELAYS, ids=lambda kernel: kernel._name)
def test_few_panels_integrate_exponentials(kernel):
    edges, series = panels(kernel)
    assert series.shape == (len(edges) - 1, 6)
    assert len(series) <= 30
    assert np.diff(edges) @ series[:, 0] == pytest.approx(1, abs=1e-13)
    for s in np.array([-0.1, -1, -8, 5j]) / kernel._moments()[0]:
        assert transform(edges, series, s) == pytest.approx(kernel.mgf(s), abs=2e-10)


def test_a_uniform_delay_is_one_panel():
    edges, series = panels(k.UniformDelay(1, 1.5))
    assert edges.tolist() == [1, 1.5]
    assert series[0] == pytest.approx([2, 0, 0, 0, 0, 0], abs=1e-12)


def test_the_tail_is_kept_for_a_growing_history():
    kernel = k.GammaDelay(1, 2)
    assert transform(*panels(kernel, growth=1.5), 1.5) == pytest.approx(16, rel=1e-9)


@pytest.mark.parametrize("kernel", DELAYS, ids=lambda kernel: kernel._name)
def test_a_few_ages_stand_for_all(kernel):
    terms = diffusing_terms(kernel)
    assert len(terms) <= (60 if kernel in DELAYS[:2] else 24)
    assert sum(np.diff(edges) @ series[:, 0] for _, edges, series in terms) == pytest.approx(1, abs=1e-13)
    for spread, decay in (
        np.array([(0.1, 0.01), (0.3, 0.3), (1, 1), (0.8, 1.7), (1.5, 2)]) / kernel._moments()[0]
    ):
        parts = [np.exp(spread * age) * transform(*density, -decay).real for age, *density in terms]
        assert sum(parts) == pytest.approx(kernel.mgf(spread - decay), rel=5e-6)
        assert min(parts) > 0
