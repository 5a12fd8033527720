"""Li and Yang: the waves of system (1.1), and the questions that they leave open."""

import numpy as np
import pytest

import wavecore as wc
from tests.waves import references

MODEL = wc.load_model("sir_nonlocal")
CASE = references.cases("waves")["sir_nonlocal"]


@pytest.mark.parametrize("wave", CASE["profiles"], ids=["critical", "faster"])
def test_i_is_a_pulse_and_s_falls_monotonically_to_zero(wave):
    profile = wc.wave_profile(MODEL, wave["speed"])
    S, I = profile["S"], profile["I"]
    assert references.worst_fact(profile, wave["facts"]) < 1e-6
    assert I.min() > 0 and max(I[0], I[-1]) < 1e-12 and np.count_nonzero(np.diff(np.diff(I) > 0)) == 1
    assert S.min() > 0 and np.all(np.diff(S)[S[1:] < 1 - 1e-12] > 0)
    assert profile.behind == pytest.approx({"S": 0, "I": 0, "R": 1}, abs=1e-8)


@pytest.mark.parametrize("model", [MODEL, MODEL.replace(d1=50)], ids=["d1=1", "d1=50"])
def test_the_minimal_speed_depends_on_the_infectives_alone(model):
    found = wc.wave_speed(model)
    assert found.kind == "pulled" and abs(found.speed - CASE["speed"]) <= found.error < 1e-7


@pytest.mark.parametrize(("beta", "speed"), [(2, 0.3), (2, 0.6), (1, 1), (0.5, 1)])
def test_no_wave_is_slower_than_the_minimal_one_or_has_r0_up_to_one(beta, speed):
    assert references.refuses(MODEL if beta == 2 else MODEL.replace(beta=beta), speed)


def test_an_outbreak_from_compact_data_spreads_at_the_minimal_speed():
    run = wc.simulate(MODEL, wc.Grid(0, 160, dx=0.1), {"I": "0.1*(x < 2)"}, t_end=200, save=2)
    assert run.speed("I").speed == pytest.approx(CASE["speed"], rel=1e-3)
