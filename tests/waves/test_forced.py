import math

import numpy as np
import pytest

import wavecore as wc


def habitat(growth, **more):
    return wc.Model({"u": f"laplace(u) + u*({growth} - u)"}, **more)


def at(profile, z):
    return profile._state(np.atleast_1d(z), 0)[0]


@pytest.mark.parametrize(
    ("phase", "speed", "sign", "edge"), [("x - t", 1, 1, 0), ("-(x + 3*t - 40)", -3, -1, 40)]
)
def test_an_exact_front_whichever_way_and_wherever_it_moves(phase, speed, sign, edge):
    """The growth rate is chosen so that the logistic function s solves s'' + |c| s' + s (growth - s) = 0."""
    define = {"s": f"(1 + tanh(({phase})/2))/2"}
    profile = wc.forced_wave(habitat(f"s - (1 - s)*(1 - 2*s + {abs(speed)})", define=define))
    assert profile.speed == speed and profile.behind == {"u": 0}
    np.testing.assert_allclose(profile["u"], 1 / (1 + np.exp(-sign * (profile.z - edge))), rtol=1e-6)


def test_any_units_and_any_name_for_the_speed():
    plain = wc.forced_wave(habitat("tanh(x - t)"))
    equations = {"u": "1e4*laplace(u) + 0.01*u*(tanh(x/1000 - warming*t) - u/1e5)"}
    scaled = wc.forced_wave(wc.Model(equations, params={"warming": 0.01}))
    assert scaled.speed == pytest.approx(10)
    np.testing.assert_allclose(at(scaled, 1000 * plain.z), 1e5 * plain["u"], rtol=1e-5)


def test_a_step_in_the_habitat():
    """Standing still, u'' + u (1 - u) = 0 meets u'' = u (1 + u) where their energies agree."""
    profile = wc.forced_wave(habitat("where(x > c*t, 1, -1)", params={"c": 0}))
    assert at(profile, 0.0) == pytest.approx(1 / math.sqrt(6), abs=1e-5)


def test_a_step_gives_the_same_wave_however_it_is_spelled():
    compared, floored = (
        wc.forced_wave(wc.Model({"u": f"laplace(u) + u*({growth} - u)"}))
        for growth in ("where(x - t < 0.013, 1, -1)", "-1 - 2*floor(min(max(x - t - 0.013, -0.5), 0.5))")
    )
    assert np.interp(compared.z, floored.z, floored["u"]) == pytest.approx(compared["u"], abs=1e-5)


def test_a_habitat_that_opens_is_followed_only_below_the_free_speed():
    assert wc.forced_wave(habitat("-tanh(x - t)")).behind["u"] == pytest.approx(1)
    with pytest.raises(wc.NoWaveError, match=r"c\* = 2"):
        wc.forced_wave(habitat("-tanh(x - 3*t)"))


def test_a_moving_patch_holds_a_pulse_until_it_moves_too_fast():
    """Growth 2 sech^2 - 1/4 has the principal eigenvalue 3/4, so the limit is c = sqrt(3)."""
    model = habitat("2*(1 - tanh(x - c*t)^2) - 0.25", params={"c": 1.7})
    assert wc.forced_wave(model, "pulse")["u"].max() > 0.01
    with pytest.raises(wc.NoWaveError, match="dies out"):
        wc.forced_wave(model.replace(c=1.76), "pulse")
    with pytest.raises(wc.NoWaveError, match="pulse"):
        wc.forced_wave(model)


@pytest.mark.parametrize(
    "growth", ["1", "tanh(x)", "tanh(x - t) + 0.1*sin(t)", "tanh(x - t) + tanh(x - 2*t)/9"]
)
def test_a_habitat_must_move_as_one(growth):
    with pytest.raises(wc.ModelError, match=r"x - c\*t"):
        wc.forced_wave(habitat(growth))


@pytest.mark.parametrize("options", [{"shape": "bump"}, {"amplitude": 0}, {"amplitude": math.nan}])
def test_bad_options(options):
    with pytest.raises(wc.ModelError, match=next(iter(options))):
        wc.forced_wave(habitat("tanh(x - t)"), **options)


def test_a_wind_that_outruns_the_habitat_blows_the_front_away():
    model = wc.Model({"u": "laplace(u) - 4*d_dx(u) + u*(tanh(x - c*t) - u)"}, params={"c": 3})
    assert wc.forced_wave(model)["u"][-1] == pytest.approx(1)
    with pytest.raises(wc.NoWaveError, match=r"c\* = -2"):
        wc.forced_wave(model.replace(c=1))


def test_a_patch_with_two_sharp_edges():
    """The reference is SciPy's solve_bvp, on the three pieces joined at the edges."""
    profile = wc.forced_wave(habitat("where(abs(x - t) < 5, 1, -1)"), "pulse")
    assert at(profile, 0.0) == pytest.approx(0.9042058, abs=5e-6)


@pytest.mark.parametrize(("sign", "rest"), [(1, 3), (1, 1), (-1, 1)])
def test_the_habitat_may_act_through_a_vector_that_the_disease_does_not_touch(sign, rest):
    """The capacity is chosen so that V = 2 + sign tanh(z) solves V'' + V' + capacity - V = 0."""
    model = wc.Model(
        {"V": "laplace(V) + capacity - V", "I": "laplace(I) + V*(1 - I)*I - 1.5*I"},
        define={"h": f"{sign}*tanh(x - t)", "capacity": f"2 + h + (1 - h^2)*(2*h - {sign})"},
        rest={"V": rest},
    )
    profile = wc.forced_wave(model)
    np.testing.assert_allclose(profile["V"], 2 + sign * np.tanh(profile.z), rtol=1e-6)
    assert profile["I"][[0, -1]][::sign] == pytest.approx([0, 0.5], abs=1e-8)


def test_an_epidemic_without_births_rides_the_opening_edge_as_a_pulse():
    equations = {"S": "-new", "I": "laplace(I) + new - I"}
    model = wc.Model(equations, params={"c": 1}, define={"new": "(1 - tanh(x - c*t))*S*I"}, rest={"S": 1})
    pulse = wc.forced_wave(model, "pulse")
    assert 0.2031879 < pulse.behind["S"] < 0.5  # between the final size and the threshold
    assert np.trapezoid(pulse["I"], pulse.z) == pytest.approx(1 - pulse.behind["S"], rel=1e-6)
    with pytest.raises(wc.NoWaveError, match=r"c\* = 2"):
        wc.forced_wave(model.replace(c=3), "pulse")


def test_an_exact_front_with_an_allee_effect():
    """The habitat's term vanishes on Nagumo's front s, whose speed is 0.1."""
    equations = {"u": "laplace(u) + u*(1 - u)*(u - 0.5 + 0.1/sqrt(2) + m*(s - u))"}
    model = wc.Model(equations, params={"c": 0.1, "m": 0.3}, define={"s": "(1 - tanh((x - c*t)/sqrt(8)))/2"})
    profile = wc.forced_wave(model)
    np.testing.assert_allclose(profile["u"], 1 / (1 + np.exp(profile.z / math.sqrt(2))), atol=1e-6)
    with pytest.raises(wc.NoWaveError, match="falls behind"):
        wc.forced_wave(model.replace(c=0.5))


def test_a_constant_is_no_front():
    with pytest.raises(wc.NoWaveError, match="stays on everywhere"):
        wc.forced_wave(wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.5 + 0.3*tanh(x - 0.6*t))"}))
