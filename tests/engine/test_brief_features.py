"""Events that come late, are brief, or depend on a field, against their integrals."""

import math

import numpy as np
import pytest

import wavecore as wc
from tests.engine.common import POINT

LINE, ROOT_PI = wc.Grid(-2, 2, dx=0.5), math.sqrt(math.pi)


def dose(source, grid, t_end, start=0, **settings):
    model = wc.Model({"S": "1", "u": source})
    return wc.simulate(model, grid, {"u": start}, t_end, save=2, **settings).total("u")[-1]


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        ("exp(-(x/0.1)^2 - (t - 30)^2)", 0.1 * math.pi),
        ("exp(-(x*(2 + t))^2/2)*(t > 1)", math.sqrt(2 * math.pi) * math.log(42 / 3)),
        ("exp(-(x/(0.6 - 0.55*(t > 10)))^2)", 7.5 * ROOT_PI),
    ],
)
def test_a_peak_that_is_narrow_only_later_counts_in_full(source, exact):
    assert dose(source, LINE, 40, rtol=1e-4) == pytest.approx(exact, rel=1e-3)


def test_a_peak_that_narrows_steadily_resumes_exactly(tmp_path):
    model, grid = wc.Model({"u": "exp(-(x*(1 + t))^2/4)"}), wc.Grid(-8, 8, dx=1)
    run = wc.simulate(model, grid, {"u": 0}, 20, save=2, rtol=1e-4, out=tmp_path / "run.zarr")
    assert run.total("u")[-1] == pytest.approx(2 * ROOT_PI * math.log(21), rel=1e-3)
    later = wc.Simulation.resume(tmp_path / "run.zarr")
    later.advance(30)
    assert later["u"].sum() == pytest.approx(2 * ROOT_PI * math.log(31), rel=1e-3)


@pytest.mark.parametrize("dx", [0.25, 0.5, 1])
def test_stripes_that_are_finer_than_a_cell_count_in_full(dx):
    start = wc.Simulation(wc.Model({"u": "0"}), wc.Grid(0, 10, dx=dx), {"u": "sin(20*x) > 0.9"})["u"]
    assert start.sum() * dx == pytest.approx(32 * math.acos(0.9) / 10, rel=1e-5)


@pytest.mark.parametrize("start", ["sin(200*x) > 0.9", "mod(x, 0.01) < 0.002"])
def test_stripes_that_are_too_fine_to_count_warn(start):
    with pytest.warns(wc.AccuracyWarning, match="too many edges"):
        wc.Simulation(wc.Model({"u": "0"}), wc.Grid(0, 10, dx=1), {"u": start})


@pytest.mark.parametrize("method", ["rk45", "sbdf2"])
@pytest.mark.parametrize(
    ("pulse", "exact"),
    [
        ("(S > 300)*(S < 301)", 1),
        ("(S > 300) - (S >= 301)", 1),
        ("abs(S - 300) < 0.5", 1),
        ("abs(S + 2*S + u - 900) < 1", 0.5),
        ("floor(S) == 300", 1),
        ("max(0, 1 - abs(300 - S))", 1),
        ("exp(-((S - 300)/0.01)^2)", 0.01 * ROOT_PI),
    ],
)
def test_a_brief_condition_on_a_field_is_seen(pulse, exact, method):
    assert dose(pulse, POINT, 1000, method=method) == pytest.approx(exact, rel=1e-3)


def test_a_check_sees_a_condition_that_a_fixed_step_passes_over():
    with pytest.warns(wc.AccuracyWarning, match="not converged.*time step"):
        dose("(S > 301)*(S < 302)", POINT, 1000, dt=50, check=True)


@pytest.mark.parametrize(
    "pulse",
    ["(t > 5.01)*S*(t < 5.02)", "mod(t, 7) < 0.01", "exp(-((t - 3.3)/0.01)^2)", "abs(x - 30*t) < 0.1"],
)
def test_a_pulse_within_a_fixed_step_warns(pulse):
    with pytest.warns(wc.AccuracyWarning, match="pulse.*shorter than the step"):
        dose(pulse, LINE, 10, dt=0.1)


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        ("t > 5", 20),
        ("sin(t)", 4 - 4 * math.cos(10)),
        ("abs(t - 5) < 1", 8),
        ("abs(x - 0.1*t) < 0.001", 0.02),
    ],
)
def test_what_a_fixed_step_resolves_is_quiet(source, exact):
    assert dose(source, LINE, 10, dt=0.1) == pytest.approx(exact, rel=0.02)


