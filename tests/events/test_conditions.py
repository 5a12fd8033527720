"""Events that act when a condition turns true, against exact solutions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import wavecore as wc

POINT = wc.Grid(0, 1, n=1)
ORDERS = {"euler": 1, "sbdf2": 2, "ssprk3": 3, "rk4": 4}


def times_of(when, end, rate="0", change="u", **settings):
    model = wc.Model({"u": rate}, events=[{"when": when, "set": {"u": change}}])
    return wc.simulate(model, POINT, {"u": 1}, end, save=2, **settings).event_times[0]


def order_of(error, steps=(1 / 32, 1 / 256)):
    return np.polyfit(np.log(steps), np.log([abs(error(dt)) for dt in steps]), 1)[0]


@pytest.mark.parametrize(("method", "order"), ORDERS.items())
def test_the_moment_is_found_to_the_order_of_the_method(method, order):
    def error(dt):
        return times_of("integral(u) > 3", 6, "u", "u/3", method=method, dt=dt)[4] - 5 * math.log(3)

    assert order_of(error) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("method", ["sbdf2", "ssprk3", "rk4"])
def test_the_order_holds_with_a_delay(method):
    # u' = u + u(t - 1) from u = 1, and u is reset to 1 when it reaches 4. That is first at t = s.
    s = math.log(2.5)
    at_one = 2 * math.exp(1 - s) - 1
    second = 1 + brentq(lambda r: (at_one - 1 + 2 * r) * math.exp(r) + 1 - 4, 0, s, xtol=1e-15)

    def error(dt):
        return times_of("integral(u) > 4", 1.9, "u + delay(u, 1)", 1, method=method, dt=dt)[1] - second

    assert order_of(error) == pytest.approx(ORDERS[method], abs=0.3)


def test_step_control_finds_the_moment_within_its_tolerance():
    assert_allclose(
        times_of("integral(u) > 3", 6, "u", "u/3", rtol=1e-10), math.log(3) * np.arange(1, 6), 1e-9
    )


@pytest.mark.parametrize("dt", [None, 0.7])
@pytest.mark.parametrize(
    ("when", "expected"),
    [
        ("t >= 5", [5]),
        ("t > 0", [0]),
        ("t < 5", []),  # true from the start, so it never turns true
        ("(t > 5)*(t < 5.00001)", [5]),
        ("3 < integral(u) < 3.00001", [2]),
        ("max(t < 1, integral(u) > 4)", [3]),
        ("abs(t - 5) < 1e-5", [5 - 1e-5]),
        ("exp(-((t - 5)/1e-3)^2) > exp(-1)", [4.999]),
        ("mod(t, 3) < 1e-3", [3, 6, 9]),
        ("sin(20*pi*t) > 1 - 1e-9", 0.025 + np.arange(100) / 10 - math.sqrt(2e-9) / (20 * math.pi)),
        ("integral(u*(7 - u)) > 12.25 - 1e-8", [2.4999]),
        ("integral(delay(u, 2)) > 4", [5]),
    ],
)
def test_no_moment_is_lost_however_brief(when, expected, dt):
    assert_allclose(times_of(when, 10, "1", dt=dt), expected, atol=1e-9)


def test_a_peak_that_barely_passes_the_threshold_is_seen():
    found = times_of("integral(u) > exp(1 - 1e-5)", 14, "cos(t)*u", rtol=1e-9)
    assert_allclose(found, math.asin(1 - 1e-5) + np.array([0, 2 * math.pi]), atol=1e-4)
    assert not times_of("integral(u) > exp(1 + 1e-5)", 14, "cos(t)*u", rtol=1e-9).size


def test_a_delayed_condition_that_its_event_leaves_true_acts_once():
    events = [{"when": "integral(delay(u, 0.01)) > 3", "set": {"v": "v + 1"}}]
    for dt in (None, 0.1, 0.13, 0.3):
        run = wc.simulate(wc.Model({"u": "u", "v": "0"}, events=events), POINT, {"u": 1}, 2, dt=dt)
        assert_allclose(run.event_times[0], [math.log(3) + 0.01], atol=1e-3)


def test_frames_on_each_side_of_the_moment_and_at_it():
    model = wc.Model({"u": "1"}, events=[{"when": "integral(u) >= 2", "set": {"u": 0}}])
    run = wc.simulate(model, POINT, {}, 5, save=[1.999, 2, 2.001, 4.5], dt=0.7)
    assert_allclose(run["u"][:, 0], [1.999, 0, 0.001, 0.5], atol=1e-11)


def test_a_jump_from_an_event_or_a_host_turns_a_condition_at_once():
    events = [{"when": "integral(u) > top", "set": {"u": 0.5}}, {"at": 1, "set": {"u": 9}}]
    sim = wc.Simulation(wc.Model({"u": "0"}, params={"top": 5}, events=events), POINT, {})
    sim.advance(2)
    sim.set_state(u=7)
    assert sim["u"] == 0.5
    sim.advance(3)
    sim.set_params(top=0.1)
    assert sim.event_times[0].tolist() == [1, 2, 3]


def test_events_with_one_condition_all_act():
    events = [{"when": "integral(u) > 2", "set": {name: 0}} for name in "uv"]
    run = wc.simulate(wc.Model({"u": "1", "v": "1"}, events=events), POINT, {}, save=[3])
    assert_allclose(run["v"], 1)


@pytest.mark.parametrize(
    "grid",
    [
        wc.Grid(0, 600, dx=0.5),
        wc.RadialGrid(300, dx=1),
        wc.Grid2D((0, 300), (0, 40), dx=1, mask="(x - 20)^2 + (y - 20)^2 > 25"),
    ],
    ids=["line", "disc", "map"],
)
def test_a_lockdown_begins_and_ends_at_its_thresholds_on_every_grid(grid):
    model = wc.Model({"I": "3*laplace(I) + (1 - 2*L)*I", "L": "0", "S": "0"}, params={"n": 0}, rest={"S": 1})
    run = wc.simulate(model, grid, {"I": "x < 3"}, save=[0, 0.01])
    events = [
        {"when": "integral(I)/integral(S) > 4*n", "set": {"L": 1}},
        {"when": "integral(I)/integral(S) < 2*n", "set": {"L": 0}},
    ]
    model = model.replace(events=events, n=run.total("I")[0] / run.total("S")[0])
    on, off = wc.simulate(model, grid, {"I": "x < 3"}, 3, save=2).event_times
    assert_allclose([*on, *off], math.log(2) * np.array([2, 4, 3]), rtol=1e-5)


def test_an_integral_may_cover_a_region():
    model = wc.Model({"u": "1"}, events=[{"when": "integral(u*(x < 1.25)) > 5", "set": {"u": 0}}])
    assert_allclose(wc.simulate(model, wc.Grid(0, 4, dx=1), {}, 5).event_times[0], [4])


@pytest.mark.parametrize(
    ("equations", "events"),
    [
        ({"u": "1 - 2*v", "v": "0"}, [("integral(u) > 2", {"v": 1}), ("integral(u) < 2", {"v": 0})]),
        ({"u": "v", "v": "-1"}, [("integral(u) < 0", {"v": "-v/2"})]),
        ({"u": "1"}, [("integral(u) > 2", {"u": 0}), ("integral(u) < 0.5", {"u": 3})]),
    ],
    ids=["relay", "bounce", "circle"],
)
def test_chatter_is_an_error(equations, events):
    model = wc.Model(equations, events=[{"when": when, "set": change} for when, change in events])
    with pytest.raises(wc.SimulationError, match=r"events\[.\] chatters"):
        wc.simulate(model, POINT, {"u": 1}, 10)


def test_a_window_refuses_a_condition_on_an_integral():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)"}, events=[{"when": "integral(u) > 9", "set": {"u": 0}}])
    with pytest.raises(wc.ModelError, match="moving window"):
        wc.simulate(model, wc.Grid(0, 100, dx=0.5), {"u": "x < 3"}, 1, follow="u")


@pytest.mark.parametrize("dt", [None, 0.5])
@pytest.mark.parametrize(
    "when",
    [
        "abs(integral(u) - 0.5) < 0.001",
        "max(integral(u) - 0.5, 0.5 - integral(u)) < 0.001",
        "exp(-((integral(u) - 0.5)/0.001)^2) > exp(-1)",
        "mod(integral(u) + 0.501, 1) < 0.002",
        "integral((u > 0.499)*(u < 0.501)) > 0.5",
        "integral(abs(u - 0.5) < 0.001) > 0.5",
        "integral(abs(u + laplace(u) - 0.5) < 0.001) > 0.5",
    ],
)
def test_a_band_is_seen_however_it_is_written(when, dt):
    assert_allclose(times_of(when, 50, "-0.1*u", dt=dt), [-10 * math.log(0.501)], 1e-5)


@pytest.mark.parametrize("dt", [None, 7.0])
def test_a_moving_survey_finds_a_patch(dt):
    model = wc.Model(
        {"u": "-0.01*u"}, events=[{"when": "integral(u*(abs(x - t) < 1)) > 0.5", "set": {"u": "u"}}]
    )
    run = wc.simulate(model, wc.Grid(0, 50, dx=0.25), {"u": "abs(x - 30) < 1"}, 50, dt=dt, save=2)
    assert_allclose(run.event_times[0], [brentq(lambda t: (t - 28) * math.exp(-t / 100) - 0.5, 28, 30)], 1e-6)


@pytest.mark.parametrize("dt", [None, 0.3, 0.25])
@pytest.mark.parametrize("when", ["mod(t, 1) > 0.99", "(t - floor(t))*integral(u) > 0.99"])
def test_the_end_of_each_period_is_seen(when, dt):
    assert_allclose(times_of(when, 5.5, dt=dt), 0.99 + np.arange(5))


def test_rounding_in_a_conserved_total_turns_nothing():
    tests = ["integral(u) > 2", "integral(u) >= 2", "integral(u) - 2 < 0", "integral(x*u) > 0"]
    events = [{"when": when, "set": {"v": 1}} for when in (*tests, "abs(integral(x*u)) > 1")]
    model = wc.Model({"u": "laplace(u)", "v": "0"}, events=events)
    run = wc.simulate(model, wc.Grid(-3, 3, n=60), {"u": "abs(x) < 1"}, 3, save=2)
    assert not np.concatenate(run.event_times).size


def test_a_total_that_its_event_holds_at_the_threshold_acts_once():
    events = [{"when": "integral(u) > 3", "set": {"v": 1}}]
    model = wc.Model({"u": "laplace(u) + (1 - v)*u", "v": "0"}, events=events)
    run = wc.simulate(model, wc.Grid(-3, 3, n=60, boundary="periodic"), {"u": "abs(x) < 1"}, 5, save=2)
    assert_allclose(run.event_times[0], [math.log(1.5)], 1e-5)


@pytest.mark.parametrize("cells", [3, 7, 30])
def test_a_total_that_starts_at_the_threshold_and_grows_acts_at_once(cells):
    model = wc.Model({"u": "u"}, events=[{"when": "integral(u) > 0.3", "set": {"u": "u"}}])
    run = wc.simulate(model, wc.Grid(0, 3, n=cells), {"u": 0.1}, 1, save=2)
    assert_allclose(run.event_times[0], [0], atol=1e-9)
