"""A few quick cases. bench/simulated_speeds.py holds the rest."""

import math

import pytest

import wavecore as wc
from wavecore._analysis.scales import scales
from wavecore._analysis.varying.seasons import seasonal_tail
from wavecore.kernels import Cauchy, Gaussian, Laplace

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


def test_a_mutant_that_drives_out_its_source_outruns_both():
    """It travels on the tail whose growth is the same for both strains."""
    model = wc.Model({"I": "laplace(I) + I*(1 - I - J)", "J": "0.2*laplace(J) + J*(3 - I - J) + 0.01*I"})
    found, decay = wc.wave_speed(model, method="simulation", field="J"), (2 / 0.8) ** 0.5
    assert abs(found.speed - (1 / decay + decay)) < found.error < 2e-3


def test_an_intervention_after_the_measurement_is_pointed_out():
    with pytest.warns(wc.AccuracyWarning, match="change at t = 500"):
        wc.wave_speed(wc.Model({"u": "laplace(u) + u*(where(t > 500, 0.25, 1) - u)"}), method="simulation")


def test_hosts_that_follow_the_seasons_have_no_rest_state():
    model = wc.Model({"S": "1 + 0.5*cos(t) - S - 2*S*I", "I": "laplace(I) + 2*S*I - I"})
    with pytest.raises(wc.ModelError, match="follows the seasons"):
        wc.wave_speed(model, method="simulation")


def test_nothing_moves_without_space():
    assert wc.wave_speed(wc.Model({"u": "u*(1 - u)"}), method="simulation").kind == "none"


@pytest.mark.parametrize("power", ["I^p", "I*sqrt(I)"])
def test_a_fractional_power_of_the_infected_can_be_simulated(power):
    equations = {"S": f"0.1 - 0.1*S - 2*S*{power}", "I": f"laplace(I) + 2*S*{power} - 0.1*I"}
    model = wc.Model(equations, params={"p": 1.5}, rest={"S": 1})
    found = wc.wave_speed(model, method="simulation")
    assert abs(found.speed - wc.wave_speed(model).speed) < found.error < 3e-3


def test_the_root_of_a_field_that_truly_turns_negative_is_still_an_error():
    with pytest.raises(wc.SimulationError):
        wc.simulate(wc.Model({"u": "-1", "v": "sqrt(u)"}), wc.Grid(0, 1, n=1), {"u": 1}, t_end=2)


def test_long_seasons_leave_a_front_pulled_at_the_decay_of_the_mean_growth():
    found = simulated("laplace(u) + (0.1 - 0.09*cos(2*pi*t/365))*u - u^2")
    assert abs(found.speed - 2 * math.sqrt(0.1)) < found.error
    assert found.kind == "pulled" and found.decay == pytest.approx(math.sqrt(0.1), rel=1e-4)


def test_the_tail_of_a_disease_whose_vectors_bite_for_half_the_year():
    """A run of it takes many seconds, and agrees on the speed."""
    equations = {"V": "0.16*b*H*(20 - V) - 0.029*V", "H": "5.94*laplace(H) + 0.88*b*(1 - H)*V - 0.05*H"}
    system = wc.Model(equations, define={"b": "0.1*max(0, sin(2*pi*t/365))"})._system
    assert seasonal_tail(system, 1, scales(system).linear) == pytest.approx((0.40946, 0.06189), rel=2e-4)


def test_a_front_that_spreads_only_through_a_step(monkeypatch):
    """Its speed is (1 - 2h)/(2h). Every cell that crosses the step costs time, so the grids stay coarse."""
    monkeypatch.setattr("wavecore._waves.simulated._MOST_GRIDS", 2)
    model = wc.Model({"u": "-u + conv(J, u > 0.25)"}, kernels={"J": Laplace(1)})
    with pytest.warns(wc.AccuracyWarning, match="known only to"):
        found = wc.wave_speed(model, method="simulation")
    assert found.kind == "bistable" and abs(found.speed - 1) < found.error < 0.05
    with pytest.raises(wc.ConvergenceError, match="only through a step"):
        wc.wave_speed(model)
