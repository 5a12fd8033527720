"""Han, Li and Wang (2025): the forced waves of system (1.3)."""

import math

import numpy as np
import pytest

import wavecore as wc
from tests.waves import references

MODEL = wc.load_model("sir_shifting")
CASES = references.cases("forced_waves")
SPEED, DECAY = 0.32251478926648347, 2.9965269973681727


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_waves_and_their_bounds(case):
    profile = wc.forced_wave(references.model_of(case), case["shape"], amplitude=case.get("amplitude", 1))
    S, I = profile["S"], profile["I"]
    assert references.worst_fact(profile, case["facts"]) < 1e-6
    assert I.min() > 0 and S.min() > 0 and S[I > 1e-10].max() < 1
    assert profile.behind == {"S": 1, "I": 0}  # so the disease dies out at every fixed x
    assert (S[-1], I[-1]) == pytest.approx((5 / 7, 1 / 7) if case["shape"] == "front" else (1, 0), abs=1e-9)
    if case["shape"] == "pulse":
        ahead = profile.z > 25
        np.testing.assert_allclose(
            I[ahead], case["amplitude"] * np.exp(-1.39456 * profile.z[ahead]), rtol=5e-4
        )


@pytest.mark.parametrize("c", [0.01, 3])
def test_type_two_exists_at_any_speed(c):
    profile = wc.forced_wave(MODEL.replace(c=c))
    assert profile["I"][-1] == pytest.approx(1 / 7) and profile.behind["I"] == 0 and profile.residual < 1e-6


def test_type_one_needs_a_habitat_faster_than_the_free_wave():
    with pytest.raises(wc.NoWaveError, match=r"c\* = 0.32251"):
        wc.forced_wave(MODEL.replace(c=0.32), "pulse")


@pytest.mark.parametrize("shape", ["front", "pulse"])
def test_none_exists_for_r0_below_one(shape):
    with pytest.raises(wc.NoWaveError, match="R0"):
        wc.forced_wave(MODEL.replace(beta0=0.9), shape)


def test_the_delay_slows_the_front_as_the_formula_says():
    assert wc.sensitivity(MODEL)["tau"] == pytest.approx(-3 * SPEED / (math.exp(DECAY * SPEED) + 3), rel=1e-6)


def test_a_forced_wave_stays_in_step_in_the_simulator():
    profile = wc.forced_wave(MODEL)
    run = wc.simulate(MODEL, wc.Grid(-60, 50, dx=0.05, boundary="extend"), profile, 30, rtol=1e-8, save=2)
    np.testing.assert_allclose([run[name][-1] for name in "SI"], profile._state(run.x, 30), atol=1e-6)
