from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import wavecore as wc


def swept(**values):
    with ThreadPoolExecutor(1) as executor:
        speed = partial(wc.wave_speed, method="linear")
        return wc.sweep(speed, wc.load_model("sir_nonlocal"), values, executor=executor)


@pytest.fixture(scope="module")
def results():
    return swept(beta=[2.5, 0.3, 1.4], gamma=[0.5, 2.0], d2=[1, 2])


def test_a_curve_is_in_order_and_marks_the_threshold_and_the_points_without_a_speed(results, ax):
    wc.plot_sweep(results.sel(gamma=0.5, d2=1), ax=ax)
    curve, missing, threshold = ax.lines
    assert list(curve.get_xdata()) == [0.3, 1.4, 2.5]
    assert list(missing.get_xdata()) == [0.3]
    assert threshold.get_label() == "R0 = 1" and threshold.get_xdata()[0] == pytest.approx(0.5)


def test_a_map_has_the_line_where_r0_is_one(results, ax):
    wc.plot_sweep(results.sel(d2=[2]), ax=ax)
    mesh, line = ax.collections
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beta", "gamma")
    assert mesh.get_array()[1, 2] == results.speed.sel(beta=2.5, gamma=2, d2=2)
    assert mesh.get_array().mask.tolist() == [[True, False, False], [True, True, False]]
    beta, gamma = line.get_paths()[0].vertices.T
    assert beta == pytest.approx(gamma)


def test_kernels_are_named_along_the_axis_and_wide_ranges_are_logarithmic(ax):
    wc.plot_sweep(
        swept(J=[wc.kernels.Gaussian(1), wc.kernels.Laplace(1)], d2=np.geomspace(0.1, 10, 3)), ax=ax
    )
    assert [tick.get_text()[:7] for tick in ax.get_xticklabels()] == ["Gaussia", "Laplace"]
    assert ax.get_yscale() == "log"


def test_what_cannot_be_drawn_is_refused(results):
    with pytest.raises(wc.ModelError, match=r"\.sel"):
        wc.plot_sweep(results)
    with pytest.raises(wc.ModelError, match="Did you mean 'speed'"):
        wc.plot_sweep(results.sel(d2=1), "sped")
    with pytest.raises(wc.ModelError, match="Dataset"):
        wc.plot_sweep([1, 2])


def test_the_threshold_is_right_along_a_rate_of_loss(results, ax):
    wc.plot_sweep(results.sel(beta=1.4, d2=1), ax=ax)
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(1.4)


def test_an_accelerating_front_is_marked_at_the_top(ax):
    wc.plot_sweep(swept(J=[wc.kernels.Gaussian(1), wc.kernels.Cauchy(1)]), ax=ax)
    assert (ax.lines[1].get_label(), ax.lines[1].get_xydata().tolist()) == ("infinite", [[1, 1]])
