"""Speeds in wakes, on feeds and behind edges, where the simple theory of each is not enough."""

import math

import pytest

import wavecore as wc


def coinfection(births, b, unit=1):
    """`v` spreads among the infected, and is counted in any unit."""
    equations = {
        "S": f"{births}*(1 - S) - 3*S*I",
        "I": f"laplace(I) + 3*S*I - I - {b * unit}*I*v",
        "v": f"laplace(v) + {b}*I*v - 1.2*v",
    }
    return wc.Model(equations, rest={"S": 1})


@pytest.mark.parametrize(
    ("births", "b", "unit"),
    [(0.1, 25, 1), (0.1, 17, 1e9), (0, 20, 1)],
    ids=["slower in the wake", "starves in the wake", "no wake"],
)
def test_a_follower_that_rides_the_peak_has_its_leaders_speed(births, b, unit):
    found = wc.wave_speed(coinfection(births, b, unit), field="v", method="linear")
    assert found.speed == pytest.approx(2 * math.sqrt(2))


def test_a_follower_that_grows_at_the_peak_but_cannot_keep_up_has_no_front():
    assert wc.wave_speed(coinfection(0, 5), field="v", method="linear").kind == "none"


def test_a_follower_that_speeds_its_leader_up_has_their_joint_front():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)*(1 + 20*v)", "v": "10*laplace(v) + v*(4*u - 1 - 3*v)"})
    found = wc.wave_speed(model, field="v")
    assert found.kind == "pushed"
    assert found.speed == pytest.approx(3.38, abs=0.005)  # from a plain NumPy run


def test_a_pulse_that_dies_at_the_edge_is_not_forced():
    equations = {"S": "-b*S*u^2", "u": "laplace(u) + b*S*u^2 - u"}
    model = wc.Model(equations, define={"b": "15*(1 - tanh(x - 0.3*t - 20))"}, rest={"S": 1})
    assert wc.wave_speed(model).kind == "none"


def test_an_outbreak_dies_if_its_rear_overtakes_the_edge():
    model = wc.Model({"u": "laplace(u) + 5*d_dx(u) + u*(tanh(x + t) - u)"})
    assert wc.wave_speed(model, direction="left").kind == "none"


def test_a_field_that_decays_feeds_a_faster_tail():
    model = wc.Model({"u": "0.25*laplace(u) + u*(1 - u) + v", "v": "2*laplace(v) - 0.1*v"})
    decay = math.sqrt(1.1 / 1.75)  # at which both tails grow alike
    assert wc.wave_speed(model).speed == pytest.approx(decay / 4 + 1 / decay, rel=1e-8)
    assert wc.wave_speed(model, field="u").speed == pytest.approx(1)


def test_a_predator_that_holds_its_prey_back_is_named():
    model = wc.Model({"u": "laplace(u) + 4*u*(1 - u)*(u - 0.1) - u*v", "v": "10*laplace(v) + 2*v*(u - 0.6)"})
    with pytest.warns(wc.AccuracyWarning, match=r"v holds it back, and together they move at 0\.788"):
        wc.wave_speed(model)
