"""Han, Li, Wang (2025): Forced epidemic waves in a nonlocal dispersal SIR model with shifting transmission
and time delay."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import wavecore as wc

MODEL = wc.load_model("sir_shifting")
WAVES = json.loads((Path(__file__).parents[1] / "reference" / "forced_waves.json").read_text())


@pytest.mark.parametrize("tau", [0, 1, 30])
def test_r0_and_the_endemic_state_are_those_of_the_favourable_side(tau):
    beta0, alpha, sigma, loss = 4, 6, 0.3, 1.2
    model = MODEL.replace(tau=tau, beta0=beta0, alpha=alpha, sigma=sigma, mu=0.7)
    assert model.r0() == pytest.approx(beta0 / loss) == model.well_mixed().r0()
    rest, endemic = model.equilibria()
    assert rest == {"S": 1, "I": 0} and not rest.stable and endemic.stable
    assert endemic["S"] == pytest.approx((loss + alpha * sigma) / (alpha * sigma + beta0))
    assert endemic["I"] == pytest.approx(sigma * (beta0 - loss) / (loss * (alpha * sigma + beta0)))


def test_the_slope_of_the_speed_in_the_delay():
    below, found, above = (wc.wave_speed(MODEL.replace(tau=1 + h), method="linear") for h in (-1e-5, 0, 1e-5))
    exact = -3 * found.speed / (math.exp(found.decay * found.speed) + 3)
    assert (above.speed - below.speed) / 2e-5 == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    "case", [case for case in WAVES if case["shape"] == "front"], ids=lambda case: case["name"]
)
def test_a_run_with_no_settings_settles_on_the_type_2_wave(case):
    model = MODEL.replace(**case["model"]["changes"])
    run = wc.simulate(model, save=2)
    z = run.x - model.params["c"] * run.t[-1]
    susceptible, infected = (CubicSpline(z, run[name][-1]) for name in "SI")
    facts = {
        "S_at_0": susceptible(0),
        "I_at_0": infected(0),
        "integral_I_below_0": infected.integrate(z[0], 0),
    }
    assert facts == pytest.approx(case["facts"], abs=2e-6)
    assert run.speed("I", "left").speed == pytest.approx(-model.params["c"], rel=1e-4)
    assert infected(z[0] + 10) < 1e-4  # the disease dies out at every fixed place


def test_the_disease_dies_out_below_the_threshold():
    infected = wc.simulate(MODEL.replace(beta0=0.8), save=5)["I"].max(axis=1)
    assert (np.diff(infected) < 0).all() and infected[-1] < 1e-3 * infected[0]


def test_the_endemic_model_with_no_settings():
    run = wc.simulate(wc.load_model("sir_endemic"), save=2)
    found = run.speed("I")
    assert abs(found.speed - 0.32251478926648347) <= found.error < 2e-4
    assert [run[name][-1, len(run.x) // 3] for name in "SIR"] == pytest.approx(
        [3 / 7, 2 / 7, 2 / 7], rel=1e-5
    )
