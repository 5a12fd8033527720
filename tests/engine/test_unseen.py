"""Step control sees what its plain error norm would not: moving pulses, short lags and small values."""

import copy
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import wavecore as wc
from tests.engine.common import POINT, final

LINE, PAIR = wc.Grid(0, 400, dx=0.5), wc.Grid(0, 2, n=2)
BUMP = wc.Table([-900, -3, 0, 3, 900], [0, 0, 1, 0, 0])


@pytest.mark.parametrize(
    "pulse",
    [
        "abs(x - 3*t) < 1.5",
        "abs(x + 3*t - 900) < 1.5",
        "(x > 3*t - 1.5)*v*(x < 3*t + 1.5)",
        "(x > 3*t)*v - (x > 3*t + 3)*v",
        "mod(x - 3*t, 2000) < 3",
        "abs(x - 0.03*t*t) < 3",
        "max(0, 1 - abs(x - 3*t)/3)",
        "(x < 3*t)*exp(min(x - 3*t, 0)/3)",
        "bump(x - 3*t)",
        "(tanh(x - 3*t + 1.5) - tanh(x - 3*t - 1.5))/2",
        "(tanh(10*(t - 100)) - tanh(10*(t - 101)))/2",
        "(1 - tanh(t - 100)^2)/2",
    ],
)
def test_a_source_that_moves_or_is_brief_delivers_its_dose(pulse):
    """Each pulse lasts one unit of time at each place of a patch that is ten long."""
    model = wc.Model({"u": f"laplace(u) + (abs(x - 300) < 5)*({pulse})", "v": "0"}, functions={"bump": BUMP})
    assert final(model, LINE, {"u": 0, "v": 1}, 365)[0].sum() * LINE.dx == pytest.approx(10, rel=2e-3)