def test_a_source_that_leaps_up_beside_a_tiny_field_is_no_blow_up():
    assert dose("S > 3", POINT, 10, start=1e-100) == pytest.approx(7)
    found = dose("exp(-((x + 2 - t)/0.02)^2)", wc.Grid(0, 1, dx=0.5), 4, rtol=1e-4)
    assert found == pytest.approx(0.02 * ROOT_PI, rel=1e-3)


@pytest.mark.parametrize("place", ["x", "(1 - x)"])
def test_a_thin_source_at_an_absorbing_wall_warns_and_the_cure_works(place):
    model = wc.Model({"u": f"laplace(u) + 50*({place} < 0.02)"})

    def middle(dx):
        grid = wc.Grid(0, 1, dx=dx, boundary=0)
        return np.interp(0.5, grid.x, wc.simulate(model, grid, {"u": 0}, 2, save=2, rtol=1e-4)["u"][-1])

    with pytest.warns(wc.AccuracyWarning, match="0.01 from the wall.*dx = 0.002 or less"):
        middle(0.1)
    assert middle(0.002) == pytest.approx(0.005, rel=1e-3)


def test_a_thin_seed_at_an_absorbing_wall_warns_but_a_wide_one_does_not():
    model, grid = wc.Model({"u": "laplace(u)"}), wc.RadialGrid(10, dx=0.2, boundary=0)
    wc.Simulation(model, grid, {"u": "x > 8.9"})
    with pytest.warns(wc.AccuracyWarning, match="initial.*from the wall"):
        wc.Simulation(model, grid, {"u": "x > 9.95"})


@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_trough_that_underflows_in_one_place_is_named(dt):
    model = wc.Model({"u": "where((x > 1)*(t < 800), -1, 1)*u*(1 - u)"})
    with pytest.warns(wc.AccuracyWarning, match="near x = 1.5, where numbers underflow"):
        wc.simulate(model, wc.Grid(0, 2, n=2), {"u": 0.5}, 1600, dt=dt, rtol=1e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_barrier_that_holds_only_by_underflow_is_named(way):
    """The tail falls by 2 asinh(1) = 1.76 e-folds in a cell, 790 in all, and then grows at the rate 1."""
    model = wc.Model({"u": "laplace(u)/4 + u*(where(abs(x) < 225, -1, 1) - u)"})

    def run(t_end):
        grid = wc.Grid(-240, 240, dx=1)
        wc.simulate(model, grid, {"u": f"{way}*x < -225"}, t_end, save=2, dt=0.5)

    with pytest.warns(wc.AccuracyWarning) as early:  # the grid is coarse, to be quick
        run(600)
    with pytest.warns(wc.AccuracyWarning) as late:
        run(1500)
    assert ["underflow" in str([str(each.message) for each in got]) for got in (early, late)] == [False, True]


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize(
    ("rate", "total"),
    [("exp(-(t - 7)^2)", ROOT_PI), ("sin(t + 1)^256", 4 * math.pi * math.comb(256, 128) / 2**256)],
)
def test_a_rate_that_starts_near_zero_and_rises_later_is_followed(rate, total, method):
    run = wc.simulate(wc.Model({"u": f"-u*{rate}"}), POINT, {"u": 1}, 12, method=method, save=2)
    assert run["u"][-1, 0] == pytest.approx(math.exp(-total), rel=1e-4)


def test_a_rate_that_another_field_raises_from_near_zero_is_followed():
    model = wc.Model({"u": "-u*exp(-(v - 7)^2)", "v": "1"})
    run = wc.simulate(model, POINT, {"u": 1, "v": 0}, 12, save=2)
    assert run["u"][-1, 0] == pytest.approx(math.exp(-ROOT_PI), rel=1e-4)
