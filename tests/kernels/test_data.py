"""Kernels from users' functions and observations."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from wavecore import ModelError
from wavecore import kernels as k


@pytest.mark.parametrize(
    ("density", "kinks"),
    [
        (lambda y: np.exp(-abs(y)), [-2, 0, 2]),
        (lambda y: 1 + (y > 0.5), [-2, 0.5, 2]),
        (lambda y: 1 - y * y if abs(y) < 1 else 0, [-1, 1]),
        (lambda y: math.exp(-y * y), [-2, 2]),
        (lambda y: 1, [-2, 2]),
    ],
)
def test_kinks_are_found_however_the_function_is_written(density, kinks):
    kernel = k.Custom(density, (-2, 2))
    assert_allclose(kernel._kinks(), kinks, atol=1e-9)
    assert kernel.pdf(0.7) / kernel.pdf(-0.1) == pytest.approx(density(0.7) / density(-0.1), rel=1e-12)


def test_a_custom_tail_keeps_its_relative_accuracy():
    y = np.array([5, 50, 500])
    kernel = k.Custom(lambda y: 1 / math.cosh(y), (-np.inf, np.inf))
    assert_allclose(kernel.pdf(y), 1 / np.cosh(y) / np.pi, rtol=1e-11)
    assert kernel.mgf(0.9) == pytest.approx(1 / math.cos(0.45 * math.pi), rel=1e-11)


def test_a_narrow_peak_in_a_wide_support_is_found():
    assert k.Custom(stats.norm(0, 1e-3).pdf, 1000)._width() == pytest.approx(1e-3, rel=1e-11)


def test_a_noisy_density_is_still_accepted():
    kernel = k.Custom(lambda y: np.exp(-y * y / 2).astype(np.float32), 9)
    assert kernel.mgf(1) == pytest.approx(math.exp(0.5), rel=1e-7)


@pytest.mark.parametrize(
    "density", [lambda y: 1 / (1 + y**4), lambda y: np.exp(-np.sqrt(abs(y))), lambda y: 1]
)
def test_an_endless_fat_tail_is_refused_rather_than_cut(density):
    with pytest.raises(ModelError, match="more slowly than any exponential"):
        k.Custom(density, (-np.inf, np.inf))


@pytest.mark.parametrize("count", [2, 30, 20_000])
def test_observed_jumps_keep_their_mean_and_variance(count):
    jumps = np.random.default_rng(1).gamma(2, size=count) - 1
    assert_allclose(k.from_samples(jumps)._moments(), (jumps.mean(), jumps.var()), rtol=1e-12)


def test_many_jumps_recover_their_density():
    kernel = k.from_samples(np.random.default_rng(2).normal(1, 2, 100_000))
    y = np.linspace(-5, 7, 25)
    assert_allclose(kernel.pdf(y), stats.norm(1, 2).pdf(y), atol=0.006)


def test_a_table_is_copied():
    density = np.array([1.0, 1.0])
    kernel = k.Tabulated([0, 1], density)
    density[0] = 5
    assert kernel.pdf(0.25) == 1
    assert not kernel.density.flags.writeable


@pytest.mark.parametrize("place", [37, 50, -61.3])
def test_rare_long_jumps_of_one_length_are_found(place):
    kernel = k.Custom(lambda y: stats.norm.pdf(y) + (abs(y - place) < 0.01), 100)
    assert kernel._moments()[0] == pytest.approx(place * 0.02 / 1.02, rel=1e-9)


def test_a_table_does_not_stand_for_its_function_on_a_wider_support():
    copy = pickle.loads(pickle.dumps(k.Custom(lambda y: np.maximum(y, 0), 2)))
    assert copy._replace(support=(-2, 1)).pdf(0.5) == pytest.approx(1)
    with pytest.raises(ModelError, match=r"table on \(-2, 2\), so its density on \(-2, 3\) is not known"):
        copy._replace(support=(-2, 3))
