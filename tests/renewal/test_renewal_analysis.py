"""The language, the thresholds and the fronts of definitions that use their own past."""

import pickle

import numpy as np
import pytest
from scipy import optimize

import wavecore as wc
from tests.renewal.volterra import INTERVAL, epidemic
from wavecore import kernels as k
from wavecore._analysis.scales import scales

SPEED = 0.233638  # of R0 = 2, a unit Gaussian and INTERVAL


def slowest(transform, diffusivity=0.0):
    """The least of g/decay, where 2 exp(decay^2 / 2) transform(g - diffusivity decay^2) = 1."""

    def speed(decay):
        rate = optimize.brentq(lambda g: 2 * np.exp(decay**2 / 2) * transform(g) - 1, 0, 1e4)
        return rate / decay + diffusivity * decay

    return optimize.minimize_scalar(speed, bounds=(0.1, 2), options={"xatol": 1e-8}).fun


def test_the_classic_epidemic_has_its_threshold_speed_and_final_size():
    model = epidemic()
    assert (model.fields, dict(model.rest)) == (("S",), {"S": 1})
    assert (model.r0(), model.well_mixed().r0()) == pytest.approx((2, 2))
    assert wc.wave_speed(model, method="linear", direction=30).speed == pytest.approx(SPEED, abs=1e-6)
    wave = wc.wave_profile(model)
    assert wave.speed == pytest.approx(SPEED, abs=1e-6)
    assert wave.behind["S"] == pytest.approx(np.exp(2 * (wave.behind["S"] - 1)), abs=1e-9)
    assert np.trapezoid(wave["new"], wave.z) == pytest.approx(wave.speed * (1 - wave.behind["S"]))
    speeds = [wc.wave_speed(model.replace(b=b), method="linear").speed for b in (1.999, 2.001)]
    assert wc.sensitivity(model)["b"] == pytest.approx(np.diff(speeds)[0] / 0.002, rel=1e-5)


def test_a_window_follows_the_new_cases_at_that_speed():
    run = wc.simulate(
        epidemic(), wc.Grid(0, 420, dx=0.5), {}, 400, history={"new": "0.01*(x < 80)"}, follow="new"
    )
    assert run.offset[-1] > 50
    assert run.speed("new").speed == pytest.approx(SPEED, rel=2e-3)


@pytest.mark.parametrize(
    ("interval", "transform"),
    [
        (2, lambda g: np.exp(-2 * g)),
        (k.GammaDelay(1, 0.8), lambda g: (1 + g / 0.8) ** -0.8),
        (k.LogNormalDelay(1, 1), lambda g: k.LogNormalDelay(1, 1).mgf(-g)),
    ],
    ids=["fixed", "singular", "fat"],
)
def test_shooting_serves_any_interval(interval, transform):
    found = wc.wave_speed(epidemic(interval))
    assert (found.speed, found.linear) == pytest.approx([slowest(transform)] * 2, rel=1e-6)


def test_carriers_that_diffuse_through_a_fat_tail_have_a_finite_speed():
    wait = k.WeibullDelay(1, 0.7)
    found = wc.wave_speed(epidemic(k.Diffusing(wait, 0.5)), method="linear")
    assert found.speed == pytest.approx(slowest(lambda g: wait.mgf(-g), 0.5), rel=1e-9)


def test_below_the_threshold_a_fat_tail_spreads_nothing():
    model = epidemic(k.LogNormalDelay(1, 1), b=0.9)
    assert (model.r0(), wc.wave_speed(model).kind) == (pytest.approx(0.9), "none")


def test_steps_between_the_past_and_the_present_are_one_generation():
    define = {"new": "b*S*force", "force": "contacts(J, delay(new, G))/(S + R)"}
    assert epidemic().edit({"R": "new"}, define=define).r0() == pytest.approx(2)


def test_an_endemic_state_can_be_a_rest():
    model = epidemic().edit({"S": "0.1*(1 - S) - new"})
    free, endemic = model.equilibria()
    assert (free.stable, endemic.stable) == (False, True)
    assert dict(endemic) == pytest.approx({"S": 0.5, "new": 0.05})
    settled = model.well_mixed().replace(rest=endemic).replace(b=4)
    run = wc.simulate(settled, wc.Grid(0, 1, n=1), {}, 20, save=2)
    assert run["new"][:, 0] == pytest.approx(0.075)


@pytest.mark.parametrize(("b", "stable"), [(7, True), (8, False)])
def test_a_fixed_lag_loses_its_stability_as_the_ricker_map_does(b, stable):
    model = epidemic(1, "b*delay(new*exp(-new), G)", b).edit({"S": "1 - S"})
    assert model.equilibria()[1].stable == stable  # the threshold is e^2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: epidemic(new="S*new"), "cycle: new -> new. One without arguments may use its own past"),
        (lambda: epidemic(new="S*new + delay(new, G)"), "no delay, or with a lag of 0: new -> new"),
        (lambda: epidemic(1).replace(G=0), "tau > 0"),
        (lambda: epidemic(1).edit(time="discrete"), "Make it a field"),
        (lambda: epidemic(new="S*delay(new, H)"), "In the definition of new"),
    ],
)
def test_a_cycle_that_has_no_meaning_is_refused(make, message):
    with pytest.raises(wc.ModelError, match=message):
        make()


def test_a_model_survives_a_file_and_a_pickle(tmp_path):
    model = epidemic(k.LogNormalDelay("b + 3", 0.5))
    model.save(tmp_path / "a.toml")
    assert wc.load_model(tmp_path / "a.toml") == pickle.loads(pickle.dumps(model)) == model
    assert model.kernels["G"] == k.LogNormalDelay(5, 0.5)
    assert "new = b*S*contacts(J, delay(new, G))" in str(model)
    assert wc.load_model("renewal").kernels["G"] == INTERVAL


def test_the_first_guess_at_a_violent_front_is_below_its_peak():
    """Shooting pins new cases at a share of their amplitude, so too large a one leaves it no wave to find."""
    model = epidemic(b=15).well_mixed()
    peak = wc.simulate(model, wc.Grid(0, 1, n=1), {}, 30, history={"new": 1e-6})["new"].max()
    assert 0.3 * peak < scales(model._system).amplitude["new"] < 1.5 * peak
