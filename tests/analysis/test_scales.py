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
