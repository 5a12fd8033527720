"""What a moving window takes in ahead, and what it loses. A long fixed grid is the reference."""

import copy
import math

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels

WINDOW, SEED = wc.Grid(0, 160, dx=0.25), {"I": "0.1*(x < 5)"}


def sir(hosts="0", infection="3*S*I", **more):
    rates = {"S": f"{hosts} - 3*S*I", "I": f"laplace(I) + {infection} - I"} | more.pop("others", {})
    return wc.Model(rates, rest=dict.fromkeys(rates, 0) | {"S": 1}, **more)


@pytest.mark.parametrize(
    ("model", "hosts", "settings"),
    [
        (sir(), 0.5, {}),
        (sir(), np.full(WINDOW.n, 0.5), {}),
        (sir(), "where(x < 200, 1, 0.6)", {}),
        (sir(), "0.8 + 0.2*sin(x)", {"method": "sbdf2"}),
        (sir(), "1 - 0.4*exp(2*(x - 200))/(1 + exp(2*(x - 200)))", {}),  # it overflows further on
        (sir("-0.01*(t < 50)*S"), 1, {}),
        (sir("-0.003*(t < 999)*S"), "1 - 0.2*(x > 200)", {}),
        (sir("0.01*(1 - S)"), 0.6, {}),
        (sir("-0.004*(t < 80)*S", "3*(S + V/2)*I", others={"V": "0.004*(t < 80)*S"}), 1, {}),
        (sir("-0.01*(t < 50)*S", "3*delay(S, 2)*I"), 1, {}),
        (sir("-0.01*(t < 50)*S", "3*delay(S, K)*I", kernels={"K": kernels.GammaDelay(2, 2)}), 1, {}),
    ],
)
def test_new_cells_hold_the_hosts_as_they_are_by_then(model, hosts, settings):
    fronts = []
    for grid, follow in ((WINDOW, "I"), (wc.Grid(0, 450, dx=0.25), None)):
        start = SEED | {"S": np.resize(hosts, grid.n) if np.ndim(hosts) else hosts}
        run = wc.simulate(model, grid, start, 130, follow=follow, dt=0.025, save=2, **settings)
        fronts.append(run.front("I").x[-1])
    assert fronts[0] > 170
    assert fronts[0] == pytest.approx(fronts[1], abs=0.05)


@pytest.mark.parametrize(("way", "direction"), [(1, "right"), (-1, "left")])
def test_a_campaign_slows_the_front_beyond_the_window(way, direction):
    grid = wc.Grid(*sorted([0, way * 200]), dx=0.2)
    run = wc.simulate(sir("-0.01*(t < 50)*S"), grid, {"I": "0.1*(abs(x) < 5)"}, 300, follow="I", save=2)
    assert run["S"][-1, -1 if way > 0 else 0] == pytest.approx(math.exp(-0.5))
    found = run.speed("I", direction)
    assert abs(found.speed - 2 * math.sqrt(3 * math.exp(-0.5) - 1)) < found.error < 0.1


def test_a_formula_holds_beyond_the_window():
    model = wc.Model({"S": "-2*S*I", "I": "laplace(I) + 2*S*I - I"}, rest={"S": 1, "I": 0})
    run = wc.simulate(model, wc.Grid(0, 200, dx=0.25), SEED | {"S": "1 + (x > 300)"}, 200, follow="I", save=2)
    for name in "IS":
        assert run.front(name).x[-1] == pytest.approx(582.9, rel=0.005)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda sim: sim.set_params(v=0.01), math.exp(-0.4)),
        (lambda sim: sim.set_state(S=0.7 * sim["S"]), 0.7),
    ],
)
def test_an_intervention_holds_beyond_the_window(change, expected):
    sim = wc.Simulation(sir("-v*(t < 99)*S", params={"v": 0}), WINDOW, SEED, follow="I")
    sim.advance(20)
    change(sim)
    sim.advance(60)
    assert sim["S"][-1] == pytest.approx(expected)


