"""Wei, Jiang, Zhen and Zhou (2025): the critical wave of system (1.4), in their z = x + c t."""

import math

import numpy as np
import pytest

import wavecore as wc
from tests.waves import references

MODEL = wc.load_model("sir_delayed")
CRITICAL = math.sqrt(math.log(2))  # both the speed and the decay


@pytest.fixture(scope="module")
def wave():
    return wc.wave_profile(MODEL, direction="left")


def test_it_runs_from_all_susceptible_to_all_removed(wave):
    assert wave.speed == pytest.approx(CRITICAL, abs=1e-8)
    assert [wave[name][0] for name in "SIR"] == pytest.approx([1, 0, 0], abs=1e-14)
    assert wave.behind == pytest.approx({"S": 0, "I": 0, "R": 1}, abs=1e-8)
    facts = references.cases("waves")["sir_delayed"]["profiles"][0]["facts"]
    assert references.worst_fact(wave, facts) < 1e-6


def test_s_falls_and_r_rises_strictly(wave):
    S, R = wave["S"], wave["R"]
    assert np.all(np.diff(S)[S[:-1] < 1 - 1e-12] < 0) and np.all(np.diff(R)[R[1:] < 1 - 1e-7] > 0)


def test_the_bounds_and_the_integral_of_i(wave):
    assert wave["I"].min() > 0 and wave["I"].max() < 1 and wave["S"].min() > 0
    assert np.trapezoid(wave["I"], wave.z) == pytest.approx(CRITICAL, abs=1e-7)


def test_the_tail_is_minus_z_times_the_exponential(wave):
    z = wave.z[wave["I"] < 1e-10]
    z = z[z < 0]
    lifted = wave["I"][: len(z)] * np.exp(-CRITICAL * z)
    line = np.polyfit(z, lifted, 1)
    assert line[0] < 0 and lifted[0] > 3 * lifted[-1]
    np.testing.assert_allclose(lifted, np.polyval(line, z), rtol=1e-4)


def test_no_wave_at_the_threshold():
    assert references.refuses(MODEL.replace(beta=1), 1)


@pytest.mark.parametrize(("name", "speed"), [("sir_diffusive", 2), ("sir_spacetime", 0.9727725039252477)])
def test_the_related_systems(name, speed):
    found = wc.wave_speed(wc.load_model(name))
    assert found.kind == "pulled" and abs(found.speed - speed) <= found.error < 1e-6
