"""Smooth fronts whose fields have widely different scales."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

import wavecore as wc
from wavecore.kernels import Biweight, Laplace

INFECTION = "(1.57e-5*S*I + 0.011*S*B/(B + 1e6))"
RIVER = {
    "S": f"0.1*laplace(S) + b*(1e4 - S) - {INFECTION}",
    "I": f"0.1*laplace(I) + {INFECTION} - (b + 0.2)*I",
    "B": "0.1*laplace(B) - d_dx(B) + 10*I + 0.02*B*(1 - B/2e6) - B/30",
}


def least_speed(growth, steepest):
    options = {"bounds": (1e-3, steepest), "method": "bounded", "options": {"xatol": 1e-10}}
    return minimize_scalar(lambda decay: growth(decay) / decay, **options).fun


def assert_pulled(model, speed, **options):
    found = wc.wave_speed(model, **options)
    assert found.kind == "pulled"
    assert abs(found.speed - speed) <= found.error < 1e-7 * abs(speed)


def morphs(mutation, boost=0):
    return wc.Model(
        {
            "u": "4*laplace(u) + 0.25*u*(1 - u - v) + m*(v - u)",
            "v": "0.25*laplace(v) + 4*v*(1 - u - v)*(1 + a*v) + m*(u - v)",
        },
        params={"m": mutation, "a": boost},
    )


def test_a_disperser_and_a_grower_that_rarely_mutate_outrun_both():
    # Both grow at 4.25 where the decay is 1, and the mutation matrix has the eigenvalue 0.
    assert_pulled(morphs(1e-3), 4.25)


def test_a_boosted_grower_pushes_that_front():
    found = wc.wave_speed(morphs(1e-3, boost=60))
    assert found.kind == "pushed"
    assert found.speed == pytest.approx((60 + 2) / math.sqrt(2 * 60), rel=1e-3)  # that of v alone


def test_susceptibles_that_diffuse_a_thousand_times_faster():
    model = wc.Model({"S": "1000*laplace(S) - 2*S*I", "I": "laplace(I) + 2*S*I - I"}, rest={"S": 1})
    assert_pulled(model, 2, direction="left")
    wave = wc.wave_profile(model, direction="left")
    z, healthy, infected = (each[::-1] for each in (-wave.z, wave["S"], wave["I"]))
    assert healthy[-1] == pytest.approx(1, abs=1e-10)
    assert infected[0] < 1e-12 * infected.max()
    # All who leave S recover, and ahead of the infectives S returns to rest like exp(-c z / D).
    assert 2 * (1 - wave.behind["S"]) == pytest.approx(trapezoid(infected, z), rel=1e-6)
    near, far = 1 - CubicSpline(z, healthy)([300, 5300])
    assert far / near == pytest.approx(math.exp(-10), rel=1e-5)

    # Forwards in z the wave's equations are stable, so they can be integrated from within the wake.
    def slopes(_, state):
        s, ds, log_i, rate = state
        return ds, (2 * s * math.exp(log_i) - 2 * ds) / 1000, rate, 1 - 2 * s - 2 * rate - rate**2

    inside = np.abs(z) < 400
    s, log_i = CubicSpline(z[inside], healthy[inside]), CubicSpline(z[inside], np.log(infected[inside]))
    start = [s(-200), s(-200, 1), log_i(-200), log_i(-200, 1)]
    end = solve_ivp(slopes, (-200, 300), start, method="LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
    assert end[0] == pytest.approx(s(300), abs=1e-6)
    assert end[2] == pytest.approx(log_i(300), abs=1e-3)


def test_a_partner_that_diffuses_far_ahead_pushes_the_front():
    model = wc.Model({"h": "1000*laplace(h) + 0.01*(u - h)", "u": "laplace(u) + u*(1 + 0.05*h - u)"})
    found = wc.wave_speed(model)
    # At the front h is about 0.36 and falls at the rate 0.0043. So the tail of u is an Airy function.
    gain = 0.05 * 0.36
    assert found.kind == "pushed"
    assert found.speed == pytest.approx(
        2 * math.sqrt(1 + gain - 2.338 * (0.0043 * gain) ** (2 / 3)), abs=1e-3
    )


def test_a_bistable_front_on_a_resource_that_diffuses_far():
    equations = {"S": "1000*laplace(S) + 0.01*(1 - S) - 0.002*S*u", "u": "laplace(u) + u*(S - u)*(u - 0.2)"}
    found = wc.wave_speed(wc.Model(equations, rest={"S": 1}))
    # S is nearly constant across the front. Its two exponential tails, to 0.854 and to 1, meet at 0.9256.
    assert found.kind == "bistable"
    assert found.speed == pytest.approx((0.9256 - 0.4) / math.sqrt(2), abs=1e-3)


def test_susceptibles_that_jump_much_further_than_infectives():
    model = wc.load_model("influenza").replace(J1=Laplace(4), J2=Biweight(1.5))
    points, weights = np.polynomial.legendre.leggauss(40)
    weights = weights * 15 / 16 * (1 - points**2) ** 2
    assert_pulled(model, least_speed(lambda k: 0.3 * (weights @ np.exp(1.5 * k * points) - 1) + 0.25, 10))
    wave = wc.wave_profile(model)
    S, I, m = (CubicSpline(wave.z, wave[name]) for name in "SIm")
    z = np.linspace(-30, 20, 11)
    new = 0.025 * m(z) * S(z) * I(z) / (1 + 0.01 * I(z))
    jumped = I(z[:, None] - 1.5 * points) @ weights
    assert wave.speed * I(z, 1) + 0.3 * (jumped - I(z)) + new - 0.25 * I(z) == pytest.approx(0, abs=1e-6)
    y = np.linspace(-100, 100, 20_001)
    jumped = trapezoid(S(z[:, None] - y) * np.exp(-abs(y) / 4), y) / trapezoid(np.exp(-abs(y) / 4), y)
    assert wave.speed * S(z, 1) + 0.2 * (jumped - S(z)) + 0.5 - 0.05 * S(z) - new == pytest.approx(
        0, abs=1e-6
    )
    assert wave["S"][-1] == pytest.approx(10) and wave["S"][0] == pytest.approx(10 - 5 * wave["I"][0])


def test_the_whole_wake_behind_a_lopsided_kernel():
    equations = {"S": "1 - 2*S*I/(1 + I) - 0.5*S", "I": "conv(J, I) - I + 1.2*S*I/(1 + I) - I"}
    wave = wc.wave_profile(wc.Model(equations, kernels={"J": Laplace((1, 0.5))}, rest={"S": 2}))
    assert wave.speed == pytest.approx(
        least_speed(lambda k: 1 / ((1 + k) * (1 - k / 2)) + 0.4, 1.99), rel=1e-7
    )
    assert wave.behind == pytest.approx({"S": 16 / 15, "I": 0.28}, rel=1e-9)
    assert (wave["S"][0], wave["I"][0]) == pytest.approx((16 / 15, 0.28), rel=1e-9)


@pytest.mark.parametrize(("direction", "sign"), [("right", 1), ("left", -1)])
def test_cholera_in_a_river_whose_hosts_are_replaced_slowly(direction, sign):
    def growth(k):
        local = [[0.157 - 0.2 - 6.3e-5, 1.1e-4], [10, sign * k + 0.02 - 1 / 30]]
        return 0.1 * k**2 + np.linalg.eigvals(local).max()

    model = wc.Model(RIVER, params={"b": 6.3e-5}, rest={"S": 1e4})
    assert_pulled(model, least_speed(growth, 0.5), direction=direction)


def test_the_default_grid_of_a_river_is_no_finer_than_its_front_needs():
    run = wc.simulate(wc.Model(RIVER, params={"b": 6.3e-5}, rest={"S": 1e4}), t_end=2000)
    assert run.x[1] - run.x[0] > 0.25
    assert run["B"].min() > -1e-12 * run["B"].max()
    found = run.speed("B")
    assert abs(found.speed - 0.95611) < found.error < 0.2