@pytest.mark.parametrize("method", ["sbdf2", "rk4", "rk45"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_moving_cull_on_a_disc_is_seen_in_any_units(method, unit):
    model = wc.Model({"u": "-(x > 45)*exp(-(x - t/T + 200)^2)*u/T"}, params={"T": unit})
    found = final(model, wc.RadialGrid(50, n=50), {"u": 1}, 1000 * unit, method=method)
    assert found[0, -3] == pytest.approx(math.exp(-math.sqrt(math.pi)), rel=1e-3)


def steps_of(rate, t_end=20):
    simulation = wc.Simulation(wc.Model({"u": rate}), wc.Grid(0, 100, dx=0.25), {"u": "x < 5"})
    simulation.advance(t_end)
    return simulation._engine.steps


def test_edges_that_bound_no_pulse_do_not_shorten_steps():
    """The edges pass 400 nodes at which nothing lives."""
    assert steps_of("-u*(x < 5*t + 10) - u*(2*x - 20 >= 10*t)", 18) < 150


def test_threads_frames_and_copies_change_no_bit_under_a_moving_pulse():
    model = wc.Model({"u": "(x > 19990)*(abs(x - 2000*t) < 900) + u*(1 - u)"})
    grid, initial = wc.Grid(0, 20_000, n=20_000), {"u": "exp(-x/200)"}
    whole = wc.Simulation(model, grid, initial, rtol=1e-3, threads=1)
    whole.step(12)
    twin = copy.deepcopy(whole)
    for each in (whole, twin):
        each.advance(10)
    few, many = (wc.simulate(model, grid, initial, 10, rtol=1e-3, threads=k, save=4 * k - 2) for k in (1, 2))
    np.testing.assert_array_equal(twin.state, whole.state)
    np.testing.assert_array_equal(few["u"][-1], many["u"][-1])


@pytest.mark.parametrize(("lag", "t_end"), [(1, 1), (3650, 3650)])
def test_a_long_lag_does_not_coarsen_the_recent_history(lag, t_end):
    model = wc.Model({"u": "0", "c": f"delay(u, {lag})", "d": "delay(u, 3650)"})
    found = final(model, POINT, {"u": 1}, t_end, history={"u": "exp(5*t)"})
    assert found[1, 0] == pytest.approx((1 - math.exp(-5 * lag)) / 5, rel=2e-5)


def test_a_short_lag_reads_a_pulse_between_the_samples_of_a_long_one():
    model = wc.Model({"u": "0", "c": "delay(u, 1)", "d": "delay(u, 1e5)"})
    found = final(model, POINT, {"u": 0}, 1, history={"u": "exp(-(20*t + 10)^2)"})
    assert found[1, 0] == pytest.approx(math.sqrt(math.pi) / 20, rel=1e-5)


def test_a_jump_in_the_history_is_located():
    found = final(wc.Model({"u": "0", "c": "delay(u, 10)"}), POINT, {"u": 1}, 10, history={"u": "t > -0.7"})
    assert found[1, 0] == pytest.approx(0.7, rel=1e-4)


@pytest.mark.parametrize("method", ["sbdf2", "ssprk3", "rk4", "imex", "rk45"])
@pytest.mark.parametrize(("gain", "lag"), [(500, 0.001), (-2000, 0.001), (30, 0.02)])
def test_a_fixed_step_follows_a_strong_term_with_a_short_lag(method, gain, lag):
    rate = brentq(lambda rate: -gain * math.expm1(-rate * lag) - 1 - rate, -4, 0)
    model = wc.Model({"u": f"{gain}*(u - delay(u, {lag})) - u"})
    simulation = wc.Simulation(model, POINT, {"u": 1}, dt=0.1, method=method, history={"u": f"exp({rate}*t)"})
    simulation.step(20)
    assert simulation.t == pytest.approx(2)
    assert simulation["u"][0] == pytest.approx(math.exp(2 * rate), rel=2e-2 if method == "sbdf2" else 2e-3)


@pytest.mark.parametrize(
    "equations",
    [
        {"u": "500*(t > 0.5)*(u - delay(u, 0.001)) - u"},
        {"u": "v - u", "v": "100*(500*(u - delay(u, 0.001)) - v)"},
    ],
    ids=["later", "through another field"],
)
def test_a_strong_short_lag_is_found_where_it_does_not_act_at_once(equations):
    model = wc.Model(equations)
    expected = final(model, POINT, {"u": 1}, 2, rtol=1e-8)
    assert final(model, POINT, {"u": 1}, 2, dt=0.02) == pytest.approx(expected, rel=1e-4)


def test_a_step_in_parts_resumes_exactly():
    whole = wc.Simulation(wc.Model({"u": "500*(u - delay(u, 0.001)) - u"}), POINT, {"u": 1}, dt=0.1)
    whole.step(7)
    twin = copy.deepcopy(whole)
    for each in (whole, twin):
        each.advance(2)
    assert twin["u"][0] == whole["u"][0] == pytest.approx(0.01826, abs=1e-5)


@pytest.mark.parametrize("method", ["ssprk3", "rk4", "imex", "rk45"])
@pytest.mark.parametrize(
    ("factor", "t_end", "gain"),
    [("t > 5", 5 + math.log(1e12), math.log(1e12)), ("0.2 + 3*sin(t)", 40 * math.pi, 8 * math.pi)],
)
def test_a_small_value_beside_a_large_one_arrives_on_time(method, factor, t_end, gain):
    found = final(wc.Model({"u": f"({factor})*u*(1 - u)"}), PAIR, {"u": [1, 1e-12]}, t_end, method=method)
    assert found[0, 1] == pytest.approx(expit(gain - math.log(1e12)), rel=2e-3)


def test_a_small_seed_of_two_stages_grows_as_it_would_alone():
    model = wc.Model({"E": "(t > 5)*(2*I*(1 - I) - E)", "I": "(t > 5)*(E - I)"})
    beside = final(model, PAIR, {"E": [0.5, 0], "I": [0.5, 1e-12]}, 70)
    alone = final(model, POINT, {"I": 1e-12}, 70, rtol=1e-10)
    assert 0.05 < alone[1, 0] < 0.45
    assert beside[:, 1] == pytest.approx(alone[:, 0], rel=2e-4)


@pytest.mark.parametrize(("growth", "t_end"), [("delay(u, 1)", 52), ("u^1.1", 150)])
def test_a_small_value_grows_as_it_would_alone_under_a_delay_or_a_power(growth, t_end):
    model = wc.Model({"u": f"(t > 5)*{growth}*(1 - u)"})
    alone = final(model, POINT, {"u": 1e-12}, t_end, rtol=1e-9)
    assert final(model, PAIR, {"u": [1, 1e-12]}, t_end)[0, 1] == pytest.approx(alone[0, 0], rel=1e-3)


def test_a_distant_small_seed_grows_on_time_with_diffusion():
    model = wc.Model({"u": "1e-3*laplace(u) + (t > 5)*u*(1 - u)"})
    with pytest.warns(wc.AccuracyWarning, match="too coarse"):  # for the front at x = 50, which is not read
        found = final(model, wc.Grid(0, 100, n=100), {"u": "where(x < 50, 1, 1e-12)"}, 5 + math.log(1e12))
    assert found[0, -1] == pytest.approx(0.5, rel=1e-3)


SLOW_BIRTHS = {"S": "(1 - S)/29200 - 0.6*S*I", "I": "0.6*S*I - (0.2 + 1/29200)*I"}


@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_trough_that_underflows_is_named(dt):
    model, initial = wc.Model(SLOW_BIRTHS), {"S": 1, "I": 1e-4}
    with pytest.warns(wc.AccuracyWarning, match="I fell below 1e-300.*underflow") as caught:
        wc.simulate(model, POINT, initial, 25_000, dt=dt, save=2)
    assert len(caught) == 1
    with pytest.warns(wc.AccuracyWarning, match="underflow"):
        final(model, POINT, initial, 25_000, dt=dt)


def test_a_field_that_underflows_and_cannot_rise_again_is_named():
    with pytest.warns(wc.AccuracyWarning, match="underflow"):
        found = final(wc.Model({"u": "where(t < 800, -1, 0.01)*u"}), POINT, {"u": 1}, 9000, dt=0.5)
    assert found[0, 0] < 1e-300


@pytest.mark.parametrize("rate", ["-u", "(sin(t) - 0.9)*u", "(t > 1000)*(t < 1001) + (sin(t) - 0.9)*u"])
def test_underflow_that_decides_nothing_is_no_fault(rate, recwarn):
    assert final(wc.Model({"u": rate}), POINT, {"u": 1}, 2000, rtol=1e-3)[0, 0] < 1e-300
    assert not recwarn
