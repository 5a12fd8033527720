"""Wei, Jiang, Zhen, Zhou (2025): Critical traveling waves in a delayed diffusive epidemic system."""

import math

import numpy as np
import pytest

import wavecore as wc

SPEEDS = {"sir_diffusive": 2, "sir_delayed": math.sqrt(math.log(2)), "sir_spacetime": 0.9727725039252477}


def linear(name, **changes):
    return wc.wave_speed(wc.load_model(name, **changes), method="linear")


def test_the_speed_without_delay():
    exact = 2 * math.sqrt(0.3 * (5 - 2))
    assert linear("sir_diffusive", d2=0.3, beta=5, gamma=2).speed == pytest.approx(exact, rel=1e-12)
    assert linear("sir_delayed", d2=0.3, beta=5, gamma=2, tau=0).speed == pytest.approx(exact, rel=1e-12)


def test_a_delay_slows_the_front_and_leaves_r0_alone():
    speeds = [linear("sir_delayed", tau=tau).speed for tau in (0, 0.1, 1, 10, 1000)]
    assert (np.diff(speeds) < 0).all()
    assert [wc.load_model(name).r0() for name in SPEEDS] == pytest.approx([2, 2, 2])


@pytest.mark.parametrize("name", SPEEDS)
def test_nothing_invades_at_the_threshold(name):
    assert linear(name, beta=1).kind == "none"


@pytest.mark.parametrize("name", SPEEDS)
def test_a_run_with_no_settings_keeps_its_mass_and_empties_its_wake(name):
    run = wc.simulate(wc.load_model(name), save=5)
    found = run.speed("I")
    assert abs(found.speed - SPEEDS[name]) <= found.error < 2e-3 * SPEEDS[name]
    assert all(np.isfinite(run[field]).all() for field in "SIR")
    mass = sum(run.total(field) for field in "SIR")
    np.testing.assert_allclose(mass, mass[0], rtol=1e-11)
    assert [run[field][-1, len(run.x) // 3] for field in "SIR"] == pytest.approx([0, 0, 1], abs=0.02)
    assert run["I"].max() < 1  # (beta - gamma) S0/gamma
