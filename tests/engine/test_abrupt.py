"""Adaptive steps meet pulses, thresholds and their echoes, which a step could pass over unseen."""

import copy
import math

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels

POINT = wc.Grid(0, 1, n=1)
SPIKE = wc.Table([0, 490, 500, 510, 1000], [0, 0, 0.1, 0, 0])


def final(equations, initial, t_end, parts=None, **settings):
    simulation = wc.Simulation(wc.Model(equations, **parts or {}), POINT, initial, **settings)
    simulation.advance(t_end)
    return simulation.state[-1, 0]


@pytest.mark.parametrize(
    ("forcing", "integral"),
    [
        ("(t > 500)*(t < 501)", 1),
        ("abs(t - 500) <= 0.5", 1),
        ("(t - 500)*(501 - t) > 0", 1),
        ("where(mod(t, 100) < 0.1, 1, 0)", 1),
        ("mod(t + 1e6 + 5, 100.1) < 0.1", 1),
        ("floor(t/500) - floor(t/501)", 1),
        ("max(0, 1 - abs(t - 500))", 1),
        ("exp(-(t - 500)**2)", math.sqrt(math.pi)),
        ("exp(-(x + 500 - t)**2)", math.sqrt(math.pi)),
        ("tanh(9*(t - 500)) - tanh(9*(t - 501))", 2),
        ("sin(t/100) > 0.99999", 400 * math.acos(0.99999)),
        ("spike(t)", 1),
    ],
)
def test_a_short_pulse_in_a_long_calm_is_not_missed(forcing, integral):
    found = final({"u": f"-({forcing})*u"}, {"u": 1}, 1000, {"functions": {"spike": SPIKE}})
    assert found == pytest.approx(math.exp(-integral), rel=5e-5)


