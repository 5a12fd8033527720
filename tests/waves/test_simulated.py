"""A few quick cases. bench/simulated_speeds.py holds the rest."""

import math

import pytest

import wavecore as wc
from wavecore.kernels import Cauchy, Gaussian

WIND = {"kernels": {"J": Gaussian(1, mean=0.5)}}


def simulated(rate, direction="right", **arguments):
    return wc.wave_speed(wc.Model({"u": rate}, **arguments), method="simulation", direction=direction)


@pytest.mark.parametrize(
    ("rate", "arguments", "direction", "exact", "kind"),
    [
        ("1e-3*laplace(u) + 1e-7*u*(1 - u/1e9)", {}, "right", 2e-5, "pulled"),
        ("conv(J, u) - u + u*(1 - u)", WIND, "left", 0.9345776498385799, "pulled"),
        ("laplace(u) + u*(u - 1)", {"rest": {"u": 1}}, "right", 2, "pulled"),
        ("laplace(u) + u*(1 + 0.9*sin(t) - u)", {}, "left", 2, "pulled"),
        ("laplace(u) + u*(1 - u)*(1 + 8*u)", {}, "right", 2.5, "pushed"),
        ("laplace(u) + u*(1 - u)*(u - 0.75)", {}, "left", -math.sqrt(0.125), "bistable"),
    ],
    ids=["metres and seconds", "upwind", "rest at 1", "seasons", "pushed", "retreating"],
)
def test_the_speed_lies_inside_its_error(rate, arguments, direction, exact, kind):
    found = simulated(rate, direction, **arguments)
    assert abs(found.speed - exact) <= found.error < 2e-3 * abs(exact)
    assert found.kind == kind


def test_a_pushed_front_reports_its_own_tail_and_the_linear_speed():
    found = simulated("laplace(u) + u*(1 - u)*(1 + 8*u)")
    assert (found.decay, found.linear) == (pytest.approx(2, rel=0.01), pytest.approx(2))


def test_an_epidemic_near_its_threshold_empties_its_wake_without_meeting_a_pole():
    found = wc.wave_speed(wc.load_model("sir_diffusive", beta=1.0005), method="simulation")
    assert abs(found.speed - 2 * math.sqrt(0.0005)) <= found.error < 2e-3 * found.speed


def test_a_shifting_habitat_gives_the_speed_of_its_side_ahead():
    model = wc.load_model("sir_shifting")
    assert wc.wave_speed(model, method="simulation").speed == pytest.approx(0.3225147893, rel=2e-4)
    assert wc.wave_speed(model, method="simulation", direction="left").kind == "none"


@pytest.mark.parametrize("rate", ["laplace(u) - u", "laplace(u) + u*(sin(t) - 0.2 - u)"])
def test_nothing_invades(rate):
    found = simulated(rate)
    assert found.kind == "none" and math.isnan(found.speed)


def test_a_fat_tail_accelerates():
    assert simulated("conv(J, u) - u + u*(1 - u)", kernels={"J": Cauchy(1)}).kind == "accelerating"


def test_growth_without_limit_forms_no_front():
    with pytest.raises(wc.ConvergenceError, match="without limit"):
        simulated("laplace(u) + u")