def test_resuming_and_threads_change_no_bit(tmp_path):
    model, grid = (
        sir("-v*(t < 99)*S", "3*delay(S, 1)*I", params={"v": 0.002, "low": 0.5}),
        wc.Grid(0, 2500, dx=0.25),
    )
    start = {"I": "0.1*(x < 495)", "S": "where(x < 510, 1, low + 0.01*sin(x))"}
    sim = wc.Simulation(model, grid, start, follow="I", threads=1)
    sim.advance(2)
    sim.checkpoint(tmp_path / "half.npz")
    others = [wc.Simulation.resume(tmp_path / "half.npz", threads=2), copy.deepcopy(sim)]
    for each in (sim, *others):
        each.advance(12)
    assert sim["S"][-1] == pytest.approx((0.5 + 0.01 * math.sin(sim.x[-1])) * math.exp(-0.024), rel=1e-3)
    assert sim.x[0] > 10
    for other in others:
        np.testing.assert_array_equal(other.state, sim.state)


@pytest.mark.parametrize(
    ("model", "start", "cause"),
    [
        (sir(), {"I": "(x < 5) + (abs(x - 400) < 1)"}, "I does not start at rest beyond"),
        (sir(), {"I": "exp(-x/2)"}, "I does not start at rest beyond"),
        (sir(), SEED | {"S": lambda x: 1 - 0.3 * (x > 300)}, "only a formula"),
        (sir("0.01*(1 - S)"), SEED | {"S": "1 - 0.3*(x > 300)"}, "S changes unevenly"),
        (sir("laplace(S)"), SEED | {"S": "1 + 0.3*sin(x/20)"}, "S changes unevenly"),
        (sir(), SEED | {"S": "1 + (x > 700)"}, "ground near x = 7.* is richer"),
    ],
)
def test_what_a_window_cannot_know_is_warned_of(model, start, cause):
    with pytest.warns(wc.AccuracyWarning, match=cause):
        wc.Simulation(model, WINDOW, start, follow="I")


@pytest.mark.parametrize(("follow", "other", "exact"), [("u", "v", 1), ("v", "u", 2)])
def test_a_front_that_leaves_the_window_is_measured_until_then(follow, other, exact):
    model = wc.Model({"u": "laplace(u) + u*(1 - u)", "v": "laplace(v)/4 + v*(1 - v)"})
    run = wc.simulate(
        model, wc.Grid(0, 200, dx=0.2), {"u": "x < 5", "v": "x < 5"}, 300, follow=follow, save=2
    )
    assert np.isnan(run.front(other).x[-1])
    with pytest.warns(wc.AccuracyWarning, match=f"{other} left the moving window.*follow='{other}'"):
        found = run.speed(other)
    assert abs(found.speed - exact) < found.error < 0.02


def test_a_window_that_is_short_behind_is_warned_of():
    model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)*(u - 0.2)"}, kernels={"J": kernels.Laplace(10)})

    def speed(length):
        return wc.simulate(model, wc.Grid(0, length, dx=1), {"u": "x < 100"}, 300, follow="u").speed("u")

    with pytest.warns(wc.AccuracyWarning, match="short behind.*at least 9"):
        short = speed(200)
    assert abs(short.speed - 3.7968) < short.error
    assert speed(920).speed == pytest.approx(3.7968, abs=1e-4)


RELEASE = "(abs(x - 500) < 1)*(abs(t - 20) < 1)"


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (sir(infection=f"3*S*I + {RELEASE}"), "I has a source beyond.*x = 500"),
        (sir(infection="3*S*I + exp(-(x - 500)^2 - (t - 20)^2)"), "I has a source beyond.*x = 500"),
        (sir(infection="3*S*I + 1e-6*S*(x > 400)*(x < 401)"), "I has a source beyond"),
        (sir(infection="3*S*I + W", others={"W": f"{RELEASE} - W"}), "W has a source beyond"),
        (sir(f"-S*{RELEASE}"), "S changes unevenly"),
    ],
)
def test_an_event_that_the_window_has_not_reached_is_warned_of(model, cause):
    with pytest.warns(wc.AccuracyWarning, match=cause):
        wc.Simulation(model, WINDOW, SEED, follow="I")


@pytest.mark.parametrize("source", ["exp(-x^2)", "(abs(x - 200) < 1)*(abs(t - 60) < 1)"])
def test_a_source_that_the_window_holds_acts_as_on_a_fixed_grid(source):
    model = sir(infection=f"3*S*I + 0.1*S*{source}")
    moving, fixed = (
        wc.simulate(model, grid, SEED, 80, follow=follow, dt=0.025, save=2).front("I").x[-1]
        for grid, follow in ((WINDOW, "I"), (wc.Grid(0, 400, dx=0.25), None))
    )
    assert moving == pytest.approx(fixed, abs=0.05)
