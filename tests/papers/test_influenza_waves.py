"""Li, Wang and Wu (2025): the waves of system (1.2)."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import wavecore as wc
from tests.waves import references

MODEL = wc.load_model("influenza")
CASE = references.cases("waves")["influenza"]


@pytest.fixture(scope="module", params=CASE["profiles"], ids=["critical", "faster"])
def wave(request):
    return wc.wave_profile(MODEL, request.param["speed"]), request.param["facts"]


def test_the_shot_meets_the_closed_form_of_theorem_2_2():
    root = brentq(lambda z: math.exp(z) * (2 * z - 1) - (0.25 - 0.3) / 0.3, 0, 5, xtol=1e-15)
    found = wc.wave_speed(MODEL)
    assert found.kind == "pulled" and round(found.speed, 4) == 0.6268
    assert abs(found.speed - (0.3 * math.expm1(root) + 0.25) / math.sqrt(root)) <= found.error < 1e-7


def test_local_diffusion_is_slower():
    assert wc.wave_speed(wc.load_model("influenza_local")).speed == pytest.approx(math.sqrt(0.3), abs=1e-7)


def test_waves_join_rest_to_the_endemic_state(wave):
    profile, facts = wave
    assert [profile[name][-1] for name in "SIm"] == pytest.approx([10, 0, 2], abs=1e-12)
    assert profile.behind == pytest.approx({"S": 5.293875, "I": 0.941225, "m": 1.906755}, abs=1e-6)
    assert references.worst_fact(profile, facts) < 1e-6


def test_the_bounds_on_a_wave(wave):
    profile, p = wave[0], MODEL.params
    least = p["Lambda"] * p["a"] * p["h"] / (p["a"] * p["h"] * p["mu"] + p["b"] * p["beta"])
    S, I, m = (profile[name][profile["I"] > 1e-12] for name in "SIm")  # further ahead they round to rest
    assert least <= S.min() and S.max() < 10 and m.max() < 2
    assert profile["I"].min() > 0 and I.max() <= (MODEL.r0() - 1) / p["h"]


def test_a_faster_wave_decays_at_the_smaller_root():
    profile = wc.wave_profile(MODEL, 1.2)
    smaller = brentq(lambda s: 0.3 * math.expm1(s * s) + 0.25 - 1.2 * s, 0, 0.668, xtol=1e-15)
    slopes = -np.diff(np.log(profile["I"])) / np.diff(profile.z)
    np.testing.assert_allclose(slopes[profile["I"][1:] < 1e-10], smaller, rtol=1e-6)


@pytest.mark.parametrize(("changes", "speed"), [({}, 0.3), ({}, 0.6), ({"beta": 0.012}, 1)])
def test_no_wave_is_slower_than_the_minimal_one_or_has_r0_below_one(changes, speed):
    assert references.refuses(MODEL.replace(**changes) if changes else MODEL, speed)
