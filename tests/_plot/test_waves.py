import numpy as np
import pytest

import wavecore as wc
from wavecore._plot.waves import KINDS

SPEED = 5 / np.sqrt(6)


@pytest.fixture(scope="module", params=["right", "left"])
def wave(request):
    return wc.wave_profile(wc.load_model("fisher_kpp"), SPEED, direction=request.param)


def test_the_summary_shows_the_front_close_up_and_its_tail_in_full(wave):
    profile, tail = wave.plot().axes
    z, u = profile.lines[0].get_data()
    sign = 1 if wave.direction == "right" else -1
    assert u == pytest.approx((1 + (np.sqrt(2) - 1) * np.exp(sign * z / np.sqrt(6))) ** -2, abs=1e-6)
    assert u.min() < 1e-3 and u.max() > 0.999 and np.ptp(z) < 50
    assert tail.get_yscale() == "log" and tail.get_ylim()[0] < 1e-20
    z, guide = tail.lines[1].get_data()
    assert np.diff(np.log(guide)) / np.diff(z) == pytest.approx(-sign * 2 / np.sqrt(6), rel=1e-3)


def test_each_view_draws_in_the_axes_it_is_given(wave, ax):
    for kind in KINDS:
        ax.clear()
        assert wave.plot(kind, ax=ax) is ax.figure
        assert ax.has_data()


def test_one_field_is_drawn_against_its_slope(wave, ax):
    wave.plot("phase", ax=ax)
    u, slope = ax.lines[0].get_data()
    assert abs(slope) == pytest.approx(2 / np.sqrt(6) * u * (1 - np.sqrt(u)), abs=1e-3)