@pytest.mark.parametrize("method", ["euler", "sbdf2", "ssprk3", "rk4", "imex", "rk45"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_pulse_and_its_echo_are_exact_in_any_units(method, unit):
    equations = {"u": "((t > 5*T)*(t < 6*T) + delay((t > T)*(t < 2*T)*v, 7*T))/T"}
    found = final({"v": "0", **equations}, {"v": 1}, 20 * unit, {"params": {"T": unit}}, method=method)
    assert found == pytest.approx(2, rel=1e-9)


def test_fast_forcing_of_an_empty_field_is_followed():
    assert final({"u": "1e9*cos(1e9*t)"}, {"u": 0}, 1e-8) == pytest.approx(math.sin(10), rel=1e-4)


def test_an_empty_field_sets_off_late_and_gently():
    found = final({"u": "1e-9*max(0, 1e-9*t - 5)**6"}, {"u": 0}, 6e9)
    assert found == pytest.approx(1 / 7, rel=1e-5)


def test_switches_leave_frames_and_resumption_exact(tmp_path):
    model = wc.Model({"u": "laplace(u) + (mod(t, 2) < 0.5)*delay(u, 0.7) - 0.2*u"})
    grid, initial = wc.Grid(0, 5, n=5), {"u": "1 + x"}
    few, many = (wc.simulate(model, grid, initial, 6, save=count)["u"][-1] for count in (2, 25))
    np.testing.assert_array_equal(few, many)
    whole = wc.Simulation(model, grid, initial)
    whole.advance(2.5)
    whole.checkpoint(tmp_path / "half")
    resumed = wc.Simulation.resume(tmp_path / "half")
    for simulation in (whole, resumed):
        simulation.advance(6)
    np.testing.assert_array_equal(whole.state, resumed.state)


@pytest.mark.parametrize("method", ["sbdf2", "rk4", "rk45"])
def test_a_threshold_starts_an_empty_field_on_time(method):
    found = final({"u": "-1", "v": "u < 0.3"}, {"u": 1}, 1, method=method, rtol=1e-8)
    assert found == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize("rate", ["-(u > 0)", "-sqrt(max(u, 0))"])
def test_vanishing_in_finite_time_is_no_blow_up(rate):
    assert abs(final({"u": rate}, {"u": 1}, 10)) < 1e-9


def test_a_copy_made_just_before_a_field_vanishes_goes_on():
    simulation = wc.Simulation(wc.Model({"u": "-(u > 0)"}), POINT, {"u": 1})
    while simulation["u"][0] > 1e-11:
        simulation.step()
    assert simulation["u"][0] > 0
    twin = copy.deepcopy(simulation)
    for each in (simulation, twin):
        each.advance(2)
    assert twin["u"][0] == simulation["u"][0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("rate", ["(u < 0) - (u > 0)", "0.5 - (u > 0)"])
def test_chatter_about_zero_is_named(rate):
    with pytest.raises(wc.SimulationError, match=r"u chatters about 0.*Smooth the switch"):
        final({"u": rate}, {"u": 1}, 10)


def test_chatter_at_a_few_nodes_warns_before_the_run_seems_to_hang():
    harvested = wc.Model({"u": "laplace(u) + u*(1 - u) - 0.1*(u > 0)"})
    with pytest.raises(wc.AccuracyWarning, match="chattering"):  # the suite turns it into an error
        wc.simulate(harvested, wc.Grid(0, 40, n=200), {"u": "x < 10"}, 100)


@pytest.mark.parametrize("rate", ["-1/u", "-1/abs(1 - t)"])
def test_a_pole_is_still_a_blow_up(rate):
    with pytest.raises(wc.SimulationError, match="blew up"):
        final({"u": rate}, {"u": 1}, 10)


def test_sbdf2_controls_the_step_that_restarts_it():
    assert final({"u": "-delay(u, 1)"}, {"u": 1}, 2, method="sbdf2") == pytest.approx(-0.5, abs=1e-4)
    simulation = wc.Simulation(wc.Model({"u": "-a*u"}, params={"a": 0}), POINT, {"u": 1}, method="sbdf2")
    simulation.advance(1000)
    simulation.set_params(a=1)
    simulation.advance(1003)
    assert simulation["u"][0] == pytest.approx(math.exp(-3), rel=1e-3)


def test_a_pulse_in_the_history_is_echoed():
    found = final(
        {"u": "delay(u, 10)"}, {"u": 0}, 10, history={"u": "max(0, 1 - 100*(t + 5.1)**2)**4"}, rtol=1e-4
    )
    assert found == pytest.approx(0.1 * 256 / 315, rel=1e-3)


def test_a_gamma_delay_inside_a_delay_reads_the_history():
    gain = -0.3 * 0.9**3 * math.exp(-0.3 * 0.4)
    found = final(
        {"u": f"{gain}*delay(delay(u, K), 0.4)"},
        {"u": 1},
        2,
        {"kernels": {"K": kernels.GammaDelay(1, 3)}},
        history={"u": "exp(-0.3*t)"},
        dt=0.05,
    )
    assert found == pytest.approx(math.exp(-0.6), rel=1e-7)


def test_a_tiny_delay_inside_a_long_one_leaves_the_history_coarse():
    waits = {"A": kernels.UniformDelay(0, 1e-6), "B": kernels.UniformDelay(0.5, 1)}
    gain = -0.3 / math.prod(float(wait.mgf(0.3)) for wait in waits.values())
    model = wc.Model({"u": f"{gain}*delay(delay(u, A), B)"}, kernels=waits)
    simulation = wc.Simulation(model, POINT, {"u": 1}, history={"u": "exp(-0.3*t)"})
    assert len(simulation._engine.snapshot()["record_times"]) < 100
    simulation.advance(2)
    assert simulation["u"][0] == pytest.approx(math.exp(-0.6), rel=1e-9)


@pytest.mark.parametrize("switch", ["0.5 + 0.5*tanh((v - 0.5)/1e-2)", "(1 - tanh((0.5 - v)/1e-3))/2"])
def test_the_rounding_of_a_smooth_switch_on_a_field_does_not_stall_the_steps(switch):
    run = wc.Simulation(wc.Model({"u": switch, "v": "0.1"}), wc.Grid(0, 2, n=2), {"u": 0, "v": 0})
    while run.t < 8 and run._engine.steps < 2000:
        run.step()
    assert run.t >= 8
    assert run["u"][0] == pytest.approx(run.t - 5, rel=1e-5)
