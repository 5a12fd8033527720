import numpy as np
import pytest

import wavecore as wc
from wavecore._analysis.departures import in_departures
from wavecore._analysis.habitat import landmarks, periods
from wavecore._analysis.scales import scales
from wavecore._graph import graph


@pytest.mark.parametrize("growth", ["u*(1 - u/K)", "u*(1 - u/K)*(u/K - 0.2)", "u^2/K*(1 - u/K)"])
def test_scales_follow_the_units(growth):
    model = wc.Model({"u": f"D*laplace(u) + r*{growth}"}, params={"D": 1, "r": 1, "K": 1})
    plain, scaled = scales(model._system), scales(model.replace(D=1e-2, r=1e-8, K=1e9)._system)
    assert 0.9 < plain.length < 3 and 0.9 < plain.time < 5
    assert scaled.length == pytest.approx(1e3 * plain.length, rel=0.05)
    assert scaled.time == pytest.approx(1e8 * plain.time)
    assert scaled.behind == {"u": pytest.approx(1e9)}


def test_an_epidemic_near_its_threshold_is_slow_wide_and_small():
    model = wc.Model({"S": "-1.001*S*I", "I": "laplace(I) + 1.001*S*I - I"}, rest={"S": 1, "I": 0})
    found = scales(model._system)
    assert (found.lead, found.time, found.length) == ("I", pytest.approx(1e3), pytest.approx(1e3**0.5))
    assert 0.5 < found.amplitude["I"] / (0.001**2 / 2) < 2


@pytest.mark.parametrize("beta", [0.5, 1])
def test_nothing_ignites_an_epidemic_below_its_threshold(beta):
    found = scales(wc.load_model("sir_delayed", beta=beta)._system)
    assert (found.lead, found.grows, found.ignites) == ("I", False, False)


def test_an_excitable_medium_needs_a_kick():
    found = scales(wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.1) - v", "v": "0.002*(u - 2*v)"})._system)
    assert (found.lead, found.grows, found.ignites) == ("u", False, True)
    assert 0.3 < found.behind["u"] <= 1


def test_the_habitat_is_read_from_the_equations():
    system = wc.Model({"u": "u*(tanh((x - 3 - 2*t)/5) + cos(2*pi*t/365) + (mod(x/2, 4) < 1))"})._system
    assert periods(system) == ([8], [pytest.approx(365)])
    assert landmarks(system) == [pytest.approx((3, 2))]


@pytest.mark.parametrize(
    ("rate", "slope"),
    [("u*(u - 2)", 2), ("log(u/2)", 0.5), ("1 - 4/u^2", 1), ("-max(2 - u, 0)", 1), ("exp(u - 2) - 1", 1)],
)
def test_departures_keep_what_round_off_would_lose(rate, slope):
    system = wc.Model({"u": rate}, rest={"u": 2})._system
    shifted, u = in_departures(system, ["u"]), graph.field("u")
    large = np.array([-1.5, -0.01, 0.7])
    np.testing.assert_allclose(
        shifted.evaluate(shifted.rates, {u: large}), system.evaluate(system.rates, {u: 2 + large})
    )
    assert shifted.evaluate(shifted.rates, {u: -1e-200})[0] == pytest.approx(-1e-200 * slope, abs=0)


@pytest.mark.parametrize("campaign", ["(t < 50)", "exp(-t/50)", "(t > 5)*(t < 50)", "(1 - tanh(t - 50))"])
def test_a_campaign_that_ends_leaves_the_hosts_at_rest(campaign):
    model = wc.Model({"S": f"-3*S*I - 0.01*{campaign}*S", "I": "laplace(I) + 3*S*I - I"}, rest={"S": 1})
    found = scales(model._system)
    assert (found.lead, found.length) == ("I", pytest.approx(0.5**0.5))


@pytest.mark.parametrize("season", ["(t > 5)", "(t > 5)*(t < 500)", "(abs(t - 300) < 250)"])
def test_growth_that_starts_later_sets_the_scales(season):
    found = scales(wc.Model({"u": f"laplace(u) + 4*{season}*u*(1 - u)"})._system)
    assert found.grows and found.length == pytest.approx(0.5)


def test_a_fast_partner_does_not_set_the_length_of_a_front_that_it_does_not_drive():
    alone = "laplace(u) + u*(1 - u)*(u - 0.2)"
    both = wc.Model({"u": f"{alone} - 0.01*v", "v": "1000*laplace(v) + u - v"})
    assert scales(both._system).length == pytest.approx(
        scales(wc.Model({"u": alone})._system).length, rel=0.1
    )


@pytest.mark.parametrize("trend", ["exp(t/1000)", "max(1, t/1000)"])
def test_a_trend_without_end_is_read_at_the_start(trend):
    assert scales(wc.Model({"u": f"laplace(u) + u*(0.5*{trend} - 1 - u)"})._system).time < 10
