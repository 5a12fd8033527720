"""Models that break what an analysis might assume: one spelling, a slope, a uniform medium, a whole tail."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import wavecore as wc
from wavecore.kernels import Custom, Diffusing, GammaDelay, Gaussian, Mixture

LINE = (-np.inf, np.inf)


def linear(model, **options):
    return wc.wave_speed(model, method="linear", **options)


@pytest.mark.parametrize(
    ("equations", "exact"),
    [
        ({"I": "b*S*I - q*b*S*I - g*I"}, 2.4),
        ({"I": "(b*S - q*b*S - g)*I"}, 2.4),
        ({"I": "b*S*I/(S + I) - I*q*b*S/(S + I) - g*I"}, 2.4),
        ({"I": "b*(1 - I)*I - q*b*(1 - I)*I - g*I"}, 2.4),
        ({"I": "b*S*conv(J, I) - q*b*S*I - g*I"}, 2.4),
        ({"I": "conv(J, S*I) - S*I + q*S*I - g*I"}, 0.8),
        ({"I": "q*S*I - b*S*I - g*I"}, 0),
        ({"I": "b*S*I - q*b*I - g*I"}, 2 / 1.3),
        ({"E": "b*S*I - q*b*S*I - E", "I": "E - g*I"}, 2.4),
        ({"I": "b*S*(I + Q) - q*b*S*(I + Q) - g*I", "Q": "q*b*S*(I + Q) - Q"}, 2.4 + 0.8),
    ],
)
def test_r0_collects_terms_with_the_same_product(equations, exact):
    params = {"b": 2, "q": 0.4, "g": 0.5}
    model = wc.Model({"S": "-S*I"} | equations, params=params, kernels={"J": Gaussian(1)}, rest={"S": 1})
    assert model.r0() == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("b", "sterile"), [(2, "-Z"), (1.2, "-Z"), (1.2, "0.01*Z*(1 - Z) - 0.005*Z")])
def test_a_ratio_has_its_slope_along_the_invader_alone(b, sterile, order):
    equations = {
        "F": f"laplace(F) + {b}*F*M/(M + Z) - F - F^2",
        "M": "laplace(M) + F - M",
        "Z": f"laplace(Z) + {sterile}",
    }
    model = wc.Model(dict(list(equations.items())[::order]))
    assert model.r0() == pytest.approx(b if sterile == "-Z" else 2, rel=1e-10)
    assert linear(model).speed == pytest.approx(2 * math.sqrt(b - 1), rel=1e-10)


@pytest.mark.parametrize("pairs", ["min(F, M)", "min(M, F)"])
def test_the_scarcer_sex_limits_births_however_they_are_written(pairs):
    model = wc.Model({"F": f"laplace(F) + 4*{pairs} - F - F^2", "M": "laplace(M) + F - M"})
    assert linear(model).speed == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize("b", [1.01, 1.2, 2])
@pytest.mark.parametrize("period", [1, GammaDelay(1, 2.5)], ids=["fixed", "gamma"])
def test_hosts_that_diffuse_through_their_infectious_period(b, period):
    equations = {"S": "-new", "I": "laplace(I) + new - delay(new, K)"}
    model = wc.Model(
        equations, define={"new": f"{b}*S*I"}, kernels={"K": Diffusing(period, 1)}, rest={"S": 1}
    )
    rate = brentq(
        lambda r: b * (1 - (math.exp(-r) if period == 1 else period.mgf(-r))) - r, 1e-4, 9, xtol=1e-15
    )
    assert linear(model).speed == pytest.approx(2 * math.sqrt(rate), rel=1e-9)
    assert model.tail_speed(5) == pytest.approx(5 + rate / 5, rel=1e-9)


def test_an_infectious_period_whose_movement_is_written_as_a_jump():
    equations = {"S": "-new", "I": "laplace(I) + new - conv(J, delay(new, 1))"}
    model = wc.Model(equations, define={"new": "1.2*S*I"}, kernels={"J": Gaussian(2**0.5)}, rest={"S": 1})
    assert linear(model).speed == pytest.approx(1.22709, abs=1e-5)


@pytest.mark.parametrize("patch", ["exp(-x^2/100)", "exp(-x*x)", "(abs(x + 3e5) < 10)", "(x < t)", "h(x)"])
def test_a_better_place_than_the_far_right_is_pointed_out(patch):
    table = {"h": wc.Table([0, 70, 71, 72, 200], [0, 0, 1, 0, 0])}
    model = wc.Model({"I": f"laplace(I) + (0.2 + 2.8*{patch})*(1 - I)*I - I"}, functions=table)
    with pytest.warns(wc.AccuracyWarning, match=r"habitat varies.*would give (3|2\.9)"):
        assert model.r0() == pytest.approx(0.2)
    with pytest.warns(wc.AccuracyWarning, match="stable there is unstable at x"):
        assert model.equilibria()[0].stable


def test_a_habitat_that_is_best_far_to_the_right_draws_no_warning():
    model = wc.Model({"I": "d_dx((2 + tanh(x))*d_dx(I)) + (3 - 2.8*exp(-x^2))*(1 - I)*I - I"})
    assert model.r0() == pytest.approx(3)
    assert [state.stable for state in model.equilibria()] == [False, True]


def test_hosts_that_cycle_by_themselves_are_pointed_out():
    equations = {"S": "S*(1 - delay(S, tau)) - 2*S*I", "I": "2*S*I - I"}
    model = wc.Model(equations, params={"tau": 1}, rest={"S": 1})
    assert model.r0() == 2
    with pytest.warns(wc.AccuracyWarning, match="S would not stay there"):
        model.replace(tau=2).r0()  # Hutchinson's equation cycles beyond pi/2


def jumping(kernel):
    return wc.Model({"u": "conv(J, u) - u + 0.5*u*(1 - u)"}, kernels={"J": kernel})


@pytest.mark.parametrize(
    "density",
    [
        lambda y: np.exp(-(abs(y) ** 0.95)),
        lambda y: np.exp(-(abs(y) ** 0.9)),
        lambda y: np.exp(-(abs(y) ** 0.9) - abs(y) ** 0.5),
        lambda y: np.exp(-(abs(y / 1e3 - 2) ** 0.99)),
        lambda y: np.exp(-(abs(y) ** 0.97)) / (1 + y * y),
    ],
)
def test_a_tail_that_is_barely_fat_is_refused(density):
    with pytest.raises(wc.ModelError, match="more slowly than any exponential"):
        Custom(density, LINE)


@pytest.mark.parametrize("unit", [1, 1e3])
def test_a_speed_that_is_set_by_the_rate_of_the_kernels_tail(unit):
    kernel = Custom(lambda y: np.exp(-abs(y / unit)) / (1 + (y / unit) ** 4), LINE)
    mass = 2 * quad(lambda y: math.exp(-y) / (1 + y**4), 0, np.inf)[0]
    exact = unit * (quad(lambda y: (1 + math.exp(-2 * y)) / (1 + y**4), 0, np.inf)[0] / mass - 0.5)
    for each in (kernel, pickle.loads(pickle.dumps(kernel)), Mixture([(1, kernel)])):
        for direction in ("right", "left"):
            found = linear(jumping(each), direction=direction)
            assert abs(found.speed - exact) <= found.error < 1e-4 * unit
    found = wc.wave_speed(jumping(kernel))
    assert found.kind == "pulled"
    assert abs(found.speed - exact) <= found.error < 1e-4 * unit
    with pytest.raises(wc.ConvergenceError, match="tail is that of its kernel"):
        wc.wave_profile(jumping(kernel))


@pytest.mark.parametrize("bend", [0.5, 2, 5])
def test_a_tail_whose_rate_is_unclear_draws_a_warning(bend):
    kernel = Custom(lambda y: np.exp(-abs(y) - bend * abs(y) ** 0.5) / (1 + y**4), LINE)
    with pytest.warns(wc.AccuracyWarning, match="which was cut"):
        found = linear(jumping(kernel))
    assert abs(found.decay - 1) < found.error


def test_a_cut_far_beyond_the_leading_edge_costs_nothing():
    found = linear(jumping(Custom(lambda y: np.exp(-abs(y)), LINE)))
    exact = minimize_scalar(
        lambda s: (1 / (1 - s * s) - 0.5) / s, bounds=(0.1, 0.9), options={"xatol": 1e-10}
    ).fun
    assert found.speed == pytest.approx(exact, rel=1e-11) and found.error < 1e-10


@pytest.mark.parametrize("deaths", ["a*I + N*I", "(a + N)*I", "a*I + I*(I + S)", "a*I + r*N*I"])
@pytest.mark.parametrize(("b", "a"), [(3, 0.5), (0.5, 0.5), (3, 0)])
def test_deaths_by_crowding_are_no_part_of_infection(deaths, b, a):
    equations = {"S": "N*(1 - N) - b*S*I", "I": f"b*S*I - ({deaths})"}
    model = wc.Model(equations, define={"N": "S + I"}, params={"b": b, "a": a, "r": 1}, rest={"S": 1})
    assert model.r0() == pytest.approx(b / (a + 1))


def test_hosts_keep_their_total_as_rest_moves_with_a_parameter():
    equations = {"S": "-v*S + w*V - 3*S*I", "V": "v*S - w*V", "I": "laplace(I) + 3*S*I - I"}
    model = wc.Model(equations, params={"v": 0.25, "w": 1}, rest={"S": 0.8, "V": 0.2})
    # The speed is 2 sqrt(3 w / (v + w) - 1).
    slope = -3 / 1.25**2 / math.sqrt(1.4)
    assert wc.sensitivity(model) == pytest.approx({"v": slope, "w": -0.25 * slope}, rel=1e-5)
    assert wc.calibrate(model, "v", speed=0.5).params["v"] == pytest.approx(3 / 1.0625 - 1, rel=1e-5)


@pytest.mark.parametrize("pairs", ["min(F, M)", "where(F < M, F, M)", "(F + M - abs(F - M))/2"])
@pytest.mark.parametrize("order", [1, -1])
def test_two_sexes_invade_at_the_pace_of_the_rarer(pairs, order):
    rates = {"F": f"laplace(F) + 2*{pairs} - F*(1 + F + M)", "M": f"3*laplace(M) + 4*{pairs} - M*(1 + F + M)"}
    model = wc.Model(dict([*rates.items()][::order]))
    assert model.r0() == pytest.approx(2)
    assert wc.wave_speed(model, method="linear").speed == pytest.approx(2)


def test_the_sex_that_is_rarer_in_the_tail_sets_the_speed():
    rates = {"F": "0.3*laplace(F) + 4*min(F, M) - F - F^2", "M": "3*laplace(M) + 3*min(F, M) - M - M^2"}
    assert wc.wave_speed(wc.Model(rates), method="linear").speed == pytest.approx(2 * (0.3 * 3) ** 0.5)


def test_shooting_releases_both_sexes():
    births = "2*min(F, M)"
    model = wc.Model({sex: f"laplace({sex}) + {births} - {sex}*(1 + F + M)" for sex in "FM"})
    assert wc.wave_speed(model).speed == pytest.approx(2)
